// How the queue commands and `txn` print jobs and the results of pushes.
#pragma once

#include <array>
#include <string>
#include <string_view>

#include "client/cli/io/table.h"
#include "client/cli/session.h"

namespace coppice::cli {

// The name of each v1::JobState, at the index of its number.
inline constexpr std::array<std::string_view, 5> kStateNames = {"", "ready", "delayed", "leased",
                                                                "dead"};

inline JsonObject PushJson(const v1::PushResult& result) {
  return JsonObject().Number("id", result.id()).Bool("duplicate", result.duplicate());
}

// Prints jobs of one queue that are in one state, as JSON or with the columns that suit the state.
class JobPrinter {
 public:
  JobPrinter(Session& session, std::string queue, v1::JobState state);

  void Add(const v1::Job& job);
  void Flush() { table_.Flush(); }

 private:
  Session& session_;
  const std::string queue_;
  const v1::JobState state_;
  Table table_;
};

}  // namespace coppice::cli
