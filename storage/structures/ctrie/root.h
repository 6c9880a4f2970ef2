// The Ctrie's two atomic steps: GCAS, which changes an I-node only while its generation is the
// present one, and RDCSS, which starts a new generation only while the root is unchanged.
//
// Each proposes its change and then reads the other's word, so every access here is seq_cst. Anyone
// who meets a proposal settles it, which keeps both lock-free. All calls need an epoch guard.
#pragma once

#include <atomic>
#include <cstdint>

#include "scheduler/schedule_point.h"
#include "storage/structures/ctrie/nodes.h"
#include "storage/structures/memory/epoch.h"

namespace coppice::ctrie {

template <class Leaf>
class Root;

// The generation in which a thread reached a node, named by its root I-node. The guard keeps that
// address from being used again. The default stands for any generation that has ended.
template <class Leaf>
struct Generation {
  const Root<Leaf>* root = nullptr;
  const INode<Leaf>* top = nullptr;

  Generation Below(Branch<Leaf> branch) const { return branch.is_frozen() ? Generation{} : *this; }
  bool IsPresent() const { return root != nullptr && root->ReadAbortingSwap() == top; }
};

// Commits or aborts what is proposed at `node`, starting from `main`. Returns a committed node.
template <class Leaf>
[[gnu::noinline]] MainNode<Leaf>* Settle(INode<Leaf>& node, MainNode<Leaf>* main,
                                         Generation<Leaf> generation) {
  using Main = MainNode<Leaf>;
  while (true) {
    uintptr_t state = main->state.load();
    auto* previous = reinterpret_cast<Main*>(state & ~(Main::kAborted | Main::kList));
    if (previous == nullptr) return main;
    if ((state & Main::kAborted) != 0) {
      SchedulePoint("ctrie.gcas.roll_back");
      if (node.main.compare_exchange_strong(main, previous)) return previous;
    } else {
      SchedulePoint("ctrie.gcas.test_generation");
      const uintptr_t verdict =
          generation.IsPresent() ? state & Main::kList : state | Main::kAborted;
      SchedulePoint("ctrie.gcas.decide");
      main->state.compare_exchange_strong(state, verdict);
    }
  }
}

template <class Leaf>
bool IsCommitted(const MainNode<Leaf>& main) {
  return main.state.load() <= MainNode<Leaf>::kList;
}

// The paper's GCAS_READ. In a generation that has ended, the answer never changes again.
template <class Leaf>
MainNode<Leaf>* ReadMain(INode<Leaf>& node, Generation<Leaf> generation = {}) {
  SchedulePoint("ctrie.read");
  MainNode<Leaf>* main = node.main.load();
  return IsCommitted(*main) ? main : Settle(node, main, generation);
}

// Replaces `old` with the new node `next`. Disposes of the shell of whichever loses.
template <class Leaf>
[[nodiscard]] bool TryGcas(INode<Leaf>& node, MainNode<Leaf>* old, MainNode<Leaf>* next,
                           Generation<Leaf> generation) {
  using Main = MainNode<Leaf>;
  // Relaxed: the swap below publishes the node.
  next->state.store(reinterpret_cast<uintptr_t>(old) | (next->is_list() ? Main::kList : 0),
                    std::memory_order_relaxed);
  SchedulePoint("ctrie.gcas.propose");
  if (!node.main.compare_exchange_strong(old, next)) {
    Main::FreeShell(next);
    return false;
  }
  Settle(node, next, generation);
  const bool committed = IsCommitted(*next);
  epoch::Retire(committed ? old : next, &Main::FreeShell);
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

  Node* Read() const { return Read(/*abort_swap=*/false); }

  // The paper's ABORTABLE_READ. A GCAS cannot help a swap, which would need that GCAS settled.
  Node* ReadAbortingSwap() const { return Read(/*abort_swap=*/true); }

  // Ends the present generation, and hands the caller the reference to its root.
  [[nodiscard]] Node* StartGeneration() {
    while (true) {
      Node* old_top = Read();
      MainNode<Leaf>* main = ReadMain(*old_top, {this, old_top});
      auto* swap = new Swap{old_top, main, new Node(main->CountedCopy())};
      auto expected = reinterpret_cast<uintptr_t>(old_top);
      SchedulePoint("ctrie.rdcss.propose");
      if (word_.compare_exchange_strong(expected, reinterpret_cast<uintptr_t>(swap) | kSwap)) {
        Complete(*swap, /*abort=*/false);
      }
      epoch::RetireAndDelete(swap);
      if (swap->verdict.load() == Verdict::kCommitted) return old_top;
      swap->new_top->Release();
    }
  }

 private:
  static constexpr uintptr_t kSwap = 1;

  enum class Verdict { kUndecided, kCommitted, kAborted };

  // The RDCSS descriptor.
  struct Swap {
    Node* old_top;
    MainNode<Leaf>* expected_main;
    Node* new_top;
    std::atomic<Verdict> verdict{Verdict::kUndecided};
  };

  Node* Read(bool abort_swap) const {
    uintptr_t word = word_.load();
    while ((word & kSwap) != 0) [[unlikely]] {
      Complete(*reinterpret_cast<Swap*>(word & ~kSwap), abort_swap);
      word = word_.load();
    }
    return reinterpret_cast<Node*>(word);
  }

  // The verdict comes first and the root follows it. The other way round, the swap's owner could
  // find no verdict yet, and free the live root.
  [[gnu::noinline]] void Complete(Swap& swap, bool abort) const {
    const bool commit =
        !abort && ReadMain(*swap.old_top, {this, swap.old_top}) == swap.expected_main;
    Verdict undecided = Verdict::kUndecided;
    SchedulePoint("ctrie.rdcss.decide");
    swap.verdict.compare_exchange_strong(undecided,
                                         commit ? Verdict::kCommitted : Verdict::kAborted);
    Node* top = swap.verdict.load() == Verdict::kCommitted ? swap.new_top : swap.old_top;
    uintptr_t expected = reinterpret_cast<uintptr_t>(&swap) | kSwap;
    SchedulePoint("ctrie.rdcss.swing");
    word_.compare_exchange_strong(expected, reinterpret_cast<uintptr_t>(top));
    SchedulePoint("ctrie.rdcss.swung");
  }

  mutable std::atomic<uintptr_t> word_;  // A Node, or a Swap tagged with kSwap.
};

}  // namespace coppice::ctrie
