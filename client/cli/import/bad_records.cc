#include "client/cli/import/bad_records.h"

#include <fmt/core.h>

#include <string_view>
#include <utility>

#include "client/cli/io/text.h"

namespace coppice::cli {
namespace {

// Enough to show a pattern.
constexpr std::uint64_t kMostMessages = 10;

std::string_view ReasonIn(std::string_view cause) { return cause.substr(0, cause.find("; ")); }

}  // namespace

BadRecords::BadRecords(bool skipped, std::function<void(const std::string&)> print)
    : skipped_(skipped), print_(std::move(print)) {}

void BadRecords::Add(std::uint64_t line, const std::string& cause) {
  ++count_;
  if (run_ && ReasonIn(run_->first_cause) == ReasonIn(cause)) {
    run_->last_line = line;
    ++run_->followers;
    return;
  }
  Flush();
  run_ = Run{.first_cause = cause, .first_line = line};
  if (skipped_ && any_good_) Flush();
}

void BadRecords::NoteGoodRecord() {
  any_good_ = true;
  Flush();
}

void BadRecords::Flush() {
  if (!run_) return;
  std::string message = fmt::format("line {}: {}{}", run_->first_line, skipped_ ? "skipped: " : "",
                                    run_->first_cause);
  if (run_->followers > 0) {
    message += fmt::format(" (likewise {}, up to line {})", Plural(run_->followers, "more record"),
                           run_->last_line);
  }
  run_.reset();
  ++messages_;
  if (messages_ <= kMostMessages || skipped_) print_(message);
}

}  // namespace coppice::cli
