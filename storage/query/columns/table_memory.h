// Counts the memory of tables, also while they are built, and what they share only once. Any thread
// may call it. It must outlive all that it counts.
#pragma once

#include <atomic>
#include <cstddef>
#include <memory>
#include <utility>

namespace coppice::query {

class TableMemory {
 public:
  // Counts memory that is not part of a table yet, for as long as it lives. For one thread.
  class Charge {
   public:
    explicit Charge(TableMemory& memory) : memory_(memory) {}
    Charge(const Charge&) = delete;
    Charge& operator=(const Charge&) = delete;
    ~Charge() { memory_.bytes_ -= bytes_; }

    // It takes a little more than it is asked for, so that threads seldom contend for the count.
    void RaiseTo(size_t bytes) {
      if (bytes <= bytes_) return;
      const size_t more = bytes - bytes_ + bytes / kBytesPerByteOfHeadroom;
      memory_.bytes_ += more;
      bytes_ += more;
    }

   private:
    static constexpr size_t kBytesPerByteOfHeadroom = 16;

    TableMemory& memory_;
    size_t bytes_ = 0;
  };

  size_t bytes() const { return bytes_.load(); }

  // Counts the object for as long as it lives.
  template <class T>
  std::shared_ptr<const T> Share(T object) {
    const size_t bytes = object.footprint_bytes();
    auto owned = std::make_unique<const T>(std::move(object));
    bytes_ += bytes;
    return {owned.release(), [this, bytes](const T* unused) {
              bytes_ -= bytes;
              delete unused;
            }};
  }

 private:
  std::atomic<size_t> bytes_{0};
};

}  // namespace coppice::query
