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

// Owns objects of type T. `Alias` must be RefCounted, and have a field `UnionFind::Element element`
// that only this class touches.
template <class T, class Alias>
class Aliases {
 public:
  using AliasRef = Ref<Alias>;

  // Takes the object, and returns a new alias that refers to it.
  AliasRef Add(std::unique_ptr<T> object) {
    auto alias = AliasRef::Adopt(new Alias);
    alias->element = sets_->Add();
    slots_.push_back({.alias = alias, .object = std::move(object)});
    return alias;
  }

  // Returns the object that the alias refers to, or null if that was removed.
  T* Find(const Alias& alias) { return ObjectOf(alias).get(); }

  // Makes every alias of the object of `gone` refer to the object of `kept`, and returns the object
  // that `gone` referred to. The two objects must differ.
  std::unique_ptr<T> Unite(const Alias& kept, const Alias& gone) {
    // Either root may become that of the union, so both objects are taken out first.
    std::unique_ptr<T> kept_object = std::move(ObjectOf(kept));
    std::unique_ptr<T> gone_object = std::move(ObjectOf(gone));
    sets_->Unite(kept.element, gone.element);
    ObjectOf(kept) = std::move(kept_object);
    ++objects_removed_;
    return gone_object;
  }

  // Hands the object to the caller. Its aliases then refer to nothing.
  std::unique_ptr<T> Remove(const Alias& alias) {
    ++objects_removed_;
    return std::move(ObjectOf(alias));
  }

  // The number of aliases, including any whose object was removed.
  size_t alias_count() const { return slots_.size(); }

  // Visits each alias that refers to an object, together with that object.
  void ForEach(absl::FunctionRef<void(const Alias&, T&)> visit) {
    for (UnionFind::Element element = 0; element < slots_.size(); ++element) {
      if (T* object = slots_[sets_->Find(element)].object.get()) {
        visit(*slots_[element].alias, *object);
      }
    }
  }

  // Frees the aliases that nobody refers to, if enough may have piled up. It takes amortised
  // constant time for each Unite and Remove.
  void CollectGarbage() {
    if (2 * objects_removed_ > slots_.size()) Rebuild();
  }

 private:
  struct Slot {
    AliasRef alias;
    std::unique_ptr<T> object;  // Only the root of a set has one.
  };
  using Slots = std::vector<Slot, heap::Allocator<Slot>>;

  std::unique_ptr<T>& ObjectOf(const Alias& alias) {
    return slots_[sets_->Find(alias.element)].object;
  }

  // Replaces the union-find with one that has the same sets, but only the aliases still in use.
  void Rebuild() {
    // Keep each alias that somebody else refers to, or whose slot holds an object.
    Slots new_slots;
    std::vector<UnionFind::Element> old_roots;  // Parallel to `new_slots`.
    for (Slot& slot : slots_) {
      const UnionFind::Element old_root = sets_->Find(slot.alias->element);
      if (slot.alias->is_shared() || slot.object) {
        old_roots.push_back(old_root);
        new_slots.push_back({.alias = slot.alias});
      }
    }

    // Number the aliases anew, and unite each with the first one that had the same root.
    auto new_sets = std::make_unique<UnionFind>(new_slots.size());
    const UnionFind::Element none = new_slots.size();
    std::vector<UnionFind::Element> first_by_old_root(slots_.size(), none);
    for (size_t element = 0; element < new_slots.size(); ++element) {
      new_slots[element].alias->element = element;
      UnionFind::Element& first = first_by_old_root[old_roots[element]];
      if (first == none) first = element;
      new_sets->Unite(first, element);
    }

    // Move each object to the root of its new set.
    for (size_t old_root = 0; old_root < slots_.size(); ++old_root) {
      if (!slots_[old_root].object) continue;
      const UnionFind::Element new_root = new_sets->Find(first_by_old_root[old_root]);
      new_slots[new_root].object = std::move(slots_[old_root].object);
    }

    slots_ = std::move(new_slots);
    sets_ = std::move(new_sets);
    objects_removed_ = 0;
  }

  std::unique_ptr<UnionFind> sets_ = std::make_unique<UnionFind>();
  Slots slots_;                 // Indexed by element.
  size_t objects_removed_ = 0;  // By Unite and Remove, since the last rebuild.
};

}  // namespace coppice
