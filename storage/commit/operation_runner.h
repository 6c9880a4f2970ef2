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
  // Calls `done` once, perhaps before returning and perhaps on another thread. It must not block,
  // but may submit. One thread's operations take effect in the order in which it submits them,
  // except that later ones may overtake one that works in steps.
  template <Operation T>
  void Submit(T operation, Completion<T> done) {
    SubmitCommand(std::make_unique<CommandFor<T>>(std::move(operation), std::move(done)));
  }

  // Submits, but runs nothing on the calling thread.
  template <Operation T>
  void Post(T operation, Completion<T> done = [](const auto&) {}) {
    PostCommand(std::make_unique<CommandFor<T>>(std::move(operation), std::move(done)));
  }

  // Submits and waits.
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
