// What an operation must provide, and the Command that carries one along the write path.
#pragma once

#include <absl/functional/any_invocable.h>
#include <absl/status/statusor.h>

#include <concepts>
#include <utility>

#include "storage/commit/draft.h"
#include "storage/commit/store.h"

namespace coppice {

// What Observe reads: the store with a batch's key effects applied, but not yet its closing effect.
struct AppliedState {
  Store& store;
  Revision revision;  // The revision that the store is at, which leaves out a closing effect.
  Time time;          // When the batch's last decision was made.
};

// An operation is a struct of its arguments, followed by its working state, which the caller leaves
// alone. The write path calls these methods, in this order:
//
//   absl::Status Decide(Draft&)
//     Checks and writes, in the combiner. It is run again if what it saw did not reach the log or
//     what it wrote was taken back, so it must be safe to repeat.
//
//   void Observe(const AppliedState&)
//     Optional. Reads the store, in the combiner, once the batch is durable. This is the place for
//     whatever needs the key order or a snapshot. It is skipped if Decide failed.
//
//   Result Finish()
//     Returns the result, outside the combiner. It too is skipped if Decide failed.
//
// An operation that works in steps (see Draft::ContinueLater) goes through Decide and Observe for
// each step. It may count a step as done only in Observe.
//
// While the log is short of room, operations wait for a checkpoint. One that the checkpoint itself
// needs must therefore declare a static member `kNeverWaitsForRoom`.
template <class T>
concept Operation = requires(T operation, Draft& draft) {
  { operation.Decide(draft) } -> std::same_as<absl::Status>;
  operation.Finish();
};

template <Operation T>
using ResultOf = decltype(std::declval<T>().Finish());

// Called once, with the operation's result or its error.
template <Operation T>
using Completion = absl::AnyInvocable<void(absl::StatusOr<ResultOf<T>>) &&>;

// An operation of any type, with its completion.
struct Command {
  virtual ~Command() = default;
  virtual absl::Status Decide(Draft& draft) = 0;
  virtual void Observe(const AppliedState& applied) = 0;
  // Calls the completion: with the operation's result if `status` is OK, and else with `status`.
  virtual void Complete() = 0;
  virtual bool never_waits_for_room() const = 0;

  // The write path's notes on the latest decision.
  absl::Status status;
  bool wrote = false;      // It committed a write, so it fails if the log does.
  bool retried = false;    // It is being decided again because the log failed.
  bool continues = false;  // It has another step to take.

  Command* next_published = nullptr;  // The link in the combiner's list.
};

// The Command for operations of type T.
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
    if (status.ok()) {
      std::move(done_)(operation_.Finish());
    } else {
      std::move(done_)(std::move(status));
    }
  }

  bool never_waits_for_room() const override {
    return requires { T::kNeverWaitsForRoom; };
  }

 private:
  T operation_;
  Completion<T> done_;
};

}  // namespace coppice
