// The real `coppice` program against the real server.

#include <arpa/inet.h>
#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <sstream>
#include <string>
#include <vector>

#include "tests/client/cli/cli_fixture.h"
#include "tests/support/temp_directory.h"

namespace coppice::cli {
namespace {

TEST_F(CliTest, ToursTheIeeeRegistry) {
  const Result import = Run({"import", "/usr/share/ieee-data/oui.csv", "--key", "Assignment"});
  EXPECT_EQ(import.output, "Imported 32,527 keys from 32,530 records\n");
  EXPECT_THAT(import.errors, HasSubstr("3 repeated keys"));
  EXPECT_THAT(Ok({"get", "5885E9"}),
              HasSubstr(R"({"Registry":"MA-L","Assignment":"5885E9","Organization Name":"Realme)"));
  EXPECT_EQ(Ok({"scan", "--prefix", "00000", "--keys-only", "--limit", "2"}), "000000\n000001\n");
  Ok({"snapshot", "before"});
  EXPECT_EQ(Ok({"del", "--prefix", ""}), "Deleted 32,527 keys\n");
  EXPECT_EQ(Ok({"count"}), "0\n");
  const Words keys = Lines(Ok({"-k", "before", "scan", "--keys-only"}));
  EXPECT_EQ(keys.size(), 32'527);
  EXPECT_EQ(std::ranges::adjacent_find(keys, std::greater_equal()), keys.end());

  const Result head = Bash(R"("$0" export -k before | head -c 7)");
  EXPECT_EQ(head.status, 0);
  EXPECT_EQ(head.output + head.errors, R"({"key":)");
}

TEST_F(CliTest, PutsGetsAndDeletes) {
  EXPECT_THAT(Ok({"put", "k", "", "--json"}), MatchesRegex("\\{\"revision\":[0-9]+\\}\n"));
  EXPECT_EQ(Ok({"get", "k"}), "");
  EXPECT_THAT(Fails(1, {"put", "k", "v", "--if-absent"}), HasSubstr("exists"));
  EXPECT_THAT(Fails(1, {"put", "k", "v", "--if-revision", "99"}), HasSubstr("not at revision 99"));
  Ok({"put", "--", "-k", "--json"});
  EXPECT_EQ(Ok({"get", "--", "-k"}), "--json");
  EXPECT_EQ(Ok({"del", "k", "missing", "--", "-k"}), "Deleted 2 keys\n");
  EXPECT_THAT(Fails(1, {"get", "k"}), HasSubstr("no key 'k'"));
  EXPECT_THAT(Fails(1, {"del", "k"}), HasSubstr("no key 'k'"));
  EXPECT_THAT(Fails(2, {"del"}), HasSubstr("keys or --prefix"));
  EXPECT_THAT(Fails(3, {"get", "k", "-k", "nowhere"}), HasSubstr("nowhere"));
  EXPECT_THAT(Fails(3, {"put", "k", "-"}, std::string((3 << 20) + 1, 'v')), HasSubstr("limit"));
}

TEST_F(CliTest, CountsAndExpires) {
  EXPECT_EQ(Ok({"incr", "n", "-1"}), "-1\n");
  EXPECT_EQ(Ok({"incr", "n"}), "0\n");
  Ok({"incr", "n", "9223372036854775807"});
  EXPECT_THAT(Fails(3, {"incr", "n"}), HasSubstr("overflow"));
  Ok({"expire", "n", "2h"});
  EXPECT_THAT(Ok({"get", "n", "--json"}), HasSubstr(R"("expires_at":"2)"));
  Ok({"expire", "n", "never"});
  EXPECT_EQ(Ok({"scan"}), "n\t9223372036854775807\n");
  EXPECT_THAT(Fails(1, {"expire", "missing", "1s"}), HasSubstr("no key"));
}

TEST_F(CliTest, ScansRanges) {
  Ok({"txn", "-"}, "put a 1\nput b $'x\\ty\\x1b'\nput c 3\nput d 4");
  EXPECT_EQ(Ok({"scan", "--from", "b", "--to", "d", "--reverse"}), "c\t3\nb\tx\\ty\\x1b\n");
  EXPECT_THAT(Ok({"scan", "--limit", "1", "--keys-only", "--json"}),
              MatchesRegex("\\{\"key\":\"a\",\"revision\":[0-9]+\\}\n"));
  EXPECT_THAT(Ok({"count", "--from", "c", "--json"}), HasSubstr(R"({"count":2,)"));
}

TEST_F(CliTest, RunsATransactionFromWindows) {
  const std::string file =
      "\xEF\xBB\xBF# An order\r\nif order:7 absent\r\n\r\nput order:7 '{\"total\": 30}'\r\n"
      "incr stock -1\r\nget order:7\r\nexpire stock 1h\r\ndel x\r\n";
  EXPECT_THAT(Ok({"txn", "-", "--json"}, file), HasSubstr(R"({"key":"stock","value":-1})"));
  EXPECT_THAT(Fails(1, {"txn", "-"}, file), HasSubstr("line 2 does not hold"));
  EXPECT_THAT(Fails(1, {"txn", "-"}, "if stock value -1\ndel a b\nput stock 0 --if-absent"),
              HasSubstr("line 3"));
  EXPECT_THAT(Fails(2, {"txn", "-"}, "incr stock\nscan"),
              HasSubstr("line 2: 'scan' is not a step"));
  EXPECT_THAT(Fails(2, {"txn", "-"}, "incr stock\nif a absent"), HasSubstr("tested first"));
  EXPECT_EQ(Ok({"get", "stock"}), "-1");
  EXPECT_EQ(Ok({"get", "order:7"}), R"({"total": 30})");
}

TEST_F(CliTest, ForksAndRollsBack) {
  Ok({"keyspace", "create", "live"});
  Ok({"put", "k", "old", "-k", "live"});
  Ok({"snapshot", "then", "--ttl", "1h", "-k", "live"});
  Ok({"fork", "trial", "-k", "then"});
  Ok({"put", "k", "new", "-k", "live"});
  EXPECT_THAT(Fails(3, {"put", "k", "v", "-k", "then"}), HasSubstr("snapshot"));
  EXPECT_THAT(Ok({"keyspace", "list"}), ContainsRegex("trial\tfork\t1\t[^\t]+\tthen"));
  Ok({"keyspace", "rollback", "live", "--to", "then"});
  EXPECT_EQ(Ok({"get", "k", "-k", "live"}), "old");
  Ok({"keyspace", "drop", "trial"});
  EXPECT_THAT(Fails(1, {"keyspace", "drop", "trial"}), HasSubstr("trial"));
  EXPECT_EQ(Lines(Ok({"keyspace", "list", "--json"})).size(), 3);
}

TEST_F(CliTest, ExportIntoImportReproducesEveryByteAndExpiry) {
  std::string bytes;
  std::string steps;
  for (int byte = 0; byte < 256; ++byte) {
    bytes += static_cast<char>(byte);
    const std::string word = {
        '$', '\'', '\\', 'x', "0123456789abcdef"[byte / 16], "0123456789abcdef"[byte % 16], '\''};
    steps.append("put --ttl 100d -- ").append(word).append(" ").append(word).append("\n");
  }
  Ok({"txn", "-"}, steps);
  Ok({"put", "all", "-"}, bytes);
  // The largest value, in its longest JSON form.
  Ok({"put", "zeros", "-"}, std::string(3 << 20, '\0'));
  Ok({"keyspace", "create", "copy"});
  const Result result = Bash(R"(
    entries() { "$0" export -k "$1" | sed -E 's/,"revision":[0-9]+//'; }
    "$0" export | "$0" import - -k copy && cmp <(entries default) <(entries copy))");
  EXPECT_EQ(result.status, 0);
  EXPECT_EQ(result.output + result.errors, "Imported 258 keys from 258 records\n");
  EXPECT_EQ(Ok({"get", "all", "-k", "copy"}), bytes);
  EXPECT_THAT(Ok({"get", "\xFF", "-k", "copy", "--json"}),
              ContainsRegex(R"("key_base64":"/w==","value_base64":"/w==",.*"expires_at")"));
}

TEST_F(CliTest, ImportsNothingFromABadFileUnlessToldToSkip) {
  const std::string table = "id,n\na,1\nb\n" + std::string(16 << 10, 'k') + ",3\nd,4\n";
  const std::string errors = Fails(3, {"import", "-", "--key", "id", "--prefix", "p:"}, table);
  EXPECT_THAT(errors, HasSubstr("line 3: it has 1 cell"));
  EXPECT_THAT(errors, HasSubstr("line 4: the key has 16,386 bytes"));
  EXPECT_EQ(Ok({"count"}), "0\n");
  EXPECT_EQ(Ok({"import", "-", "--key", "id", "--prefix", "p:", "--skip-bad", "--json"}, table),
            "{\"records\":2,\"keys\":2,\"repeated\":0,\"skipped\":2}\n");
  EXPECT_EQ(Ok({"scan", "--keys-only"}), "p:a\np:d\n");
  Ok({"snapshot", "frozen"});
  EXPECT_THAT(Fails(3, {"import", "-", "--key", "id", "-k", "frozen"}, "id\na\n"),
              HasSubstr("Written: exactly 0 records"));
  EXPECT_THAT(Fails(3, {"import", "no-such-file"}), HasSubstr("no-such-file: cannot read"));
}

TEST_F(CliTest, DescribesTheServer) {
  EXPECT_THAT(Ok({"ping"}), HasSubstr("answered in"));
  EXPECT_THAT(Ok({"info", "--json"}), HasSubstr(R"("max_key_bytes":16384)"));
  Ok({"put", "k", "v"});
  EXPECT_THAT(Ok({"stats"}), HasSubstr("\nkeys\t1\n"));
  // A server without a disk has no free space to tell of, which is not the same as none.
  EXPECT_THAT(Ok({"stats", "--json"}), ContainsRegex(R"("log_bytes":0,"disk_full":false)"));
  const testing::TempDirectory files;
  const testing::ServerProcess durable({"--data-dir", files / "data"});
  EXPECT_THAT(Ok({"stats", "--json", "--address", durable.address()}),
              ContainsRegex(R"("disk_free_bytes":[1-9][0-9]*,"disk_full":false)"));
}

TEST_F(CliTest, FailsWhenItsOutputIsLost) {
  for (const char* script : {R"("$0" count > /dev/full)", R"("$0" count >&-)"}) {
    const Result result = Bash(script);
    EXPECT_EQ(result.status, 3) << script;
    EXPECT_THAT(result.errors, HasSubstr("cannot write to standard output"));
  }
}

TEST_F(CliTest, ExplainsWrongUsage) {
  EXPECT_THAT(Fails(2, {}), HasSubstr("Commands:"));
  EXPECT_THAT(Fails(2, {"frob"}), HasSubstr("unknown command 'frob'"));
  EXPECT_THAT(Fails(2, {"keyspace"}), HasSubstr("coppice keyspace --help"));
  EXPECT_THAT(Fails(2, {"ping", "--address", "7450"}), HasSubstr("HOST:PORT"));
  EXPECT_THAT(Ok({"put", "--help"}), HasSubstr("Usage: coppice put KEY VALUE"));
}

TEST_F(CliTest, SaysWhatToDoAboutARefusedConnection) {
  // A port that is ours, and on which nobody listens.
  const int holder = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
  sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  socklen_t size = sizeof(address);
  ASSERT_EQ(bind(holder, reinterpret_cast<sockaddr*>(&address), size), 0);
  ASSERT_EQ(getsockname(holder, reinterpret_cast<sockaddr*>(&address), &size), 0);
  const std::string target = "127.0.0.1:" + std::to_string(ntohs(address.sin_port));
  for (const char* command : {"ping", "scan"}) {
    const std::string errors = Fails(3, {command, "--address", target});
    EXPECT_THAT(errors, HasSubstr(target + " is unavailable: Connection refused"));
    EXPECT_THAT(errors, HasSubstr("`coppice-server`"));
  }
  close(holder);
}

TEST_F(CliTest, BenchMeasuresFourKindsOfWorkAndLeavesNothing) {
  const Words lines = Lines(Ok({"bench", "--keys", "500", "--clients", "2", "--for", "50ms"}));
  EXPECT_THAT(lines, ::testing::Each(MatchesRegex("[a-z]+ (get|put)\t[1-9][0-9]*\t.*")));
  EXPECT_EQ(lines.size(), 4U);
  EXPECT_EQ(Lines(Ok({"keyspace", "list"})).size(), 1U);
}

}  // namespace
}  // namespace coppice::cli
