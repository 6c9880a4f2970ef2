#include "storage/operations/keys/key_edits.h"

namespace coppice {
namespace {

bool HasDeadline(const Entry& entry) { return entry.expires_at() != kNever; }

bool DeadlineConditionsHold(DeadlineConditions conditions, const Entry& entry,
                            MillisecondTime deadline) {
  if (conditions.has_none && HasDeadline(entry)) return false;
  if (conditions.has_one && !HasDeadline(entry)) return false;

  const MillisecondTime present =
      HasDeadline(entry) ? InMilliseconds(entry.expires_at()) : MillisecondTime::max();
  if (conditions.new_is_later && deadline <= present) return false;
  if (conditions.new_is_earlier && deadline >= present) return false;
  return true;
}

}  // namespace

bool PutIf(PutCondition condition, KeyEditor& keys, std::string_view key, std::string_view value,
           Expiry expiry) {
  if (condition == PutCondition::kIfAbsent && keys.Contains(key)) return false;
  if (condition == PutCondition::kIfPresent && !keys.Contains(key)) return false;
  keys.Put(key, value, expiry);
  return true;
}

void PutAll(KeyEditor& keys, std::span<const std::string_view> keys_and_values) {
  for (size_t i = 0; i < keys_and_values.size(); i += 2) {
    keys.Put(keys_and_values[i], keys_and_values[i + 1]);
  }
}

bool PutAllIfAbsent(KeyEditor& keys, std::span<const std::string_view> keys_and_values) {
  for (size_t i = 0; i < keys_and_values.size(); i += 2) {
    if (keys.Contains(keys_and_values[i])) return false;
  }
  PutAll(keys, keys_and_values);
  return true;
}

Renaming RenameKey(KeyEditor& keys, std::string_view from, std::string_view to,
                   IfTargetExists if_target_exists) {
  const Entry* entry = keys.Find(from);
  if (entry == nullptr) return Renaming::kNoSuchKey;
  if (from == to) return Renaming::kNotMoved;
  if (if_target_exists == IfTargetExists::kKeep && keys.Contains(to)) return Renaming::kNotMoved;

  const Expiry expiry = HasDeadline(*entry) ? Expiry::At(entry->expires_at()) : Expiry();
  keys.Put(to, entry->value(), expiry);
  keys.Delete(from);
  return Renaming::kMoved;
}

std::optional<std::chrono::milliseconds> TimeLeft(const KeyEditor& keys, const Entry& entry) {
  if (!HasDeadline(entry)) return std::nullopt;
  return InMilliseconds(entry.expires_at()) - InMilliseconds(keys.now());
}

bool SetDeadlineIf(DeadlineConditions conditions, KeyEditor& keys, std::string_view key,
                   MillisecondTime deadline) {
  const Entry* entry = keys.Find(key);
  if (entry == nullptr || !DeadlineConditionsHold(conditions, *entry, deadline)) return false;
  if (deadline <= InMilliseconds(keys.now())) return keys.Delete(key);
  return keys.SetExpiry(key, Expiry::At(deadline));
}

bool RemoveDeadline(KeyEditor& keys, std::string_view key) {
  const Entry* entry = keys.Find(key);
  if (entry == nullptr || !HasDeadline(*entry)) return false;
  return keys.SetExpiry(key, Expiry());
}

}  // namespace coppice
