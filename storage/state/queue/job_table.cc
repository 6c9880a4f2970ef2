#include "storage/state/queue/job_table.h"

#include <bit>
#include <utility>

namespace coppice {
namespace {

constexpr int kRadixBits = 5;

size_t SlotOf(JobId id, int shift) { return id >> shift & ((1 << kRadixBits) - 1); }

}  // namespace

JobTable::Node::Node(const Node& other) : shift(other.shift), used(other.used), slots(other.slots) {
  for (const void* slot : slots) {
    if (slot == nullptr) continue;
    shift == 0 ? static_cast<const Job*>(slot)->Retain() : static_cast<const Node*>(slot)->Retain();
  }
}

JobTable::Node::~Node() {
  for (const void* slot : slots) {
    if (slot == nullptr) continue;
    shift == 0 ? static_cast<const Job*>(slot)->Release()
               : static_cast<const Node*>(slot)->Release();
  }
}

bool JobTable::Covers(JobId id) const { return root_ && id >> root_->shift >> kRadixBits == 0; }

const Job* JobTable::Find(JobId id) const {
  if (!Covers(id)) return nullptr;
  const void* slot = root_.get();
  for (int shift = root_->shift; shift >= 0 && slot != nullptr; shift -= kRadixBits) {
    slot = static_cast<const Node*>(slot)->slots[SlotOf(id, shift)];
  }
  return static_cast<const Job*>(slot);
}

const Job* JobTable::FirstFrom(JobId id) const {
  return Covers(id) ? FirstBelow(*root_, id) : nullptr;
}

const Job* JobTable::FirstBelow(const Node& node, JobId id) {
  for (size_t i = SlotOf(id, node.shift); i < node.slots.size(); ++i, id = 0) {
    if (node.slots[i] == nullptr) continue;
    if (node.shift == 0) return static_cast<const Job*>(node.slots[i]);
    if (const Job* job = FirstBelow(*static_cast<const Node*>(node.slots[i]), id)) return job;
  }
  return nullptr;
}

// The usual case: no node is shared, missing or left empty.
bool JobTable::TrySetInPlace(JobId id, const Job* job) {
  Node* node = Covers(id) ? root_.get() : nullptr;
  while (node != nullptr && node->shift > 0 && !node->is_shared()) {
    node = static_cast<Node*>(const_cast<void*>(node->slots[SlotOf(id, node->shift)]));
  }
  if (node == nullptr || node->is_shared() || (job == nullptr && node->used == 1)) return false;
  node->SetJob(id, job);
  return true;
}

void JobTable::Node::SetJob(JobId id, const Job* job) {
  const auto old = JobRef::Adopt(
      static_cast<const Job*>(std::exchange(slots[SlotOf(id, 0)], JobRef::Share(job).Leak())));
  used += (job != nullptr) - static_cast<bool>(old);
}

void JobTable::Set(JobId id, const Job* job) {
  if (TrySetInPlace(id, job)) return;
  while (root_ && !Covers(id)) {
    auto taller = Ref<Node>::Adopt(new Node(root_->shift + kRadixBits));
    taller->slots[0] = root_.Leak();
    taller->used = 1;
    root_ = std::move(taller);
  }
  const int shift = root_ ? root_->shift : (std::bit_width(id | 1) - 1) / kRadixBits * kRadixBits;
  root_ = With(std::move(root_), shift, id, job);
}

Ref<JobTable::Node> JobTable::With(Ref<Node> node, int shift, JobId id, const Job* job) {
  if (!node || node->is_shared()) node = Ref<Node>::Adopt(node ? new Node(*node) : new Node(shift));
  if (shift == 0) {
    node->SetJob(id, job);
  } else {
    const void*& slot = node->slots[SlotOf(id, shift)];
    node->used -= slot != nullptr;
    auto child = Ref<Node>::Adopt(static_cast<Node*>(const_cast<void*>(slot)));
    slot = With(std::move(child), shift - kRadixBits, id, job).Leak();
    node->used += slot != nullptr;
  }
  return node->used > 0 ? std::move(node) : Ref<Node>();
}

}  // namespace coppice
