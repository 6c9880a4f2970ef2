// The options of SET and GETEX.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string_view>

#include "server/redis/arguments.h"
#include "storage/operations/keys/key_edits.h"

namespace coppice::redis {

struct SetOptions {
  // What becomes of the key's deadline.
  enum class Deadline : uint8_t { kUnsaid, kNew, kKept, kRemoved };

  Deadline deadline = Deadline::kUnsaid;
  TimeArgument new_deadline{};  // Only with Deadline::kNew.
  PutCondition condition = PutCondition::kAlways;
  bool returns_old_value = false;
};

// Both return nothing for a syntax error. An option may be repeated, and the last one counts, but
// it may not meet another of its group.
std::optional<SetOptions> ParseSetOptions(std::span<const std::string_view> words);
std::optional<SetOptions> ParseGetExOptions(std::span<const std::string_view> words);

}  // namespace coppice::redis
