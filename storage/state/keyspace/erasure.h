// Prepares the removal of a long range of keys, a few at a time, while writes go on.
//
// It works on a fork that nobody can see. The original keyspace passes on every change, so when the
// range is gone from the fork, the fork is the original without the range, and can take its place
// in constant time.
//
// Only the combiner may use an erasure, but any thread may destroy it.
#pragma once

#include <cstddef>
#include <memory>
#include <span>

#include "scheduler/scheduler.h"
#include "storage/state/keyspace/key_range.h"
#include "storage/state/keyspace/keyspace.h"

namespace coppice {

class Erasure {
 public:
  // `original` must have no erasure yet.
  static std::shared_ptr<Erasure> Start(Keyspace& original, KeyRange range, Scheduler& scheduler);

  // Removes up to `max_keys` more keys of the range from the fork.
  void Advance(size_t max_keys);
  bool done() const { return done_; }
  // The fork. Once the erasure is done, it has no key in the range.
  Keyspace& result() const { return *fork_; }

  // The original keyspace calls these to pass on its changes. A null entry is a removal.
  void MirrorWrites(std::span<const Keyspace::Write> writes);
  void MirrorErase(const KeyRange& range) { fork_->Erase(range); }

 private:
  Erasure(Ref<Keyspace> fork, KeyRange range) : fork_(std::move(fork)), range_(std::move(range)) {}

  const Ref<Keyspace> fork_;
  const KeyRange range_;
  bool done_ = false;
};

}  // namespace coppice
