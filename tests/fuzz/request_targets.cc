// Fuzz targets for what clients send to the server.
#include <algorithm>
#include <utility>

#include "coppice/v1/kv.pb.h"
#include "server/grpc/services/plain_batch.h"
#include "server/redis/request_parser.h"
#include "server/redis/session.h"
#include "storage/operations/keys/ranges.h"
#include "storage/operations/keyspaces/indexes.h"
#include "storage/operations/keyspaces/open_views.h"
#include "storage/operations/transaction.h"
#include "storage/query/execute/execution.h"
#include "storage/query/sql/field_path.h"
#include "storage/query/sql/parser.h"
#include "tests/fuzz/target.h"

namespace coppice::fuzz {
namespace {

server::Engine& TheEngine() {
  static const auto kEngine =
      *server::Engine::Open({.in_memory = true, .max_memory = 64 << 20}, {});
  return *kEngine;
}

void PutDocument(std::string_view key, std::string_view value) {
  const Step put{.kind = Step::Kind::kPut, .key = HashKey(key), .value = value};
  Require(TheEngine().database().Run(Transaction{kDefaultKeyspace, {put}}).ok(), "a put works");
}

// The text, a zero byte, and a document. An index must not change the answer.
void RunQuery(std::string_view input) {
  static Scheduler scheduler(1);
  static query::MemoryPool memory{64 << 20};
  Database& database = TheEngine().database();
  const size_t end = std::min(input.find('\0'), input.size());
  const auto query = query::ParseQuery(input.substr(0, end));
  if (!query.ok()) return;
  std::ignore = database.Run(DeleteRange{{kDefaultKeyspace}});
  PutDocument("a", R"({"n": 9223372036854775807, "s": "été", "u": {"t": [1.5, null, true]}})");
  PutDocument("b", R"({"n": "7", "s": -1e308})");
  PutDocument("c", input.substr(std::min(end + 1, input.size())));
  const auto answer = [&] {
    std::string rows;
    const View view = database.Run(OpenViews{{kDefaultKeyspace}})->front();
    query::Explain(**query, view, 1);
    const absl::Status status =
        query::Execute(**query, view, {scheduler, memory}, [&](std::span<const Value>) {
          rows += '.';
          return absl::OkStatus();
        });
    return status.ok() ? std::optional(rows) : std::nullopt;
  };
  const auto plain = answer();
  Require(CreateIndex(database, kDefaultKeyspace, {"n", *query::ParsePath("n")}, scheduler).ok(),
          "an index is made");
  const auto indexed = answer();
  Require(!plain || !indexed || plain == indexed, "an index changes no count of rows");
  std::ignore = database.Run(DropIndex{kDefaultKeyspace, "n"});
  epoch::Collect(SIZE_MAX);
}

// In memory and with no other client, an operation completes before it returns.
struct LoneSession final : redis::Session {
  using Session::Session;
  absl::AnyInvocable<void(Task) &&> Suspend(Resumption) override {
    return [](Task task) { task(); };
  }
};

// The bytes arrive a few at a time.
void RunRedisCommands(std::string_view input) {
  static const server::Tokens kTokens("", "");
  redis::Shared shared{TheEngine(), kTokens};
  LoneSession session(shared);
  redis::RequestParser parser;
  std::vector<char> bytes(input.begin(), input.end());
  std::span<char> unparsed(bytes.data(), 0);
  while (true) {
    redis::Call call{};
    const auto result = parser.Next(unparsed, {100, 1 << 20}, call.words);
    if (result == redis::RequestParser::Result::kIncomplete) {
      const size_t left = bytes.data() + bytes.size() - unparsed.data() - unparsed.size();
      if (left == 0) break;
      unparsed = {unparsed.data(), unparsed.size() + std::min<size_t>(left, 1 + input.size() % 9)};
      continue;
    }
    if (result != redis::RequestParser::Result::kCommand) break;
    if (call.words.empty()) continue;
    call.command = redis::FindCommand(call.words[0]);
    std::span<const redis::Call> calls(&call, 1);
    session.RunSome(calls);
    Require(calls.empty() && session.replies.size() > 0, "each command gets a reply");
    while (session.replies.size() > 0) session.replies.Consume(session.replies.Front().size());
  }
  std::ignore = TheEngine().database().Run(DeleteRange{{kDefaultKeyspace}});
  epoch::Collect(SIZE_MAX);
}

void ReadPlainBatch(std::string_view input) {
  server::PlainBatch batch;
  if (!batch.Parse(input)) return;
  v1::PipelineRequest request;
  Require(request.ParseFromArray(input.data(), static_cast<int>(input.size())) &&
              std::cmp_equal(request.operations_size(), batch.keys.size()),
          "Protocol Buffers finds the same operations");
}

}  // namespace

std::vector<Target> RequestTargets() {
  using namespace std::string_literals;
  std::vector<std::string> commands = {
      "*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$2\r\n12\r\nSET j \"\\x41\" PX 100 NX GET\nGETEX j EXAT "
      "9999999999\n",
      "HELLO 3 AUTH a b SETNAME c\nWATCH k\nMULTI\nINCR k\nEXPIRE k 9 GT\nEXEC\nSCAN 0 MATCH "
      "[a-z]* COUNT 1\n"};
  for (const redis::Command* command : redis::AllCommands()) {
    commands.push_back("SET 1 12\n"s.append(command->name));
    for (int i = 1; i < std::abs(command->arity); ++i) commands.back() += " 1";
    commands.back() += "\n";
  }
  return {{"redis", RunRedisCommands, commands},
          {"pipeline", ReadPlainBatch, {"\n\1s\22\5\n\3\n\1k\22\10\22\6\n\1k\22\1v"}},
          {"query",
           RunQuery,
           {"SELECT DISTINCT *, u.t[0] AS x, -n % 2 / 3 * 4 WHERE n IN (1, '7') OR NOT n BETWEEN 1 "
            "AND 2.5 "
            "ORDER BY x DESC, _key LIMIT 2 OFFSET 1\0{\"n\": 2, \"u\": {\"t\": [\"\\u00e9\"]}}"s,
            "SELECT lower(s), count(DISTINCT n), sum(n), avg(\"n\"), min(_size), max(_revision) "
            "FROM default "
            "GROUP BY 1 HAVING count(*) >= 1\0{\"n\": 1}"s,
            "SELECT substr(upper(_value), -3, length(s)), round(abs(n), 2), coalesce(x, NULL) "
            "WHERE _key LIKE "
            "'a%' AND s REGEXP '^.t' AND n IS NOT NULL AND n != 3\0[1]"s}}};
}

}  // namespace coppice::fuzz
