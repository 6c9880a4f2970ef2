#include "storage/disk/checkpoint/entries_loader.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <functional>
#include <span>
#include <string_view>
#include <utility>

#include "storage/base/status_macros.h"
#include "storage/disk/checkpoint/image_format.h"

namespace coppice {
namespace {

// The most frames that one of the scheduler's threads takes at a time.
constexpr size_t kMaxFramesPerTask = 16;

// What one frame adds to the keyspace's key order and deadlines. A damaged frame adds nothing.
struct LoadedFrame {
  bool damaged = false;
  TwoThreeTree order;
  std::vector<const Entry*> expiring;
};

// Gives bare keys the base's entries, and removes the rows of those that the base lacks. Returns
// false if it removed any.
bool ResolveBareKeys(const std::optional<Contents>& base, std::vector<ImageRow>& rows) {
  for (ImageRow& row : rows) {
    if (!row.entry && base) row.entry = EntryRef::Share(base->entries.Find(row.key));
  }
  const size_t removed = std::erase_if(rows, [](const ImageRow& row) { return !row.entry; });
  return removed == 0;
}

bool KeysAscend(const std::vector<ImageRow>& rows) {
  const auto key_of = [](const ImageRow& row) { return row.key.bytes; };
  const auto out_of_order = std::ranges::adjacent_find(rows, std::greater_equal{}, key_of);
  return out_of_order == rows.end();
}

// The rows must all have entries, and be in key order.
LoadedFrame InsertRows(const std::vector<ImageRow>& rows, Ctrie<Entry>& entries) {
  LoadedFrame loaded;
  std::vector<std::string_view> keys;
  keys.reserve(rows.size());

  // The rows go into the trie in groups, so that the cache misses of a group overlap.
  std::array<HashedKey, ctrie::kLookupGroup> group_keys;
  for (size_t first = 0; first < rows.size(); first += group_keys.size()) {
    const size_t count = std::min(group_keys.size(), rows.size() - first);
    const std::span<const ImageRow> group = std::span(rows).subspan(first, count);
    std::ranges::transform(group, group_keys.begin(), &ImageRow::key);

    const epoch::Guard guard;
    entries.Prefetch(std::span(group_keys).first(count), guard);
    for (const auto& [key, entry] : group) {
      keys.push_back(key.bytes);
      // No entry is ever replaced, so the trie keeps alive those that `expiring` points to.
      const Entry* existing = entries.CompareExchange(key, nullptr, entry.get(), guard);
      const bool inserted = existing == nullptr;
      if (inserted && entry->expires_at() != kNever) loaded.expiring.push_back(entry.get());
    }
  }

  loaded.order = TwoThreeTree::OfSorted(keys);
  return loaded;
}

std::string KeyAtRank(const TwoThreeTree& tree, size_t rank) {
  std::string found;
  tree.VisitKeys({.begin = rank, .end = rank + 1}, [&](std::string_view key) { found = key; });
  return found;
}

// Empty if the tree is. No real key is empty.
std::string LastKeyOf(const TwoThreeTree& tree) {
  if (tree.size() == 0) return "";
  return KeyAtRank(tree, tree.size() - 1);
}

class EntriesLoader {
 public:
  EntriesLoader(const std::string& keyspace_name, const std::vector<Frame>& frames,
                const std::optional<Contents>& base, const ImagePayloadReader& payloads,
                RecoveryContext& context)
      : keyspace_name_(keyspace_name),
        frames_(frames),
        base_(base),
        payloads_(payloads),
        context_(context),
        loaded_(frames.size()) {}

  absl::StatusOr<Contents> Load() {
    const auto load_frames = [this](size_t begin, size_t end) { return LoadFrames(begin, end); };
    COPPICE_RETURN_IF_ERROR(
        context_.scheduler().TryFor(frames_.size(), load_frames, {.max_batch = kMaxFramesPerTask}));
    COPPICE_ASSIGN_OR_RETURN(KeyIndex index, JoinFrames());

    Contents contents{.entries = entries_.TakeSnapshot(), .index = std::move(index)};
    if (base_) contents.family = base_->family;
    return contents;
  }

