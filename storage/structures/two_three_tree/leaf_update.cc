#include "storage/structures/two_three_tree/leaf_update.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "storage/structures/two_three_tree/key_copies.h"

namespace coppice::two_three_tree {
namespace {

// Merges changes into a leaf's deltas without decoding them. The deltas between two changes are
// copied as they are, except that the first of them may have a new predecessor.
//
// It rests on this: if a <= b <= c, then a shares with c the lesser of what b shares with each.
class DeltaSplicer {
 public:
  explicit DeltaSplicer(const CodedKeys& keys)
      : keys_(keys),
        seeker_(keys),
        writer_(keys.phrase),
        uncopied_(keys.deltas.data()),
        last_changed_(keys.first_key),
        shared_with_written_(keys.first_key.size()) {}

  // The changes must ascend, and come after the first key. These return false if the deltas do not
  // fit in a leaf.
  [[nodiscard]] bool Apply(const Change& change);
  [[nodiscard]] bool Finish();

  // The result, after Finish.
  const CodedKeys& keys() const { return keys_; }

 private:
  // Writes the old deltas from `uncopied_` up to `end`, of which there must be at least one.
  bool CopyUpTo(const char* end);
  // Writes the delta at `uncopied_` for a predecessor with which it shares `shared` bytes.
  bool Recode(const Delta& delta, size_t shared);

  CodedKeys keys_;
  KeySeeker seeker_;
  DeltaWriter writer_;
  const char* uncopied_;  // The first old delta that is neither written nor dropped.

