// How an operation travels the write path.
#pragma once

#include <absl/functional/any_invocable.h>
#include <absl/status/statusor.h>

#include <concepts>
#include <utility>

#include "storage/commit/draft.h"
#include "storage/commit/store.h"

namespace coppice {

// The store with a batch's key effects applied, and its closing effect not yet.
struct AppliedState {
  Store& store;
  Revision revision;
  Time time;
};

// An operation is a struct of its arguments, with these steps:
//
//   Status Decide(Draft&)         Checks and writes, in the combiner. It may be run again, if what
//                                 it saw did not reach the log or what it wrote was taken back.
//   void Observe(const AppliedState&)   Optional. Reads the store, in the combiner, once the batch
//   is
//                                 durable. For what needs the key order or a snapshot.
//   Result Finish()               Outside the combiner.
//
// One that works in steps (see Draft::ContinueLater) goes through the first two for each step. It
// takes a step as done only in Observe.
//
// One that a checkpoint needs declares `kNeverWaitsForRoom`, since the rest may wait for that.
template <class T>
concept Operation = requires(T operation, Draft& draft) {
  { operation.Decide(draft) } -> std::same_as<absl::Status>;
  operation.Finish();
};

template <Operation T>
using ResultOf = decltype(std::declval<T>().Finish());

template <Operation T>
using Completion = absl::AnyInvocable<void(absl::StatusOr<ResultOf<T>>) &&>;

// An operation of any type, with its completion.
struct Command {
  virtual ~Command() = default;
  virtual absl::Status Decide(Draft& draft) = 0;
  virtual void Observe(const AppliedState& applied) = 0;
  virtual void Complete() = 0;
  virtual bool never_waits_for_room() const = 0;

  absl::Status status;
  bool wrote = false;
  bool retried = false;    // The log has failed it once.
  bool continues = false;  // It has another step to take.
  Command* next_published = nullptr;
};

template <Operation T>
class CommandFor final : public Command {
 public:
  CommandFor(T operation, Completion<T> done)
      : operation_(std::move(operation)), done_(std::move(done)) {}

  absl::Status Decide(Draft& draft) override { return operation_.Decide(draft); }

  void Observe([[maybe_unused]] const AppliedState& applied) override {
    if constexpr (requires { operation_.Observe(applied); }) operation_.Observe(applied);
  }

  void Complete() override {
    if (!status.ok()) return std::move(done_)(std::move(status));
    std::move(done_)(operation_.Finish());
  }

  bool never_waits_for_room() const override {
    return requires { T::kNeverWaitsForRoom; };
  }

 private:
  T operation_;
  Completion<T> done_;
};

}  // namespace coppice
