// One client's state, and the running of its commands in order. It knows no socket: Connection adds
// that. It belongs to the connection's thread.
#pragma once

#include <absl/functional/any_invocable.h>

#include <atomic>
#include <cstdint>
#include <deque>
#include <optional>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "server/auth/tokens.h"
#include "server/engine/engine.h"
#include "server/net/buffer_memory.h"
#include "server/redis/command.h"
#include "server/redis/scans.h"
#include "storage/operations/keys/watched_keys.h"
#include "storage/operations/keyspaces/open_views.h"

namespace coppice::redis {

// The version that the server claims to be. Clients choose their commands by it.
inline constexpr std::string_view kRedisVersion = "7.0.0";

// What all sessions share.
struct Shared {
  server::Engine& engine;
  const server::Tokens& tokens;
  Scans scans;
  std::atomic<int64_t> last_session_id{0};
};

// The calls since MULTI.
struct QueuedCalls {
  std::deque<std::string> words;  // The copies that the calls point to.
  std::vector<Call> calls;
  size_t bytes = 0;
  bool has_refused_one = false;  // EXEC then runs none.
};

class Session {
 public:
  using Task = absl::AnyInvocable<void()>;

  explicit Session(Shared& shared) : shared(shared), bearer(shared.tokens) {}

  // Runs the first of the calls, or several until their replies take about `reply_bytes`, and
  // removes them from the span. If the session is then waiting, the span, the calls and their
  // bytes must stay as they are.
  void RunSome(std::span<const Call>& calls, size_t reply_bytes = SIZE_MAX);
  bool waiting() const { return waiting_; }

  // The rest is for the commands.

  // Whether the command is known, has the right number of words, and is allowed by the token as it
  // stands now. If not, `errors` gets the reason. If the command needs a token, the bearer's grant
  // is there until the command returns.
  bool MayRun(const Call& call, Replies& errors);

  // Submits the operation and waits. An error is replied, and a result goes to `then` on this
  // thread.
  template <Operation T, class Then>
  void Await(T operation, Then then) {
    AwaitResultOrError(std::move(operation), Resumption::kAtOnce, OrReplyError<T>(std::move(then)));
  }

  // The same for a view of the session's keyspace, on which `then` may work for a while.
  template <class Then>
  void AwaitView(Then then) {
    auto with_first = [then = std::move(then)](std::vector<View> views) mutable {
      then(std::move(views[0]));
    };
    AwaitResultOrError(OpenViews{.keyspaces = {keyspace}}, Resumption::kInNextTurn,
                       OrReplyError<OpenViews>(std::move(with_first)));
  }

  // Waits for the thread's other connections to have their turn.
  void AwaitNextTurn(Task then);

  // Whether --buffer-memory has room for the session to hold so many bytes more.
  virtual bool HasRoomFor(size_t /*bytes*/, server::Claim) const { return true; }
  // Appends the replies of so many calls or, if there is no room for them, an error for each.
  void AppendIfRoom(Replies& later, size_t calls);

  // The name that the client has given itself, if any.
  const std::string& name() const { return name_; }
  // Returns false after it has replied with an error.
  bool TrySetName(std::string_view name);

  Shared& shared;
  server::Bearer bearer;
  Replies replies;
  const int64_t id = ++shared.last_session_id;
  std::string keyspace{kDefaultKeyspace};
  std::optional<QueuedCalls> multi;  // Set from MULTI to EXEC or DISCARD.
  std::vector<WatchedKey> watched;
  size_t watched_bytes = 0;
  size_t listing_bytes = 0;  // Of a KEYS or SCAN that is under way.
  bool quitting = false;     // No more commands run. The connection ends after the last reply.

 protected:
  // When a task that the session has waited for may run.
  enum class Resumption : uint8_t {
    // Even among the write path's completions, if its operation completes on this thread.
    kAtOnce,
    // Never there: it is slow, and the other completions would wait for it.
    kInNextTurn,
  };

  ~Session() = default;

  size_t held_bytes() const {
    const size_t queued_bytes = multi ? multi->bytes : 0;
    return replies.held_bytes() + queued_bytes + watched_bytes + listing_bytes;
  }

  // Returns a function that any thread may call once, to run a task on the session's thread. The
  // session lives until then.
  virtual absl::AnyInvocable<void(Task) &&> Suspend(Resumption resumption) = 0;

 private:
  template <Operation T, class Then>
  auto OrReplyError(Then then) {
    return [this, then = std::move(then)](absl::StatusOr<ResultOf<T>> result) mutable {
      if (result.ok()) {
        then(*std::move(result));
      } else {
        replies.Error(result.status());
      }
    };
  }

  template <Operation T, class Then>
  void AwaitResultOrError(T operation, Resumption resumption, Then then) {
    waiting_ = true;
    auto done = [this, resume = Suspend(resumption), then = std::move(then)](auto result) mutable {
      std::move(resume)([this, then = std::move(then), result = std::move(result)]() mutable {
        waiting_ = false;
        then(std::move(result));
      });
    };
    shared.engine.database().Submit(std::move(operation), std::move(done));
  }

  void RunKeyCommands(std::span<const Call>& calls, size_t reply_bytes);
  size_t CountLeadingKeyCommands(std::span<const Call> calls);
  size_t TryGets(std::span<const Call> gets, size_t reply_bytes);
  absl::Status CheckFitsInTransaction(const Call& call, size_t bytes) const;
  void Enqueue(const Call& call);

  std::string name_;
  bool waiting_ = false;
};

}  // namespace coppice::redis
