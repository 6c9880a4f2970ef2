// A keyspace, fork or snapshot: its entries in a Ctrie, and their keys in two 2-3 trees, by key
// and by deadline, with one more for each secondary index. The trees hold copies of the keys, so an
// overwrite leaves the key order alone.
//
// Any thread may call info, Find, FindMany and Prefetch, which take no lock. Only the combiner may
// call the rest, so nothing else writes to the Ctrie or takes a snapshot of it.
// A keyspace is reference counted, and is freed by whichever thread releases it last.
#pragma once

#include <list>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "scheduler/scheduler.h"
#include "storage/base/types.h"
#include "storage/state/keyspace/entry.h"
#include "storage/state/keyspace/family.h"
#include "storage/state/keyspace/field_index.h"
#include "storage/state/keyspace/key_index.h"
#include "storage/state/keyspace/live_index.h"
#include "storage/structures/ctrie/ctrie.h"
#include "storage/structures/memory/heap.h"
#include "storage/structures/memory/ref.h"
#include "storage/structures/two_three_tree/buffered_tree.h"

namespace coppice {

// The facts about a keyspace that writes to its keys do not change.
struct KeyspaceInfo {
  bool is_snapshot() const { return clock_stopped_at.has_value(); }
  // The time against which its entries' deadlines are tested. In a snapshot, time stands still.
  Time ClockAt(Time now) const { return clock_stopped_at.value_or(now); }

  friend bool operator==(const KeyspaceInfo&, const KeyspaceInfo&) = default;

  std::string name;
  std::string source;  // The name of what a fork or a snapshot was made from. Otherwise empty.
  Revision created_revision = 0;
  Time created_at;
  std::optional<Time> clock_stopped_at;  // Set only for a snapshot.
  Time expires_at = kNever;              // When a snapshot itself is dropped.
};

// All that a keyspace held at one revision. A copy takes constant time.
struct Contents {
  static Contents Empty() { return {.entries = Ctrie<Entry>().TakeSnapshot()}; }

  CtrieSnapshot<Entry> entries;
  KeyIndex index;
  std::vector<FieldIndex> fields;  // The secondary indexes.
  std::shared_ptr<Family> family = std::make_shared<Family>();
  // The family holds its members weakly. This keeps `entries` a member while any copy exists.
  std::shared_ptr<const void> membership;
};

class Erasure;

class Keyspace : public heap::Counted {
 public:
  // A key, and its new entry or null.
  using Write = ctrie::Write<Entry>;

  // Shares the contents, without copying any entry, and joins their family.
  Keyspace(KeyspaceInfo info, const Contents& contents, Scheduler& scheduler);

  const KeyspaceInfo& info() const { return info_; }
  // It expires when the keyspace is freed, after a drop or after another has taken its place.
  std::weak_ptr<const void> lifetime() const { return entries_; }

  // Lookups give null for an absent key. They do find an entry that has expired but is not swept.
  const Entry* Find(HashedKey key, const epoch::Guard& guard) const {
    return entries_->Find(key, guard);
  }
  void FindMany(std::span<const HashedKey> keys, std::span<const Entry*> found,
                const epoch::Guard& guard) const {
    entries_->FindMany(keys, found, guard);
  }

  void Prefetch(std::span<const HashedKey> keys, const epoch::Guard& guard) const {
    entries_->Prefetch(keys, guard);
  }

  // The keys must be distinct. The scheduler's free threads help if there are many.
  void Apply(std::span<const Write> writes);

  // Removes the keys of the range, in time proportional to their number.
  void Erase(const KeyRange& range);
  // Removes up to `max_keys` keys from the start of the range, and returns how many it removed.
  // Unlike Erase, it does not pass the change on to an erasure.
  size_t EraseFirst(const KeyRange& range, size_t max_keys);

  // The erasure that is being prepared for this keyspace, or null. It is told of each change for as
  // long as it lives, but the keyspace forgets it when an index is added, built or dropped.
  std::shared_ptr<Erasure> erasure() const { return erasure_.lock(); }
  void set_erasure(std::weak_ptr<Erasure> erasure) { erasure_ = std::move(erasure); }

  // Changes to the trees wait in buffers. Each of these first merges the buffers of the trees that
  // it returns, and so is not const.
  const TwoThreeTree& Order() { return order_.Current(); }
  DeadlineIndex Deadlines();
  KeyIndex Index() { return {.order = Order(), .deadlines = Deadlines()}; }
  std::vector<FieldIndex> FieldIndexes();
  // Takes a snapshot of the entries and of all the trees.
  Contents Freeze();

  // These are about the secondary indexes.
  size_t index_count() const { return field_indexes_.size(); }
  bool HasIndex(std::string_view name) const;
  // Adds the index, in place of any of the same name. `built` is an index of the same path on a
  // recent snapshot, and only the entries that differ are read. Without it, the index is unbuilt.
  void AddIndex(const IndexDefinition& definition, std::optional<BuiltIndex> built);
  // Null unless an index with this name and path is yet to be built.
  LiveIndex* FindUnbuiltIndex(const IndexDefinition& definition);
  // Takes a step of LiveIndex::CatchUpFrom for one of its indexes.
  void CatchUpIndex(LiveIndex& index, const BuiltIndex& built, size_t max_changes);
  void DropIndex(std::string_view name);

  // Whether a fork, a snapshot or a scan may keep the key's entry alive after it is replaced.
  bool MayShare(HashedKey key, const Entry& entry, const epoch::Guard& guard) const;

  // Neither a key nor the keyspace itself expires before this.
  Time earliest_deadline() const;

  // The catalog is a Ctrie whose leaves are keyspaces. It needs these of a leaf.
  std::string_view key() const { return info_.name; }
  void Retain() const { references_.Increment(); }
  void Release() const {
    if (references_.Decrement()) delete this;
  }

 private:
  static bool IsWorthSharing(std::span<const Write> writes);

  // The steps of Apply. The first puts what each key held, or null, at the write's index in
  // `old_entries`, and the guard keeps those entries alive for the others.
  void WriteEntries(std::span<const Write> writes, const Entry** old_entries, const epoch::Guard&);
  void UpdateOrder(std::span<const Write> writes, const Entry* const* old_entries);
  void UpdateDeadlines(std::span<const Write> writes, const Entry* const* old_entries);
  void UpdateFieldIndexes(std::span<const Write> writes, const Entry* const* old_entries);

  // The entry's member of each secondary index, or "" where it has none. `entry` may be null.
  std::vector<std::string> IndexMembersOf(const Entry* entry) const;

  const KeyspaceInfo info_;
  const std::shared_ptr<Ctrie<Entry>> entries_;  // Shared, so that the family can hold it weakly.

  Scheduler& scheduler_;
  BufferedTree order_;
  BufferedTree deadlines_;
  std::list<LiveIndex> field_indexes_;
  Time earliest_key_deadline_;  // A lower bound, which Deadlines makes exact.
  const std::shared_ptr<Family> family_;
  std::weak_ptr<Erasure> erasure_;
  RefCount references_;
};

}  // namespace coppice
