#include "server/grpc/services/translate.h"

#include <algorithm>
#include <cstdlib>

#include "server/engine/clock.h"
#include "storage/base/status_macros.h"

namespace coppice::server {
namespace {

constexpr int64_t kNanosPerSecond = 1'000'000'000;

// Converts without overflow. It clamps far beyond any time that storage accepts, so that it is
// storage that refuses such a time.
Duration SaturatedDuration(int64_t seconds, int32_t nanos) {
  constexpr int64_t kMaxSeconds = int64_t{1} << 40;
  return std::chrono::seconds(std::clamp(seconds, -kMaxSeconds, kMaxSeconds)) +
         std::chrono::ceil<Duration>(std::chrono::nanoseconds(nanos));
}

template <class TimeMessage>
void FillSecondsAndNanos(Duration duration, TimeMessage& message) {
  const auto seconds = std::chrono::floor<std::chrono::seconds>(duration);
  message.set_seconds(seconds.count());
  message.set_nanos(static_cast<int32_t>(std::chrono::nanoseconds(duration - seconds).count()));
}

void SetExpiry(const v1::Expiry& message, Step& step) {
  if (message.has_ttl()) {
    const absl::StatusOr<Duration> lifetime = ToDuration(message.ttl());
    step.malformed.Update(lifetime.status());
    step.expiry = Expiry::After(lifetime.value_or(Duration()));
  } else if (message.has_at()) {
    const google::protobuf::Timestamp& at = message.at();
    if (at.nanos() < 0 || at.nanos() >= kNanosPerSecond) {
      step.malformed = absl::InvalidArgumentError("the timestamp's nanos are not within a second");
    }
    const Time wall_time(SaturatedDuration(at.seconds(), at.nanos()));
    step.expiry = Expiry::At(FromClientTime(wall_time));
  } else if (message.keep()) {
    step.expiry.kind = Expiry::Kind::kKeep;
  }
}

void SetExpectation(const v1::Expectation& message, Step& step) {
  using Kind = Expectation::Kind;
  switch (message.test_case()) {
    case v1::Expectation::kPresent:
      step.expect.kind = message.present() ? Kind::kPresent : Kind::kAbsent;
      break;
    case v1::Expectation::kRevision:
      step.expect = {.kind = Kind::kRevision, .revision = message.revision()};
      break;
    case v1::Expectation::kValue:
      step.expect = {.kind = Kind::kValue, .value = message.value()};
      break;
    case v1::Expectation::TEST_NOT_SET:
      step.malformed =
          absl::InvalidArgumentError("the expectation has no test: set present, revision or value");
  }
}

// Translates a request, an operation or a condition, by whichever of these fields it has. A request
// and the operation of the same name, such as PutRequest and PutOperation, have the same fields.
template <class StepMessage>
Step StepOf(Step::Kind kind, const StepMessage& message) {
  Step step{.kind = kind, .key = HashKey(message.key())};
  if constexpr (requires { message.value(); }) step.value = message.value();

  if constexpr (requires { message.delta(); }) {
    step.delta = message.delta();
    SetExpiry(message.expiry_if_new(), step);
  }

  if constexpr (requires { message.expiry(); }) {
    if (message.has_expiry()) SetExpiry(message.expiry(), step);
  }

  if constexpr (requires { message.expect(); }) {
    // A write may do without an expectation, but a condition that has none is malformed.
    if (message.has_expect() || kind == Step::Kind::kCheck) SetExpectation(message.expect(), step);
  }
  return step;
}

Step ToPushStep(const v1::PushOperation& push, google::protobuf::Arena& arena) {
  const absl::StatusOr<NewJob> job = ToNewJob(push.queue(), push.job());
  return {.kind = Step::Kind::kPush,
          .job = google::protobuf::Arena::Create<NewJob>(&arena, job.value_or(NewJob())),
          .malformed = job.status()};
}

}  // namespace

absl::StatusOr<Duration> ToDuration(const google::protobuf::Duration& message) {
  const int64_t nanos = message.nanos();
  const bool nanos_are_too_many = std::abs(nanos) >= kNanosPerSecond;
  const bool nanos_have_wrong_sign = nanos < 0 && message.seconds() > 0;
  if (nanos_are_too_many || nanos_have_wrong_sign) {
    return absl::InvalidArgumentError(
        "the duration's nanos are not within a second, or differ in sign from its seconds");
  }
  return SaturatedDuration(message.seconds(), message.nanos());
}

absl::StatusOr<KeyRange> ToRange(const v1::KeyRange& message) {
  return KeyRange::Of(message.prefix(), message.start(), message.end());
}

absl::StatusOr<NewJob> ToNewJob(const std::string& queue, const v1::NewJob& message) {
  NewJob job{.queue = queue,
             .payload = message.payload(),
             .priority = message.priority(),
             .dedupe_key = message.dedupe_key()};
  if (message.max_attempts() > 0) job.max_attempts = message.max_attempts();
  if (message.has_delay()) {
    COPPICE_ASSIGN_OR_RETURN(job.delay, ToDuration(message.delay()));
  }
  return job;
}

Step ToGetStep(const std::string& key) { return {.kind = Step::Kind::kGet, .key = HashKey(key)}; }
Step ToStep(const v1::PutRequest& request) { return StepOf(Step::Kind::kPut, request); }
Step ToStep(const v1::DeleteRequest& request) { return StepOf(Step::Kind::kDelete, request); }
Step ToStep(const v1::IncrementRequest& request) { return StepOf(Step::Kind::kIncrement, request); }
Step ToStep(const v1::ExpireRequest& request) { return StepOf(Step::Kind::kExpire, request); }
Step ToStep(const v1::Condition& condition) { return StepOf(Step::Kind::kCheck, condition); }

Step ToStep(const v1::Operation& operation, google::protobuf::Arena& arena) {
  switch (operation.kind_case()) {
    case v1::Operation::kGet:
      return ToGetStep(operation.get().key());
    case v1::Operation::kPut:
      return StepOf(Step::Kind::kPut, operation.put());
    case v1::Operation::kRemove:
      return StepOf(Step::Kind::kDelete, operation.remove());
    case v1::Operation::kIncrement:
      return StepOf(Step::Kind::kIncrement, operation.increment());
    case v1::Operation::kExpire:
      return StepOf(Step::Kind::kExpire, operation.expire());
    case v1::Operation::kPush:
      return ToPushStep(operation.push(), arena);
    case v1::Operation::kAck:
      return {.kind = Step::Kind::kAck, .value = operation.ack().lease()};
    case v1::Operation::KIND_NOT_SET:
      break;
  }
  return {.malformed = absl::InvalidArgumentError(
              "the operation is empty, or of a kind that this server does not know")};
}

void Fill(Duration duration, google::protobuf::Duration& message) {
  FillSecondsAndNanos(duration, message);
}

void Fill(Time time, google::protobuf::Timestamp& message) {
  Fill(time, DatabaseClock().wall_offset(), message);
}

void Fill(Time time, WallOffset offset, google::protobuf::Timestamp& message) {
  FillSecondsAndNanos(offset.ToWall(time).time_since_epoch(), message);
}

void Fill(const absl::Status& status, v1::Error& message) {
  message.set_code(status.raw_code());
  message.set_message(std::string(status.message()));
}

void FillMetadata(const Entry& entry, v1::Entry& message) {
  message.set_revision(entry.revision());
  if (entry.expires_at() != kNever) Fill(entry.expires_at(), *message.mutable_expires_at());
}

void Fill(const Outcome& outcome, v1::GetResponse& message) {
  message.set_revision(outcome.revision);
  FillFound(outcome.entry.get(), message);
}

void Fill(const Outcome& outcome, v1::PutResponse& message) {
  message.set_revision(outcome.revision);
  message.set_condition_failed(outcome.condition_failed);
}

void Fill(const Outcome& outcome, v1::DeleteResponse& message) {
  message.set_revision(outcome.revision);
  message.set_condition_failed(outcome.condition_failed);
  message.set_deleted(outcome.found && !outcome.condition_failed);
}

void Fill(const Outcome& outcome, v1::IncrementResponse& message) {
  message.set_revision(outcome.revision);
  message.set_value(outcome.number);
}

void Fill(const Outcome& outcome, v1::ExpireResponse& message) {
  message.set_revision(outcome.revision);
  message.set_found(outcome.found);
}

void Fill(const Outcome& outcome, v1::GetResult& message) {
  FillFound(outcome.entry.get(), message);
}

void Fill(const Outcome& outcome, v1::Result& message) {
  if (!outcome.status.ok()) {
    Fill(outcome.status, *message.mutable_error());
    return;
  }

  switch (outcome.kind) {
    case Step::Kind::kGet:
      Fill(outcome, *message.mutable_get());
      break;
    case Step::Kind::kPut:
      Fill(outcome, *message.mutable_put());
      break;
    case Step::Kind::kDelete:
      Fill(outcome, *message.mutable_remove());
      break;
    case Step::Kind::kIncrement:
      Fill(outcome, *message.mutable_increment());
      break;
    case Step::Kind::kExpire:
      Fill(outcome, *message.mutable_expire());
      break;
    case Step::Kind::kPush:
      message.mutable_push()->set_id(outcome.number);
      message.mutable_push()->set_duplicate(outcome.found);
      break;
    case Step::Kind::kAck:
      message.mutable_ack()->set_lost(outcome.condition_failed);
      break;
    case Step::Kind::kCheck:
      // A condition has no result.
      break;
  }
}

}  // namespace coppice::server
