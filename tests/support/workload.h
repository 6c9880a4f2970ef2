// Random operations of every kind, run on a Database and on a simple model of one.
#pragma once

#include <absl/status/status.h>

#include <cstdint>
#include <deque>
#include <map>
#include <optional>
#include <random>
#include <string>
#include <vector>

#include "storage/database.h"
#include "tests/support/test_database.h"

namespace coppice::testing {

// Expired entries and snapshots may be here or not: only what is live counts.
struct Model {
  struct Space {
    friend bool operator==(const Space&, const Space&) = default;

    KeyspaceInfo info;
    std::map<std::string, Stored> entries;
  };

  // Everything that the database holds, by scans.
  static Model Of(Database& database);

  Model LiveAt(Time now) const;

  friend bool operator==(const Model&, const Model&) = default;
  friend void PrintTo(const Model& model, std::ostream* out);

  Revision revision = 0;
  std::map<std::string, Space> spaces{{"default", {{.name = "default"}}}};
};

class Workload {
 public:
  // It uses `keys` different keys.
  Workload(uint64_t seed, TestClock& clock, size_t keys, Model model = {})
      : random_(seed), clock_(clock), keys_(keys), model_(std::move(model)) {}

  // Runs one operation, and fails the test if the answer is not the model's. If the database could
  // not log it, returns that error; `model` then has the operation, and `before` does not.
  absl::Status RunOne(Database& database);

  const Model& model() const { return model_; }
  const Model& before() const { return before_; }

 private:
  size_t Below(size_t bound) { return random_() % bound; }
  std::string AnyKey();
  std::string AnyName();
  KeyRange AnyRange();
  // The steps of a transaction. They point into `texts`, which gets their keys and values.
  std::vector<Step> AnySteps(std::deque<std::string>& texts);
  Model::Space* Find(const std::string& name);

  absl::Status WriteKeys(Database& database, const std::string& name);
  absl::Status ReadKeys(Database& database, const std::string& name);
  absl::Status EraseKeys(Database& database, const std::string& name);
  absl::Status Copy(Database& database, const std::string& name);
  absl::Status RollBack(Database& database, const std::string& name);
  absl::Status Drop(Database& database, const std::string& name);
  absl::Status PassTime(Database& database);

  std::mt19937_64 random_;
  TestClock& clock_;
  size_t keys_;
  Model model_;
  Model before_;
};

}  // namespace coppice::testing
