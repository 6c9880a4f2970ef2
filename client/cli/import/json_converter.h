// The careful way to turn one JSON object into a record of an import. It takes all that is valid,
// and says what is wrong with the rest. For one thread at a time.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "client/cli/import/json_parser.h"
#include "client/cli/import/record.h"

namespace coppice::cli {

class JsonConverter {
 public:
  // With a `key`, each object is stored whole, under that field. Without one, each is an entry as
  // `export` wrote it.
  explicit JsonConverter(const std::optional<std::string>& key) : key_(key) {}

  // Fills in all of a new record but its line, or fails with the cause as the message. The key and
  // the value last until the next call, and neither is longer than `text`.
  absl::Status Convert(std::string_view text, Record& record);

  // Gives the sink the record, or the reason why there is none. Only the sink can make this fail.
  absl::Status AddTo(RecordSink& sink, std::string_view text, std::uint64_t line);

 private:
  absl::Status TakeObject(Record& record);
  absl::Status TakeEntry(Record& record);

  const std::optional<std::string>& key_;
  JsonParser parser_;
  std::string decoded_key_;
  std::string decoded_value_;
};

}  // namespace coppice::cli
