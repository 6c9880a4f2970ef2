#include "storage/query/regexp/character_set.h"

#include <re2/re2.h>

#include <cstdint>

namespace coppice::query {
namespace {

constexpr int64_t kCharacterSetMemoryBytes = 256 << 10;

}  // namespace

CharacterSet::CharacterSet(const std::string& pattern) {
  RE2::Options options(RE2::Quiet);
  options.set_max_mem(kCharacterSetMemoryBytes);
  compiled_ = std::make_shared<RE2>(pattern, options);

  for (size_t code = 0; code < kAsciiCharacters; ++code) {
    const std::string character(1, static_cast<char>(code));
    ascii_members_[code] = RE2::FullMatch(character, *compiled_);
  }
}

bool CharacterSet::ok() const { return compiled_->ok(); }

bool CharacterSet::Contains(std::string_view character) const {
  const auto first = static_cast<unsigned char>(character.front());
  if (IsAsciiByte(first)) return ascii_members_[first];
  return RE2::FullMatch({character.data(), character.size()}, *compiled_);
}

}  // namespace coppice::query
