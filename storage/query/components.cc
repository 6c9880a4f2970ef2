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

// In this file, a row is the rank of an entry among those in the query's range.

// A value of a linking field, and the first row that was seen to have it.
struct LinkValue : RefCounted<LinkValue> {
  std::string_view key() const { return sort_key; }

  std::string sort_key;
  size_t row = 0;
};

// The rows of a component form a linked list, in key order.
struct Component {
  size_t size = 0;
  size_t first_row = 0;
};

// Estimates for the query's memory. A link value also has its share of the Ctrie's nodes. A row has
// its element of the union-find, and of each of ComponentFinder's vectors.
constexpr size_t kBytesPerLinkValue = sizeof(LinkValue) + 32;
constexpr size_t kBytesPerRow = 56;

// The steps of one search, which are called in the order in which they appear.
class ComponentFinder {
 public:
  ComponentFinder(const ComponentsQuery& query, const Work& work, size_t row_count)
      : query_(query), work_(work), entries_(row_count), sets_(row_count) {}

  // Reads the entries that are live at `clock`, in parallel, and unites those that share a value.
  absl::Status ConnectRows(const EntryScan& scan, Time clock) {
    Ctrie<LinkValue> link_values;

    const auto connect_batch = [&](Reservation& memory, size_t begin, size_t end) {
      absl::Status status;
      size_t next_row = begin;
      scan.ForEach(begin, end, [&](const Entry& entry) {
        const size_t row = next_row;
        ++next_row;
        if (!entry.IsLiveAt(clock)) return true;

        ConnectRow(row, entry, link_values, memory);
        status = memory.ReserveFrom(work_.memory);
        status.Update(work_.CheckStop());
        return status.ok();
      });
      return status;
    };
    const auto join = [](Reservation left, Reservation right) {
      left.Absorb(right);
      return left;
    };

    const absl::StatusOr<Reservation> memory = work_.scheduler.TryReduce<Reservation>(
        scan.size(), connect_batch, join, scan.Options(work_.stop));
    return memory.status();
  }

  // Turns the sets into the components that are large enough, in the order in which they are sent.
  absl::Status ListComponents() {
    // At first each component is at the index of its set's root.
    components_.resize(entries_.size());
    next_in_component_.resize(entries_.size());

    // Each row goes to the front of its list, so going backwards leaves the lists in key order.
    for (size_t rows_left = entries_.size(); rows_left > 0; --rows_left) {
      const size_t row = rows_left - 1;
      COPPICE_RETURN_IF_ERROR(work_.CheckStop());
      if (entries_[row] == nullptr) continue;

      Component& component = components_[sets_.Find(row)];
      next_in_component_[row] = component.first_row;
      component.first_row = row;
      ++component.size;
    }

    // The places of the rows that are not roots have stayed empty, and are removed here too.
    const size_t min_size = std::max<size_t>(query_.min_size, 1);
    std::erase_if(components_, [&](Component component) { return component.size < min_size; });

    const auto largest_first = [](Component a, Component b) {
      if (a.size != b.size) return a.size > b.size;
      return a.first_row < b.first_row;
    };
    return SortUnlessStopped(components_, work_.stop, largest_first);
  }

  absl::Status Send(KeySink sink) const {
    for (const Component component : components_) {
      size_t row = component.first_row;
      for (size_t place = 0; place < component.size; ++place) {
        COPPICE_RETURN_IF_ERROR(sink(entries_[row]->key(), place, component.size));
        row = next_in_component_[row];
      }
    }
    return absl::OkStatus();
  }

 private:
  // The first row to have a value records it, and each later one is united with that row. Workers
  // call this at once, each for rows of its own.
  void ConnectRow(size_t row, const Entry& entry, Ctrie<LinkValue>& link_values,
                  Reservation& memory) {
    entries_[row] = &entry;
    JsonDocument document(entry.value());
    for (const JsonPath& path : query_.links) {
      const Value value = document.Get(path);
      if (value.is_null()) continue;

      const auto link = Ref<LinkValue>::Adopt(new LinkValue{.row = row});
      AppendSortKey(value, link->sort_key);
      const epoch::Guard guard;
      const LinkValue* earlier = link_values.CompareExchange(
          HashKey(link->sort_key), /*expected=*/nullptr, link.get(), guard);
      if (earlier != nullptr) {
        sets_.Unite(earlier->row, row);
      } else {
        memory.Add(kBytesPerLinkValue + link->sort_key.size());
      }
    }
  }

  const ComponentsQuery& query_;
  const Work& work_;
  std::vector<const Entry*> entries_;  // By row. Null where the entry has expired.
  UnionFind sets_;
  std::vector<Component> components_;
  std::vector<size_t> next_in_component_;  // By row.
};

absl::Status SendComponents(const ComponentsQuery& query, const View& view, const Work& work,
                            KeySink sink) {
  const TwoThreeTree& order = view.contents.index.order;
  const EntryScan scan =
      EntryScan::OfKeys(view.contents.entries, order.Slice(RanksOf(query.range, order)));

  Reservation memory;
  memory.Add(scan.size() * kBytesPerRow);
  COPPICE_RETURN_IF_ERROR(memory.ReserveFrom(work.memory));

  ComponentFinder finder(query, work, scan.size());
  COPPICE_RETURN_IF_ERROR(finder.ConnectRows(scan, view.clock));
  COPPICE_RETURN_IF_ERROR(finder.ListComponents());
  return finder.Send(sink);
}

}  // namespace

absl::Status FindComponents(const ComponentsQuery& query, const View& view, const Work& work,
                            KeySink sink) {
  return RefuseIfOutOfMemory([&] { return SendComponents(query, view, work, sink); });
}

}  // namespace coppice::query
