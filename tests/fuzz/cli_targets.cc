// Fuzz targets for the parsers of the command-line client.
#include <simdjson.h>

#include "client/cli/commands/txn_file.h"
#include "client/cli/import/read_records.h"
#include "tests/fuzz/target.h"

namespace coppice::fuzz {
namespace {

cli::ByteFile FileOf(std::string_view bytes) {
  cli::ByteFile file;
  Require(file.Append(bytes).ok(), "the input is stored");
  return file;
}

struct JsonChecker final : cli::RecordSink {
  absl::Status Add(const cli::Record& record) override {
    static simdjson::dom::parser parser;
    const auto error = parser.parse(simdjson::padded_string(record.value)).error();
    // It has no room for the largest numbers, which are kept as they were typed.
    Require(!keyed || !error || error == simdjson::NUMBER_ERROR, "a record is JSON");
    return absl::OkStatus();
  }
  void Reject(uint64_t, const std::string& cause) override {
    Require(!cause.empty(), "it says why");
  }
  void Warn(const std::string&) override {}

  bool keyed = false;
};

// The first byte chooses the options.
void ImportFile(std::string_view input) {
  if (input.empty()) return;
  const auto choice = static_cast<uint8_t>(input[0]);
  cli::ReadOptions options;
  JsonChecker checker;
  checker.keyed = choice % 2 == 0;
  if (checker.keyed) options.key = "id";
  if (choice / 2 % 4 != 0) options.format = static_cast<cli::Format>(choice / 2 % 4 - 1);
  if (choice >= 200) options.header_line = 2;
  if (choice >= 230) options.decimal_mark = ',';
  std::ignore = cli::ReadRecords(FileOf(input.substr(1)), options, checker);
}

void ReadTransaction(std::string_view input) {
  v1::Limits limits;
  limits.set_operations(100);
  const auto txn = cli::ParseTxnFile(FileOf(input), limits);
  v1::TxnRequest received;
  Require(!txn.ok() || received.ParseFromString(txn->request.SerializeAsString()),
          "a server can read it");
}

}  // namespace

std::vector<Target> CliTargets() {
  using namespace std::string_literals;
  return {
      {"import",
       ImportFile,
       {"0id,name,n\r\n1,\"a \"\"b\"\"\r\nc\",2.5\r\n2,,007\r\n",
        "0\xEF\xBB\xBFsep=;\nTitle\n\n ID ;price\nx;1,5\ny;-2e3\n", "0id\tn\n\xE9\t1\n",
        "0\xFF\xFEi\0d\0,\0n\0\n\0a\0,\0b\0\n\0"s,
        "0{\"id\": 1, \"a\": [{}, \"\\u00e9\"]}\n{\"id\": \"x\"}\n",
        "0[{\"id\": 1.0},\n {\"id\": \"]\"}]",
        R"(1{"key":"k","value_base64":"AP8=","revision":1,"expires_at":"2030-01-01T00:00:00Z"})"}},
      {"txn",
       ReadTransaction,
       {"if k absent\nif k revision 3\nif 'k' value \"v\" # why\r\nput k $'\\x00\\n' --ttl 1.5h "
        "--if-absent\n",
        "\xEF\xBB\xBFincr n -1\ndel a b\nget -- -k\nexpire k never\nqueue ack 1.00\n"
        "queue push q job --priority=-5 --delay 7d12h --max-attempts 3 --dedupe-key d\n"}}};
}

}  // namespace coppice::fuzz
