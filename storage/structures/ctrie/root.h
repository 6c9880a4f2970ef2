// The Ctrie's two atomic steps, under the paper's names:
// - GCAS (generation compare-and-swap) changes an I-node only while its generation is the present
//   one.
// - RDCSS (restricted double-compare single-swap) replaces the root I-node, and so starts a new
//   generation, only while that I-node's main node is unchanged.
//
// Each proposes its change and then reads the other's word, so those accesses must be seq_cst.
// Anyone who meets a proposal settles it, which keeps both lock-free. Any threads may call anything
// here at once, and each must hold an epoch guard.
#pragma once

#include <atomic>
#include <cstdint>

#include "scheduler/schedule_point.h"
#include "storage/structures/ctrie/nodes.h"
#include "storage/structures/memory/epoch.h"

namespace coppice::ctrie {

template <class Leaf>
class Root;

// The generation in which a thread reached a node, named by its root I-node, `top`. The guard keeps
// that address from being used again.
template <class Leaf>
struct Generation {
  // Stands for any generation that has ended, such as that of a snapshot.
  static Generation Ended() { return {}; }

  // The generation of the I-node that `branch` leads to, from a node of this generation.
  Generation Below(Branch<Leaf> branch) const { return branch.is_frozen() ? Ended() : *this; }

  // Whether this is still the trie's generation. Asking aborts an RDCSS that is undecided.
  bool IsPresent() const { return root != nullptr && root->ReadAbortingSwap() == top; }

  const Root<Leaf>* root = nullptr;
  const INode<Leaf>* top = nullptr;
};

// The paper's GCAS_COMMIT. Commits or aborts what is proposed at `node`, starting from `main`,
// which was read there. Returns a committed main node.
template <class Leaf>
[[gnu::noinline]] MainNode<Leaf>* Settle(INode<Leaf>& node, MainNode<Leaf>* main,
                                         Generation<Leaf> generation) {
  using Main = MainNode<Leaf>;
  while (true) {
    uintptr_t state = main->state.load();
    auto* previous = reinterpret_cast<Main*>(state & ~(Main::kAbortedTag | Main::kListTag));
    const bool is_committed = previous == nullptr;
    if (is_committed) return main;

    const bool is_aborted = (state & Main::kAbortedTag) != 0;
    if (is_aborted) {
      SchedulePoint("ctrie.gcas.roll_back");
      // A failed swap puts the I-node's newer main node in `main`, and that one is settled next.
      if (node.main.compare_exchange_strong(main, previous)) return previous;
    } else {
      const uintptr_t committed_state = state & Main::kListTag;
      const uintptr_t aborted_state = state | Main::kAbortedTag;
      SchedulePoint("ctrie.gcas.test_generation");
      const uintptr_t verdict = generation.IsPresent() ? committed_state : aborted_state;
      SchedulePoint("ctrie.gcas.decide");
      // Whichever thread's verdict comes first, the next turn reads it.
      main->state.compare_exchange_strong(state, verdict);
    }
  }
}

template <class Leaf>
bool IsCommitted(const MainNode<Leaf>& main) {
  // A state that has a pointer in it is greater than any tag.
  return main.state.load() <= MainNode<Leaf>::kListTag;
}

// The paper's GCAS_READ: returns the I-node's committed main node. In a generation that has ended,
// the answer never changes again.
template <class Leaf>
MainNode<Leaf>* ReadMain(INode<Leaf>& node,
                         Generation<Leaf> generation = Generation<Leaf>::Ended()) {
  SchedulePoint("ctrie.read");
  MainNode<Leaf>* main = node.main.load();
  return IsCommitted(*main) ? main : Settle(node, main, generation);
}

// Replaces `old` with `next`, a node that nobody has seen yet. Returns false if the I-node has
// changed or its generation has ended. Disposes of the shell of whichever of the two nodes loses.
template <class Leaf>
[[nodiscard]] bool TryGcas(INode<Leaf>& node, MainNode<Leaf>* old, MainNode<Leaf>* next,
                           Generation<Leaf> generation) {
  using Main = MainNode<Leaf>;
  const uintptr_t proposed_state =
      reinterpret_cast<uintptr_t>(old) | (next->is_list() ? Main::kListTag : 0);
  // Relaxed: the swap below publishes the node.
  next->state.store(proposed_state, std::memory_order_relaxed);

  SchedulePoint("ctrie.gcas.propose");
  const bool proposed = node.main.compare_exchange_strong(old, next);
  if (!proposed) {
    // No other thread has seen it, so it need not wait for an epoch.
    Main::FreeShell(next);
    return false;
  }

  Settle(node, next, generation);
  const bool committed = IsCommitted(*next);
  Main* loser = committed ? old : next;
  epoch::Retire(loser, &Main::FreeShell);
  return committed;
}

// Owns the root I-node of the present generation.
template <class Leaf>
class Root {
 public:
  using Node = INode<Leaf>;

