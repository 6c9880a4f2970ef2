#include "server/grpc/library_logs.h"

#include <google/protobuf/stubs/common.h>
#include <spdlog/spdlog.h>

#include <string_view>

// Newer releases of Protocol Buffers log through Abseil. Debian 12's has a hook of its own.
#if GOOGLE_PROTOBUF_VERSION >= 4022000
#include <absl/log/globals.h>
#include <absl/log/initialize.h>
#include <absl/log/log_sink.h>
#include <absl/log/log_sink_registry.h>
#else
#include <google/protobuf/stubs/logging.h>
#endif

namespace coppice::server {
namespace {

// The library's errors are about clients' requests, and the clients are told of them. So all but
// the fatal ones are logged only for debugging.
void LogForLibrary(bool is_fatal, std::string_view message) {
  const auto level = is_fatal ? spdlog::level::critical : spdlog::level::debug;
  spdlog::log(level, "a library says: {}", message);
}

}  // namespace

#if GOOGLE_PROTOBUF_VERSION >= 4022000

void AdoptLibraryLogs() {
  class Sink final : public absl::LogSink {
    void Send(const absl::LogEntry& entry) override {
      LogForLibrary(entry.log_severity() == absl::LogSeverity::kFatal, entry.text_message());
    }
  };

  // Never destroyed, because Abseil keeps it for as long as the process lives.
  static Sink* const kSink = new Sink;
  absl::InitializeLog();
  absl::SetStderrThreshold(absl::LogSeverityAtLeast::kFatal);
  absl::AddLogSink(kSink);
}

#else

void AdoptLibraryLogs() {
  google::protobuf::SetLogHandler([](google::protobuf::LogLevel level, const char* /*file*/,
                                     int /*line*/, const std::string& message) {
    LogForLibrary(level == google::protobuf::LOGLEVEL_FATAL, message);
  });
}

#endif

}  // namespace coppice::server
