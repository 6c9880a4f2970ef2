// Watches and diffs on the real server.

#include <atomic>
#include <map>
#include <random>
#include <thread>

#include "coppice/keyspace.h"
#include "coppice/watcher.h"
#include "tests/client/cli/cli_fixture.h"
#include "tests/support/temp_directory.h"

namespace coppice::cli {
namespace {

using WatchCliTest = CliTest;

TEST_F(WatchCliTest, PrintsContentsThenChangesWithTransactionsMarked) {
  Ok({"put", "a0", "old"});
  Ok({"snapshot", "start"});
  testing::Process watch({"bash", "-c",
                          R"(exec "$0" --address "$1" watch --prefix a --initial --json >&2)",
                          COPPICE_CLI_PATH, server().address()});
  const auto next = [&] { return watch.AwaitError(R"({"type":)").value_or("the end"); };
  EXPECT_EQ(next(), R"("put","key":"a0","value":"old","revision":1,"initial":true})");
  Ok({"txn", "-"}, "put a1 x --ttl 10ms\nput b y\ndel a0\n");
  EXPECT_THAT(
      next(),
      MatchesRegex(R"("put","key":"a1","value":"x","revision":3,"expires_at":".*","more":true\})"));
  EXPECT_EQ(next(), R"("delete","key":"a0","revision":3})");
  EXPECT_EQ(next(), R"("expire","key":"a1","revision":4})");
  Ok({"keyspace", "rollback", "default", "--to", "start"});
  EXPECT_EQ(next(), R"("reset","revision":5})");
  EXPECT_THAT(next(), HasSubstr(R"("value":"old")"));
  EXPECT_EQ(Bash(R"(timeout 1 "$0" watch b --from-revision 1)").output, "3\tput\tb\ty\n5\treset\n");
  EXPECT_THAT(Fails(3, {"watch", "--from-revision", "99"}), HasSubstr("the server is at 5"));
  EXPECT_THAT(Fails(2, {"watch", "--from-revision", "1", "--lineage", "7"}),
              HasSubstr("16 digits"));
  EXPECT_THAT(Fails(3, {"watch", "-k", "nowhere"}), HasSubstr("no keyspace"));
}

TEST_F(WatchCliTest, DiffListsChangesInOrderHoweverLarge) {
  Ok({"txn", "-"}, "put gone 1\nput same 1\nput changed 1\n");
  Ok({"fork", "trial"});
  Ok({"txn", "-", "-k", "trial"}, "del gone\nput same 1\nput changed 2\nput added $'\\xff'\n");
  EXPECT_THAT(Lines(Ok({"diff", "default", "trial", "--json"})),
              ElementsAre(R"({"type":"added","key":"added","new_base64":"/w=="})",
                          R"({"type":"changed","key":"changed","old":"1","new":"2"})",
                          R"({"type":"removed","key":"gone","old":"1"})"));
  Ok({"put", "large", "-"}, std::string(3 << 20, 'a'));
  Ok({"put", "large", "-", "-k", "trial"}, std::string(3 << 20, 'b'));
  EXPECT_TRUE(Ok({"diff", "default", "trial", "--prefix", "l"}) ==
              "changed\tlarge\t" + std::string(3 << 20, 'a') + "\t" + std::string(3 << 20, 'b') +
                  "\n");
}

// The backup has the key "a". "lost" is written after it, and "new" after the restore.
class WatchAcrossRestoreTest : public ::testing::Test {
 protected:
  void SetUp() override {
    Run({"put", "a", "1"});
    Run({"backup", files / "backup"});
    Run({"put", "lost", "2"});
  }

  void Restore() {
    server->Stop();
    // On another port at first, so that no watcher comes back to a revision that does not exist
    // yet.
    server.emplace(Words{"--restore", files / "backup", "--data-dir", files / "restored"});
    Run({"put", "new", "2"});
    Restart("restored");
  }

  void Restart(const std::string& directory) {
    server->Stop();
    server.emplace(Words{"--data-dir", files / directory, "--listen", address});
  }

  void Run(Words words) const {
    words.insert(words.begin(), {COPPICE_CLI_PATH, "--address", server->address()});
    ASSERT_EQ(testing::RunProcess(words).status, 0);
  }

  testing::Process Watch(const std::string& options) const {
    return testing::Process({"sh", "-c", R"(exec "$0" --address "$1" watch --json $2 >&2)",
                             COPPICE_CLI_PATH, address, options});
  }

  static std::string NextLine(testing::Process& watch) {
    return watch.AwaitError(R"({"type":)").value_or("the end");
  }

