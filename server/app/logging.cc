#include "server/app/logging.h"

#include <spdlog/pattern_formatter.h>
#include <spdlog/sinks/stdout_color_sinks.h>
#include <spdlog/spdlog.h>

#include <iterator>
#include <memory>

namespace coppice::server {
namespace {

enum class LogFormat { kText, kJson };

// In these patterns for spdlog, %* stands for an EscapedMessage.
constexpr char kEscapedMessageFlag = '*';
constexpr const char* kTextPattern = "%Y-%m-%dT%T.%eZ %^%l%$ %*";
constexpr const char* kJsonPattern = R"({"time":"%Y-%m-%dT%T.%eZ","level":"%l","message":"%*"})";

// Writes a message with its control characters escaped, so that it stays on one line. In JSON, it
// escapes quotes and backslashes too.
class EscapedMessage : public spdlog::custom_flag_formatter {
 public:
  explicit EscapedMessage(LogFormat format) : format_(format) {}

  void format(const spdlog::details::log_msg& message, const std::tm&,
              spdlog::memory_buf_t& out) override {
    for (const char byte : message.payload) {
      const bool is_control_character = static_cast<unsigned char>(byte) < ' ';
      if (is_control_character) {
        fmt::format_to(std::back_inserter(out), "\\u{:04x}", static_cast<int>(byte));
        continue;
      }

      const bool needs_backslash = format_ == LogFormat::kJson && (byte == '"' || byte == '\\');
      if (needs_backslash) out.push_back('\\');
      out.push_back(byte);
    }
  }

  std::unique_ptr<custom_flag_formatter> clone() const override {
    return std::make_unique<EscapedMessage>(format_);
  }

 private:
  LogFormat format_;
};

}  // namespace

void SetUpLogging(const Config& config) {
  const LogFormat format = config.log_format == "json" ? LogFormat::kJson : LogFormat::kText;
  auto formatter = std::make_unique<spdlog::pattern_formatter>(spdlog::pattern_time_type::utc);
  formatter->add_flag<EscapedMessage>(kEscapedMessageFlag, format);
  formatter->set_pattern(format == LogFormat::kJson ? kJsonPattern : kTextPattern);

  spdlog::set_default_logger(spdlog::stderr_color_mt("coppice"));
  spdlog::set_formatter(std::move(formatter));
  spdlog::set_level(spdlog::level::from_str(config.log_level));
}

}  // namespace coppice::server
