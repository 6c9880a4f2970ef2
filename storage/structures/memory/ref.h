// Reference counts that live inside the object, so that a link is one plain pointer.
// Any threads may change one object's count at once. A Ref itself is for one thread at a time.
#pragma once

#include <atomic>
#include <cstdint>
#include <utility>

#include "storage/structures/memory/heap.h"

namespace coppice {

// A count of references. It starts at one, which belongs to whoever made the object.
class RefCount {
 public:
  // Relaxed: the caller already keeps the object alive, and the count orders nothing on its way up.
  void Increment() const noexcept { count_.fetch_add(1, std::memory_order_relaxed); }

  // Returns true for the last reference. Acquire and release pair with the other decrements, so
  // that every use of the object comes before its destruction.
  [[nodiscard]] bool Decrement() const noexcept {
    return count_.fetch_sub(1, std::memory_order_acq_rel) == 1;
  }

  // Returns false if the caller has the only reference. Acquire pairs with the release in
  // Decrement, so that the caller may then change the object.
  bool is_shared() const noexcept { return count_.load(std::memory_order_acquire) > 1; }

 private:
  mutable std::atomic<uint32_t> count_{1};
};

// A base class that gives T the methods that Ref needs. The last Release deletes the T.
template <class T>
struct RefCounted : heap::Counted {
  void Retain() const noexcept { references.Increment(); }
  void Release() const noexcept {
    const bool was_last = references.Decrement();
    if (was_last) delete static_cast<const T*>(this);
  }
  bool is_shared() const noexcept { return references.is_shared(); }

  RefCount references;
};

// Owns one reference to a T, which has Retain() and Release(), or is null.
template <class T>
class Ref {
 public:
  Ref() = default;
  Ref(const Ref& other) noexcept : object_(other.object_) {
    if (object_) object_->Retain();
  }
  Ref(Ref&& other) noexcept : object_(other.Detach()) {}
  Ref& operator=(Ref other) noexcept {
    std::swap(object_, other.object_);
    return *this;
  }
  ~Ref() {
    if (object_) object_->Release();
  }

  // Takes over a reference that the caller has.
  static Ref Adopt(T* object) noexcept { return Ref(object); }

  // Adds a reference. `object` may be null.
  static Ref Share(T* object) noexcept {
    if (object) object->Retain();
    return Ref(object);
  }

  // Hands the reference to the caller, who must release it, and leaves this Ref null.
  [[nodiscard]] T* Detach() noexcept { return std::exchange(object_, nullptr); }

  T* get() const noexcept { return object_; }
  T& operator*() const noexcept { return *object_; }
  T* operator->() const noexcept { return object_; }
  explicit operator bool() const noexcept { return object_ != nullptr; }

 private:
  explicit Ref(T* object) noexcept : object_(object) {}

  T* object_ = nullptr;
};

}  // namespace coppice