 private:
  // Runs on several threads at once, each with a range of its own. It only marks damaged frames,
  // and JoinFrames reports them.
  absl::Status LoadFrames(size_t begin, size_t end) {
    ImagePayloadReader payloads = payloads_;
    std::vector<ImageRow> rows;
    for (size_t i = begin; i < end; ++i) {
      COPPICE_ASSIGN_OR_RETURN(const auto payload, payloads.Read(frames_[i]));
      const bool decoded = DecodeImageRows(payload, rows);
      const bool all_resolved = ResolveBareKeys(base_, rows);
      // After a loss, the base may be missing or lack keys. That has been reported already, so
      // salvaging keeps the rest of the frame.
      const bool lacks_keys_without_cause = !all_resolved && context_.losses().empty();

      if (decoded && KeysAscend(rows) && !lacks_keys_without_cause) {
        loaded_[i] = InsertRows(rows, entries_);
      } else {
        loaded_[i].damaged = true;
      }
      COPPICE_RETURN_IF_ERROR(context_.ReportProgress(frames_[i].payload_bytes));
    }
    return absl::OkStatus();
  }

  absl::StatusOr<KeyIndex> JoinFrames() {
    TwoThreeTree order;
    BufferedTree deadlines(TwoThreeTree(), context_.scheduler());
    for (size_t i = 0; i < loaded_.size(); ++i) {
      const LoadedFrame& frame = loaded_[i];
      const std::string last_key = LastKeyOf(order);
      if (frame.damaged) COPPICE_RETURN_IF_ERROR(ReportDamagedFrame(i, last_key));
      if (frame.order.size() == 0) continue;

      // The checksums of both frames match, so this is not damage that salvaging could mend.
      if (KeyAtRank(frame.order, 0) <= last_key) {
        return absl::DataLossError(fmt::format("{}, offset {}: the keys are out of order",
                                               payloads_.path(), frames_[i].offset));
      }
      order = TwoThreeTree::Concatenate(order, frame.order);
      for (const Entry* entry : frame.expiring) {
        deadlines.Insert(DeadlineIndex::Member(entry->expires_at(), entry->key()));
      }
    }
    return KeyIndex{.order = order, .deadlines = DeadlineIndex(deadlines.Current())};
  }

  // Describes the loss by the nearest keys that were loaded on either side of the frame.
  absl::Status ReportDamagedFrame(size_t index, const std::string& key_before) {
    const auto has_keys = [](const LoadedFrame& frame) { return frame.order.size() > 0; };
    const auto next = std::find_if(loaded_.begin() + index, loaded_.end(), has_keys);
    const std::string from = key_before.empty() ? "the start" : QuoteKey(key_before);
    const std::string to = next == loaded_.end() ? "the end" : QuoteKey(KeyAtRank(next->order, 0));
    return context_.ReportDamage(
        payloads_.path(), frames_[index].offset, "a record is damaged",
        fmt::format("the keys between {} and {} in \"{}\", and in copies that share them", from, to,
                    keyspace_name_));
  }

  const std::string& keyspace_name_;
  const std::vector<Frame>& frames_;
  const std::optional<Contents>& base_;
  const ImagePayloadReader& payloads_;
  RecoveryContext& context_;

  Ctrie<Entry> entries_;
  std::vector<LoadedFrame> loaded_;  // One for each of `frames_`.
};

}  // namespace

absl::StatusOr<Contents> LoadEntryFrames(const std::string& keyspace_name,
                                         const std::vector<Frame>& frames,
                                         const std::optional<Contents>& base,
                                         const ImagePayloadReader& payloads,
                                         RecoveryContext& context) {
  return EntriesLoader(keyspace_name, frames, base, payloads, context).Load();
}

}  // namespace coppice
