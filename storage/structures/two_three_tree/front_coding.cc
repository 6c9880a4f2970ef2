#include "storage/structures/two_three_tree/front_coding.h"

#include <cassert>

namespace coppice::two_three_tree {
namespace {

// A shorter phrase saves little, and keys often share one by chance.
constexpr size_t kMinPhraseBytes = 4;
// A phrase is chosen from this many suffixes, of which at least half must have it.
constexpr size_t kPhraseSamples = 6;
// The samples are this many keys apart, so that numbered keys among them end in different digits.
constexpr size_t kSampleStride = 7;

// A key, and where its suffix begins.
struct Sample {
  size_t suffix_size() const { return key.size() - shared; }

  std::string_view key;
  size_t shared = 0;
};

// Returns the longest stretch of `part` that the sample's suffix repeats, if `part` is laid over
// the sample's key at `offset`. That may be negative.
std::string_view LongestRepeat(std::string_view part, const Sample& sample, ptrdiff_t offset) {
  const ptrdiff_t begin =
      std::max<ptrdiff_t>(0, static_cast<ptrdiff_t>(sample.shared) + 1 - offset);
  const ptrdiff_t end = std::min(std::ssize(part), std::ssize(sample.key) - offset);

  size_t longest = 0;
  size_t longest_end = 0;
  size_t run = 0;
  for (ptrdiff_t i = begin; i < end; ++i) {
    run = part[i] == sample.key[i + offset] ? run + 1 : 0;
    if (run > longest) {
      longest = run;
      longest_end = i + 1;
    }
  }
  return part.substr(longest_end - longest, longest);
}

// Returns the longest stretch of `part`, which is in `key`, that the sample's suffix has at the
// same distance from the start of its key, or from the end.
std::string_view LongestAlignedRepeat(std::string_view part, std::string_view key,
                                      const Sample& sample) {
  const ptrdiff_t offset = part.data() - key.data();
  const std::string_view from_start = LongestRepeat(part, sample, offset);
  const ptrdiff_t growth = std::ssize(sample.key) - std::ssize(key);
  if (growth == 0) return from_start;

  const std::string_view from_end = LongestRepeat(part, sample, offset + growth);
  return from_end.size() > from_start.size() ? from_end : from_start;
}

// Most suffixes of numbered keys have one to three bytes, for which a call of memcpy costs too
// much. `bytes` must not be empty.
void CopyShort(std::string_view bytes, char* to) {
  const size_t size = bytes.size();
  if (size > 3) {
    std::memcpy(to, bytes.data(), size);
    return;
  }
  to[0] = bytes[0];
  to[size / 2] = bytes[size / 2];
  to[size - 1] = bytes[size - 1];
}

// Takes the deltas that follow one key. Those that come first in key order get higher numbers.
ptrdiff_t Precedence(size_t shared, char first_byte) {
  return static_cast<ptrdiff_t>(shared << 8) - static_cast<uint8_t>(first_byte);
}

}  // namespace

std::string_view ChoosePhrase(std::span<const std::string_view> keys) {
  if (keys.size() <= kPhraseSamples) return {};
  const size_t stride = std::min(kSampleStride, (keys.size() - 1) / kPhraseSamples);
  std::array<Sample, kPhraseSamples> samples;
  for (size_t i = 0; i < samples.size(); ++i) {
    const size_t rank = (i + 1) * stride;
    samples[i] = {.key = keys[rank], .shared = SharedPrefixSize(keys[rank - 1], keys[rank])};
  }

  // The phrase starts as the longest suffix, and each sample that has a part of it narrows it.
  const Sample& longest = *std::ranges::max_element(samples, {}, &Sample::suffix_size);
  if (longest.suffix_size() > kMaxPhrasedBytes) return {};
  std::string_view phrase = longest.key.substr(longest.shared + 1);
  size_t samples_without = 0;
  for (const Sample& sample : samples) {
    if (&sample == &longest) continue;
    const std::string_view repeat = LongestAlignedRepeat(phrase, longest.key, sample);
    if (repeat.size() >= kMinPhraseBytes) {
      phrase = repeat;
    } else {
      ++samples_without;
    }
    if (samples_without > kPhraseSamples / 2) return {};
  }
  return phrase;
}

bool DeltaWriter::Add(size_t shared, std::string_view suffix) {
  assert(!suffix.empty());
  const bool may_omit_phrase = !phrase_.empty() && suffix.size() <= kMaxPhrasedBytes;
  const size_t phrase_offset = may_omit_phrase ? suffix.find(phrase_) : std::string_view::npos;
  const bool omits_phrase = phrase_offset != std::string_view::npos;

  std::string_view before = suffix;
  std::string_view after;
  size_t body_size = suffix.size();
  if (omits_phrase) {
    before = suffix.substr(0, std::max<size_t>(phrase_offset, 1));
    after = suffix.substr(phrase_offset + phrase_.size());
    body_size = before.size() + after.size() + 1;
  }

  const size_t tag = 2 * shared + (omits_phrase ? 1 : 0);
  const bool is_short = tag < Delta::kLongHeader && body_size <= UINT8_MAX;
  const size_t header_size = is_short ? Delta::kShortHeaderBytes : Delta::kLongHeaderBytes;
  if (size_ + header_size + body_size > kMaxDeltasBytes) return false;

  char* header = &bytes_[size_];
  char* body = header + header_size;
  size_ += header_size + body_size;
  if (is_short) {
    header[0] = static_cast<char>(tag);
    header[1] = static_cast<char>(body_size);
  } else {
    const std::array fields = {static_cast<uint32_t>(tag), static_cast<uint32_t>(body_size)};
    header[0] = static_cast<char>(Delta::kLongHeader);
    std::memcpy(header + 1, fields.data(), sizeof fields);
  }

  CopyShort(before, body);
  if (omits_phrase) {
    if (!after.empty()) CopyShort(after, body + before.size());
    body[body_size - 1] = static_cast<char>(phrase_offset);
  }
  return true;
}

// The key before `next_` is less than `sought_`, and first differs from it after `matched_` bytes.
// A delta that shares more than that with its predecessor has the same lesser byte there.
inline void KeySeeker::SkipPlainlyLess() {
  const ptrdiff_t sought_precedence = Precedence(matched_, sought_[matched_]);
  const char* next = next_;
  size_t rank = rank_;
  while (next != end_) {
    const Delta delta = Delta::At(next);
    if (Precedence(delta.shared, delta.body.front()) <= sought_precedence) break;
    next = delta.end();
    ++rank;
  }
  next_ = next;
  rank_ = rank;
}

KeySeeker::Place KeySeeker::Seek(std::string_view key) {
  matched_ = std::min(matched_, SharedPrefixSize(sought_, key));
  sought_ = key;
  const auto place_here = [this](size_t shared_with_next, bool found) {
    return Place{.delta = next_,
                 .rank = rank_,
                 .found = found,
                 .shared_with_previous = matched_,
                 .shared_with_next = shared_with_next};
  };

  while (true) {
    SkipPlainlyLess();
    if (next_ == end_) return place_here(0, /*found=*/false);
    const Delta delta = Delta::At(next_);
    const bool is_plainly_greater = delta.shared < matched_ || delta.body.front() != key[matched_];
    if (is_plainly_greater) return place_here(delta.shared, /*found=*/false);

    SuffixBuffer buffer;
    std::string_view suffix = delta.body;
    if (delta.omits_phrase) suffix = {buffer.data(), delta.Expand(phrase_, buffer.data())};
    const std::string_view rest = key.substr(matched_);
    const size_t same = SharedPrefixSize(suffix, rest);
    if (same == rest.size()) return place_here(key.size(), /*found=*/same == suffix.size());
    const bool is_greater = same < suffix.size() &&
                            static_cast<uint8_t>(suffix[same]) > static_cast<uint8_t>(rest[same]);
    if (is_greater) return place_here(matched_ + same, /*found=*/false);

    matched_ += same;
    next_ = delta.end();
    ++rank_;
  }
}

}  // namespace coppice::two_three_tree
