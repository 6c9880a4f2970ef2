// Lets a test act between the steps of a long operation.
#pragma once

#include <atomic>
#include <functional>
#include <future>
#include <utility>

#include "tests/support/test_database.h"

namespace coppice::testing {

// Runs an action once in every round of the combiner, for as long as it lives. So it comes between
// any two steps of an operation that works in steps.
class EachRound {
 public:
  EachRound(Database& database, std::function<void(Draft&)> action)
      : ended_(Begin(database, Repeat{std::move(action), &stop_})) {}
  ~EachRound() {
    stop_ = true;
    ended_.wait();
  }

 private:
  struct Repeat {
    absl::Status Decide(Draft& draft) const {
      if (*stop) return absl::OkStatus();
      action(draft);
      return draft.ContinueLater();
    }
    bool Finish() const { return true; }

    std::function<void(Draft&)> action;
    const std::atomic<bool>* stop;
  };

  std::atomic<bool> stop_{false};
  std::future<absl::StatusOr<bool>> ended_;
};

}  // namespace coppice::testing
