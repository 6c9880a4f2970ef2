#include "client/cli/import/read_records.h"

#include <string_view>
#include <utility>

#include "client/cli/import/csv_reader.h"
#include "client/cli/import/json_reader.h"
#include "client/cli/io/encoding.h"
#include "client/cli/io/progress.h"
#include "client/cli/io/text.h"

namespace coppice::cli {
namespace {

// The content decides, since a pipe has no name and files are often misnamed. `head` is trimmed.
Format FindFormat(std::string_view head) {
  if (head.empty()) return Format::kJsonLines;
  const std::string_view rest = Trim(head.substr(1));
  if (head[0] == '[' && (rest.empty() || rest[0] == '{' || rest[0] == ']')) return Format::kJson;
  const std::size_t line_end = head.find_first_of("\r\n");
  const std::string_view second = line_end == head.npos ? "" : Trim(head.substr(line_end));
  // A bad first line does not make JSON Lines a table.
  if (second.starts_with("{\"")) return Format::kJsonLines;
  if (head[0] != '{') return Format::kCsv;
  return second.empty() || Trim(head.substr(0, line_end)).ends_with('}') ? Format::kJsonLines
                                                                         : Format::kJson;
}

absl::StatusOr<ByteFile> DecodeInput(ByteFile file, const ReadOptions& options, RecordSink& sink) {
  if (options.encoding) return Decode(std::move(file), *options.encoding);
  const absl::StatusOr<EncodingGuess> guess = GuessEncoding(file);
  if (!guess.ok()) return guess.status();
  // An export is Unicode, so other bytes in it are damage.
  if (guess->encoding.empty() || !options.key) return Decode(std::move(file));
  sink.Warn(guess->warning);
  return Decode(std::move(file), guess->encoding);
}

}  // namespace

absl::Status ReadRecords(ByteFile file, const ReadOptions& options, RecordSink& sink) {
  absl::StatusOr<ByteFile> text = DecodeInput(std::move(file), options, sink);
  if (!text.ok()) return text.status();
  Progress progress("Checking");
  text->Observe([&](std::uint64_t offset) { progress.Update(offset, text->size()); });

  std::string head;
  if (absl::Status status = text->Read(0, 64 << 10, head); !status.ok()) return status;
  const Format format = options.format.value_or(FindFormat(Trim(head)));
  if (format == Format::kJsonLines) return ReadJsonLines(*text, options.key, sink);
  if (format == Format::kJson) return ReadJson(*text, options.key, sink);
  return ReadCsv(*text,
                 {.key = options.key.value_or(""),
                  .delimiter = options.delimiter,
                  .decimal_mark = options.decimal_mark,
                  .header_line = options.header_line},
                 sink);
}

}  // namespace coppice::cli
