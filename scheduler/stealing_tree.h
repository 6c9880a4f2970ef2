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
// Work() may be called from any threads at once, and is lock-free apart from the allocator and the
// kernel. The rest needs the tree to itself.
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

namespace coppice {

class StealingTree {
 public:
  // What the batches of one node have computed so far. It starts null.
  using Partial = std::shared_ptr<void>;
  // Runs the indices [begin, end). Returns false to make this worker leave.
  using Kernel = absl::FunctionRef<bool(Partial&, size_t begin, size_t end)>;

  StealingTree(size_t count, size_t max_batch);

  // Runs batches until none is left to claim or to steal. Others may still be running theirs.
  void Work(Kernel kernel);

  // Visits the non-null partial results in index order.
  void ForEachPartial(absl::FunctionRef<void(Partial&)> visit);

 private:
  struct Children;

  struct alignas(64) Node {
    Node(int64_t begin, int64_t end) : begin(begin), end(end), progress(begin) {}
    ~Node();

    const int64_t begin;
    const int64_t end;
    // The next index to claim; after a steal at index p, it holds -p - 1.
    std::atomic<int64_t> progress;
    std::atomic<bool> owned{false};
    std::atomic<Children*> children{nullptr};
    Partial partial;
  };

  struct Children {
    Node left;
    Node right;
  };

  struct Candidate {
    Node* node = nullptr;
    int64_t remaining = 0;
  };

  static Children& Expand(Node& stolen);
  static Candidate FindMax(Node& node);
  static void VisitPartials(Node& node, absl::FunctionRef<void(Partial&)> visit);
  Node* Acquire();
  bool Run(Node& node, Kernel kernel) const;

  Node root_;
  const int64_t max_batch_;
};

}  // namespace coppice
