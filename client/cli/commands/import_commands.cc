// import: checks the whole input into a Staging, and only then writes it.

#include <fmt/core.h>

#include <utility>
#include <vector>

#include "absl/time/clock.h"
#include "client/cli/command.h"
#include "client/cli/commands/messages.h"
#include "client/cli/import/bad_records.h"
#include "client/cli/import/read_records.h"
#include "client/cli/import/staging.h"
#include "client/cli/io/encoding.h"
#include "client/cli/io/progress.h"
#include "client/cli/io/text.h"
#include "client/cli/session.h"

namespace coppice::cli {
namespace {

class Importer final : public RecordSink {
 public:
  Importer(const Arguments& arguments, const v1::Limits& limits)
      : input_(InputName(arguments.Bytes("FILE"))),
        prefix_(arguments.Bytes("--prefix")),
        skip_bad_(arguments.Has("--skip-bad")),
        limits_(limits),
        bad_(skip_bad_, [this](const std::string& message) { Warn(message); }) {}

  absl::Status Add(const Record& record) override {
    const bool fits =
        Fits(record.line, "key", prefix_.size() + record.key.size(), limits_.key_bytes()) &&
        Fits(record.line, "value", record.value.size(), limits_.value_bytes());
    if (!fits) return absl::OkStatus();
    bad_.NoteGoodRecord();
    if (bad_.count() > 0 && !skip_bad_) return absl::OkStatus();
    if (record.expires_at && *record.expires_at <= start_) expired_.Add(record.line);
    if (Trim(record.key).size() != record.key.size() && keyed_) padded_keys_.Add(record.line);
    return staging_.Add(record);
  }

  void Reject(std::uint64_t line, const std::string& cause) override { bad_.Add(line, cause); }

  void Warn(const std::string& warning) override { PrintMessage(input_ + ": " + warning); }

  // Reads all the input. Only if this succeeds may Write follow.
  absl::Status Check(const std::string& path, const ReadOptions& options) {
    keyed_ = options.key.has_value();
    absl::StatusOr<ByteFile> file = ByteFile::Open(path);
    absl::Status status = file.ok() ? ReadRecords(*std::move(file), options, *this) : file.status();
    bad_.Flush();
    if (!status.ok()) return AboutInput(path, status);
    if (bad_.count() > 0 && !bad_.any_good()) {
      return absl::InvalidArgumentError("nothing was imported: every record is bad");
    }
    if (bad_.count() > 0 && !skip_bad_) {
      return absl::InvalidArgumentError(
          fmt::format("nothing was imported, because of {}; --skip-bad imports the others",
                      Plural(bad_.count(), "bad record")));
    }
    if (expired_.count > 0) {
      Warn(fmt::format("{} had already expired, the first on line {}",
                       Plural(expired_.count, "record"), expired_.first_line));
    }
    if (padded_keys_.count > 0) {
      Warn(fmt::format("spaces around {} are kept, the first on line {}",
                       Plural(padded_keys_.count, "key"), padded_keys_.first_line));
    }
    const auto repeats = staging_.FindRepeats();
    if (repeats.ok()) repeats_ = *repeats;
    return repeats.status();
  }

  absl::Status Write(const Session& session) {
    absl::Status refusal;
    client::PipelineWriter writer =
        session.client.Pipeline({.keyspace = session.settings.keyspace,
                                 .on_failure = [&](const client::PipelineAnswer& answer) {
                                   refusal.Update(answer.status);
                                 }});
    Progress progress("Importing");
    std::uint64_t index = 0;
    absl::Status status = staging_.ForEach([&](const Record& record) {
      if (index == repeats_.first) WarnOfRepeats(record);
      if (++index % 256 == 0) progress.Update(index, staging_.size());
      absl::Status added = Put(record, writer);
      return added.ok() ? refusal : added;
    });
    const absl::Status finished = writer.Finish();
    status.Update(finished);
    status.Update(refusal);
    if (status.ok()) return status;
    return {status.code(), fmt::format("{}\nWritten: {} {}, of {}.", std::string(status.message()),
                                       finished.ok() ? "exactly" : "at least",
                                       Plural(writer.answered() - writer.failed(), "record"),
                                       Plural(staging_.size(), "record"))};
  }

  void Report(Session& session) const {
    const std::uint64_t keys = staging_.size() - repeats_.count;
    session.Report(
        JsonObject()
            .Number("records", staging_.size())
            .Number("keys", keys)
            .Number("repeated", repeats_.count)
            .Number("skipped", bad_.count()),
        fmt::format("Imported {} from {}{}", Plural(keys, "key"), Plural(staging_.size(), "record"),
                    bad_.count() > 0 ? ", and skipped " + Plural(bad_.count(), "bad record") : ""));
  }

 private:
  // Records that deserve one warning together.
  struct Tally {
    std::uint64_t count = 0;
    std::uint64_t first_line = 0;

    void Add(std::uint64_t line) {
      if (count++ == 0) first_line = line;
    }
  };

