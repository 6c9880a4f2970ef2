#include "storage/state/queue/job_table.h"

#include <bit>
#include <utility>

namespace coppice {

JobTable::Node::Node(const Node& other) : shift(other.shift), used(other.used), slots(other.slots) {
  for (size_t slot = 0; slot < kSlotsPerNode; ++slot) {
    if (slots[slot] == nullptr) continue;
    if (is_leaf()) {
      job_at(slot)->Retain();
    } else {
      child_at(slot)->Retain();
    }
  }
}

JobTable::Node::~Node() {
  for (size_t slot = 0; slot < kSlotsPerNode; ++slot) {
    if (slots[slot] == nullptr) continue;
    if (is_leaf()) {
      job_at(slot)->Release();
    } else {
      child_at(slot)->Release();
    }
  }
}

void JobTable::Node::SetJob(JobId id, const Job* job) {
  const size_t slot = SlotOf(id, /*shift=*/0);
  // The old job is released only on return, since it may be the same as the new one.
  const JobRef old_job = JobRef::Adopt(job_at(slot));
  slots[slot] = JobRef::Share(job).Detach();
  if (old_job) --used;
  if (job != nullptr) ++used;
}

bool JobTable::Covers(JobId id) const {
  // The shifts are separate because their sum can exceed the width of an id.
  return root_ && ((id >> root_->shift) >> kRadixBits) == 0;
}

const Job* JobTable::Find(JobId id) const {
  if (!Covers(id)) return nullptr;

  const Node* node = root_.get();
  for (int shift = root_->shift; shift > 0; shift -= kRadixBits) {
    node = node->child_at(SlotOf(id, shift));
    if (node == nullptr) return nullptr;
  }
  return node->job_at(SlotOf(id, /*shift=*/0));
}

const Job* JobTable::FirstFrom(JobId id) const {
  return Covers(id) ? FirstInSubtree(*root_, id) : nullptr;
}

const Job* JobTable::FirstInSubtree(const Node& node, JobId id) {
  const size_t first_slot = SlotOf(id, node.shift);
  for (size_t slot = first_slot; slot < kSlotsPerNode; ++slot) {
    if (node.slots[slot] == nullptr) continue;
    if (node.is_leaf()) return node.job_at(slot);

    // All ids under a later slot are above `id`, so the search there starts at the beginning.
    const JobId from = slot == first_slot ? id : 0;
    if (const Job* job = FirstInSubtree(*node.child_at(slot), from)) return job;
  }
  return nullptr;
}

void JobTable::Set(JobId id, const Job* job) {
  if (TrySetInPlace(id, job)) return;

  while (root_ && !Covers(id)) AddLevel();

  // An empty table gets the lowest root that covers the id.
  const int top_bit = std::bit_width(id | 1) - 1;
  const int shift = root_ ? root_->shift : top_bit - top_bit % kRadixBits;
  root_ = SetInSubtree(std::move(root_), shift, id, job);
}

bool JobTable::TrySetInPlace(JobId id, const Job* job) {
  if (!Covers(id)) return false;

  Node* node = root_.get();
  while (!node->is_leaf()) {
    if (node->is_shared()) return false;
    node = node->child_at(SlotOf(id, node->shift));
    if (node == nullptr) return false;
  }

  const bool may_become_empty = job == nullptr && node->used == 1;
  if (node->is_shared() || may_become_empty) return false;
  node->SetJob(id, job);
  return true;
}

void JobTable::AddLevel() {
  auto new_root = Ref<Node>::Adopt(new Node(root_->shift + kRadixBits));
  new_root->slots[0] = root_.Detach();
  new_root->used = 1;
  root_ = std::move(new_root);
}

Ref<JobTable::Node> JobTable::SetInSubtree(Ref<Node> node, int shift, JobId id, const Job* job) {
  if (!node) {
    node = Ref<Node>::Adopt(new Node(shift));
  } else if (node->is_shared()) {
    node = Ref<Node>::Adopt(new Node(*node));
  }

  if (node->is_leaf()) {
    node->SetJob(id, job);
  } else {
    // The slot's own reference is passed down, so that the child does not look shared.
    const size_t slot = SlotOf(id, shift);
    auto child = Ref<Node>::Adopt(node->child_at(slot));
    if (child) --node->used;
    child = SetInSubtree(std::move(child), shift - kRadixBits, id, job);
    if (child) ++node->used;
    node->slots[slot] = child.Detach();
  }

  if (node->used == 0) return {};
  return node;
}

}  // namespace coppice
