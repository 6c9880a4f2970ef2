#include "storage/state/keyspace/erasure.h"

#include <utility>
#include <vector>

namespace coppice {

std::shared_ptr<Erasure> Erasure::Start(Keyspace& original, KeyRange range, Scheduler& scheduler) {
  auto fork = Ref<Keyspace>::Adopt(new Keyspace(original.info(), original.Freeze(), scheduler));
  std::shared_ptr<Erasure> erasure(new Erasure(std::move(fork), std::move(range)));
  original.set_erasure(erasure);
  return erasure;
}

void Erasure::Advance(size_t max_keys) {
  if (done_) return;
  const size_t erased = fork_->EraseFirst(range_, max_keys);
  done_ = erased < max_keys;
}

void Erasure::MirrorWrites(std::span<const Keyspace::Write> writes) {
  // A key in the range is to be erased, whatever is written to it meanwhile.
  std::vector<Keyspace::Write> outside_range;
  for (const Keyspace::Write& write : writes) {
    if (!range_.Contains(write.key.bytes)) outside_range.push_back(write);
  }
  fork_->Apply(outside_range);
}

}  // namespace coppice
