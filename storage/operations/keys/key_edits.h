// Conditional puts, renames and changes of deadline, with the meaning that Redis gives them.
#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <span>
#include <string_view>

#include "storage/operations/keys/key_editor.h"

namespace coppice {

enum class PutCondition : uint8_t { kAlways, kIfAbsent, kIfPresent };

// Returns whether the condition held.
bool PutIf(PutCondition condition, KeyEditor& keys, std::string_view key, std::string_view value,
           Expiry expiry);

// In both, keys and values alternate.
void PutAll(KeyEditor& keys, std::span<const std::string_view> keys_and_values);
// Puts nothing, and returns false, if any of the keys is present.
bool PutAllIfAbsent(KeyEditor& keys, std::span<const std::string_view> keys_and_values);

enum class IfTargetExists : uint8_t { kReplace, kKeep };
enum class Renaming : uint8_t { kMoved, kNotMoved, kNoSuchKey };

// The value keeps its deadline. A key that is renamed to itself is not moved.
Renaming RenameKey(KeyEditor& keys, std::string_view from, std::string_view to,
                   IfTargetExists if_target_exists);

// The deadlines here are compared in whole milliseconds.
using MillisecondTime = std::chrono::sys_time<std::chrono::milliseconds>;

inline MillisecondTime InMilliseconds(Time time) {
  return std::chrono::floor<std::chrono::milliseconds>(time);
}

// Nothing if the entry never expires.
std::optional<std::chrono::milliseconds> TimeLeft(const KeyEditor& keys, const Entry& entry);

// All that are set must hold. A key without a deadline counts as expiring later than any other.
struct DeadlineConditions {
  bool has_none = false;
  bool has_one = false;
  bool new_is_later = false;
  bool new_is_earlier = false;
};

// A deadline that has passed deletes the key. Returns whether the key was there and the conditions
// held.
bool SetDeadlineIf(DeadlineConditions conditions, KeyEditor& keys, std::string_view key,
                   MillisecondTime deadline);

// Returns whether the key was there and had a deadline.
bool RemoveDeadline(KeyEditor& keys, std::string_view key);

}  // namespace coppice
