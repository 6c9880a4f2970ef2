#include "storage/disk/checkpoint/base_finder.h"

#include <algorithm>

#include "storage/structures/ctrie/diff.h"

namespace coppice {
namespace {

// Relatives are likely to share one of this many entries, taken from those with the lowest hashes.
constexpr size_t kSampledEntries = 16;
constexpr size_t kSampledChanges = 512;

// Counts the first changes in the order of the hashes, and scales that up to all hashes.
double EstimateChanges(const Contents& before, const Contents& after) {
  CtrieDiff<Entry> diff(before.entries, after.entries);
  size_t changes = 0;
  while (changes < kSampledChanges) {
    const auto change = diff.Next();
    if (!change) break;
    ++changes;
  }
  return static_cast<double>(changes) / diff.progress();
}

}  // namespace

std::optional<BaseFinder::Base> BaseFinder::BaseOf(const Image& image, size_t number) {
  const Contents& contents = image.keyspaces[number].contents;
  const auto key_count = static_cast<double>(contents.index.order.size());
  const std::vector<size_t> candidates = FindCandidatesAndRemember(image.keyspaces[number], number);

  std::optional<Base> best;
  double fewest_changes = 0;
  for (const size_t candidate : candidates) {
    const Contents& other = image.keyspaces[candidate].contents;
    if (other.family != contents.family) continue;

    const double changes = EstimateChanges(other, contents);
    if (best && changes >= fewest_changes) continue;
    fewest_changes = changes;
    best = Base{.number = candidate, .is_near = changes < key_count};
  }
  return best;
}

std::vector<size_t> BaseFinder::FindCandidatesAndRemember(const Image::FrozenKeyspace& keyspace,
                                                          size_t number) {
  const auto& [info, contents] = keyspace;
  std::vector<size_t> candidates;
  const auto add_candidate = [&](const auto& numbers, const auto& key) {
    const auto found = numbers.find(key);
    if (found == numbers.end()) return;
    const bool is_new = std::ranges::count(candidates, found->second) == 0;
    if (is_new) candidates.push_back(found->second);
  };

  // Its source, and the latest other copy of that source.
  add_candidate(by_name_, info.source);
  add_candidate(latest_by_source_, info.source);
  latest_by_source_[info.source] = number;
  by_name_[info.name] = number;

  // Keyspaces that share a sampled entry. A difference from nothing lists the entries by hash.
  CtrieDiff<Entry> entries_by_hash(Contents::Empty().entries, contents.entries);
  const size_t sample_size = std::min(kSampledEntries, contents.index.order.size());
  for (size_t i = 0; i < sample_size; ++i) {
    const Entry* entry = entries_by_hash.Next()->after;
    add_candidate(latest_by_sampled_entry_, entry);
    latest_by_sampled_entry_[entry] = number;
  }

  // The latest relative of any kind.
  add_candidate(latest_by_family_, contents.family.get());
  latest_by_family_[contents.family.get()] = number;
  return candidates;
}

}  // namespace coppice
