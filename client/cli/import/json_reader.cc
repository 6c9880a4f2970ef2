#include "client/cli/import/json_reader.h"

#include <memory>
#include <string_view>
#include <vector>

#include "client/cli/import/json_converter.h"
#include "client/cli/import/json_parser.h"
#include "client/cli/import/json_scanner.h"
#include "client/cli/import/json_splitter.h"
#include "client/cli/io/text.h"

namespace coppice::cli {
namespace {

// The records of a block of JSON Lines, between checking them and giving them to the sink.
class CheckedBlock {
 public:
  CheckedBlock(const LineBlock& block, const std::optional<std::string>& key)
      : key_(key), block_bytes_(block.text.size()), converter_(key) {
    const bool all_utf8 = key && IsUtf8(block.text);
    lines_.reserve(block.lines.size());
    for (std::size_t i = 0; i < block.lines.size(); ++i) {
      const std::string_view text = Trim(block.lines[i]);
      if (text.empty()) continue;
      Line& line = lines_.emplace_back();
      line.record.line = i;
      const bool may_scan = all_utf8 || (key && IsUtf8(text));
      const bool is_good =
          (may_scan && TryScan(text, line.record)) || TryConvert(text, line.record);
      if (!is_good) line.bad_text = text;
    }
  }

  absl::Status Deliver(std::uint64_t first_line, RecordSink& sink) {
    for (Line& line : lines_) {
      line.record.line += first_line;
      absl::Status status = line.bad_text.empty()
                                ? sink.Add(line.record)
                                : converter_.AddTo(sink, line.bad_text, line.record.line);
      if (!status.ok()) return status;
    }
    return absl::OkStatus();
  }

 private:
  struct Line {
    // Until it is delivered, its line counts from the block's first, which is 0.
    Record record;
    // The text of a bad line. Its cause is found again on delivery, since the causes of a block of
    // short lines could take a hundred times its memory.
    std::string_view bad_text;
  };

  bool TryScan(std::string_view text, Record& record) {
    const std::optional<ScannedObject> object = ScanObject(text, *key_);
    if (!object) return false;
    record.key = object->key;
    record.value = object->has_spaces ? Keep(MinifyJson(text, minified_)) : text;
    return true;
  }

  bool TryConvert(std::string_view text, Record& record) {
    if (!converter_.Convert(text, record).ok()) return false;
    record.key = Keep(record.key);
    record.value = Keep(record.value);
    return true;
  }

  // Returns a copy that lasts as long as the block.
  std::string_view Keep(std::string_view bytes) {
    // No key or value is longer than its line, so the copies never outgrow this and never move.
    if (copies_.empty()) copies_.reserve(2 * block_bytes_);
    copies_ += bytes;
    return std::string_view(copies_).substr(copies_.size() - bytes.size());
  }

  const std::optional<std::string>& key_;
  const std::size_t block_bytes_;
  JsonConverter converter_;
  std::vector<Line> lines_;
  std::string minified_;
  std::string copies_;
};

}  // namespace

absl::Status ReadJsonLines(const ByteFile& file, const std::optional<std::string>& key,
                           RecordSink& sink, const BlockOptions& options) {
  const auto check = [&](const LineBlock& block) -> BlockDelivery {
    return [checked = std::make_shared<CheckedBlock>(block, key), &sink](std::uint64_t first_line) {
      return checked->Deliver(first_line, sink);
    };
  };
  return ForEachLineBlock(file, check, options);
}

absl::Status ReadJson(const ByteFile& file, const std::optional<std::string>& key,
                      RecordSink& sink) {
  JsonConverter converter(key);
  JsonSplitter values(file);
  while (values.Next()) {
    if (absl::Status status = converter.AddTo(sink, values.value(), values.line()); !status.ok()) {
      return status;
    }
  }
  return values.status();
}

}  // namespace coppice::cli
