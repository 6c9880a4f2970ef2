#include "storage/disk/checkpoint/image_loader.h"

#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <string>
#include <utility>
#include <vector>

#include "storage/base/status_macros.h"
#include "storage/disk/checkpoint/image_frames.h"
#include "storage/disk/checkpoint/queue_frames.h"
#include "storage/disk/files/records.h"

namespace coppice {
namespace {

constexpr size_t kReadAhead = 4096;

struct Row {
  HashedKey key;
  EntryRef entry;  // Null for a bare key.
};

// False if the payload is missing or malformed.
bool DecodeRows(std::optional<std::string_view> payload, std::vector<Row>& rows) {
  rows.clear();
  Decoder in(payload.value_or(""));
  while (!in.done()) {
    const HashedKey key = HashKey(GetKey(in));
    const Revision revision = in.Number();
    rows.push_back({key, revision == 0 ? EntryRef() : GetValueAndExpiry(in, key.bytes, revision)});
  }
  return payload && in.ok();
}

// Gives bare keys their entries. False if the base lacks some, which are then left out.
bool TakeFromBase(const std::optional<Contents>& base, std::vector<Row>& rows) {
  for (Row& row : rows) {
    if (!row.entry && base) row.entry = EntryRef::Share(base->entries.Find(row.key));
  }
  return std::erase_if(rows, [](const Row& row) { return !row.entry; }) == 0;
}

bool IsSorted(const std::vector<Row>& rows) {
  return std::ranges::adjacent_find(rows, std::greater_equal{},
                                    [](const Row& row) { return row.key.bytes; }) == rows.end();
}

// What one frame of entries adds to the indexes.
struct Run {
  bool damaged = false;
  TwoThreeTree order;
  std::vector<const Entry*> expiring;
};

std::string KeyAt(const TwoThreeTree& tree, size_t rank) {
  std::string found;
  tree.ForEach({rank, rank + 1}, [&](std::string_view key) { found = key; });
  return found;
}

std::optional<BuiltIndex> Related(const IndexDefinition& wanted,
                                  const std::optional<Contents>& base) {
  for (size_t i = 0; base && i < base->fields.size(); ++i) {
    if (base->fields[i].definition->path == wanted.path)
      return BuiltIndex{base->fields[i], base->entries};
  }
  return std::nullopt;
}

class Loader {
 public:
  Loader(const FrameReader& reader, Store& store, RecoveryContext& context)
      : path_(reader.path()), payloads_(reader), store_(store), context_(context) {}

  absl::Status Load(uint64_t number, const ImageOutline::Section& section) {
    COPPICE_ASSIGN_OR_RETURN(const Description description, Describe(number, section));
    std::optional<Contents> base;
    if (description.base != nullptr) base = description.base->Freeze();
    std::optional<Contents> contents = base;
    if (!contents || !description.as_changes) {
      COPPICE_ASSIGN_OR_RETURN(contents, LoadEntries(description, section.entries, contents));
    }
    contents->fields.clear();
    Keyspace& keyspace = store_.Install(description.info, *contents);
    loaded_[number] = Ref<Keyspace>::Share(&keyspace);
    for (const Frame& frame : section.changes) COPPICE_RETURN_IF_ERROR(Change(keyspace, frame));
    for (const IndexDefinition& index : description.indexes)
      keyspace.AddIndex(index, Related(index, base));
    return absl::OkStatus();
  }

 private:
  struct Description {
    KeyspaceInfo info;
    bool as_changes = false;
    Keyspace* base = nullptr;
    std::vector<IndexDefinition> indexes;
  };

