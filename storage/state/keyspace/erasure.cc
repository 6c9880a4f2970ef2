#include "storage/state/keyspace/erasure.h"

#include <utility>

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

void Erasure::MirrorWrite(std::string_view key, const Entry* entry) {
  // A key in the range is to be erased, whatever is written to it meanwhile.
  if (range_.Contains(key)) return;

  const epoch::Guard guard;
  const Keyspace::IndexUpdate update = fork_->Exchange(HashKey(key), entry, guard);
  fork_->Reindex(key, update, entry);
}

}  // namespace coppice
