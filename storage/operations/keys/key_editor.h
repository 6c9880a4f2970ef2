// Reads and writes the keys of one keyspace, while an operation is decided. It serves operations
// that choose each step from what they have just read, as Redis's commands do. Every write is a
// Step, so it means what it means in a transaction.
#pragma once

#include <absl/status/status.h>

#include <chrono>
#include <string_view>

#include "storage/commit/draft.h"
#include "storage/operations/keys/step.h"

namespace coppice {

// A write may be refused: for its size, for lack of room, or because the keyspace is a snapshot.
// The editor then ignores all later writes. Its owner must look at refusal() at the end, and take
// back what was written before.
class KeyEditor {
 public:
  KeyEditor(Draft& draft, Keyspace& keyspace) : draft_(draft), keyspace_(keyspace) {}

  // The keyspace's time, which in a snapshot stands still.
  Time now() const { return keyspace_.info().ClockAt(draft_.now()); }

  // Null if the key is absent.
  const Entry* Find(std::string_view key) const { return draft_.Find(keyspace_, HashKey(key)); }
  bool Contains(std::string_view key) const { return Find(key) != nullptr; }

  void Put(std::string_view key, std::string_view value, Expiry expiry = {}) {
    Run({.kind = Step::Kind::kPut, .key = HashKey(key), .value = value, .expiry = expiry});
  }

  // Returns whether the key was there. Deleting an absent key is never refused.
  bool Delete(std::string_view key) {
    if (!Contains(key)) return false;
    return Run({.kind = Step::Kind::kDelete, .key = HashKey(key)}).found;
  }

  // Returns whether the key was there.
  bool SetExpiry(std::string_view key, Expiry expiry) {
    return Run({.kind = Step::Kind::kExpire, .key = HashKey(key), .expiry = expiry}).found;
  }

  const absl::Status& refusal() const { return refusal_; }

 private:
  Outcome Run(const Step& step) {
    Outcome outcome;
    if (refusal_.ok()) refusal_ = RunStep(step, keyspace_, draft_, outcome);
    return outcome;
  }

  Draft& draft_;
  Keyspace& keyspace_;
  absl::Status refusal_;
};

}  // namespace coppice
