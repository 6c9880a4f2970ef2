// The effects of consecutive revisions: the unit that is logged, shown and applied.
//
// An effect is a decided fact, never a request: applying it reads no clock and tests no condition.
// The combiner fills a batch. Once it goes to the log it is constant, and any thread may read it.
#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/functional/function_ref.h>

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "storage/base/types.h"
#include "storage/state/keyspace/entry.h"
#include "storage/state/keyspace/key_range.h"
#include "storage/state/keyspace/keyspace.h"
#include "storage/state/queue/effects.h"
#include "storage/structures/ctrie/hashed_key.h"

namespace coppice {

struct KeyEffect {
  enum class Kind : uint8_t { kPut, kDelete, kExpire };
  static constexpr uint32_t kNone = UINT32_MAX;

  HashedKey key() const { return {entry->key(), hash}; }
  // What the key holds afterwards.
  const Entry* result() const { return kind == Kind::kPut ? entry.get() : nullptr; }

  Kind kind;
  Revision revision;
  Keyspace* keyspace;
  EntryRef entry;  // Of a removal, only the key counts.
  uint64_t hash;

  // The batch sets these: the index of its earlier effect on this key, and whether it has a later.
  uint32_t supersedes = kNone;
  bool superseded = false;
};

// A change to a whole keyspace. It has a revision to itself, and is the last effect of its batch.
struct KeyspaceEffect {
  enum class Kind : uint8_t {
    kInstall,  // `info.name` becomes a keyspace with the contents of `copy_of`, or with none. One
               // that is only emptied keeps its indexes.
    kDrop,
    kEraseRange,
    kAddIndex,
    kDropIndex,
  };

  Kind kind;
  KeyspaceInfo info;  // All but kInstall use only the name.
  std::string copy_of;
  KeyRange range;
  IndexDefinition index;
  // Work that was done beforehand. It is not logged, so recovery does it again.
  std::shared_ptr<const BuiltIndex> built;
  Ref<Keyspace> erased;  // The keyspace as it will be without the range.
};

class Batch {
 public:
  // `base` is the revision before its first.
  explicit Batch(Revision base) : base_(base), revision_(base) {}
  Batch(const Batch&) = delete;
  Batch& operator=(const Batch&) = delete;

  // Makes room for this many more key effects.
  void Reserve(size_t count);
  void ReserveJobs(size_t count);
  // An effect's revision is that of the one before, or a later one.
  void Add(KeyEffect effect);
  void Add(JobEffect effect);
  // These take the next revision.
  void Close(KeyspaceEffect effect);
  void Close(QueueEffect effect);
  // For recovery, which applies what belongs to the queues by itself.
  void SkipTo(Revision revision) { revision_ = revision; }
  // Takes back all that came after `revision`, and hands over each job effect, the last first.
  void Undo(Revision revision, absl::FunctionRef<void(const JobEffect&)> undo_job);

  // Once it is durable: no reader looks at them.
  void ForgetJobEffects() { job_effects_ = {}; }

  // When its last decision was made.
  Time time() const { return time_; }
  void set_time(Time time) { time_ = time; }

  Revision base() const { return base_; }
  Revision revision() const { return revision_; }
  bool empty() const { return revision_ == base_; }
  // Of the keys, values and payloads that it writes.
  size_t bytes() const { return key_bytes_ + job_bytes_; }
  size_t key_bytes() const { return key_bytes_; }
  std::span<const KeyEffect> key_effects() const { return key_effects_; }
  std::span<const JobEffect> job_effects() const { return job_effects_; }
  const std::optional<KeyspaceEffect>& keyspace_effect() const { return keyspace_effect_; }
  const std::optional<QueueEffect>& queue_effect() const { return queue_effect_; }
  bool closed() const { return keyspace_effect_ || queue_effect_; }

  // The batch's last effect on a key, or null.
  const KeyEffect* Find(const Keyspace& keyspace, HashedKey key) const {
    const auto found = latest_.find(Target{&keyspace, key});
    return found == latest_.end() ? nullptr : &key_effects_[found->second];
  }

 private:
  struct Target {
    friend bool operator==(const Target&, const Target&) = default;
    const Keyspace* keyspace;
    HashedKey key;  // Its bytes are those of the first effect on it.
  };

  struct TargetHash {
    size_t operator()(const Target& target) const {
      return target.key.hash ^ (reinterpret_cast<uintptr_t>(target.keyspace) << 4);
    }
  };

  const Revision base_;
  Revision revision_;
  Time time_;
  size_t key_bytes_ = 0;
  size_t job_bytes_ = 0;
  std::vector<KeyEffect> key_effects_;
  absl::flat_hash_map<Target, uint32_t, TargetHash> latest_;
  std::vector<JobEffect> job_effects_;
  std::optional<KeyspaceEffect> keyspace_effect_;
  std::optional<QueueEffect> queue_effect_;
};

}  // namespace coppice
