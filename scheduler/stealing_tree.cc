#include "scheduler/stealing_tree.h"

#include <algorithm>
#include <cassert>
#include <limits>

#include "scheduler/schedule_point.h"

namespace coppice {
namespace {

constexpr size_t kMaxIndex = std::numeric_limits<int64_t>::max();

// A node's `progress` records a steal, and the index at which it came, as a negative number.
constexpr bool IsStolen(int64_t progress) { return progress < 0; }
constexpr int64_t StolenAt(int64_t index) { return -index - 1; }
constexpr int64_t IndexOfSteal(int64_t progress) { return -progress - 1; }

}  // namespace

StealingTree::Node::~Node() { delete children.load(); }

StealingTree::StealingTree(size_t count, size_t max_batch)
    : root_(0, static_cast<int64_t>(count)),
      max_batch_(static_cast<int64_t>(std::clamp<size_t>(max_batch, 1, kMaxIndex / 2))) {
  assert(count <= kMaxIndex);
}

void StealingTree::Work(Kernel kernel) {
  Node* node = FindWork();
  while (node != nullptr) {
    if (!RunBatches(*node, kernel)) return;
    node = FindWorkAfter(*node);
  }
}

bool StealingTree::RunBatches(Node& node, Kernel kernel) const {
  int64_t batch_limit = 1;
  while (true) {
    // Read `progress` only once: a second read could see a steal, and the swap would then undo it.
    int64_t begin = node.progress.load();
    if (IsStolen(begin) || begin == node.end) return true;

    // Never claim more than half the rest, so that a costly tail can still be shared.
    const int64_t half_of_rest = (node.end - begin) / 2;
    const int64_t end = begin + std::clamp<int64_t>(half_of_rest, 1, batch_limit);
    SchedulePoint("stealing_tree.claim");
    const bool claimed = node.progress.compare_exchange_strong(begin, end);
    if (!claimed) return true;  // Only a thief can have changed it.

    const bool go_on = kernel(node.partial, begin, end);
    if (!go_on) return false;
    batch_limit = std::min(2 * batch_limit, max_batch_);
  }
}

StealingTree::Node* StealingTree::FindWork() {
  while (true) {
    Node* node = FindMax(root_).node;
    if (node == nullptr) return nullptr;

    SchedulePoint("stealing_tree.own");
    if (node->TryOwn()) return node;

    if (!TrySteal(*node)) continue;
    Node& right = Expand(*node).right;
    if (right.TryOwn()) return &right;
  }
}

StealingTree::Node* StealingTree::FindWorkAfter(Node& previous) {
  // The victim of a steal goes on with the left half, which follows what it has just touched.
  if (IsStolen(previous.progress.load())) {
    Node& left = Expand(previous).left;
    if (left.TryOwn()) return &left;
  }
  return FindWork();
}

StealingTree::Candidate StealingTree::FindMax(Node& node) {
  const int64_t progress = node.progress.load();
  if (IsStolen(progress)) {
    Children& children = Expand(node);
    const Candidate left = FindMax(children.left);
    const Candidate right = FindMax(children.right);
    return left.remaining >= right.remaining ? left : right;
  }

  const int64_t remaining = node.end - progress;
  // If a node's only index could be taken from an owner that is about to run it, two workers could
  // take it from each other for ever.
  const bool about_to_run = remaining == 1 && progress == node.begin && node.owned.load();
  if (remaining == 0 || about_to_run) return {};
  return {.node = &node, .remaining = remaining};
}

bool StealingTree::TrySteal(Node& node) {
  int64_t progress = node.progress.load();
  SchedulePoint("stealing_tree.steal");
  if (IsStolen(progress) || progress == node.end) return false;

  // As in FindMax, a node's only index is left to its owner.
  const bool about_to_run = progress == node.begin && node.end - progress == 1;
  if (about_to_run) return false;

  return node.progress.compare_exchange_strong(progress, StolenAt(progress));
}

// Whoever meets a stolen node expands it, so nobody waits for the thief.
StealingTree::Children& StealingTree::Expand(Node& stolen) {
  Children* existing = stolen.children.load();
  if (existing != nullptr) return *existing;

  const int64_t begin = IndexOfSteal(stolen.progress.load());
  const int64_t middle = begin + (stolen.end - begin) / 2;
  // NOLINTNEXTLINE(modernize-make-unique): it cannot pass braced lists on.
  std::unique_ptr<Children> created(
      new Children{.left = Node(begin, middle), .right = Node(middle, stolen.end)});
  SchedulePoint("stealing_tree.expand");
  const bool installed = stolen.children.compare_exchange_strong(existing, created.get());
  if (!installed) return *existing;
  return *created.release();
}

void StealingTree::ForEachPartial(absl::FunctionRef<void(Partial&)> visit) {
  VisitPartials(root_, visit);
}

void StealingTree::VisitPartials(Node& node, absl::FunctionRef<void(Partial&)> visit) {
  if (node.partial) visit(node.partial);
  if (Children* children = node.children.load()) {
    VisitPartials(children->left, visit);
    VisitPartials(children->right, visit);
  }
}

}  // namespace coppice
