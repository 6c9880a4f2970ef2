// The work-stealing tree of Prokopec's thesis (EPFL 2014, chapter 5): it shares the indices
// [0, count) among any number of workers, and splits the range only when a worker is idle.
//
// A node's owner claims batches from its front, doubling their size. An idle worker finds the leaf
// with the most left (FindMax) and steals it: the rest becomes two children, one for each of them.
//
// It departs from the paper in the reduction. Workers do not push results up the tree; each node
// keeps its own, and they are read in order once all workers have left. The tree has few nodes, and
// a result is then combined exactly once, so it can be moved.
//
// Any threads may call Work at once. It is lock-free apart from the allocator and the Kernel that
// it is given. ForEachPartial and the destructor, which frees every node, must not overlap any
// call.
//
// Invariants:
// 1. A node's `progress` only rises, until a thief makes it negative. Then it never changes.
// 2. The owner runs [begin, progress); the children of a stolen node cover [progress, end).
// 3. Each child is at most half its parent, rounded up, and a node of one index is stolen only
//    after a sibling index was claimed. So no walk of the tree is more than 65 calls deep.
#pragma once

#include <absl/functional/function_ref.h>

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>

#include "scheduler/cache_line.h"

namespace coppice {

class StealingTree {
 public:
  // What the batches of one node have computed so far. It starts null.
  using Partial = std::shared_ptr<void>;
  // Runs the indices [begin, end). Returns false to make this worker leave.
  using Kernel = absl::FunctionRef<bool(Partial&, size_t begin, size_t end)>;

  // No call of a kernel gets more than `max_batch` indices.
  StealingTree(size_t count, size_t max_batch);

  // Runs batches until none is left to claim or to steal. Others may still be running theirs.
  void Work(Kernel kernel);

  // Visits the non-null partial results in index order.
  void ForEachPartial(absl::FunctionRef<void(Partial&)> visit);

 private:
  struct Children;

  // The indices [begin, end), which one worker owns and runs until another steals the rest.
  struct alignas(kCacheLineBytes) Node {
    Node(int64_t begin, int64_t end) : begin(begin), end(end), progress(begin) {}
    ~Node();

    // Makes the caller the owner. Returns false if the node has an owner already.
    bool TryOwn() { return !owned.exchange(true); }

    const int64_t begin;
    const int64_t end;
    // The next index to claim. After a steal at index p, it holds -p - 1.
    std::atomic<int64_t> progress;
    std::atomic<bool> owned{false};
    std::atomic<Children*> children{nullptr};  // Set once, after a steal.
    Partial partial;                           // Only the owner touches it while workers run.
  };

  struct Children {
    Node left;
    Node right;
  };

  // A leaf that an idle worker could own or steal, and how many of its indices are unclaimed.
  struct Candidate {
    Node* node = nullptr;
    int64_t remaining = 0;
  };

  // Runs batches of a node that the caller owns, until it is finished or stolen. Returns false if
  // the kernel told the worker to leave.
  bool RunBatches(Node& node, Kernel kernel) const;

  // Returns a node that the caller now owns, or null if there is no work left to take.
  Node* FindWork();
  // The same, for the worker whose `previous` node has just been finished or stolen.
  Node* FindWorkAfter(Node& previous);

  // Returns the leaf under `node` with the most indices left. Its `node` is null if there is none.
  static Candidate FindMax(Node& node);
  // Stops the owner from claiming more. Returns false if there is nothing to steal any more, or if
  // another worker changed the node first.
  static bool TrySteal(Node& node);
  // Returns the children of a stolen node, and creates them if nobody has yet.
  static Children& Expand(Node& stolen);

  static void VisitPartials(Node& node, absl::FunctionRef<void(Partial&)> visit);

  Node root_;
  const int64_t max_batch_;
};

}  // namespace coppice