  // The key of the latest change, which lies between the last key written and the one at
  // `uncopied_`, and what it shares with each. The second is 0 where the delta itself tells.
  std::string_view last_changed_;
  size_t shared_with_written_;
  size_t shared_with_uncopied_ = 0;
};

bool DeltaSplicer::Apply(const Change& change) {
  const std::string_view key = change.key;
  const KeySeeker::Place place = seeker_.Seek(key);
  if (place.delta != uncopied_) {
    if (!CopyUpTo(place.delta)) return false;
    shared_with_written_ = place.shared_with_previous;
  } else {
    shared_with_written_ = std::min(shared_with_written_, SharedPrefixSize(last_changed_, key));
  }
  last_changed_ = key;
  shared_with_uncopied_ = place.shared_with_next;

  // A key that is there already is dropped, even if it is then written again.
  if (place.found) {
    seeker_.SkipFound();
    uncopied_ = Delta::At(uncopied_).end();
    shared_with_uncopied_ = 0;
    --keys_.count;
    keys_.key_bytes -= key.size();
  }
  if (!change.present) return true;

  if (!writer_.Add(shared_with_written_, key.substr(shared_with_written_))) return false;
  shared_with_written_ = key.size();
  ++keys_.count;
  keys_.key_bytes += key.size();
  return keys_.count <= Leaf::kMaxKeys;
}

bool DeltaSplicer::Finish() {
  const char* end = keys_.deltas.data() + keys_.deltas.size();
  if (uncopied_ != end && !CopyUpTo(end)) return false;
  keys_.deltas = writer_.deltas();
  return true;
}

bool DeltaSplicer::CopyUpTo(const char* end) {
  const Delta first = Delta::At(uncopied_);
  const size_t shared =
      std::min(shared_with_written_, std::max(shared_with_uncopied_, first.shared));
  if (shared != first.shared) {
    if (!Recode(first, shared)) return false;
    uncopied_ = first.end();
  }
  const std::string_view unchanged(uncopied_, end);
  uncopied_ = end;
  return writer_.AddCoded(unchanged);
}

bool DeltaSplicer::Recode(const Delta& delta, size_t shared) {
  SuffixBuffer buffer;
  std::string_view suffix = delta.body;
  if (delta.omits_phrase) suffix = {buffer.data(), delta.Expand(keys_.phrase, buffer.data())};
  if (shared > delta.shared) return writer_.Add(shared, suffix.substr(shared - delta.shared));

  // Its predecessor was deleted. The changed key has the bytes that it took from that one.
  const std::string_view regained = last_changed_.substr(shared, delta.shared - shared);
  absl::InlinedVector<char, kMaxPhrasedBytes> longer(regained.begin(), regained.end());
  longer.insert(longer.end(), suffix.begin(), suffix.end());
  return writer_.Add(shared, {longer.data(), longer.size()});
}

// Changes the leaf and returns true, if the result fits in one. The changes must come after its
// first key.
bool TrySplice(Tree& leaf, std::span<const Change> changes) {
  const size_t inserts = std::ranges::count(changes, true, &Change::present);
  const size_t deletes = changes.size() - inserts;
  const bool will_likely_overflow = leaf->size + inserts > Leaf::kMaxKeys + deletes;
  if (will_likely_overflow) return false;

  DeltaSplicer splicer(leaf->leaf().keys());
  for (const Change& change : changes) {
    if (!splicer.Apply(change)) return false;
  }
  if (!splicer.Finish()) return false;
  Leaf::ReplaceDeltas(leaf, splicer.keys());
  return true;
}

// Whether to make room for the changes by cutting the leaf in two. That is far cheaper than to
// rebuild it, but keeps its phrase, so it is done only where no other phrase could save much.
bool ShouldHalve(const Leaf& leaf, std::span<const Change> changes) {
  constexpr size_t kSmallDeltaBytes = 6;
  const bool halves_have_room = changes.size() <= leaf.size / 2;
  return halves_have_room && leaf.keys().deltas.size() <= leaf.size * kSmallDeltaBytes;
}

void HalveAndUpdate(Tree& leaf, std::span<const Change> changes) {
  const size_t middle = leaf->size / 2;
  Tree left = leaf->leaf().Slice(0, middle);
  Tree right = leaf->leaf().Slice(middle, leaf->size);
  const size_t count = CountBelow(changes, right->first_key());
  if (count > 0) UpdateLeaf(left, changes.first(count));
  if (count < changes.size()) UpdateLeaf(right, changes.subspan(count));
  leaf = Join(std::move(left), std::move(right));
}

// How many keys like those of `leaf` are nearly sure to fit in one. With this as its share, a leaf
// that overflows splits in the middle.
size_t KeysThatFit(const Leaf& leaf) {
  constexpr size_t kSafeBytes = kMaxDeltasBytes / 8 * 7;
  const size_t bytes = std::max<size_t>(leaf.keys().deltas.size(), 1);
  return std::clamp<size_t>(leaf.size * kSafeBytes / bytes, 1, Leaf::kMaxKeys);
}

// Returns a new tree of the changed keys, for which it decodes all that `tree` has.
Tree Rebuild(const Tree& tree, std::span<const Change> changes) {
  KeyCopies copies;
  std::vector<std::string_view> keys;
  keys.reserve(changes.size() + (tree ? tree->size : 0));
  const auto take_change = [&] {
    if (changes.front().present) keys.push_back(changes.front().key);
    changes = changes.subspan(1);
  };
  const auto merge_old_key = [&](std::string_view key) {
    while (!changes.empty() && !IsLess(key, changes.front().key)) {
      const bool is_changed = changes.front().key == key;
      take_change();
      if (is_changed) return;
    }
    keys.push_back(copies.Keep(key));
  };

  if (tree) VisitLeaf(tree->leaf(), 0, tree->size, merge_old_key);
  while (!changes.empty()) take_change();
  return Build(keys, tree ? KeysThatFit(tree->leaf()) : Leaf::kMaxKeys);
}

}  // namespace

void UpdateLeaf(Tree& tree, std::span<const Change> changes) {
  const bool keeps_first_key = tree && IsLess(tree->first_key(), changes.front().key);
  if (keeps_first_key && TrySplice(tree, changes)) return;

  if (keeps_first_key && ShouldHalve(tree->leaf(), changes)) {
    HalveAndUpdate(tree, changes);
  } else {
    tree = Rebuild(tree, changes);
  }
}

}  // namespace coppice::two_three_tree
