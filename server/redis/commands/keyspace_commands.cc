// The commands on all the keys of a keyspace. Above each handler stands its syntax.
#include <algorithm>
#include <array>
#include <charconv>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "server/redis/arguments.h"
#include "server/redis/command.h"
#include "server/redis/scans.h"
#include "server/redis/session.h"
#include "storage/base/limits.h"
#include "storage/base/plain_integer.h"
#include "storage/operations/keys/ranges.h"
#include "storage/query/glob.h"
#include "storage/query/key_listing.h"

namespace coppice::redis {
namespace {

constexpr size_t kMaxListedBytes = 256 << 20;
// A listing of this size needs no room in --buffer-memory.
constexpr size_t kAlwaysListedBytes = 4 << 10;

// DBSIZE
void DbSize(Session& session, const Words&) {
  session.Await(Count{.keyspace = session.keyspace},
                [&session](Count::Result count) { session.replies.Integer(count.keys); });
}

// FLUSHDB [SYNC | ASYNC]. Either way it takes constant time.
void FlushDb(Session& session, const Words& words) {
  const bool has_mode = words.size() == 2 && (Is(words[1], "sync") || Is(words[1], "async"));
  if (words.size() > 1 && !has_mode) {
    session.replies.Error(kSyntaxError);
    return;
  }
  session.Await(DeleteRange{{.keyspace = session.keyspace}},
                [&session](Count::Result) { session.replies.Ok(); });
}

// The reply of a KEYS or a SCAN, while its keys are being found.
struct ListingReply {
  query::KeyListing listing;
  std::optional<uint64_t> next_cursor;  // Only SCAN has one.
  Replies keys{};
  size_t key_count = 0;
};

void FinishListing(ListingReply& reply, Replies& replies) {
  if (reply.next_cursor) {
    replies.Array(2);
    replies.Bulk(std::to_string(*reply.next_cursor));
  }
  replies.Array(reply.key_count);
  replies.Append(reply.keys);
}

// Lists a slice of the keys. If more are left, the thread's other connections get a turn first.
void ContinueListing(Session& session, ListingReply reply) {
  reply.listing.ListSome([&reply](std::string_view key) {
    reply.keys.Bulk(key);
    ++reply.key_count;
  });

  const size_t bytes = reply.keys.held_bytes();
  const size_t charged_bytes = session.listing_bytes;
  const bool needs_room = bytes > std::max(charged_bytes, kAlwaysListedBytes);
  session.listing_bytes = 0;
  if (bytes > kMaxListedBytes) {
    session.replies.Error("ERR the keys take more than 256 MiB; use SCAN");
  } else if (needs_room && !session.HasRoomFor(bytes - charged_bytes, server::Claim::kNeeded)) {
    session.replies.Error("ERR the keys do not fit in --buffer-memory; use SCAN, with a low COUNT");
  } else if (reply.listing.done()) {
    FinishListing(reply, session.replies);
  } else {
    session.listing_bytes = bytes;
    session.AwaitNextTurn([&session, reply = std::move(reply)]() mutable {
      ContinueListing(session, std::move(reply));
    });
  }
}

absl::Status CheckPattern(std::string_view pattern) {
  return CheckSize("pattern", pattern, query::kMaxGlobBytes);
}

// KEYS pattern
void ListKeys(Session& session, const Words& words) {
  const std::string_view pattern = words[1];
  if (const absl::Status status = CheckPattern(pattern); !status.ok()) {
    session.replies.Error(status);
    return;
  }
  session.AwaitView([&session, pattern](View opened) {
    const auto view = std::make_shared<const View>(std::move(opened));
    const RankRange ranks = query::RanksForGlob(*view, pattern);
    ContinueListing(session, {.listing = query::KeyListing(view, ranks, pattern)});
  });
}

// Returns the error to reply with, if there is one.
std::optional<std::string_view> ReadScanArguments(const Words& words, ScanStep& step) {
  const auto [end, error] = std::from_chars(words[1].begin(), words[1].end(), step.cursor);
  if (error != std::errc() || end != words[1].end()) return "ERR invalid cursor";

  for (size_t i = 2; i < words.size(); i += 2) {
    if (i + 1 == words.size()) return kSyntaxError;
    const std::string_view option = words[i];
    const std::string_view value = words[i + 1];
    if (Is(option, "match")) {
      step.pattern = value;
    } else if (Is(option, "type")) {
      step.wants_strings = Is(value, "string");
    } else if (Is(option, "count")) {
      const std::optional<int64_t> count = ParsePlainInteger(value);
      if (!count) return kNotAnInteger;
      if (*count < 1) return kSyntaxError;
      step.count = *count;
    } else {
      return kSyntaxError;
    }
  }
  return std::nullopt;
}

void ReplyScanPage(Session& session, absl::StatusOr<Scans::Page> page) {
  if (page.ok()) {
    ContinueListing(session, {.listing = std::move(page->keys), .next_cursor = page->next_cursor});
  } else {
    session.replies.Error(page.status());
  }
}

// SCAN cursor [MATCH pattern] [COUNT count] [TYPE type]
void ScanKeys(Session& session, const Words& words) {
  ScanStep step{.keyspace = session.keyspace};
  if (const std::optional<std::string_view> error = ReadScanArguments(words, step)) {
    session.replies.Error(*error);
  } else if (const absl::Status status = CheckPattern(step.pattern); !status.ok()) {
    session.replies.Error(status);
  } else if (step.cursor != 0) {
    ReplyScanPage(session, session.shared.scans.Continue(step));
  } else {
    session.AwaitView([&session, step](View view) {
      ReplyScanPage(session, session.shared.scans.Begin(step, std::move(view)));
    });
  }
}

}  // namespace

std::span<const Command> KeyspaceCommands() {
  using enum Command::Needs;
  static constexpr std::array kCommands = {
      SessionCommand("dbsize", Exactly(1), kReading, DbSize),
      SessionCommand("flushdb", AtLeast(1), kWriting, FlushDb),
      SessionCommand("keys", Exactly(2), kReading, ListKeys),
      SessionCommand("scan", AtLeast(2), kReading, ScanKeys),
  };
  return kCommands;
}

}  // namespace coppice::redis
