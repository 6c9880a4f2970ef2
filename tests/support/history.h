// Records concurrent calls, and checks that they are linearizable.
#pragma once

#include <cstdint>
#include <functional>
#include <set>
#include <utility>
#include <vector>

namespace coppice::testing {

// Up to 64 calls from the threads of an Interleaving, and the search for an order of them that
// respects real time and that a sequential model agrees with (Wing and Gong).
template <class Model>
class History {
 public:
  // Applies a call to the model, and says whether the model would have answered as the call did.
  using Replay = std::function<bool(Model&)>;

  uint64_t Begin() { return ++clock_; }
  void End(uint64_t began, Replay replay) {
    calls_.push_back({began, ++clock_, std::move(replay)});
  }

  bool IsLinearizable(const Model& initial) {
    dead_ends_.clear();
    return calls_.size() <= 64 && Search(initial, 0, calls_.size());
  }

 private:
  struct Call {
    uint64_t began;
    uint64_t ended;
    Replay replay;
  };

  bool Search(const Model& model, uint64_t placed, size_t left) {
    if (left == 0) return true;
    if (!dead_ends_.emplace(placed, model).second) return false;
    // Calls are listed as they ended, so the first that is not placed bounds the candidates.
    uint64_t first_end = UINT64_MAX;
    for (size_t i = 0; i < calls_.size(); ++i) {
      if ((placed >> i & 1) != 0 || calls_[i].began > first_end) continue;
      first_end = std::min(first_end, calls_[i].ended);
      Model next = model;
      if (calls_[i].replay(next) && Search(next, placed | uint64_t{1} << i, left - 1)) return true;
    }
    return false;
  }

  uint64_t clock_ = 0;
  std::vector<Call> calls_;
  std::set<std::pair<uint64_t, Model>> dead_ends_;
};

}  // namespace coppice::testing
