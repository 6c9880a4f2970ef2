// A set of a chunk's rows, with a bit for each. Masks that are combined must be of one chunk.
#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

namespace coppice::query {

// Masks and columns are stored in whole blocks of this many rows, so no loop has a remainder.
inline constexpr size_t kRowsPerBlock = 64;

constexpr size_t BlocksFor(size_t rows) { return (rows + kRowsPerBlock - 1) / kRowsPerBlock; }

class RowMask {
 public:
  static RowMask NoneOf(size_t rows) {
    RowMask mask;
    mask.blocks_.resize(BlocksFor(rows));
    return mask;
  }
  static RowMask AllOf(size_t rows) {
    RowMask mask;
    mask.blocks_.assign(BlocksFor(rows), ~uint64_t{0});
    if (rows % kRowsPerBlock != 0) mask.blocks_.back() = BitOf(rows) - 1;
    return mask;
  }

  void AddIf(bool condition, size_t row) {
    blocks_[row / kRowsPerBlock] |= uint64_t{condition} << (row % kRowsPerBlock);
  }
  void Remove(size_t row) { blocks_[row / kRowsPerBlock] &= ~BitOf(row); }

  bool empty() const {
    return std::ranges::all_of(blocks_, [](uint64_t block) { return block == 0; });
  }
  size_t Count() const {
    size_t count = 0;
    for (const uint64_t block : blocks_) count += std::popcount(block);
    return count;
  }

  // Calls `visit(size_t row)` in ascending order.
  template <class Visit>
  void ForEach(const Visit& visit) const {
    size_t first_row = 0;
    for (const uint64_t block : blocks_) {
      for (uint64_t rest = block; rest != 0; rest &= rest - 1) {
        visit(first_row + std::countr_zero(rest));
      }
      first_row += kRowsPerBlock;
    }
  }

  // The rows in ascending order, for a loop that may end early.
  std::vector<uint32_t> List() const {
    std::vector<uint32_t> rows(Count());
    uint32_t* next = rows.data();
    ForEach([&](size_t row) {
      *next = row;
      ++next;
    });
    return rows;
  }

  // Intersection, union and difference.
  friend RowMask operator&(RowMask a, const RowMask& b) {
    for (size_t i = 0; i < a.blocks_.size(); ++i) a.blocks_[i] &= b.blocks_[i];
    return a;
  }
  friend RowMask operator|(RowMask a, const RowMask& b) {
    for (size_t i = 0; i < a.blocks_.size(); ++i) a.blocks_[i] |= b.blocks_[i];
    return a;
  }
  friend RowMask operator-(RowMask a, const RowMask& b) {
    for (size_t i = 0; i < a.blocks_.size(); ++i) a.blocks_[i] &= ~b.blocks_[i];
    return a;
  }

  // The lowest bit of a block stands for its first row.
  std::span<uint64_t> blocks() { return blocks_; }
  std::span<const uint64_t> blocks() const { return blocks_; }

 private:
  static uint64_t BitOf(size_t row) { return uint64_t{1} << (row % kRowsPerBlock); }

  std::vector<uint64_t> blocks_;
};

}  // namespace coppice::query