  absl::StatusOr<Description> Describe(uint64_t number, const ImageOutline::Section& section) {
    std::optional<std::string_view> payload;
    if (section.description) {
      COPPICE_ASSIGN_OR_RETURN(payload, payloads_.Read(*section.description));
    }
    const uint64_t offset = section.description ? section.description->offset : 0;
    Decoder in(payload.value_or(""));
    Description description{GetKeyspaceInfo(in)};
    const uint64_t base = in.Number();
    description.as_changes = in.Number() != 0;
    while (!in.done()) description.indexes.push_back(GetIndex(in));
    in.Require(description.indexes.size() <= kMaxIndexes);
    if (!in.ok()) {
      const std::string name = number == 0 ? "default" : fmt::format("salvaged-{}", number);
      COPPICE_RETURN_IF_ERROR(context_.Damage(
          path_, offset, "the description of a keyspace is damaged",
          number == 0
              ? "nothing"
              : fmt::format("its name and what it shared with others; the rest is in \"{}\"",
                            name)));
      return Description{{.name = name, .created_revision = number}};
    }
    if (base == 0) return description;
    if (const auto found = loaded_.find(base - 1); found != loaded_.end()) {
      description.base = found->second.get();
    } else {
      COPPICE_RETURN_IF_ERROR(
          context_.Damage(path_, offset, "a keyspace builds on one that is missing",
                          fmt::format("what \"{}\" shared with it", description.info.name)));
    }
    return description;
  }

  absl::StatusOr<Contents> LoadEntries(const Description& description,
                                       const std::vector<Frame>& frames,
                                       const std::optional<Contents>& base) {
    Ctrie<Entry> entries;
    std::vector<Run> runs(frames.size());
    const auto load = [&](size_t begin, size_t end) -> absl::Status {
      ImagePayloads payloads = payloads_;
      std::vector<Row> rows;
      for (size_t i = begin; i < end; ++i) {
        COPPICE_ASSIGN_OR_RETURN(const auto payload, payloads.Read(frames[i]));
        runs[i].damaged = !DecodeRows(payload, rows);
        // Salvaging goes on without a base that is lost or has lost keys, and has said so.
        const bool resolved = TakeFromBase(base, rows);
        runs[i].damaged |= !IsSorted(rows) || (!resolved && context_.losses().empty());
        if (!runs[i].damaged) runs[i] = Insert(rows, entries);
        COPPICE_RETURN_IF_ERROR(context_.Progress(frames[i].payload_bytes));
      }
      return absl::OkStatus();
    };
    COPPICE_RETURN_IF_ERROR(context_.scheduler.TryFor(frames.size(), load, {.max_batch = 16}));
    COPPICE_ASSIGN_OR_RETURN(KeyIndex index, JoinRuns(description.info.name, frames, runs));
    Contents contents{entries.TakeSnapshot(), std::move(index)};
    if (base) contents.family = base->family;
    return contents;
  }

  static Run Insert(const std::vector<Row>& rows, Ctrie<Entry>& entries) {
    Run run;
    std::vector<std::string_view> keys;
    keys.reserve(rows.size());
    std::array<HashedKey, ctrie::kLookupGroup> group;
    for (size_t first = 0; first < rows.size(); first += group.size()) {
      const auto part = std::span(rows).subspan(first, std::min(group.size(), rows.size() - first));
      std::ranges::transform(part, group.begin(), &Row::key);
      const epoch::Guard guard;
      entries.Prefetch(std::span(group).first(part.size()), guard);
      for (const auto& [key, entry] : part) {
        keys.push_back(key.bytes);
        // Never replacing, so what is noted here stays alive.
        const bool inserted = entries.CompareExchange(key, nullptr, entry.get(), guard) == nullptr;
        if (inserted && entry->expires_at() != kNever) run.expiring.push_back(entry.get());
      }
    }
    run.order = TwoThreeTree::OfSorted(keys);
    return run;
  }

