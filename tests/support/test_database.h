// Short ways for a test to use a Database.
#pragma once

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <atomic>
#include <map>
#include <optional>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

#include "storage/database.h"
#include "storage/operations/keys/ranges.h"
#include "storage/operations/keyspaces/keyspaces.h"
#include "storage/operations/transaction.h"

namespace coppice::testing {

inline constexpr Time kTestStart = std::chrono::sys_days(std::chrono::year(2030) / 1 / 1);

class TestClock {
 public:
  Time now() const { return now_.load(); }
  void Advance(Duration by) { now_.store(now() + by); }
  Clock AsClock() const {
    return [this] { return now(); };
  }

 private:
  std::atomic<Time> now_{kTestStart};
};

inline absl::Status StatusOf(const absl::Status& status) { return status; }
template <class T>
absl::Status StatusOf(const absl::StatusOr<T>& result) {
  return result.status();
}

MATCHER(IsOk, "") {
  *result_listener << StatusOf(arg);
  return StatusOf(arg).ok();
}

MATCHER_P2(FailsWith, code, text, "") {
  const absl::Status status = StatusOf(arg);
  *result_listener << status;
  return status.code() == code && std::string(status.message()).find(text) != std::string::npos;
}

template <class T>
T Must(absl::StatusOr<T> result) {
  if (!result.ok()) throw std::runtime_error(result.status().ToString());
  return *std::move(result);
}

// Submits, and does not wait.
template <Operation T>
std::future<absl::StatusOr<ResultOf<T>>> Begin(Database& database, T operation) {
  std::promise<absl::StatusOr<ResultOf<T>>> promise;
  auto future = promise.get_future();
  database.Submit(std::move(operation), [promise = std::move(promise)](auto result) mutable {
    promise.set_value(std::move(result));
  });
  return future;
}

inline Step GetStep(std::string_view key) { return {Step::Kind::kGet, HashKey(key)}; }
inline Step DeleteStep(std::string_view key) { return {Step::Kind::kDelete, HashKey(key)}; }
inline Step PutStep(std::string_view key, std::string_view value, Expiry expiry = {}) {
  return {.kind = Step::Kind::kPut, .key = HashKey(key), .value = value, .expiry = expiry};
}
inline Step IncrementStep(std::string_view key, int64_t delta) {
  return {.kind = Step::Kind::kIncrement, .key = HashKey(key), .delta = delta};
}
inline Step ExpireStep(std::string_view key, Expiry expiry) {
  return {.kind = Step::Kind::kExpire, .key = HashKey(key), .expiry = expiry};
}
inline Step CheckStep(std::string_view key, Expectation expect) {
  return {.kind = Step::Kind::kCheck, .key = HashKey(key), .expect = expect};
}

inline absl::StatusOr<Transaction::Result> Transact(Database& database, std::vector<Step> steps,
                                                    std::string_view keyspace = kDefaultKeyspace) {
  return database.Run(Transaction{keyspace, std::move(steps)});
}

inline void Put(Database& database, std::string_view key, std::string_view value,
                std::string_view keyspace = kDefaultKeyspace) {
  Must(Transact(database, {PutStep(key, value)}, keyspace));
}

// As a front end reads: the fast way if it can.
inline absl::StatusOr<Transaction::Result> Read(Database& database, std::vector<Step> gets,
                                                std::string_view keyspace = kDefaultKeyspace) {
  std::promise<absl::StatusOr<Transaction::Result>> promise;
  auto future = promise.get_future();
  database.Read({keyspace, std::move(gets)}, [promise = std::move(promise)](auto result) mutable {
    promise.set_value(std::move(result));
  });
  return future.get();
}

inline std::optional<std::string> Get(Database& database, std::string_view key,
                                      std::string_view keyspace = kDefaultKeyspace) {
  const EntryRef entry = Must(Read(database, {GetStep(key)}, keyspace)).outcomes.at(0).entry;
  return entry ? std::optional<std::string>(entry->value()) : std::nullopt;
}

struct Stored {
  friend auto operator<=>(const Stored&, const Stored&) = default;
  friend void PrintTo(const Stored& stored, std::ostream* out) {
    *out << ::testing::PrintToString(stored.value) << " at revision " << stored.revision
         << " until " << stored.expires_at.time_since_epoch().count();
  }

  std::string value;
  Revision revision = 0;
  Time expires_at = kNever;
};

inline Stored StoredOf(const Entry& entry) {
  return {std::string(entry.value()), entry.revision(), entry.expires_at()};
}

using Rows = std::vector<std::pair<std::string, Stored>>;

inline Rows ReadAll(Cursor& cursor) {
  Rows rows;
  for (const Entry* entry = cursor.Peek(); entry; cursor.Next(), entry = cursor.Peek()) {
    rows.emplace_back(entry->key(), StoredOf(*entry));
  }
  return rows;
}

inline Rows ScanRows(Database& database, std::string_view keyspace = kDefaultKeyspace,
                     Cursor::Options options = {}) {
  Scan::Result scan = Must(database.Run(Scan{keyspace, std::move(options)}));
  return ReadAll(scan.cursor);
}

}  // namespace coppice::testing