  bool Fits(std::uint64_t line, std::string_view part, std::uint64_t bytes, std::uint64_t limit) {
    if (bytes <= limit) return true;
    Reject(line, fmt::format("the {} has {}, and the limit is {}", part, Plural(bytes, "byte"),
                             Plural(limit, "byte")));
    return false;
  }

  void WarnOfRepeats(const Record& first) {
    Warn(fmt::format("{}, first {} on line {}; the last record of each key is kept",
                     Plural(repeats_.count, "repeated key"), Quote(first.key), first.line));
  }

  absl::Status Put(const Record& record, client::PipelineWriter& writer) {
    std::string_view key = record.key;
    if (!prefix_.empty()) key = prefixed_key_.assign(prefix_).append(key);
    if (!record.expires_at) return writer.Put(key, record.value);

    v1::Operation operation;
    v1::PutOperation& put = *operation.mutable_put();
    put.mutable_key()->assign(key);
    put.mutable_value()->assign(record.value);
    SetTimestamp(*record.expires_at, *put.mutable_expiry()->mutable_at());
    return writer.Add(std::move(operation));
  }

  const std::string input_;
  const std::string prefix_;
  const bool skip_bad_;
  const v1::Limits limits_;
  const absl::Time start_ = absl::Now();
  bool keyed_ = false;
  std::string prefixed_key_;
  Staging staging_;
  Staging::Repeats repeats_;
  BadRecords bad_;
  Tally expired_;
  Tally padded_keys_;
};

absl::StatusOr<ReadOptions> ToReadOptions(const Arguments& arguments) {
  ReadOptions options{.key = arguments.Optional("--key"),
                      .encoding = arguments.Optional("--encoding"),
                      .header_line = arguments.Unsigned("--header-line")};
  if (options.key == "") return absl::InvalidArgumentError("--key is empty");
  if (options.encoding && !IsEncoding(*options.encoding)) {
    return absl::InvalidArgumentError(fmt::format(
        "no encoding is called {}; some are utf-8, utf-16le, windows-1252 and shift_jis",
        Quote(*options.encoding)));
  }
  const std::string& format = arguments.Bytes("--format");
  if (format == "csv" || format == "tsv") options.format = Format::kCsv;
  if (format == "tsv") options.delimiter = '\t';
  if (format == "jsonl") options.format = Format::kJsonLines;
  if (format == "json") options.format = Format::kJson;
  if (std::optional<std::string> delimiter = arguments.Optional("--delimiter")) {
    if (delimiter == "tab" || delimiter == "\\t") delimiter->assign(1, '\t');
    if (delimiter->size() != 1 || !IsUtf8(*delimiter) || delimiter->find_first_of("\"\r\n") == 0) {
      return absl::InvalidArgumentError("--delimiter must be tab, or one ASCII character but \"");
    }
    options.delimiter = delimiter->front();
  }
  if (const auto mark = arguments.Optional("--decimal")) {
    options.decimal_mark = mark == "comma" ? ',' : '.';
  }
  return options;
}

Outcome Import(Session& session, const Arguments& arguments) {
  const absl::StatusOr<ReadOptions> options = ToReadOptions(arguments);
  if (!options.ok()) return Misused(std::string(options.status().message()));
  const auto info = session.client.Info();
  if (!info.ok()) return Failed(info.status());
  // A mistyped keyspace should not wait for a long check.
  absl::Status status = session.client.Count(session.NewRequest<v1::CountRequest>()).status();
  Importer importer(arguments, info->limits());
  if (status.ok()) status = importer.Check(arguments.Bytes("FILE"), *options);
  if (status.ok()) status = importer.Write(session);
  if (status.ok()) importer.Report(session);
  return Failed(status);
}

}  // namespace

std::vector<Command> ImportCommands() {
  using enum Parameter::Type;
  using enum Parameter::Count;
  return {
      {.name = "import",
       .summary = "Store the records of a CSV, TSV or JSON file, or of an export",
       .examples = "coppice import users.csv --key id --prefix user:\n"
                   "zcat events.jsonl.gz | coppice import - --key event_id --skip-bad\n"
                   "coppice export | coppice import - -k copy",
       .parameters =
           {{"FILE", "The file, or - for standard input", kFile, kRequired},
            {"--key", "The field or column of keys; without it, the file is an export"},
            {"--prefix", "Put this before each key"},
            {"--skip-bad", "Leave out bad records; otherwise one stops the whole import", kFlag},
            {"--format",
             "Default: found from the contents",
             kChoice,
             kOptional,
             {"csv", "tsv", "jsonl", "json"}},
            {"--encoding", "Such as windows-1251 (default: UTF-8, UTF-16 or Windows-1252)"},
            {"--delimiter", "A character, or tab (default: comma, semicolon, tab or |)"},
            {"--decimal",
             "The decimal mark of a table's numbers",
             kChoice,
             kOptional,
             {"point", "comma"}},
            {"--header-line", "The line of a table's header; those above are left out", kPositive}},
       .run = Import},
  };
}

}  // namespace coppice::cli
