// Jobs by id: a radix tree, which suits ids that are given out in order.
//
// A table is a value. A copy takes constant time and shares all nodes; a change copies the shared
// nodes on its path, and edits the others in place. Each copy is for one thread at a time.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "storage/state/queue/job.h"
#include "storage/structures/memory/ref.h"

namespace coppice {

class JobTable {
 public:
  // Returns the job with this id, or null.
  const Job* Find(JobId id) const;
  // Returns the job with the least id that is at least `id`, or null.
  const Job* FirstFrom(JobId id) const;

  // Stores a reference to `job` under the id, or removes the id if `job` is null.
  void Set(JobId id, const Job* job);

 private:
  // Each level of the tree takes this many bits of an id.
  static constexpr int kRadixBits = 5;
  static constexpr size_t kSlotsPerNode = size_t{1} << kRadixBits;

  // A node owns a reference to what is in each of its slots: a job if it is a leaf, and otherwise a
  // node of the next level. No node in a tree is empty.
  struct Node : RefCounted<Node> {
    explicit Node(int shift) : shift(shift) {}
    Node(const Node& other);
    ~Node();

    bool is_leaf() const { return shift == 0; }
    const Job* job_at(size_t slot) const { return static_cast<const Job*>(slots[slot]); }
    Node* child_at(size_t slot) const { return static_cast<Node*>(const_cast<void*>(slots[slot])); }

    // The node must be a leaf that is not shared. A null job empties the id's slot.
    void SetJob(JobId id, const Job* job);

    const int shift;  // How many of an id's low bits are left for the levels below.
    int used = 0;     // The number of slots that are not null.
    std::array<const void*, kSlotsPerNode> slots{};
  };

  // The slot that leads to the id in a node with this shift.
  static size_t SlotOf(JobId id, int shift) { return (id >> shift) % kSlotsPerNode; }

  // Does the work of Set in the subtree of `node`, which may be null and belongs at `shift`.
  // Returns the subtree's new root, or null if it is left empty.
  static Ref<Node> SetInSubtree(Ref<Node> node, int shift, JobId id, const Job* job);
  // Does the work of FirstFrom in the subtree of `node`.
  static const Job* FirstInSubtree(const Node& node, JobId id);

  // Does the work of Set in the usual case, in which no node on the path is shared, missing or left
  // empty. Otherwise it changes nothing and returns false.
  bool TrySetInPlace(JobId id, const Job* job);
  // Whether the tree has a root, and is tall enough to hold this id.
  bool Covers(JobId id) const;
  // Puts a new root above the present one.
  void AddLevel();

  Ref<Node> root_;  // Null if the table is empty.
};

}  // namespace coppice
