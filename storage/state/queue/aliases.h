// Objects that can be united or removed in constant time, however many others refer to them.
//
// An object is referred to by an Alias, which is an element of a union-find. Elements cannot be
// freed one by one, so the union-find is built anew from the aliases still in use whenever half of
// it may be garbage.
//
// For one thread at a time. Any thread may copy or release a reference to an Alias.
#pragma once

#include <absl/functional/function_ref.h>

#include <cstddef>
#include <memory>
#include <utility>
#include <vector>

#include "storage/structures/memory/heap.h"
#include "storage/structures/memory/ref.h"
#include "storage/structures/union_find/union_find.h"

namespace coppice {

// An Alias is RefCounted, and has a field `UnionFind::Element element` for this class alone.
template <class T, class Alias>
class Aliases {
 public:
  using AliasRef = Ref<Alias>;

  AliasRef Add(std::unique_ptr<T> object) {
    auto alias = AliasRef::Adopt(new Alias);
    alias->element = sets_->Add();
    slots_.push_back({alias, std::move(object)});
    return alias;
  }

  // Null once it is removed.
  T* Find(const Alias& alias) { return ObjectOf(alias).get(); }

  // From now on, all that meant the object of `gone` means that of `kept`. The two must differ.
  std::unique_ptr<T> Unite(const Alias& kept, const Alias& gone) {
    std::unique_ptr<T> survivor = std::move(ObjectOf(kept));
    std::unique_ptr<T> other = std::move(ObjectOf(gone));
    sets_->Unite(kept.element, gone.element);
    ObjectOf(kept) = std::move(survivor);
    ++vacated_;
    return other;
  }

  std::unique_ptr<T> Remove(const Alias& alias) {
    ++vacated_;
    return std::move(ObjectOf(alias));
  }

  // Some of them may mean nothing any more.
  size_t alias_count() const { return slots_.size(); }

  void ForEach(absl::FunctionRef<void(const Alias&, T&)> visit) {
    for (UnionFind::Element element = 0; element < slots_.size(); ++element) {
      if (T* object = slots_[sets_->Find(element)].object.get()) {
        visit(*slots_[element].alias, *object);
      }
    }
  }

  // Takes amortised constant time for each Unite and Remove.
  void CollectGarbage() {
    if (2 * vacated_ <= slots_.size()) return;
    Slots kept;
    std::vector<UnionFind::Element> roots;
    for (Slot& slot : slots_) {
      const UnionFind::Element root = sets_->Find(slot.alias->element);
      if (slot.alias->is_shared() || slot.object) roots.push_back(root);
      if (kept.size() < roots.size()) kept.push_back({slot.alias});
    }
    auto sets = std::make_unique<UnionFind>(kept.size());
    // For each old root, an element of its new set.
    std::vector<UnionFind::Element> moved_to(slots_.size(), kept.size());
    for (size_t i = 0; i < kept.size(); ++i) {
      kept[i].alias->element = i;
      if (moved_to[roots[i]] == kept.size()) moved_to[roots[i]] = i;
      sets->Unite(moved_to[roots[i]], i);
    }
    for (size_t root = 0; root < slots_.size(); ++root) {
      if (!slots_[root].object) continue;
      kept[sets->Find(moved_to[root])].object = std::move(slots_[root].object);
    }
    slots_ = std::move(kept);
    sets_ = std::move(sets);
    vacated_ = 0;
  }

 private:
  struct Slot {
    AliasRef alias;
    std::unique_ptr<T> object;  // Only a root has one.
  };
  using Slots = std::vector<Slot, heap::Allocator<Slot>>;

  std::unique_ptr<T>& ObjectOf(const Alias& alias) {
    return slots_[sets_->Find(alias.element)].object;
  }

  std::unique_ptr<UnionFind> sets_ = std::make_unique<UnionFind>();
  Slots slots_;  // By element.
  size_t vacated_ = 0;
};

}  // namespace coppice
