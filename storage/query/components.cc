#include "storage/query/components.h"

#include <algorithm>
#include <string>
#include <utility>

#include "scheduler/out_of_memory.h"
#include "scheduler/stoppable_sort.h"
#include "storage/base/status_macros.h"
#include "storage/state/keyspace/entry_scan.h"
#include "storage/structures/ctrie/ctrie.h"
#include "storage/structures/union_find/union_find.h"

namespace coppice::query {
namespace {

// A value, and the first row that was seen to have it.
struct Link : RefCounted<Link> {
  std::string_view key() const { return value; }

  std::string value;
  size_t row = 0;
};

constexpr size_t kBytesPerLink = sizeof(Link) + 32;
// The union-find, and the four lists below.
constexpr size_t kBytesPerRow = 56;

// Sets `rows` to the live entries, and unites those that share a value.
absl::Status Connect(const ComponentsQuery& query, const View& view, const Work& work,
                     const EntryScan& scan, std::vector<const Entry*>& rows, UnionFind& sets) {
  Ctrie<Link> links;
  const auto kernel = [&](Reservation& memory, size_t begin, size_t end) {
    absl::Status status;
    scan.ForEach(begin, end, [&](const Entry& entry) {
      const size_t row = begin++;
      if (!entry.IsLiveAt(view.clock)) return true;
      rows[row] = &entry;
      JsonDocument document(entry.value());
      for (const JsonPath& path : query.links) {
        const Value value = document.Get(path);
        if (value.is_null()) continue;
        const auto link = Ref<Link>::Adopt(new Link{.row = row});
        AppendSortKey(value, link->value);
        const epoch::Guard guard;
        const Link* first = links.CompareExchange(HashKey(link->value), nullptr, link.get(), guard);
        first != nullptr ? static_cast<void>(sets.Unite(first->row, row))
                         : memory.Add(kBytesPerLink + link->value.size());
      }
      status = memory.Check(work.memory);
      status.Update(work.CheckStop());
      return status.ok();
    });
    return status;
  };
  const auto join = [](Reservation left, Reservation right) {
    return left.Absorb(right), std::move(left);
  };
  return work.scheduler.TryReduce<Reservation>(scan.size(), kernel, join, scan.Options(work.stop))
      .status();
}

absl::Status SendComponents(const ComponentsQuery& query, const View& view, const Work& work,
                            KeySink sink) {
  const TwoThreeTree& order = view.contents.index.order;
  const EntryScan scan =
      EntryScan::OfKeys(view.contents.entries, order.Slice(RanksOf(query.range, order)));
  Reservation memory;
  memory.Add(scan.size() * kBytesPerRow);
  COPPICE_RETURN_IF_ERROR(memory.Check(work.memory));
  std::vector<const Entry*> rows(scan.size());
  UnionFind sets(rows.size());
  COPPICE_RETURN_IF_ERROR(Connect(query, view, work, scan, rows, sets));

  // From the back, so that each root's list of rows comes out in key order.
  struct Component {
    size_t size = 0;
    size_t first = 0;
  };
  std::vector<Component> components(rows.size());
  std::vector<size_t> next(rows.size());
  for (size_t row = rows.size(); row-- > 0;) {
    COPPICE_RETURN_IF_ERROR(work.CheckStop());
    if (rows[row] == nullptr) continue;
    Component& component = components[sets.Find(row)];
    next[row] = std::exchange(component.first, row);
    ++component.size;
  }
  std::erase_if(components, [&](Component component) {
    return component.size < std::max<size_t>(query.least_size, 1);
  });
  const auto largest_first = [](Component a, Component b) {
    return std::pair(b.size, a.first) < std::pair(a.size, b.first);
  };
  COPPICE_RETURN_IF_ERROR(SortUnlessStopped(components, work.stop, largest_first));
  for (const auto [size, first] : components) {
    for (size_t place = 0, row = first; place < size; ++place, row = next[row]) {
      COPPICE_RETURN_IF_ERROR(sink(rows[row]->key(), place, size));
    }
  }
  return absl::OkStatus();
}

}  // namespace

absl::Status FindComponents(const ComponentsQuery& query, const View& view, const Work& work,
                            KeySink sink) {
  return RefuseIfOutOfMemory([&] { return SendComponents(query, view, work, sink); });
}

}  // namespace coppice::query
