// The effects of consecutive revisions: the unit that is logged, shown and applied.
//
// An effect is a decided fact, never a request: applying it reads no clock and tests no condition.
// A batch has any number of effects on single keys and jobs. It may end with one closing effect,
// which changes a whole keyspace or whole queues.
//
// The combiner fills a batch. Once it goes to the log it is constant, and any thread may read it.
#pragma once

#include <absl/functional/function_ref.h>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "storage/base/types.h"
#include "storage/commit/prepared_puts.h"
#include "storage/state/keyspace/entry.h"
#include "storage/state/keyspace/key_range.h"
#include "storage/state/keyspace/keyspace.h"
#include "storage/state/queue/effects.h"
#include "storage/structures/ctrie/hashed_key.h"

namespace coppice {

// A change to one key.
struct KeyEffect {
  enum class Kind : uint8_t { kPut, kDelete, kExpire };
  // The value of `supersedes` for a batch's first effect on a key.
  static constexpr uint32_t kNone = UINT32_MAX;

  HashedKey key() const { return {entry->key(), hash}; }
  // What the key holds afterwards: null if the effect removes it.
  const Entry* result() const { return kind == Kind::kPut ? entry.get() : nullptr; }

  Kind kind;
  Revision revision;
  Keyspace* keyspace;
  EntryRef entry;  // A removal uses only its key.
  uint64_t hash;   // The hash of the key.

  // Set by the batch, which chains the effects on each key.
  uint32_t supersedes = kNone;  // The index of the previous effect on this key.
  bool superseded = false;      // Whether there is a later effect on this key.
};

// A change to a whole keyspace. It has a revision to itself, and is the last effect of its batch.
struct KeyspaceEffect {
  enum class Kind : uint8_t {
    // `info.name` becomes a keyspace with the contents of `copy_of`, or an empty one if `copy_of`
    // is empty. An existing keyspace that is only emptied keeps its indexes.
    kInstall,
    kDrop,
    kEraseRange,  // Removes the keys in `range`.
    kAddIndex,    // Adds `index`.
    kDropIndex,   // Removes the index called `index.name`.
  };

  Kind kind;
  KeyspaceInfo info;  // All kinds but kInstall use only the name.
  std::string copy_of;
  KeyRange range;
  IndexDefinition index;

  // Work that was done beforehand, so that applying the effect is quick. Either may be null. They
  // are not logged, so recovery does the work again.
  std::shared_ptr<const BuiltIndex> built;  // For kAddIndex: the index, nearly up to date.
  Ref<Keyspace> erased;                     // For kEraseRange: the keyspace without the range.
};

class Batch {
 public:
  // `base` is the revision before the batch's first.
  explicit Batch(Revision base) : base_(base), revision_(base) {}
  Batch(const Batch&) = delete;
  Batch& operator=(const Batch&) = delete;

  // Makes room for `count` more key effects.
  void Reserve(size_t count);
  // Makes room for `count` more job effects.
  void ReserveJobs(size_t count);

  // Appends an effect, whose revision must be that of the previous effect or a later one.
  void Add(KeyEffect effect);
  void Add(JobEffect effect);

  // Appends the puts, each at the next revision.
  void Add(Keyspace& keyspace, PreparedPuts& puts);

  // Appends the closing effect, which takes the next revision. Nothing can be added after it.
  void Close(KeyspaceEffect effect);
  void Close(QueueEffect effect);

  // Moves on to `revision` without an effect. This is for recovery, which applies the changes to
  // queues by itself.
  void SkipTo(Revision revision) { revision_ = revision; }

  // Takes back all effects after `revision`. Job effects are applied already, so each is passed to
  // `undo_job`, the last one first.
  void Undo(Revision revision, absl::FunctionRef<void(const JobEffect&)> undo_job);

  // Drops the job effects of a durable batch. This is safe while other threads read the batch,
  // because they never look at job effects.
  void ForgetJobEffects() { job_effects_ = {}; }

  // When the batch's last decision was made.
  Time time() const { return time_; }
  void set_time(Time time) { time_ = time; }

  // The batch holds the revisions after base(), up to and including revision().
  Revision base() const { return base_; }
  Revision revision() const { return revision_; }
  bool empty() const { return revision_ == base_; }
  bool closed() const { return keyspace_effect_ || queue_effect_; }

  // The size of the keys, values and job payloads that it writes.
  size_t bytes() const { return key_bytes_ + job_bytes_; }
  // The size of the keys and values alone.
  size_t key_bytes() const { return key_bytes_; }

  std::span<const KeyEffect> key_effects() const { return key_effects_; }
  std::span<const JobEffect> job_effects() const { return job_effects_; }
  const std::optional<KeyspaceEffect>& keyspace_effect() const { return keyspace_effect_; }
  const std::optional<QueueEffect>& queue_effect() const { return queue_effect_; }

  // The batch's last effect on a key, or null.
  const KeyEffect* Find(const Keyspace& keyspace, HashedKey key) const {
    if (key_effects_.empty()) return nullptr;
    const uint32_t index = last_effects_[SlotFor(keyspace, key)];
    return index == KeyEffect::kNone ? nullptr : &key_effects_[index];
  }

 private:
  // The slot of `last_effects_` that the key has, or the empty one that it would get.
  size_t SlotFor(const Keyspace& keyspace, HashedKey key) const {
    const size_t mask = last_effects_.size() - 1;
    size_t slot = (key.hash ^ (reinterpret_cast<uintptr_t>(&keyspace) / alignof(Keyspace))) & mask;
    while (last_effects_[slot] != KeyEffect::kNone) {
      const KeyEffect& effect = key_effects_[last_effects_[slot]];
      const bool is_same_key =
          effect.hash == key.hash && effect.keyspace == &keyspace && effect.key() == key;
      if (is_same_key) break;
      slot = (slot + 1) & mask;
    }
    return slot;
  }

  // Enters the effect that was just appended, whose key this is, in `last_effects_`.
  void ChainLastKeyEffect(HashedKey key);
  void RemoveLastKeyEffect();

  const Revision base_;
  Revision revision_;
  Time time_;
  size_t key_bytes_ = 0;
  size_t job_bytes_ = 0;
  std::vector<KeyEffect> key_effects_;
  // A hash table, with linear probing, of the index of each key's last effect. Effects are removed
  // only in the reverse of their order, so a removal can simply empty its slot.
  std::vector<uint32_t> last_effects_;
  std::vector<JobEffect> job_effects_;
  std::optional<KeyspaceEffect> keyspace_effect_;
  std::optional<QueueEffect> queue_effect_;
};

}  // namespace coppice
