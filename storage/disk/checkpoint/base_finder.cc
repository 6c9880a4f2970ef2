#include "storage/disk/checkpoint/base_finder.h"

#include <algorithm>
#include <vector>

#include "storage/structures/ctrie/diff.h"

namespace coppice {
namespace {

// Relatives are likely to share one of the entries with the least hashes.
constexpr size_t kSampledEntries = 16;
constexpr size_t kSampledChanges = 512;

double EstimateChanges(const Contents& before, const Contents& after) {
  CtrieDiff<Entry> diff(before.entries, after.entries);
  size_t changes = 0;
  while (changes < kSampledChanges && diff.Next()) ++changes;
  return static_cast<double>(changes) / diff.progress();
}

}  // namespace

std::optional<BaseFinder::Base> BaseFinder::BaseOf(const Image& image, size_t index) {
  const auto& [info, contents] = image.keyspaces[index];
  std::vector<size_t> candidates;
  const auto consider = [&](const auto& map, const auto& key) {
    const auto found = map.find(key);
    if (found != map.end() && std::ranges::count(candidates, found->second) == 0) {
      candidates.push_back(found->second);
    }
  };
  consider(by_name_, info.source);
  consider(latest_by_source_, info.source);
  by_name_[info.name] = latest_by_source_[info.source] = index;

  CtrieDiff<Entry> entries(Contents::Empty().entries, contents.entries);
  for (size_t i = 0; i < std::min(kSampledEntries, contents.index.order.size()); ++i) {
    const Entry* entry = entries.Next()->after;
    consider(latest_by_sampled_entry_, entry);
    latest_by_sampled_entry_[entry] = index;
  }

  consider(latest_by_family_, contents.family.get());
  latest_by_family_[contents.family.get()] = index;

  std::optional<Base> best;
  double least = 0;
  for (const size_t candidate : candidates) {
    const Contents& other = image.keyspaces[candidate].contents;
    if (other.family != contents.family) continue;
    const double changes = EstimateChanges(other, contents);
    if (best && changes >= least) continue;
    least = changes;
    best = {candidate, changes < static_cast<double>(contents.index.order.size())};
  }
  return best;
}

}  // namespace coppice
