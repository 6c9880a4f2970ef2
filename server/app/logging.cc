#include "server/app/logging.h"

#include <spdlog/pattern_formatter.h>
#include <spdlog/sinks/stdout_color_sinks.h>
#include <spdlog/spdlog.h>

#include <iterator>
#include <memory>

namespace coppice::server {
namespace {

// The message with its control characters escaped, so that it stays one line; in JSON, its quotes
// and backslashes too.
class EscapedMessage : public spdlog::custom_flag_formatter {
 public:
  explicit EscapedMessage(bool json) : json_(json) {}

  void format(const spdlog::details::log_msg& message, const std::tm&,
              spdlog::memory_buf_t& out) override {
    for (const char byte : message.payload) {
      if (static_cast<unsigned char>(byte) < 0x20) {
        fmt::format_to(std::back_inserter(out), "\\u{:04x}", static_cast<int>(byte));
        continue;
      }
      if (json_ && (byte == '"' || byte == '\\')) out.push_back('\\');
      out.push_back(byte);
    }
  }

  std::unique_ptr<custom_flag_formatter> clone() const override {
    return std::make_unique<EscapedMessage>(json_);
  }

 private:
  bool json_;
};

}  // namespace

void SetUpLogging(const Config& config) {
  const bool json = config.log_format == "json";
  auto formatter = std::make_unique<spdlog::pattern_formatter>(spdlog::pattern_time_type::utc);
  formatter->add_flag<EscapedMessage>('*', json).set_pattern(
      json ? R"({"time":"%Y-%m-%dT%T.%eZ","level":"%l","message":"%*"})"
           : "%Y-%m-%dT%T.%eZ %^%l%$ %*");
  spdlog::set_default_logger(spdlog::stderr_color_mt("coppice"));
  spdlog::set_formatter(std::move(formatter));
  spdlog::set_level(spdlog::level::from_str(config.log_level));
}

}  // namespace coppice::server
