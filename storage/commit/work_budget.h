// Bounds the work that one round of the combiner does on things that have no bound of their own,
// such as jobs that fall due together, because every other command waits for the round. Only the
// combiner uses it.
#pragma once

#include <cstddef>

namespace coppice {

// A unit is about a microsecond: the work on one job, key or name. Each command has a few units of
// its own, and then draws on those that all commands of the round share.
class WorkBudget {
 public:
  static constexpr size_t kSharedPerRound = 4096;

  void StartRound() { shared_ = kSharedPerRound; }
  void StartCommand() { own_ = kOwnPerCommand; }

  // Spends one unit. Returns false if none is left.
  [[nodiscard]] bool TrySpend() {
    size_t& left = own_ > 0 ? own_ : shared_;
    if (left == 0) return false;
    --left;
    return true;
  }

  // Spends all units that are left, and returns how many there were.
  size_t SpendAll() {
    const size_t left = own_ + shared_;
    own_ = 0;
    shared_ = 0;
    return left;
  }

 private:
  // These units ensure that a command with little to do never waits for one that has much.
  static constexpr size_t kOwnPerCommand = 16;

  size_t shared_ = 0;
  size_t own_ = 0;
};

}  // namespace coppice
