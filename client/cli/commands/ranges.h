// The options --prefix, --from and --to.
#pragma once

#include <array>
#include <optional>

#include "client/cli/command.h"
#include "client/cli/session.h"

namespace coppice::cli {

inline std::array<Parameter, 3> RangeParameters() {
  return {{{"--prefix", "Only keys that begin with this", Parameter::Type::kKey},
           {"--from", "Only keys from this one on", Parameter::Type::kKey},
           {"--to", "Only keys before this one", Parameter::Type::kKey}}};
}

inline void FillRange(const Arguments& arguments, v1::KeyRange& range) {
  range.set_prefix(arguments.Bytes("--prefix"));
  range.set_start(arguments.Bytes("--from"));
  range.set_end(arguments.Bytes("--to"));
}

template <typename Request>
Request RangeRequest(const Session& session, const Arguments& arguments) {
  auto request = session.NewRequest<Request>();
  FillRange(arguments, *request.mutable_range());
  return request;
}

// The API reads an empty end as none, but no key comes before the empty one.
inline std::optional<Outcome> RefuseEmptyEnd(const Arguments& arguments) {
  if (arguments.Optional("--to") != "") return std::nullopt;
  return Misused("--to is empty; leave it out to go on to the last key");
}

}  // namespace coppice::cli