  absl::StatusOr<KeyIndex> JoinRuns(const std::string& name, const std::vector<Frame>& frames,
                                    const std::vector<Run>& runs) {
    TwoThreeTree order;
    BufferedTree deadlines({}, context_.scheduler);
    for (size_t i = 0; i < runs.size(); ++i) {
      const std::string last = order.size() == 0 ? "" : KeyAt(order, order.size() - 1);
      if (runs[i].damaged) {
        const auto next = std::find_if(runs.begin() + i, runs.end(),
                                       [](const Run& run) { return run.order.size() > 0; });
        COPPICE_RETURN_IF_ERROR(context_.Damage(
            path_, frames[i].offset, "a record is damaged",
            fmt::format("the keys between {} and {} in \"{}\", and in copies that share them",
                        last.empty() ? "the start" : QuoteKey(last),
                        next == runs.end() ? "the end" : QuoteKey(KeyAt(next->order, 0)), name)));
      }
      if (runs[i].order.size() == 0) continue;
      // Checksums and all, so this is not damage that salvaging could mend.
      if (KeyAt(runs[i].order, 0) <= last) {
        return absl::DataLossError(
            fmt::format("{}, offset {}: the keys are out of order", path_, frames[i].offset));
      }
      order = TwoThreeTree::Concatenate(order, runs[i].order);
      for (const Entry* entry : runs[i].expiring) {
        deadlines.Insert(DeadlineIndex::Member(entry->expires_at(), entry->key()));
      }
    }
    return KeyIndex{order, DeadlineIndex(deadlines.Current())};
  }

  absl::Status Change(Keyspace& keyspace, const Frame& frame) {
    COPPICE_ASSIGN_OR_RETURN(const auto payload, payloads_.Read(frame));
    std::vector<Row> rows;
    if (!DecodeRows(payload, rows)) {
      return context_.Damage(
          path_, frame.offset, "a record is damaged",
          fmt::format("{} bytes of the differences of \"{}\" from a relative, whose values those "
                      "keys now have",
                      frame.payload_bytes, keyspace.info().name));
    }
    // The batch's revision means nothing: each entry has its own.
    Batch batch(0);
    batch.Reserve(rows.size());
    for (Row& row : rows) {
      const auto kind = row.entry ? KeyEffect::Kind::kPut : KeyEffect::Kind::kDelete;
      batch.Add({kind, 1, &keyspace,
                 row.entry ? std::move(row.entry) : Entry::Make(row.key.bytes, {}, 0),
                 row.key.hash});
    }
    store_.ApplyKeyEffects(batch);
    return context_.Progress(frame.payload_bytes);
  }

  const std::string path_;
  ImagePayloads payloads_;
  Store& store_;
  RecoveryContext& context_;
  std::map<uint64_t, Ref<Keyspace>> loaded_;
};

absl::StatusOr<ClockReading> LoadClock(const ImageOutline& outline, const FrameReader& reader,
                                       RecoveryContext& context) {
  if (!outline.start || outline.start->payload_bytes == 0) return ClockReading();
  ImagePayloads payloads(reader);
  COPPICE_ASSIGN_OR_RETURN(const auto payload, payloads.Read(*outline.start));
  Decoder in(payload.value_or(""));
  const ClockReading clock = GetClockReading(in);
  if (!in.ok()) {
    COPPICE_RETURN_IF_ERROR(context.Damage(reader.path(), outline.start->offset,
                                           "a record is damaged", "the time of the image"));
  }
  return clock;
}

}  // namespace

absl::StatusOr<LoadedImage> LoadImage(const File& file, Store& store, RecoveryContext& context) {
  COPPICE_ASSIGN_OR_RETURN(FrameReader reader, FrameReader::Open(file, kImageMagic, kReadAhead));
  COPPICE_ASSIGN_OR_RETURN(const ImageOutline outline, ImageOutline::Read(reader, context));
  Loader loader(reader, store, context);
  for (const auto& [number, section] : outline.keyspaces) {
    COPPICE_RETURN_IF_ERROR(loader.Load(number, section));
  }
  COPPICE_RETURN_IF_ERROR(LoadQueues(outline, reader, store.queues(), context));
  COPPICE_ASSIGN_OR_RETURN(const ClockReading clock, LoadClock(outline, reader, context));
  return LoadedImage{outline.revision.value_or(0), clock};
}

}  // namespace coppice
