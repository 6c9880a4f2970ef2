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
  if (!done_) done_ = fork_->EraseFirst(range_, max_keys) < max_keys;
}

void Erasure::MirrorWrite(std::string_view key, const Entry* entry) {
  if (range_.Contains(key)) return;
  fork_->Reindex(key, fork_->Exchange(HashKey(key), entry, epoch::Guard()), entry);
}

}  // namespace coppice
