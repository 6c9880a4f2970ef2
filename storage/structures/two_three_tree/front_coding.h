// How a leaf packs its sorted keys, and the classes that write, decode and search them. Each object
// is for one thread at a time. Nothing of this format is stored on disk.
//
// The first key is kept whole. Each later key is a *delta*: how many leading bytes it shares with
// the key before it, and its *suffix*, which is the rest and is never empty.
//
// Keys often repeat something after the place where they differ, as "user:7:profile" does, or an
// index's members, which end in keys. So a leaf may have one *phrase*, which its suffixes leave
// out. A suffix's first byte is stored even if the phrase begins with it, so that a search can pass
// a delta without expanding it.
//
//   delta:        header | body
//   header:       tag (1) | body size (1),  or  kLongHeader (1) | tag (4) | body size (4)
//   tag:          twice the shared bytes, plus one if the phrase is left out
//   body:         the suffix,  or  the suffix without the phrase | the phrase's offset in it (1)
#pragma once

#include <absl/container/inlined_vector.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <span>
#include <string_view>

namespace coppice::two_three_tree {

// The most bytes of deltas in one leaf.
inline constexpr size_t kMaxDeltasBytes = 1536;
// Only a suffix of at most this size leaves out the phrase, so the phrase's offset fits in a byte.
inline constexpr size_t kMaxPhrasedBytes = UINT8_MAX;
// A copy of one fixed size is much faster than one of the exact size. So this many bytes after a
// leaf's deltas must be readable, and as many after a decoded key writable.
inline constexpr size_t kOverrunBytes = 16;

// The keys of one leaf. It does not own their bytes.
struct CodedKeys {
  std::string_view first_key;
  std::string_view phrase;  // Empty if there is none.
  std::string_view deltas;
  size_t count = 0;
  size_t key_bytes = 0;  // The sum of the sizes of the whole keys.
};

template <class Word>
Word LoadWord(const char* bytes) {
  Word word;
  std::memcpy(&word, bytes, sizeof word);
  return word;
}

// How many leading bytes are the same in both.
inline size_t SharedPrefixSize(std::string_view a, std::string_view b) {
  static_assert(std::endian::native == std::endian::little);
  const size_t size = std::min(a.size(), b.size());
  size_t shared = 0;
  for (; shared + sizeof(uint64_t) <= size; shared += sizeof(uint64_t)) {
    const uint64_t differences = LoadWord<uint64_t>(&a[shared]) ^ LoadWord<uint64_t>(&b[shared]);
    if (differences != 0) return shared + std::countr_zero(differences) / 8;
  }
  while (shared < size && a[shared] == b[shared]) ++shared;
  return shared;
}

// The same as `a < b`, but faster for keys of the usual sizes.
inline bool IsLess(std::string_view a, std::string_view b) {
  const size_t shared = SharedPrefixSize(a, b);
  if (shared == a.size() || shared == b.size()) return a.size() < b.size();
  return static_cast<uint8_t>(a[shared]) < static_cast<uint8_t>(b[shared]);
}

// Copies `size` bytes, and up to kOverrunBytes that follow them.
inline void CopyWithOverrun(const char* from, size_t size, char* to) {
  std::memcpy(to, from, kOverrunBytes);
  if (size > kOverrunBytes) std::memcpy(to, from, size);
}

// Returns a part that many suffixes of the sorted `keys` have in common, or nothing if a sample of
// them shows none. It points into one of the keys.
std::string_view ChoosePhrase(std::span<const std::string_view> keys);

struct Delta {
  static constexpr uint8_t kLongHeader = UINT8_MAX;
  static constexpr size_t kShortHeaderBytes = 2;
  static constexpr size_t kLongHeaderBytes = 1 + 2 * sizeof(uint32_t);

  static Delta At(const char* header) {
    size_t tag = static_cast<uint8_t>(header[0]);
    std::string_view body(header + kShortHeaderBytes, static_cast<uint8_t>(header[1]));
    if (tag == kLongHeader) [[unlikely]] {
      tag = LoadWord<uint32_t>(header + 1);
      body = {header + kLongHeaderBytes, LoadWord<uint32_t>(header + 1 + sizeof(uint32_t))};
    }
    return {.shared = tag / 2, .omits_phrase = tag % 2 == 1, .body = body};
  }

  // Where the next delta begins.
  const char* end() const { return body.data() + body.size(); }

  // The size of the whole key.
  size_t key_size(std::string_view phrase) const {
    if (!omits_phrase) return shared + body.size();
    return shared + phrase_offset() + phrase.size() + after_phrase().size();
  }