  const testing::TempDirectory files;
  std::optional<testing::ServerProcess> server{std::in_place, Words{"--data-dir", files / "data"}};
  const std::string address = server->address();
};

TEST_F(WatchAcrossRestoreTest, ARunningWatchIsResetAndGetsTheContentsAgain) {
  testing::Process watch = Watch("--initial");
  ASSERT_TRUE(watch.AwaitError(R"("key":"lost")"));
  Restore();
  ASSERT_THAT(NextLine(watch), HasSubstr(R"("reset")"));
  EXPECT_THAT(NextLine(watch), HasSubstr(R"("key":"a")"));
  EXPECT_THAT(NextLine(watch), HasSubstr(R"("key":"new")"));
}

TEST_F(WatchAcrossRestoreTest, ALaterWatchIsResetOnlyIfTheLineageIsAnother) {
  constexpr std::size_t kLineageDigits = 16;
  const std::string lineage =
      Watch("--progress").AwaitError(R"("lineage":")").value().substr(0, kLineageDigits);
  const std::string resume = "--from-revision 2 --lineage " + lineage;
  Restart("data");
  Run({"put", "later", "3"});
  testing::Process after_restart = Watch(resume);
  EXPECT_THAT(NextLine(after_restart), HasSubstr(R"("key":"later")"));
  Restore();
  testing::Process after_restore = Watch(resume);
  EXPECT_THAT(NextLine(after_restore), HasSubstr(R"("reset")"));
}

TEST(WatchServerTest, AWatcherThatStopsReadingIsEndedWhileOthersGoOn) {
  const testing::ServerProcess server({"--in-memory", "--watch-history", "4MiB"});
  const client::Client client = *client::Client::Create({server.address()});
  client::Watcher stalled(*client::Client::Create({server.address()}), {});
  client::Watcher keen(client, {});
  v1::WatchResponse page;
  ASSERT_TRUE(stalled.Next(page) && keen.Next(page));
  for (int i = 0; i < 200; ++i) {
    const uint64_t revision = client::Keyspace(client).Put("k", std::string(300'000, 'x')).value();
    while (page.revision() < revision) ASSERT_TRUE(keen.Next(page));
  }
  for (uint64_t last = 0; stalled.Next(page) && page.revision() < 200;) {
    for (const v1::Event& event : page.events()) ASSERT_EQ(event.revision(), ++last);
  }
  // The history holds 12 or 13 such values, by how the allocator rounds their size.
  EXPECT_THAT(std::string(stalled.status().message()),
              ContainsRegex("the oldest revision to watch from is 18[78]"));
}

// Each transaction removes one key and puts another, which sometimes expires soon. Errors are
// ignored, since the server is killed meanwhile.
void WriteAtRandomUntilStopped(const client::Client& client, const std::stop_token& stop) {
  std::mt19937 random;
  while (!stop.stop_requested()) {
    v1::TxnRequest request;
    request.add_operations()->mutable_remove()->set_key(std::to_string(random() % 5000));
    v1::PutOperation& put = *request.add_operations()->mutable_put();
    put.set_key(std::to_string(random() % 5000));
    put.set_value(std::to_string(random()));
    if (random() % 3 == 0) put.mutable_expiry()->mutable_ttl()->set_nanos(20'000'000);
    client.Txn(request).IgnoreError();
    std::this_thread::sleep_for(std::chrono::microseconds(200));
  }
}

TEST(WatchServerTest, AMirrorEndsEqualToAScanDespiteWritesExpiriesAndKills) {
  const testing::TempDirectory scratch;
  Words flags{"--data-dir", scratch / "data"};
  std::optional<testing::ServerProcess> server(std::in_place, flags);
  flags.insert(flags.end(), {"--listen", server->address()});
  const client::Client client = *client::Client::Create({server->address()});
  client::PipelineWriter preload = client.Pipeline();
  for (int i = 0; i < 5000; ++i) {
    preload.Put(std::to_string(i), std::string(5000, 'p')).IgnoreError();
  }
  ASSERT_TRUE(preload.Finish().ok());

  std::jthread writer(
      [&](const std::stop_token& stop) { WriteAtRandomUntilStopped(client, stop); });
  v1::WatchRequest request;
  request.set_initial(true);
  int losses = 0;
  client::Watcher watcher(
      *client::Client::Create({server->address()}), request,
      {.on_connection = [&](const absl::Status& lost) { losses += !lost.ok(); }});
  std::map<std::string, std::string> mirror;
  std::map<std::string, uint64_t> expiring;
  int changes = 0;
  for (int kills = 0; writer.joinable() || !mirror.contains("end") || !expiring.empty();) {
    v1::WatchResponse page;
    ASSERT_TRUE(watcher.Next(page)) << watcher.status();
    for (const v1::Event& event : page.events()) {
      ASSERT_FALSE(event.initial() && mirror.contains(event.key()));
      changes += !event.initial();
      mirror.erase(event.key());
      expiring.erase(event.key());
      if (event.type() == v1::Event::TYPE_PUT) mirror[event.key()] = event.value();
      if (event.has_expires_at()) expiring[event.key()] = event.revision();
    }
    if (kills < 3 && kills == losses && changes >= 300 * kills) {
      ++kills;
      server->Stop(SIGKILL);
      server.emplace(flags);
    }
    if (!writer.joinable() || losses < 3 || changes < 1000) continue;
    writer = {};
    while (!client::Keyspace(client).Put("end", "").ok()) {
    }
  }
  std::map<std::string, std::string> scanned;
  auto scan = client::Keyspace(client).Scan();
  for (v1::ScanResponse page; scan.Next(page);) {
    for (const v1::Entry& entry : page.entries()) scanned[entry.key()] = entry.value();
  }
  EXPECT_TRUE(mirror == scanned);
}

}  // namespace
}  // namespace coppice::cli
