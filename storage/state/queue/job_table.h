// Jobs by id: a radix tree, which suits ids that are given out in order.
//
// A table is a value. A copy takes constant time and shares all nodes; a change copies the shared
// nodes on its path, and edits the others in place. Each copy is for one thread at a time.
#pragma once

#include <array>
#include <cstdint>

#include "storage/state/queue/job.h"
#include "storage/structures/memory/ref.h"

namespace coppice {

class JobTable {
 public:
  // Each is null if there is none.
  const Job* Find(JobId id) const;
  const Job* FirstFrom(JobId id) const;

  // Null removes.
  void Set(JobId id, const Job* job);

 private:
  struct Node : RefCounted<Node> {
    explicit Node(int shift) : shift(shift) {}
    Node(const Node& other);
    ~Node();
    void SetJob(JobId id, const Job* job);

    const int shift;  // 0: the slots are jobs. Otherwise they are nodes, and none is empty.
    int used = 0;
    std::array<const void*, 32> slots{};
  };

  static Ref<Node> With(Ref<Node> node, int shift, JobId id, const Job* job);
  static const Job* FirstBelow(const Node& node, JobId id);
  bool TrySetInPlace(JobId id, const Job* job);
  bool Covers(JobId id) const;

  Ref<Node> root_;
};

}  // namespace coppice
