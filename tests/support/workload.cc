#include "tests/support/workload.h"

#include <absl/strings/numbers.h>

#include <algorithm>
#include <vector>

#include "storage/operations/keys/sweep.h"

namespace coppice::testing {
namespace {

using absl::StatusCode;
using namespace std::chrono_literals;

bool IsLogError(const absl::Status& status) {
  return absl::IsUnavailable(status) || absl::IsResourceExhausted(status);
}

// Returns the error if it is the log's. Any other must be the one that the model expects.
template <class T>
absl::Status Expect(const absl::StatusOr<T>& result, StatusCode expected) {
  if (IsLogError(result.status())) return result.status();
  EXPECT_EQ(result.status().code(), expected) << result.status();
  return absl::OkStatus();
}

StatusCode WriteCode(const Model::Space* space) {
  if (space == nullptr) return StatusCode::kNotFound;
  return space->info.is_snapshot() ? StatusCode::kFailedPrecondition : StatusCode::kOk;
}

enum class Verdict { kDone, kConditionFailed, kNotANumber };

Verdict RunOnModel(const Step& step, std::map<std::string, Stored>& entries, Revision revision,
                   Time now) {
  const std::string key(step.key.bytes);
  const auto found = entries.find(key);
  const bool present = found != entries.end();
  Time deadline = step.expiry.kind == Expiry::Kind::kAfter ? now + step.expiry.amount : kNever;
  if (step.expiry.kind == Expiry::Kind::kKeep && present) deadline = found->second.expires_at;

  int64_t number = 0;
  switch (step.kind) {
    case Step::Kind::kCheck:
    case Step::Kind::kPush:
    case Step::Kind::kAck:
      return present == (step.expect.kind == Expectation::Kind::kPresent)
                 ? Verdict::kDone
                 : Verdict::kConditionFailed;
    case Step::Kind::kGet:
      break;
    case Step::Kind::kPut:
      entries[key] = {std::string(step.value), revision, deadline};
      break;
    case Step::Kind::kDelete:
      entries.erase(key);
      break;
    case Step::Kind::kIncrement:
      if (present && !absl::SimpleAtoi(found->second.value, &number)) return Verdict::kNotANumber;
      entries[key] = {std::to_string(number + step.delta), revision,
                      present ? found->second.expires_at : kNever};
      break;
    case Step::Kind::kExpire:
      if (present) found->second = {found->second.value, revision, deadline};
  }
  return Verdict::kDone;
}

}  // namespace

Model Model::Of(Database& database) {
  const ListKeyspaces::Result list = Must(database.Run(ListKeyspaces()));
  Model model{.revision = list.revision, .spaces = {}};
  for (const auto& [info, keys] : list.keyspaces) {
    const Rows rows = ScanRows(database, info.name);
    model.spaces[info.name] = {info, {rows.begin(), rows.end()}};
    EXPECT_EQ(keys, rows.size());
  }
  return model;
}

Model Model::LiveAt(Time now) const {
  Model live = *this;
  std::erase_if(live.spaces,
                [&](const auto& space) { return space.second.info.expires_at <= now; });
  for (auto& [name, space] : live.spaces) {
    const Time clock = space.info.ClockAt(now);
    std::erase_if(space.entries, [&](const auto& row) { return row.second.expires_at <= clock; });
  }
  return live;
}

void PrintTo(const Model& model, std::ostream* out) {
  *out << "revision " << model.revision;
  for (const auto& [name, space] : model.spaces) {
    *out << "\n  " << name << ": " << ::testing::PrintToString(space.entries);
  }
}

std::string Workload::AnyKey() {
  const size_t number = Below(keys_);
  return std::string(1, "ab\xFF"[number % 3]) + std::to_string(number / 3);
}

std::string Workload::AnyName() {
  return Below(2) == 0 ? "default" : "space" + std::to_string(Below(5));
}

KeyRange Workload::AnyRange() {
  const auto bound = [&] { return Below(2) == 0 ? AnyKey() : ""; };
  const std::string prefix = AnyKey().substr(0, Below(3));
  const std::string start = bound();
  return Must(KeyRange::Of(prefix, start, bound()));
}

Model::Space* Workload::Find(const std::string& name) {
  const auto found = model_.spaces.find(name);
  return found == model_.spaces.end() ? nullptr : &found->second;
}

absl::Status Workload::RunOne(Database& database) {
  before_ = model_;
  const std::string name = AnyName();
  const size_t dice = Below(100);
  if (dice < 55) return WriteKeys(database, name);
  if (dice < 75) return ReadKeys(database, name);
  if (dice < 78) return EraseKeys(database, name);
  if (dice < 87) return Copy(database, name);
  if (dice < 90) return RollBack(database, name);
  if (dice < 93) return Drop(database, name);
  return PassTime(database);
}

std::vector<Step> Workload::AnySteps(std::deque<std::string>& texts) {
  std::vector<Step> steps;
  const bool bulk = Below(8) == 0;
  for (size_t count = bulk ? keys_ / 2 : 1 + Below(4); count > 0; --count) {
    const std::string& key = texts.emplace_back(AnyKey());
    const std::string& value = texts.emplace_back(Below(4) == 0 ? std::string(Below(300), 'x')
                                                                : std::to_string(Below(1000)));
    const Expiry expiry = std::array{Expiry(), Expiry(), Expiry{Expiry::Kind::kKeep},
                                     Expiry::After(1s * (1 + Below(5)))}[Below(4)];
    const auto presence = Below(2) == 0 ? Expectation::Kind::kPresent : Expectation::Kind::kAbsent;
    const std::array choices{PutStep(key, value, expiry), PutStep(key, value),
                             PutStep(key, value),         DeleteStep(key),
                             ExpireStep(key, expiry),     IncrementStep(key, 7),
                             CheckStep(key, {presence})};
    // The first always writes, so a snapshot always refuses.
    steps.push_back(choices[Below(bulk || steps.empty() ? 5 : choices.size())]);
  }
  return steps;
}

absl::Status Workload::WriteKeys(Database& database, const std::string& name) {
  std::deque<std::string> texts;
  const std::vector<Step> steps = AnySteps(texts);

  Model::Space* space = Find(name);
  StatusCode code = WriteCode(space);
  std::optional<size_t> failed_step;
  if (code == StatusCode::kOk) {
    auto entries = space->entries;
    bool wrote = false;
    for (size_t i = 0; i < steps.size() && !failed_step && code == StatusCode::kOk; ++i) {
      const std::string key(steps[i].key.bytes);
      const bool was_present = entries.contains(key);
      const Verdict verdict = RunOnModel(steps[i], entries, model_.revision + 1, clock_.now());
      wrote |= steps[i].writes() && (was_present || entries.contains(key));
      if (verdict == Verdict::kConditionFailed) failed_step = i;
      if (verdict == Verdict::kNotANumber) code = StatusCode::kFailedPrecondition;
    }
    if (wrote && !failed_step && code == StatusCode::kOk) {
      space->entries = std::move(entries);
      ++model_.revision;
    }
  }
  const auto result = Transact(database, steps, name);
  if (result.ok()) {
    EXPECT_EQ(result->failed_step, failed_step);
    EXPECT_EQ(result->revision, model_.revision);
  }
  return Expect(result, code);
}

absl::Status Workload::ReadKeys(Database& database, const std::string& name) {
  const Model::Space* space = Find(name);
  const std::string key = AnyKey();
  if (space == nullptr) return Expect(Read(database, {GetStep(key)}, name), StatusCode::kNotFound);

  const auto found = space->entries.find(key);
  EXPECT_EQ(Get(database, key, name),
            found == space->entries.end() ? std::nullopt : std::optional(found->second.value));

  const Cursor::Options options{AnyRange(), Below(2) == 0, Below(2) * Below(keys_)};
  Rows rows;
  for (const auto& row : space->entries) {
    if (options.range.Contains(row.first)) rows.emplace_back(row);
  }
  EXPECT_EQ(Must(database.Run(Count{name, options.range})).keys, rows.size());
  if (options.reverse) std::ranges::reverse(rows);
  if (options.limit != 0) rows.resize(std::min(rows.size(), options.limit));
  EXPECT_EQ(ScanRows(database, name, options), rows);
  return absl::OkStatus();
}

absl::Status Workload::EraseKeys(Database& database, const std::string& name) {
  Model::Space* space = Find(name);
  const KeyRange range = AnyRange();
  const StatusCode code = WriteCode(space);
  const auto result = database.Run(DeleteRange{{name, range}});
  if (code == StatusCode::kOk) {
    const size_t erased =
        std::erase_if(space->entries, [&](const auto& row) { return range.Contains(row.first); });
    ++model_.revision;
    if (result.ok()) {
      EXPECT_EQ(result->keys, erased);
      EXPECT_EQ(result->revision, model_.revision);
    }
  }
  return Expect(result, code);
}

absl::Status Workload::Copy(Database& database, const std::string& name) {
  enum Kind { kEmpty, kFork, kSnapshot, kMortalSnapshot };
  const size_t kind = Below(4);
  const std::string source = kind == kEmpty ? "" : AnyName();
  const Model::Space* origin = Find(source);
  const std::optional<Duration> lifetime =
      kind == kMortalSnapshot ? std::optional<Duration>(6s) : std::nullopt;

  StatusCode code = Find(name) ? StatusCode::kAlreadyExists : StatusCode::kOk;
  if (kind != kEmpty && origin == nullptr) code = StatusCode::kNotFound;
  if (code == StatusCode::kOk) {
    Model::Space copy{{name, source, ++model_.revision, clock_.now()}};
    if (origin != nullptr) copy.entries = origin->entries;
    if (kind >= kSnapshot) copy.info.clock_stopped_at = origin->info.ClockAt(clock_.now());
    if (lifetime) copy.info.expires_at = clock_.now() + *lifetime;
    model_.spaces[name] = std::move(copy);
    // A fork of a snapshot starts its clock again.
    model_ = model_.LiveAt(clock_.now());
  }
  if (kind == kEmpty) return Expect(database.Run(CreateKeyspace{name}), code);
  if (kind == kFork) return Expect(database.Run(Fork{name, source}), code);
  return Expect(database.Run(TakeSnapshot{name, source, lifetime}), code);
}

absl::Status Workload::RollBack(Database& database, const std::string& name) {
  const std::string snapshot = AnyName();
  const Model::Space* origin = Find(snapshot);
  StatusCode code = WriteCode(Find(name));
  if (code == StatusCode::kOk && origin == nullptr) code = StatusCode::kNotFound;
  if (code == StatusCode::kOk && !origin->info.is_snapshot()) {
    code = StatusCode::kFailedPrecondition;
  }
  if (code == StatusCode::kOk) {
    Find(name)->entries = origin->entries;
    ++model_.revision;
    model_ = model_.LiveAt(clock_.now());
  }
  return Expect(database.Run(Rollback{name, snapshot}), code);
}

absl::Status Workload::Drop(Database& database, const std::string& name) {
  StatusCode code = Find(name) ? StatusCode::kOk : StatusCode::kNotFound;
  if (name == "default") code = StatusCode::kFailedPrecondition;
  if (code == StatusCode::kOk) {
    model_.spaces.erase(name);
    ++model_.revision;
  }
  return Expect(database.Run(DropKeyspace{name}), code);
}

absl::Status Workload::PassTime(Database& database) {
  clock_.Advance(1s * Below(3));
  model_ = model_.LiveAt(clock_.now());
  before_ = model_;
  if (Below(2) == 0) return absl::OkStatus();
  // A sweep takes revisions, and changes nothing else that can be seen.
  const absl::Status status = Expect(database.Run(Sweep()), StatusCode::kOk);
  EXPECT_GE(database.revision(), model_.revision);
  model_.revision = database.revision();
  return status;
}

}  // namespace coppice::testing
