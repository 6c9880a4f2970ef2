// The query commands of the real `coppice` program.

#include "tests/client/cli/cli_fixture.h"

namespace coppice::cli {
namespace {

using QueryCliTest = CliTest;

TEST_F(QueryCliTest, TheVendorsWithTheMostAssignmentsAreThoseThatSqliteFinds) {
  const std::string file = "/usr/share/ieee-data/oui.csv";
  Ok({"import", file, "--key", "Assignment"});
  const std::string columns = R"(SELECT "Organization Name", count(*) AS n )";
  const std::string rest = " GROUP BY 1 ORDER BY n DESC, 1 LIMIT 50";
  // Of a repeated key, the last record stays.
  const Result expected = Start(
      {"sqlite3", "-tabs", ":memory:", ".import --csv " + file + " t",
       columns + "FROM t WHERE rowid IN (SELECT max(rowid) FROM t GROUP BY Assignment)" + rest});
  ASSERT_EQ(Lines(expected.output).size(), 50) << expected.errors;
  EXPECT_EQ(Ok({"query", columns + rest}), expected.output);

  Ok({"index", "create", "vendor", "--field", "Organization Name"});
  EXPECT_EQ(Ok({"index", "list"}), "vendor\t\"Organization Name\"\t32527\n");
  const std::string lookup = R"(SELECT count(*) WHERE "Organization Name" = ?)";
  EXPECT_THAT(Ok({"query", lookup, "--param", "Apple, Inc.", "--explain"}),
              HasSubstr("index \"vendor\""));
  EXPECT_THAT(expected.output,
              HasSubstr("Apple, Inc.\t" + Ok({"query", lookup, "--param", "Apple, Inc."})));
  EXPECT_EQ(Lines(Ok({"query", "SELECT *"})).size(), 32'527);
  EXPECT_EQ(Bash(R"("$0" query 'SELECT *' | head -1)").status, 0);
  Ok({"index", "drop", "vendor"});
  Fails(1, {"index", "drop", "vendor"});
}

TEST_F(QueryCliTest, CellsKeepTheirTypesAndCannotRunAsFormulas) {
  Ok({"put", "\xff", R"({"f":"=1+1","g":" @x;=y","n":-5,"r":2.0,"t":"a,\"b\""})"});
  EXPECT_EQ(Ok({"query", R"(SELECT f AS "=""x", g, n, r, t, z)", "--csv"}),
            "\"'=\"\"x\",g,n,r,t,z\n'=1+1,\"' @x;'=y\",-5,2.0,\"a,\"\"b\"\"\",\n");
  EXPECT_EQ(Ok({"query", R"(SELECT _key, r AS "a""b", z)", "--json"}),
            "{\"_key_base64\":\"/w==\",\"a\\\"b\":2.0,\"z\":null}\n");
  EXPECT_EQ(Ok({"query", "SELECT ? a, ? b, ? c, ? d, ? e", "--json", "--param", "-7", "--param",
                "007", "--param", "\"7\"", "--param", "null", "--param", "[a,b]"}),
            "{\"a\":-7,\"b\":\"007\",\"c\":\"7\",\"d\":null,\"e\":\"[a,b]\"}\n");
  EXPECT_THAT(Fails(3, {"query", "SELECT a FROM"}),
              HasSubstr("\n  SELECT a FROM\n               ^"));
  EXPECT_THAT(Fails(3, {"query", "SELECT a FROM nowhere"}), HasSubstr("no keyspace"));
}

TEST_F(QueryCliTest, ComponentsComeLargestFirstAndWholeAcrossPages) {
  Ok({"txn", "-"}, R"(put c:1 '{"email":"a","phone":1}'
put c:2 '{"email":null,"phone":null}'
put c:3 '{"email":"b","phone":1}'
put c:4 '{"email":"b"}'
put other '{"email":"a"}')");
  EXPECT_EQ(Ok({"components", "--link", "email, phone", "--prefix", "c:", "--json"}),
            "{\"size\":3,\"keys\":[\"c:1\",\"c:3\",\"c:4\"]}\n{\"size\":1,\"keys\":[\"c:2\"]}\n");
  const Result chain = Bash(R"(seq 30000 | awk 'BEGIN { print "src,dst" } { print $1 "," $1 + 1 }' |
      "$0" import - --format csv --key src >&2 && "$0" components --link src,dst --min-size 2 | awk '{ print $1, NF }')");
  EXPECT_EQ(chain.output, "30000 30001\n");
}

TEST_F(QueryCliTest, AQueryWhoseClientLeavesStopsAndFreesItsSnapshot) {
  Bash(
      R"(seq 3000 | awk '{ printf "{\"id\":%d,\"t\":\"%030000d-%d\"}\n", $1, 0, $1 }' | "$0" import - --format jsonl --key id)");
  // Several minutes of work. The texts differ, since a repeated one would be matched only once.
  const std::string slow = "SELECT count(*) WHERE t LIKE '%" + std::string(990, '0') + "1'";
  EXPECT_THAT(Fails(3, {"query", slow, "--timeout", "300ms"}), HasSubstr("did not answer"));
  Ok({"del", "--prefix", ""});
  for (int tries = 0;
       Bash(R"("$0" stats --json | grep -Eq '"data_bytes":[0-9]{1,6},')").status != 0; ++tries) {
    ASSERT_LT(tries, 500);
  }
}

}  // namespace
}  // namespace coppice::cli