  explicit Root(MainNode<Leaf>* main) : word_(reinterpret_cast<uintptr_t>(new Node(main))) {}
  ~Root() { Branch<Leaf>(reinterpret_cast<Node*>(word_.load())).ReleaseAfterEpoch(); }
  Root(const Root&) = delete;
  Root& operator=(const Root&) = delete;

  // Returns the root I-node, after helping any swap that is under way.
  Node* Read() const { return Read(IfUndecided::kTryToCommit); }

  // The paper's ABORTABLE_READ, for a GCAS. That cannot help a swap to commit, because the swap
  // could need that same GCAS to be settled first.
  Node* ReadAbortingSwap() const { return Read(IfUndecided::kAbort); }

  // Ends the present generation, and hands the caller the reference to its root I-node.
  [[nodiscard]] Node* StartGeneration() {
    while (true) {
      Node* old_top = Read();
      MainNode<Leaf>* main = ReadMain(*old_top, {.root = this, .top = old_top});
      auto* swap = new Swap{
          .old_top = old_top, .expected_main = main, .new_top = new Node(main->CountedCopy())};

      auto expected = reinterpret_cast<uintptr_t>(old_top);
      SchedulePoint("ctrie.rdcss.propose");
      const bool proposed = word_.compare_exchange_strong(expected, WordOf(*swap));
      if (proposed) Complete(*swap, IfUndecided::kTryToCommit);

      // The caller's guard keeps the descriptor readable after it is retired.
      epoch::RetireAndDelete(swap);
      if (swap->verdict.load() == Verdict::kCommitted) return old_top;
      swap->new_top->Release();
    }
  }

 private:
  static constexpr uintptr_t kSwapTag = 1;

  // A swap starts as kUndecided, and changes at most once, to one of the others.
  enum class Verdict { kUndecided, kCommitted, kAborted };

  // What a thread does with a swap that has no verdict yet.
  enum class IfUndecided : bool { kTryToCommit, kAbort };

  // The RDCSS descriptor: replace `old_top` with `new_top`, if its main node is `expected_main`.
  struct Swap {
    Node* old_top;
    MainNode<Leaf>* expected_main;
    Node* new_top;
    std::atomic<Verdict> verdict{Verdict::kUndecided};
  };

  static uintptr_t WordOf(Swap& swap) { return reinterpret_cast<uintptr_t>(&swap) | kSwapTag; }

  Node* Read(IfUndecided if_undecided) const {
    uintptr_t word = word_.load();
    while ((word & kSwapTag) != 0) [[unlikely]] {
      Complete(*reinterpret_cast<Swap*>(word & ~kSwapTag), if_undecided);
      word = word_.load();
    }
    return reinterpret_cast<Node*>(word);
  }

  // Gives the swap a verdict, unless it has one, and then makes the root agree with it. In the
  // other order, the swap's owner could find no verdict yet, and free the live root.
  [[gnu::noinline]] void Complete(Swap& swap, IfUndecided if_undecided) const {
    Verdict verdict = Verdict::kAborted;
    if (if_undecided == IfUndecided::kTryToCommit) {
      const MainNode<Leaf>* main = ReadMain(*swap.old_top, {.root = this, .top = swap.old_top});
      if (main == swap.expected_main) verdict = Verdict::kCommitted;
    }
    Verdict undecided = Verdict::kUndecided;
    SchedulePoint("ctrie.rdcss.decide");
    swap.verdict.compare_exchange_strong(undecided, verdict);

    // Another thread's verdict may have come first, so it is read again.
    Node* top = swap.verdict.load() == Verdict::kCommitted ? swap.new_top : swap.old_top;
    uintptr_t expected = WordOf(swap);
    SchedulePoint("ctrie.rdcss.swing");
    word_.compare_exchange_strong(expected, reinterpret_cast<uintptr_t>(top));
    SchedulePoint("ctrie.rdcss.swung");
  }

  // The root I-node or, during an RDCSS, a Swap tagged with kSwapTag. It is mutable because readers
  // complete swaps.
  mutable std::atomic<uintptr_t> word_;
};

}  // namespace coppice::ctrie