  // Writes the suffix to `out`, and returns its size. Up to kOverrunBytes after it are overwritten.
  size_t Expand(std::string_view phrase, char* out) const {
    if (!omits_phrase) {
      CopyWithOverrun(body.data(), body.size(), out);
      return body.size();
    }
    const size_t before = phrase_offset();
    const std::string_view after = after_phrase();
    CopyWithOverrun(body.data(), before, out);
    CopyWithOverrun(phrase.data(), phrase.size(), out + before);
    CopyWithOverrun(after.data(), after.size(), out + before + phrase.size());
    return before + phrase.size() + after.size();
  }

  size_t shared;
  bool omits_phrase;
  std::string_view body;

 private:
  // Only if `omits_phrase`.
  size_t phrase_offset() const { return static_cast<uint8_t>(body.back()); }
  std::string_view after_phrase() const {
    return {body.data() + std::max<size_t>(phrase_offset(), 1), end() - 1};
  }
};

// Room for the suffix of a delta that leaves out the phrase.
using SuffixBuffer = std::array<char, kMaxPhrasedBytes + kOverrunBytes>;

// Writes the deltas of one leaf. A call that would pass kMaxDeltasBytes writes nothing, and returns
// false.
class DeltaWriter {
 public:
  explicit DeltaWriter(std::string_view phrase) : phrase_(phrase) {}

  [[nodiscard]] bool Add(size_t shared, std::string_view suffix);
  // `deltas` must lie in a leaf that has the same phrase.
  [[nodiscard]] bool AddCoded(std::string_view deltas) {
    if (size_ + deltas.size() > kMaxDeltasBytes) return false;
    CopyWithOverrun(deltas.data(), deltas.size(), &bytes_[size_]);
    size_ += deltas.size();
    return true;
  }

  std::string_view deltas() const { return {bytes_.data(), size_}; }

 private:
  std::string_view phrase_;
  size_t size_ = 0;
  std::array<char, kMaxDeltasBytes + kOverrunBytes> bytes_;
};

// Goes through a leaf's keys in order, and makes each whole.
class KeyDecoder {
 public:
  // Starts at the key with this rank, which must exist.
  KeyDecoder(const CodedKeys& keys, size_t rank)
      : phrase_(keys.phrase), next_(keys.deltas.data()), size_(keys.first_key.size()) {
    buffer_.resize(std::max(kInlineBytes, size_));
    keys.first_key.copy(buffer_.data(), size_);
    for (size_t i = 0; i < rank; ++i) Next();
  }

  // It is valid until Next.
  std::string_view key() const { return {buffer_.data(), size_}; }
  // Where the delta of the following key begins.
  const char* next_delta() const { return next_; }

  // There must be a following key.
  void Next() {
    const Delta delta = Delta::At(next_);
    const size_t room = delta.shared + delta.body.size() + phrase_.size() + kOverrunBytes;
    if (room > buffer_.size()) [[unlikely]] {
      buffer_.resize(room);
    }
    size_ = delta.shared + delta.Expand(phrase_, buffer_.data() + delta.shared);
    next_ = delta.end();
  }

 private:
  static constexpr size_t kInlineBytes = 128;

  std::string_view phrase_;
  const char* next_;
  size_t size_;
  absl::InlinedVector<char, kInlineBytes> buffer_;
};

// Finds the places of ascending keys in a leaf, in one pass and without making its keys whole.
class KeySeeker {
 public:
  // The place of a key: just before the leaf's first key that is not less.
  struct Place {
    const char* delta;  // Of the leaf's key after the place, or else the end of the deltas.
    size_t rank;
    bool found;
    // How many leading bytes the key shares with the leaf's keys before and after the place.
    size_t shared_with_previous;
    size_t shared_with_next;
  };

  explicit KeySeeker(const CodedKeys& keys)
      : phrase_(keys.phrase),
        next_(keys.deltas.data()),
        end_(next_ + keys.deltas.size()),
        sought_(keys.first_key),
        matched_(sought_.size()) {}

  // `key` must be greater than the leaf's first key, and not less than the key of the call before,
  // whose bytes must still be valid.
  Place Seek(std::string_view key);
  // Moves past the key that Seek has just found, so the next one must be greater.
  void SkipFound() {
    next_ = Delta::At(next_).end();
    ++rank_;
    matched_ = sought_.size();
  }

 private:
  // Moves past the deltas that are less than `sought_` by their headers and first bytes alone.
  void SkipPlainlyLess();

  std::string_view phrase_;
  const char* next_;
  const char* end_;
  size_t rank_ = 1;  // Of the key at `next_`.
  std::string_view sought_;
  size_t matched_;  // How many leading bytes `sought_` shares with the key before `next_`.
};

}  // namespace coppice::two_three_tree
