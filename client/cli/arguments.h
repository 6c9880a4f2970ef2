// What a command takes, and what it was given.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/status.h"
#include "absl/time/time.h"

namespace coppice::cli {

// An option or a positional argument. Parsing, help and completion all follow from it.
struct Parameter {
  enum class Type {
    kBytes,
    kText,      // UTF-8.
    kKey,       // Bytes that complete as a key.
    kFile,      // A path, or "-".
    kKeyspace,  // The name of a keyspace or snapshot.
    kQueue,
    kDuration,
    kDelay,  // A duration that may be zero.
    kUnsigned,
    kPositive,
    kCount,  // Positive, and within 32 bits.
    kSigned,
    kChoice,  // Nothing but one of `choices`.
    kFlag,    // An option without a value.
  };
  enum class Count { kOptional, kRequired, kAny };

  // "--ttl" for an option, "KEY" for a positional argument.
  std::string_view name;
  std::string_view help;
  Type type = Type::kBytes;
  // kAny is for the last positional argument, or for an option that may be repeated.
  Count count = Count::kOptional;
  // Words that are accepted besides the values of `type`.
  std::vector<std::string_view> choices;
  // Such as "-k".
  std::string_view short_name;

  bool option() const { return name.starts_with('-'); }
  bool IsCalled(std::string_view word) const {
    return option() && !word.empty() && (word == name || word == short_name);
  }
};

// Values by their parameter's name. Each is checked as it is added, so reading cannot fail.
class Arguments {
 public:
  absl::Status Add(const Parameter& parameter, std::string value);

  bool Has(std::string_view name) const { return values_.contains(name); }
  const std::vector<std::string>& All(std::string_view name) const;
  // Empty if absent.
  const std::string& Bytes(std::string_view name) const;
  std::optional<std::string> Optional(std::string_view name) const;

  // Each is unset if the parameter is absent, or is one of its `choices`.
  std::optional<absl::Duration> Duration(std::string_view name) const;
  std::optional<std::uint64_t> Unsigned(std::string_view name) const;
  std::optional<std::int64_t> Signed(std::string_view name) const;

 private:
  std::map<std::string_view, std::vector<std::string>> values_;
};

}  // namespace coppice::cli
