// The queue commands of the real `coppice` program.

#include <fstream>
#include <optional>

#include "tests/client/cli/cli_fixture.h"
#include "tests/support/temp_directory.h"

namespace coppice::cli {
namespace {

class QueueCliTest : public CliTest {
 protected:
  std::string LeaseOne(const std::string& queue) {
    const std::string json = Ok({"queue", "lease", queue, "--json"});
    const size_t start = json.find(R"("lease":")") + 9;
    return json.substr(start, json.find('"', start) - start);
  }

  static Words StatsOf(const std::string& queue) { return {"queue", "stats", queue, "--json"}; }
};

TEST_F(QueueCliTest, AJobsLife) {
  EXPECT_EQ(Ok({"queue", "push", "q", "late", "--priority", "5"}), "1\n");
  EXPECT_THAT(
      Ok({"queue", "push", "q", "-", "--priority", "-5", "--max-attempts", "1", "--json"}, "\xff"),
      HasSubstr(R"({"id":2,"duplicate":false)"));
  EXPECT_THAT(
      Lines(Ok({"queue", "peek", "q", "--json"})),
      ElementsAre(
          HasSubstr(R"({"id":2,"queue":"q","payload_base64":"/w==","priority":-5,"attempt":0,)"),
          HasSubstr(R"("payload":"late")")));
  std::string lease = LeaseOne("q");
  Ok({"queue", "extend", lease, "1h"});
  EXPECT_THAT(Ok({"queue", "nack", lease, "--reason", "no stock"}), HasSubstr("dead"));
  EXPECT_THAT(Fails(1, {"queue", "ack", lease}), HasSubstr("has ended"));
  EXPECT_THAT(Ok({"queue", "peek", "q", "--state", "dead"}), HasSubstr("\\xff\tno stock"));
  EXPECT_EQ(Ok({"queue", "retry", "q"}), "Retried 1 dead job\n");
  Ok({"queue", "pause", "q"});
  Fails(1, {"queue", "lease", "q", "--wait", "10ms"});
  Ok({"queue", "resume", "q"});
  lease = LeaseOne("q");
  Ok({"queue", "move", "q", "r"});
  Ok({"queue", "merge", "r", "s"});
  EXPECT_THAT(Ok(StatsOf("s")), HasSubstr(R"("ready":1,"delayed":0,"leased":1,"dead":0)"));
  EXPECT_EQ(Lines(Ok({"queue", "list"})).size(), 3);
  Ok({"queue", "ack", lease});
  Ok({"queue", "cancel", "1"});
  Fails(1, {"queue", "cancel", "1"});
  Ok({"queue", "drop", "r"});
  Fails(1, {"queue", "drop", "s"});
}

TEST_F(QueueCliTest, ReleaseSpendsNoAttemptAndPurgeTakesOneState) {
  Ok({"queue", "push", "q", "--lines", "-", "--max-attempts", "1"}, "a\nb\nc\n");
  const std::string lease = LeaseOne("q");
  Ok({"queue", "release", lease});
  EXPECT_THAT(Fails(1, {"queue", "release", lease}), HasSubstr("has ended"));
  EXPECT_EQ(Ok({"queue", "peek", "q", "--limit", "1"}), "1\t0\t0/1\ta\n");
  Ok({"queue", "nack", LeaseOne("q")});
  EXPECT_EQ(Ok({"queue", "purge", "q", "--older-than", "1h"}), "Purged 0 dead jobs\n");
  EXPECT_EQ(Ok({"queue", "purge", "q"}), "Purged 1 dead job\n");
  EXPECT_THAT(Ok({"queue", "purge", "q", "--state", "ready", "--json"}),
              HasSubstr(R"("purged":2)"));
  EXPECT_THAT(Fails(2, {"queue", "purge", "q", "--state", "old"}), HasSubstr("'dead'"));
}

TEST_F(QueueCliTest, ALostLeaseFailsTheWholeTransaction) {
  Ok({"txn", "-"}, "if order absent\nput order 30\nqueue push ship order --priority 5\n");
  const std::string finish =
      "put result done\nqueue ack " + LeaseOne("ship") + "\nqueue push mail order\n";
  Ok({"txn", "-"}, finish);
  Ok({"del", "result"});
  EXPECT_THAT(Fails(1, {"txn", "-"}, finish), HasSubstr("the lease on line 2 has ended"));
  Fails(1, {"get", "result"});
  EXPECT_THAT(Ok(StatsOf("mail")), HasSubstr(R"("ready":1,)"));
}

TEST_F(QueueCliTest, LinesReadAlikeHoweverTheyWereSaved) {
  using namespace std::string_literals;
  for (const std::string& file : {"a\nb c\n"s,
                                  "\xEF\xBB\xBF"
                                  "a\r\n\r\nb c"s,
                                  "\xFF\xFE"
                                  "a\0\r\0\n\0b\0 \0c\0"s}) {
    EXPECT_EQ(Lines(Ok({"queue", "push", "q", "--lines", "-"}, file)).size(), 2);
    EXPECT_THAT(Lines(Ok({"queue", "lease", "q", "--count", "9", "--json"})),
                ElementsAre(HasSubstr(R"("payload":"a",)"), HasSubstr(R"("payload":"b c",)")));
  }
  EXPECT_THAT(Fails(3, {"queue", "push", "q", "--lines", "-"}, "a\n" + std::string(4 << 20, 'x')),
              HasSubstr("line 2"));
  EXPECT_EQ(Lines(Bash(R"(seq 25000 | "$0" queue push q --lines -)").output).size(), 25'000);
  EXPECT_THAT(Ok(StatsOf("q")), HasSubstr(R"("ready":25000,)"));
}

TEST_F(QueueCliTest, BadInputIsNamed) {
  EXPECT_THAT(Fails(2, {"queue", "push", "q", "x", "--priority", "high"}), HasSubstr("--priority"));
  EXPECT_THAT(Fails(2, {"queue", "push", "q", "x", "--max-attempts", "4294967296"}),
              HasSubstr("32 bits"));
  EXPECT_THAT(Fails(2, {"queue", "lease", "q", "--for", "30"}), HasSubstr("with a unit"));
  EXPECT_THAT(Fails(2, {"queue", "push", "q"}), HasSubstr("PAYLOAD"));
  EXPECT_THAT(Fails(3, {"queue", "push", "a\tb", "x"}), HasSubstr("control character"));
  EXPECT_THAT(Fails(3, {"queue", "ack", "7"}), HasSubstr("not a lease token"));
  EXPECT_THAT(Fails(3, {"queue", "work", "q", "--", "cat > out"}), HasSubstr("no program"));
  EXPECT_EQ(Ok({"queue", "list"}), "");
}

TEST_F(QueueCliTest, AWaitingWorkerThatIsKilledStrandsNoJob) {
  testing::Process killed = Spawn({"queue", "lease", "q", "--wait", "1h"});
  Await(StatsOf("q"), R"("waiting_workers":1)");
  testing::Process staying =
      Spawn({"queue", "lease", "q", "--wait", "1h", "--timeout", "10s", "--json"});
  Await(StatsOf("q"), R"("waiting_workers":2)");
  killed.Signal(SIGKILL);
  Await(StatsOf("q"), R"("waiting_workers":1)");
  Ok({"queue", "push", "q", "x", "--delay", "50ms"});
  EXPECT_THAT(staying.Wait().output, HasSubstr(R"("attempt":1)"));
}

TEST_F(QueueCliTest, AServerThatStopsEndsTheWaits) {
  testing::Process waiting = Spawn({"queue", "lease", "q", "--wait", "1h"});
  Await(StatsOf("q"), R"("waiting_workers":1)");
  EXPECT_EQ(server().Stop().status, 0);
  EXPECT_THAT(waiting.Wait().errors, HasSubstr("shutting down"));
}

TEST_F(QueueCliTest, WorkPassesPayloadsAsTheyAreAndNacksFailures) {
  const std::string payload = "$(exit 1); `x` " + std::string(1 << 20, 'p');
  Ok({"queue", "push", "q", "-"}, payload);
  Ok({"queue", "push", "q", "fail", "--max-attempts", "1"});
  testing::Process worker = Spawn(
      {"queue", "work", "q", "--", "sh", "-c", "test $COPPICE_JOB_ID = 1 && exec cat; exit 7"});
  Await(StatsOf("q"), R"("ready":0,"delayed":0,"leased":0,"dead":1)");
  worker.Signal(SIGTERM);
  const Result result = worker.Wait();
  EXPECT_EQ(result.status, 0);
  EXPECT_TRUE(result.output == payload);
  EXPECT_THAT(Ok({"queue", "peek", "q", "--state", "dead"}), HasSubstr("exit status 7"));
}

TEST_F(QueueCliTest, WorkStopsTheCommandOfACancelledJob) {
  Ok({"queue", "push", "q", "x"});
  testing::Process worker = Spawn({"queue", "work", "q", "--for", "1s", "--", "sleep", "200"});
  Await(StatsOf("q"), R"("leased":1)");
  Ok({"queue", "cancel", "1"});
  EXPECT_TRUE(worker.AwaitError("gets SIGTERM"));
  worker.Signal(SIGTERM);
  EXPECT_EQ(worker.Wait().status, 0);
}

TEST(QueueWorkTest, KeepsItsLeasesThroughARestartAndFinishesOnSigterm) {
  const testing::TempDirectory scratch;
  std::optional<testing::ServerProcess> server(std::in_place,
                                               Words{"--data-dir", scratch / "data"});
  const std::string address = server->address();
  const auto queue = [&](Words words) {
    words.insert(words.begin(), {COPPICE_CLI_PATH, "--address", address, "--json", "queue"});
    return words;
  };
  const std::string script = "echo started `cat` >&2; until test -e $0; do sleep 0.02; done";
  testing::Process worker(queue({"work", "q", "--concurrency", "2", "--for", "15s", "--", "sh",
                                 "-c", script, scratch / "go"}));
  testing::RunProcess(queue({"push", "q", "one"}));
  ASSERT_EQ(worker.AwaitError("started "), "one");
  server->Stop(SIGKILL);
  ASSERT_TRUE(worker.AwaitError("; trying again"));
  server.emplace(Words{"--data-dir", scratch / "data", "--listen", address});
  const std::string first = testing::RunProcess(queue({"peek", "q", "--state", "leased"})).output;
  while (testing::RunProcess(queue({"peek", "q", "--state", "leased"})).output == first) {
  }
  testing::RunProcess(queue({"push", "q", "two"}));
  ASSERT_EQ(worker.AwaitError("started "), "two");
  worker.Signal(SIGTERM);
  ASSERT_TRUE(worker.AwaitError("finishing 2 jobs"));
  testing::RunProcess(queue({"push", "q", "three"}));
  std::ofstream(scratch / "go").flush();
  EXPECT_EQ(worker.Wait().status, 0);
  EXPECT_THAT(testing::RunProcess(queue({"stats", "q"})).output,
              HasSubstr(R"("ready":1,"delayed":0,"leased":0,"dead":0)"));
}

}  // namespace
}  // namespace coppice::cli
