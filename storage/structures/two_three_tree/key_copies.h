// Keeps copies of keys, for a caller that needs them after a tree has visited them. It is for one
// thread at a time.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <memory>
#include <span>
#include <string_view>
#include <vector>

namespace coppice {

class KeyCopies {
 public:
  KeyCopies() { room_ = first_block_; }
  KeyCopies(const KeyCopies&) = delete;
  KeyCopies& operator=(const KeyCopies&) = delete;

  // Returns a copy of `key`, which lives as long as this object.
  std::string_view Keep(std::string_view key) {
    if (key.size() > room_.size()) AddBlock(std::max(key.size(), kBlockBytes));
    char* copy = room_.data();
    key.copy(copy, key.size());
    room_ = room_.subspan(key.size());
    return {copy, key.size()};
  }

 private:
  static constexpr size_t kFirstBlockBytes = 4 << 10;
  static constexpr size_t kBlockBytes = 32 << 10;

  void AddBlock(size_t bytes) {
    blocks_.push_back(std::make_unique_for_overwrite<char[]>(bytes));
    room_ = std::span(blocks_.back().get(), bytes);
  }

  std::array<char, kFirstBlockBytes> first_block_;  // So that a few keys need no allocation.
  std::vector<std::unique_ptr<char[]>> blocks_;
  std::span<char> room_;  // What is left of the newest block.
};

}  // namespace coppice
