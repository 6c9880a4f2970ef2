// Where operations are handed in. Database is the one that the server uses. The layers below it
// take this interface, so that they can run operations without knowing what else it holds.
//
// Any thread may call any method.
#pragma once

#include <absl/status/statusor.h>

#include <future>
#include <memory>
#include <utility>

#include "storage/commit/command.h"

namespace coppice {

class OperationRunner {
 public:
  // Runs `operation` and calls `done` once, perhaps before returning and perhaps on another thread.
  // `done` must not block, but it may submit. One thread's operations take effect in the order in
  // which it submits them, except that later ones may overtake one that works in steps.
  template <Operation T>
  void Submit(T operation, Completion<T> done) {
    SubmitCommand(std::make_unique<CommandFor<T>>(std::move(operation), std::move(done)));
  }

  // Like Submit, but runs no operation and no completion on the calling thread. So the caller may
  // hold a lock that a completion takes.
  template <Operation T>
  void Post(T operation, Completion<T> done = [](const auto&) {}) {
    PostCommand(std::make_unique<CommandFor<T>>(std::move(operation), std::move(done)));
  }

  // Submits `operation`, and blocks until it has completed.
  template <Operation T>
  absl::StatusOr<ResultOf<T>> Run(T operation) {
    std::promise<absl::StatusOr<ResultOf<T>>> promise;
    auto future = promise.get_future();
    Submit(std::move(operation), [promise = std::move(promise)](auto result) mutable {
      promise.set_value(std::move(result));
    });
    return future.get();
  }

 protected:
  ~OperationRunner() = default;

 private:
  virtual void SubmitCommand(std::unique_ptr<Command> command) = 0;
  virtual void PostCommand(std::unique_ptr<Command> command) = 0;
};

}  // namespace coppice
