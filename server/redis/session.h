// One client's state, and the running of its commands in order. It knows no socket. For the
// connection's thread.
#pragma once

#include <absl/functional/any_invocable.h>

#include <atomic>
#include <deque>
#include <optional>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "server/auth/tokens.h"
#include "server/engine/engine.h"
#include "server/net/buffer_memory.h"
#include "server/redis/key_batch.h"
#include "server/redis/scans.h"
#include "storage/operations/keyspaces/open_views.h"

namespace coppice::redis {

// What all sessions have.
struct Shared {
  server::Engine& engine;
  const server::Tokens& tokens;
  Scans scans;
  std::atomic<int64_t> last_session_id{0};
};

class Session {
 public:
  using Task = absl::AnyInvocable<void()>;

  struct Multi {
    std::deque<std::string> bytes;
    std::vector<Call> calls;
    size_t size = 0;
    bool spoiled = false;
  };

  explicit Session(Shared& shared) : shared(shared), bearer(shared.tokens) {}

  // Runs the first of the calls, or several until their replies take about `reply_bytes`, and
  // removes them. If it is then waiting, they and their bytes must stay as they are. A call without
  // a command is an unknown one.
  void RunSome(std::span<const Call>& calls, size_t reply_bytes = SIZE_MAX);
  // Refreshes the bearer's grant and checks the call against it. If the command needs a token, the
  // grant is there until the command returns.
  bool Admit(const Call& call, bool reply_if_not);
  bool waiting() const { return waiting_; }

  // Submits it and waits. An error is replied, and a result goes to `then` on this thread.
  template <Operation T, class Then>
  void Await(T operation, Then then) {
    AwaitAny(std::move(operation),
             [this, then = std::move(then)](absl::StatusOr<ResultOf<T>> result) mutable {
               if (result.ok()) {
                 then(*std::move(result));
               } else {
                 replies.Error(result.status());
               }
             });
  }
  // Waits for the thread's other connections to have their turn.
  void AwaitNextTurn(Task then);

  // Whether --buffer-memory has room for the session to hold so many bytes more.
  virtual bool HasRoomFor(size_t /*bytes*/, server::Claim) const { return true; }
  // Appends the replies of so many calls or, if there is no room for them, an error for each.
  void AppendIfRoom(Replies& later, size_t calls);

  Shared& shared;
  server::Bearer bearer;
  Replies replies;
  const int64_t id = ++shared.last_session_id;
  std::string keyspace{kDefaultKeyspace};
  std::string name;
  std::optional<Multi> multi;
  std::vector<WatchedKey> watched;
  size_t watched_bytes = 0;
  size_t listing_bytes = 0;  // Of a KEYS or SCAN that is under way.
  bool quitting = false;

 protected:
  ~Session() = default;

  size_t held_bytes() const {
    return replies.held_bytes() + (multi ? multi->size : 0) + watched_bytes + listing_bytes;
  }

  // Returns what runs a task on the session's thread. Until then, the session lives. A slow task
  // never runs among the write path's completions, which would wait for it.
  virtual absl::AnyInvocable<void(Task) &&> Suspend(bool slow) = 0;

 private:
  template <Operation T, class Then>
  void AwaitAny(T operation, Then then) {
    waiting_ = true;
    shared.engine.database().Submit(
        std::move(operation), [this, resume = Suspend(std::same_as<T, OpenViews>),
                               then = std::move(then)](auto result) mutable {
          std::move(resume)([this, then = std::move(then), result = std::move(result)]() mutable {
            waiting_ = false;
            then(std::move(result));
          });
        });
  }

  absl::Status CheckFitsInTransaction(const Call& call, size_t bytes) const;
  void Enqueue(const Call& call);
  // Returns how many it has answered, which is none if they have to go through the combiner.
  size_t TryGets(std::span<const Call> gets, size_t reply_bytes);

  bool waiting_ = false;
};

}  // namespace coppice::redis
