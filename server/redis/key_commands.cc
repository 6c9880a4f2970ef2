#include <absl/strings/ascii.h>

#include <array>
#include <charconv>
#include <chrono>
#include <string>

#include "server/redis/command.h"
#include "server/redis/scans.h"
#include "server/redis/session.h"
#include "storage/base/limits.h"
#include "storage/operations/keys/ranges.h"
#include "storage/operations/keyspaces/open_views.h"

namespace coppice::redis {
namespace {

std::optional<int64_t> DeadlineOf(const Entry& entry) {
  if (entry.expires_at() == kNever) return std::nullopt;
  return std::chrono::floor<std::chrono::milliseconds>(entry.expires_at())
      .time_since_epoch()
      .count();
}

int64_t UnitOf(std::string_view command) {
  return absl::ascii_tolower(command[0]) == 'p' ? 1 : 1000;
}

void Delete(Keys& keys, const Words& words, Replies& replies) {
  replies.Integer(std::ranges::count_if(std::span(words).subspan(1),
                                        [&](auto key) { return keys.Delete(key); }));
}

void Exists(Keys& keys, const Words& words, Replies& replies) {
  replies.Integer(std::ranges::count_if(std::span(words).subspan(1),
                                        [&](auto key) { return keys.Get(key) != nullptr; }));
}

void Type(Keys& keys, const Words& words, Replies& replies) {
  replies.Simple(keys.Get(words[1]) != nullptr ? "string" : "none");
}

void Rename(Keys& keys, const Words& words, Replies& replies) {
  const Entry* entry = keys.Get(words[1]);
  if (entry == nullptr) return replies.Error("ERR no such key");
  const bool if_absent = Is(words[0], "renamenx");
  const bool moves = words[1] != words[2] && !(if_absent && keys.Get(words[2]) != nullptr);
  if (moves) {
    keys.Set(words[2], entry->value(),
             entry->expires_at() == kNever ? Expiry() : Expiry::At(entry->expires_at()));
    keys.Delete(words[1]);
  }
  if_absent ? replies.Integer(moves) : replies.Ok();
}

// All four of EXPIRE, PEXPIRE, EXPIREAT and PEXPIREAT.
void Expire(Keys& keys, const Words& words, Replies& replies) {
  const auto options = std::span(words).subspan(3);
  const auto has = [&](std::string_view name) {
    return std::ranges::any_of(options, [&](auto word) { return Is(word, name); });
  };
  for (const std::string_view word : options) {
    if (!Is(word, "nx") && !Is(word, "xx") && !Is(word, "gt") && !Is(word, "lt")) {
      return replies.Error("ERR Unsupported option " + std::string(word.substr(0, 128)));
    }
  }
  if (has("nx") && (has("xx") || has("gt") || has("lt")))
    return replies.Error("ERR NX and XX, GT or LT options at the same time are not compatible");
  if (has("gt") && has("lt"))
    return replies.Error("ERR GT and LT options at the same time are not compatible");
  const auto deadline = ParseDeadline(words[0], words[2], {UnitOf(words[0]), words[0].size() > 7},
                                      false, keys, replies);
  if (!deadline) return;
  const Entry* entry = keys.Get(words[1]);
  if (entry == nullptr) return replies.Integer(0);
  const std::optional<int64_t> present = DeadlineOf(*entry);
  const bool allowed = !has(present ? "nx" : "xx") &&
                       !(has("gt") && *deadline <= present.value_or(INT64_MAX)) &&
                       !(has("lt") && *deadline >= present.value_or(INT64_MAX));
  replies.Integer(allowed &&
                  (*deadline <= keys.now() ? keys.Delete(words[1])
                                           : keys.Expire(words[1], ExpiryAt(*deadline))));
}

void TimeToLive(Keys& keys, const Words& words, Replies& replies) {
  const Entry* entry = keys.Get(words[1]);
  if (entry == nullptr || !DeadlineOf(*entry)) return replies.Integer(entry == nullptr ? -2 : -1);
  const int64_t unit = UnitOf(words[0]);
  replies.Integer((*DeadlineOf(*entry) - keys.now() + unit / 2) / unit);
}

void Persist(Keys& keys, const Words& words, Replies& replies) {
  const Entry* entry = keys.Get(words[1]);
  replies.Integer(entry != nullptr && DeadlineOf(*entry) && keys.Expire(words[1], {}));
}

void DbSize(Session& session, const Words&) {
  session.Await(Count{session.keyspace},
                [&session](Count::Result count) { session.replies.Integer(count.keys); });
}

void FlushDb(Session& session, const Words& words) {
  if (words.size() > 2 || (words.size() == 2 && !Is(words[1], "sync") && !Is(words[1], "async")))
    return session.replies.Error(kSyntaxError);
  session.Await(DeleteRange{{session.keyspace}},
                [&session](Count::Result) { session.replies.Ok(); });
}

// False if it has replied with an error.
bool CheckPattern(std::string_view pattern, Replies& replies) {
  const absl::Status status = CheckSize("pattern", pattern, kMaxPatternBytes);
  if (!status.ok()) replies.Error(status);
  return status.ok();
}

// The reply is KEYS's or, with a cursor, SCAN's.
void ReplyListing(Session& session, KeyListing keys, std::optional<uint64_t> next_cursor) {
  constexpr size_t kMaxListedBytes = 256 << 20;
  constexpr size_t kAlwaysListedBytes = 4 << 10;
  keys.ListSome();
  const size_t charged = std::exchange(session.listing_bytes, 0);
  if (keys.held_bytes() > kMaxListedBytes) {
    session.replies.Error("ERR the keys take more than 256 MiB; use SCAN");
  } else if (keys.held_bytes() > std::max(charged, kAlwaysListedBytes) &&
             !session.HasRoomFor(keys.held_bytes() - charged, server::Claim::kNeeded)) {
    session.replies.Error("ERR the keys do not fit in --buffer-memory; use SCAN, with a low COUNT");
  } else if (keys.done()) {
    if (next_cursor) {
      session.replies.Array(2);
      session.replies.Bulk(std::to_string(*next_cursor));
    }
    keys.MoveTo(session.replies);
  } else {
    session.listing_bytes = keys.held_bytes();
    session.AwaitNextTurn([&session, keys = std::move(keys), next_cursor]() mutable {
      ReplyListing(session, std::move(keys), next_cursor);
    });
  }
}

void ListKeys(Session& session, const Words& words) {
  const std::string_view pattern = words[1];
  if (!CheckPattern(pattern, session.replies)) return;
  session.Await(OpenViews{{session.keyspace}}, [&session, pattern](std::vector<View> views) {
    const auto view = std::make_shared<const View>(std::move(views[0]));
    ReplyListing(session, KeyListing(view, RanksFor(*view, pattern), pattern), std::nullopt);
  });
}

void TakeScanStep(Session& session, const ScanStep& step, std::optional<View> first_view) {
  absl::StatusOr<Scans::Page> page = session.shared.scans.Step(step, std::move(first_view));
  if (page.ok()) {
    ReplyListing(session, std::move(page->keys), page->next_cursor);
  } else {
    session.replies.Error(page.status());
  }
}

void ScanKeys(Session& session, const Words& words) {
  ScanStep step{.keyspace = session.keyspace};
  const auto [end, error] = std::from_chars(words[1].begin(), words[1].end(), step.cursor);
  if (error != std::errc() || end != words[1].end())
    return session.replies.Error("ERR invalid cursor");
  for (size_t i = 2; i < words.size(); i += 2) {
    if (i + 1 == words.size()) return session.replies.Error(kSyntaxError);
    if (Is(words[i], "match")) {
      step.pattern = words[i + 1];
    } else if (Is(words[i], "type")) {
      step.wants_strings = Is(words[i + 1], "string");
    } else if (!Is(words[i], "count") || !ParseInteger(words[i + 1], step.count) ||
               step.count < 1) {
      return session.replies.Error(Is(words[i], "count") && !ParseInteger(words[i + 1], step.count)
                                       ? kNotAnInteger
                                       : kSyntaxError);
    }
  }
  if (!CheckPattern(step.pattern, session.replies)) return;
  if (step.cursor != 0) {
    TakeScanStep(session, step, std::nullopt);
    return;
  }
  session.Await(OpenViews{{session.keyspace}}, [&session, step](std::vector<View> views) {
    TakeScanStep(session, step, std::move(views[0]));
  });
}

}  // namespace

std::span<const Command> KeyCommands() {
  using enum Command::Needs;
  static constexpr auto kCommands = std::to_array<Command>({
      {"del", -2, kWriting, Delete},
      {"unlink", -2, kWriting, Delete},
      {"exists", -2, kReading, Exists},
      {"type", 2, kReading, Type},
      {"rename", 3, kWriting, Rename},
      {"renamenx", 3, kWriting, Rename},
      {"expire", -3, kWriting, Expire},
      {"pexpire", -3, kWriting, Expire},
      {"expireat", -3, kWriting, Expire},
      {"pexpireat", -3, kWriting, Expire},
      {"ttl", 2, kReading, TimeToLive},
      {"pttl", 2, kReading, TimeToLive},
      {"persist", 2, kWriting, Persist},
      {"dbsize", 1, kReading, nullptr, DbSize},
      {"flushdb", -1, kWriting, nullptr, FlushDb},
      {"keys", 2, kReading, nullptr, ListKeys},
      {"scan", -2, kReading, nullptr, ScanKeys},
  });
  return kCommands;
}

}  // namespace coppice::redis
