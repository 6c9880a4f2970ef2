// What the real `coppice` program makes of slips, of Ctrl-C, and of a reader that leaves.

#include <fcntl.h>
#include <unistd.h>

#include <cstdlib>

#include "tests/client/cli/cli_fixture.h"
#include "tests/support/temp_directory.h"

namespace coppice::cli {
namespace {

using ::testing::Not;
using CliMistakesTest = CliTest;

// A terminal for the shell's input.
class Keyboard {
 public:
  Keyboard() { unlockpt(master_); }
  ~Keyboard() { close(master_); }

  std::string path() const { return ptsname(master_); }
  void Type(const std::string& line) const {
    ASSERT_EQ(write(master_, (line + "\n").data(), line.size() + 1), line.size() + 1);
  }

 private:
  const int master_ = posix_openpt(O_RDWR | O_NOCTTY | O_CLOEXEC);
};

TEST_F(CliMistakesTest, JsonInATransactionIsStoredAsTyped) {
  Ok({"txn", "-"}, R"(put k {"a":1}
put list [1, "two # ]"] --ttl 1h  # A comment
queue push q {"order": 7})");
  EXPECT_EQ(Ok({"get", "k"}), R"({"a":1})");
  EXPECT_EQ(Ok({"get", "list"}), R"([1, "two # ]"])");
  EXPECT_THAT(Ok({"queue", "peek", "q"}), HasSubstr(R"({"order": 7})"));
  Ok({"txn", "-"}, "if k value {\"a\":1}\ndel k");
  EXPECT_THAT(Fails(2, {"txn", "-"}, R"(put k {"a":1)"), HasSubstr("is not closed"));
}

TEST_F(CliMistakesTest, TheShellTakesJsonAndSaysInterruptedOnCtrlC) {
  const Keyboard keyboard;
  testing::Process shell(
      {"sh", "-c", R"(exec "$0" <"$1")", COPPICE_CLI_PATH, keyboard.path()},
      {.environment = {"COPPICE_ADDRESS=" + server().address(), "COPPICE_HISTORY="}});
  Ok({"queue", "pause", "q"});
  keyboard.Type(R"(put k {"a": 1})");
  keyboard.Type("queue lease q --wait 1h");
  Await({"queue", "stats", "q", "--json"}, R"("waiting_workers":1)");
  shell.Signal(SIGINT);
  EXPECT_EQ(shell.AwaitError("coppice: "), "interrupted");
  keyboard.Type("exit");
  EXPECT_EQ(shell.Wait().status, 0);
  EXPECT_EQ(Ok({"get", "k"}), R"({"a": 1})");
}

TEST_F(CliMistakesTest, AWordThatLooksLikeASubcommandGetsAWarning) {
  const Result fork = Run({"fork", "list"});
  EXPECT_EQ(fork.status, 0);
  EXPECT_THAT(fork.errors, HasSubstr("`keyspace list`"));
  EXPECT_THAT(Fails(3, {"snapshot", "list"}), HasSubstr("`keyspace list`"));
  EXPECT_THAT(Fails(2, {"fork", "drop", "list"}), HasSubstr("`keyspace drop NAME`"));
  EXPECT_EQ(Run({"fork", "trial"}).errors, "");
}

TEST_F(CliMistakesTest, AMistypedCommandOrOptionGetsASuggestion) {
  EXPECT_THAT(Fails(2, {"scna"}), HasSubstr("unknown command 'scna'; did you mean `scan`?"));
  EXPECT_THAT(Fails(2, {"scan", "--prefx=a"}), HasSubstr("did you mean `--prefix`?"));
}

TEST_F(CliMistakesTest, AMistypedQueueIsPointedOut) {
  Ok({"queue", "push", "ship", "x", "--delay", "1h"});
  for (const char* command : {"lease", "peek", "retry", "purge"}) {
    EXPECT_THAT(Run({"queue", command, "shpi"}).errors, HasSubstr("no queue is called 'shpi'"));
    EXPECT_THAT(Run({"queue", command, "ship"}).errors, Not(HasSubstr("no queue")));
  }
  EXPECT_TRUE(Spawn({"queue", "work", "shpi", "--", "true"}).AwaitError("no queue is called"));
  EXPECT_THAT(Lines(Ok({"queue", "list"})), ElementsAre(HasSubstr("ship")));
}

TEST_F(CliMistakesTest, APeekThatShowsOnlyTheFirstJobsSaysSo) {
  ASSERT_EQ(Bash(R"(seq 101 | "$0" queue push q --lines -)").status, 0);
  EXPECT_THAT(Run({"queue", "peek", "q"}).errors, HasSubstr("the first 100 of 101"));
}

TEST_F(CliMistakesTest, AWaitEndsWhenItsReaderLeaves) {
  Ok({"put", "k", "v"});
  const Result watch = Bash(R"("$0" watch --initial | head -n 1)");
  EXPECT_EQ(watch.status, 0);
  EXPECT_EQ(watch.output + watch.errors, "1\tput\tk\tv\n");
  const Result lease = Bash(R"("$0" queue lease q --wait 1h | true)");
  EXPECT_EQ(lease.status, 0);
  EXPECT_EQ(lease.errors, "");
}

TEST_F(CliMistakesTest, ABlankLineIsNoJob) {
  EXPECT_EQ(Ok({"queue", "push", "q", "--lines", "-"}, "  \n a \n\t\r\n\u00A0\u2003\f\nb\n "),
            "1\n2\n");
  EXPECT_THAT(Ok({"queue", "peek", "q", "--json"}), HasSubstr(R"("payload":" a ")"));
}

TEST_F(CliMistakesTest, ImportTellsOfAMissingOrMistypedKeyOnce) {
  std::string records;
  for (int i = 0; i < 30; ++i) records += R"({"id":1,"f)" + std::to_string(i) + "\":2}\n";
  for (const Words& words : {Words{"import", "-"}, Words{"import", "-", "--skip-bad"},
                             Words{"import", "-", "--key", "di"}}) {
    EXPECT_THAT(Lines(Fails(3, words, records)),
                ElementsAre(ContainsRegex("line 1: .*'id'.*29 more records, up to line 30"),
                            HasSubstr("every record is bad")));
  }
  const Result among_good =
      Run({"import", "-", "--key", "id", "--skip-bad"}, "{\"id\":1}\n{}\n{}\n");
  EXPECT_THAT(Lines(among_good.errors), ElementsAre(HasSubstr("line 2"), HasSubstr("line 3")));
}

TEST_F(CliMistakesTest, AFailedHandshakeIsExplained) {
  const testing::TempDirectory files;
  const auto make_certificate = [&](const std::string& name) {
    return Start({"openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
                  "-noenc", "-subj", "/CN=" + name, "-addext", "subjectAltName=IP:127.0.0.1",
                  "-out", files / (name + ".pem"), "-keyout", files / (name + ".key")});
  };
  ASSERT_EQ(make_certificate("own").status, 0);
  ASSERT_EQ(make_certificate("other").status, 0);
  const std::string own = files / "own.pem";
  const std::string other = files / "other.pem";
  const testing::ServerProcess secure(
      {"--in-memory", "--tls-cert", own, "--tls-key", files / "own.key", "--tls-client-ca", own});
  const auto ping = [&](Words words) {
    words.insert(words.begin(), {"ping", "--address", secure.address()});
    return Fails(3, words);
  };
  EXPECT_THAT(ping({"--tls-ca", own}), HasSubstr("wants a client certificate"));
  EXPECT_THAT(ping({"--tls-ca", own, "--tls-cert", other, "--tls-key", files / "other.key"}),
              HasSubstr("refuses the client certificate"));
  EXPECT_THAT(ping({"--tls-ca", own, "--tls-cert", own, "--tls-key", files / "other.key"}),
              HasSubstr("is the key of --tls-cert"));
  EXPECT_THAT(ping({"--tls-ca", other}), HasSubstr("is not trusted"));
  EXPECT_THAT(ping({}), HasSubstr("If it uses TLS"));
  EXPECT_THAT(Fails(3, {"ping", "--tls-ca", own}), HasSubstr("does not use TLS"));
}

}  // namespace
}  // namespace coppice::cli
