// `queue work`, the real program, and what becomes of its commands' processes.

#include <unistd.h>

#include <chrono>
#include <filesystem>
#include <fstream>
#include <functional>
#include <optional>
#include <thread>

#include "coppice/queue.h"
#include "tests/client/cli/cli_fixture.h"
#include "tests/support/temp_directory.h"

namespace coppice::cli {
namespace {

using namespace std::chrono_literals;

// A shell and its child, which both outlast SIGTERM. The child tells its id, and of each SIGTERM.
constexpr const char* kStubbornCommand = R"(trap : TERM
  sh -c 'trap "echo got SIGTERM >&2" TERM; echo started $$ >&2; for _ in `seq 999`; do sleep 0.1; done' &
  wait; wait)";

// The fields of /proc/PID/stat that follow the name. None if the process has been reaped.
Words StatusOf(pid_t pid) {
  std::string line;
  std::getline(std::ifstream("/proc/" + std::to_string(pid) + "/stat"), line);
  std::istringstream fields(line.substr(line.rfind(')') + 1));
  return {std::istream_iterator<std::string>(fields), {}};
}

bool IsAlive(pid_t pid) {
  const Words status = StatusOf(pid);
  return !status.empty() && status.front() != "Z";
}

std::vector<pid_t> ChildrenOf(pid_t parent) {
  std::vector<pid_t> children;
  for (const auto& entry : std::filesystem::directory_iterator("/proc")) {
    const pid_t pid = std::strtol(entry.path().filename().c_str(), nullptr, 10);
    const Words status = StatusOf(pid);
    if (!status.empty() && status[1] == std::to_string(parent)) children.push_back(pid);
  }
  return children;
}

// Zero if it has none.
pid_t GuardianOf(pid_t worker) {
  for (const pid_t child : ChildrenOf(worker)) {
    std::string title;
    std::getline(std::ifstream("/proc/" + std::to_string(child) + "/cmdline"), title, '\0');
    if (title == "job-guardian") return child;
  }
  return 0;
}

[[nodiscard]] bool Eventually(const std::function<bool()>& holds) {
  const auto end = std::chrono::steady_clock::now() + 30s;
  while (!holds()) {
    if (std::chrono::steady_clock::now() > end) return false;
    std::this_thread::sleep_for(2ms);
  }
  return true;
}

class WorkTest : public CliTest {
 protected:
  // A worker on the queue "q". The script's $0 is a directory for its files.
  testing::Process StartWorker(Words options, const std::string& script) {
    options.insert(options.begin(), {"queue", "work", "q"});
    options.insert(options.end(), {"--", "sh", "-c", script, files / ""});
    return Spawn(options);
  }

  // The process that has printed "started $$".
  static pid_t AwaitStart(testing::Process& worker) {
    return std::stoi(worker.AwaitError("started ").value());
  }

  v1::QueueStats Stats() const {
    v1::QueueStatsRequest request;
    request.set_queue("q");
    return client.QueueStats(request).value().stats();
  }

  // As another worker would.
  v1::Job TakeOver() const { return queue.Lease(1h, 60s).value().value(); }

  const testing::TempDirectory files;
  const client::Client client = client::Client::Create({.address = server().address()}).value();
  const client::Queue queue{client, "q"};
};

TEST_F(WorkTest, AWorkerWhoseCallsHangEndsTheWholeGroup) {
  Ok({"queue", "push", "q", "x"});
  testing::Process worker = StartWorker({"--for", "3s"}, kStubbornCommand);
  const pid_t grandchild = AwaitStart(worker);
  server().process().Signal(SIGSTOP);
  EXPECT_TRUE(worker.AwaitError("got SIGTERM"));
  EXPECT_TRUE(Eventually([&] { return !IsAlive(grandchild); }));
  server().process().Signal(SIGCONT);
  // Its one slot is free again.
  EXPECT_NE(AwaitStart(worker), grandchild);
}

TEST_F(WorkTest, TheGroupOfAStoppedWorkerIsGoneBeforeAnotherGetsTheJob) {
  Ok({"queue", "push", "q", "x"});
  testing::Process worker = StartWorker({"--for", "4s"}, kStubbornCommand);
  const pid_t grandchild = AwaitStart(worker);
  worker.Signal(SIGSTOP);
  const v1::Job job = TakeOver();
  EXPECT_FALSE(IsAlive(grandchild));
  worker.Signal(SIGCONT);
  EXPECT_TRUE(worker.AwaitError("could not be renewed in time"));
  worker.Signal(SIGTERM);
  EXPECT_EQ(worker.Wait().status, 0);
  EXPECT_TRUE(queue.Ack(job).value());
}

TEST_F(WorkTest, ACommandThatOutlastsSigtermDoesNotHoldItsSlot) {
  Ok({"queue", "push", "q", "--lines", "-"}, "a\nb\n");
  testing::Process worker = StartWorker({"--for", "3s"}, kStubbornCommand);
  const pid_t first = AwaitStart(worker);
  Ok({"queue", "cancel", "1"});
  EXPECT_TRUE(worker.AwaitError("got SIGTERM"));
  AwaitStart(worker);
  EXPECT_FALSE(IsAlive(first));
}

TEST_F(WorkTest, NoGrandchildOutlivesAKilledWorkerEvenIfItsGuardianWasKilledBefore) {
  Ok({"queue", "push", "q", "x"});
  testing::Process worker = StartWorker({"--for", "1h"}, kStubbornCommand);
  const pid_t grandchild = AwaitStart(worker);
  pid_t guardian = 0;
  const auto await_new_guardian = [&](pid_t old) {
    return Eventually(
        [&] { return (guardian = GuardianOf(worker.pid())) != 0 && guardian != old; });
  };
  ASSERT_TRUE(await_new_guardian(0));
  kill(guardian, SIGKILL);
  ASSERT_TRUE(await_new_guardian(guardian));
  EXPECT_TRUE(IsAlive(grandchild));
  worker.Signal(SIGKILL);
  EXPECT_TRUE(Eventually([&] { return !IsAlive(grandchild) && !IsAlive(guardian); }));
}

TEST_F(WorkTest, WhatAFailedCommandLeavesIsGoneBeforeTheNack) {
  Ok({"queue", "push", "q", "x", "--max-attempts", "1"});
  testing::Process worker =
      StartWorker({"--for", "4s"}, "trap '' TERM; sleep 100 & echo started $! >&2; exit 7");
  const pid_t left = AwaitStart(worker);
  ASSERT_TRUE(Eventually([&] { return Stats().dead() == 1; }));
  EXPECT_FALSE(IsAlive(left));
  EXPECT_THAT(Ok({"queue", "peek", "q", "--state", "dead"}), HasSubstr("exit status 7"));
}

TEST_F(WorkTest, WhatAJobThatIsDoneLeavesRunsOnAndIsReaped) {
  Ok({"queue", "push", "q", "x"});
  testing::Process worker = StartWorker({}, "sleep 100 & echo started $! >&2");
  const pid_t left = AwaitStart(worker);
  ASSERT_TRUE(Eventually([&] { return Stats().leased() == 0 && Stats().waiting_workers() == 1; }));
  ASSERT_TRUE(IsAlive(left));
  EXPECT_THAT(ChildrenOf(worker.pid()), ::testing::Contains(left));
  kill(left, SIGKILL);
  EXPECT_TRUE(Eventually([&] { return StatusOf(left).empty(); }));
}

TEST_F(WorkTest, AsPid1ItLeavesNoZombiesAndHeedsSigterm) {
  Words command = {"unshare", "--map-root-user", "--pid", "--kill-child", "--mount-proc", "env"};
  if (Start(command).status != 0) GTEST_SKIP() << "this user may not make namespaces";
  Ok({"queue", "push", "q", "--lines", "-"}, "a\nb\nc\n");
  command.insert(command.end(), {COPPICE_CLI_PATH, "--address", server().address(), "queue", "work",
                                 "q", "--", "sh", "-c", "(true &); echo parent $PPID >&2"});
  testing::Process launcher(command);
  for (int job = 0; job < 3; ++job) ASSERT_EQ(launcher.AwaitError("parent "), "1");
  const pid_t worker = ChildrenOf(launcher.pid()).at(0);
  EXPECT_TRUE(Eventually([&] { return ChildrenOf(worker) == std::vector{GuardianOf(worker)}; }));
  kill(worker, SIGTERM);
  EXPECT_EQ(launcher.Wait().status, 0);
}

TEST_F(WorkTest, JobsThatArriveAfterSigtermAreHandedBackUnstarted) {
  Ok({"queue", "pause", "q"});
  Ok({"queue", "push", "q", "--lines", "-", "--max-attempts", "1"}, "a\nb\n");
  testing::Process worker = StartWorker({"--concurrency", "2"}, "echo ran");
  // The worker is frozen with a request open, so that the signal and the jobs reach it together.
  ASSERT_TRUE(Eventually([&] {
    worker.Signal(SIGCONT);
    if (Stats().waiting_workers() == 0) return false;
    worker.Signal(SIGSTOP);
    EXPECT_TRUE(Eventually([&] { return StatusOf(worker.pid()).at(0) == "T"; }));
    Ok({"queue", "resume", "q"});
    Ok({"queue", "pause", "q"});
    return Stats().leased() == 2;
  }));
  // To the thread that starts jobs, which then cannot miss it.
  tgkill(worker.pid(), worker.pid(), SIGTERM);
  worker.Signal(SIGCONT);
  const Result result = worker.Wait();
  EXPECT_EQ(result.status, 0);
  EXPECT_EQ(result.output, "");
  EXPECT_THAT(Lines(Ok({"queue", "peek", "q"})), ElementsAre("1\t0\t0/1\ta", "2\t0\t0/1\tb"));
}

TEST_F(WorkTest, ASecondSignalKillsTheGroupAndSpendsNoAttempt) {
  Ok({"queue", "push", "q", "x", "--max-attempts", "1"});
  testing::Process worker = StartWorker({"--for", "1h"}, kStubbornCommand);
  const pid_t grandchild = AwaitStart(worker);
  worker.Signal(SIGTERM);
  ASSERT_TRUE(worker.AwaitError("finishing 1 job"));
  worker.Signal(SIGINT);
  EXPECT_EQ(TakeOver().attempt(), 1);
  EXPECT_FALSE(IsAlive(grandchild));
  EXPECT_EQ(worker.Wait().status, 3);
}

TEST_F(WorkTest, ACommandThatIsTerminatedWithItsWorkerSpendsNoAttempt) {
  Ok({"queue", "push", "q", "x", "--max-attempts", "1"});
  testing::Process worker = StartWorker({}, "echo started $$ >&2; exec sleep 100");
  const pid_t command = AwaitStart(worker);
  worker.Signal(SIGTERM);
  ASSERT_TRUE(worker.AwaitError("finishing 1 job"));
  kill(command, SIGTERM);
  EXPECT_EQ(worker.Wait().status, 0);
  EXPECT_EQ(Ok({"queue", "peek", "q"}), "1\t0\t0/1\tx\n");
}

TEST_F(WorkTest, AReaderThatLeavesEndsTheWorkerAndSpendsNoAttempt) {
  Ok({"queue", "push", "q", "x", "--max-attempts", "1"});
  EXPECT_EQ(Bash(R"("$0" queue work q -- yes | head -n 1)").status, 0);
  EXPECT_EQ(Ok({"queue", "peek", "q"}), "1\t0\t0/1\tx\n");
}

TEST_F(WorkTest, AJobThatKillsItsWorkerGoesDeadAlone) {
  Ok({"queue", "push", "q", "--lines", "-", "--max-attempts", "1"}, "a\nb\nc\npoison\n");
  // Until the first worker has died, the others are still running when the poison strikes.
  const std::string script = R"(job=`cat`
    if test $job = poison; then kill -KILL $PPID; sleep 100; fi
    test -e $0/died || sleep 100
    touch $0/$job)";
  const Words options = {"--concurrency", "4", "--for", "2s"};
  EXPECT_EQ(StartWorker(options, script).Wait().status, 128 + SIGKILL);
  std::ofstream(files / "died").flush();
  Await({"queue", "peek", "q", "--json"}, R"("suspect":true)");
  EXPECT_EQ(StartWorker(options, script).Wait().status, 128 + SIGKILL);
  ASSERT_TRUE(Eventually([&] { return Stats().leased() == 0; }));
  EXPECT_THAT(Lines(Ok({"queue", "peek", "q", "--state", "dead"})),
              ElementsAre(HasSubstr("poison")));
  for (const char* job : {"a", "b", "c"}) EXPECT_TRUE(std::filesystem::exists(files / job)) << job;
}

TEST_F(WorkTest, AfterASuspectItRunsJobsSideBySideAgain) {
  Ok({"queue", "push", "q", "suspect"});
  v1::LeaseRequest lease;
  lease.set_queue("q");
  lease.set_shared(true);
  lease.mutable_duration()->set_nanos(1'000'000);
  ASSERT_EQ(client.Lease(lease).value().jobs_size(), 1);
  Await({"queue", "peek", "q", "--json"}, R"("suspect":true)");
  EXPECT_EQ(Ok({"queue", "peek", "q"}), "1\t0\t0/20\tsuspect\t(suspect)\n");
  testing::Process worker = StartWorker(
      {"--concurrency", "3"}, "echo began `cat` >&2; until test -e $0/go; do sleep 0.02; done");
  ASSERT_EQ(worker.AwaitError("began "), "suspect");
  Ok({"queue", "push", "q", "--lines", "-"}, "x\nx\n");
  EXPECT_EQ(Stats().ready(), 2);
  std::ofstream(files / "go").flush();
  EXPECT_EQ(worker.AwaitError("began "), "x");
  EXPECT_EQ(Stats().ready(), 0);
}

// A job with one attempt, whose command runs until Finish.
class WorkThroughRestartTest : public ::testing::Test {
 protected:
  Words QueueCommand(Words words) const {
    words.insert(words.begin(), {COPPICE_CLI_PATH, "--address", address, "queue"});
    return words;
  }

  testing::Process PushAndWork(const std::string& lease) const {
    testing::RunProcess(QueueCommand({"push", "q", "x", "--max-attempts", "1"}));
    const std::string script = R"(echo attempt $COPPICE_JOB_ATTEMPT >&2
      until test -e $0; do sleep 0.02; done; echo done)";
    return testing::Process(
        QueueCommand({"work", "q", "--for", lease, "--", "sh", "-c", script, files / "go"}));
  }

  void StartServerAgain() {
    server.emplace(Words{"--data-dir", files / "data", "--listen", address});
  }

  Result Finish(testing::Process& worker) const {
    std::ofstream(files / "go").flush();
    worker.Signal(SIGTERM);
    return worker.Wait();
  }

  const testing::TempDirectory files;
  std::optional<testing::ServerProcess> server{std::in_place, Words{"--data-dir", files / "data"}};
  const std::string address = server->address();
};

TEST_F(WorkThroughRestartTest, ARestartOfASecondCostsNoLeaseOfSixSeconds) {
  testing::Process worker = PushAndWork("6s");
  ASSERT_EQ(worker.AwaitError("attempt "), "1");
  const Words peek = QueueCommand({"peek", "q", "--state", "leased"});
  const std::string first_lease = testing::RunProcess(peek).output;
  // The first renewal, after 1.5 s, falls into the outage.
  std::this_thread::sleep_for(750ms);
  server->Stop(SIGKILL);
  std::this_thread::sleep_for(1s);
  StartServerAgain();
  ASSERT_TRUE(Eventually([&] { return testing::RunProcess(peek).output != first_lease; }));
  const Result result = Finish(worker);
  EXPECT_EQ(result.output, "done\n");
  EXPECT_THAT(result.errors, ::testing::Not(HasSubstr("job 1:")));
}

TEST_F(WorkThroughRestartTest, AnOutageThatOutlastsTheLeaseSpendsNoAttempt) {
  testing::Process worker = PushAndWork("2s");
  ASSERT_EQ(worker.AwaitError("attempt "), "1");
  server->Stop(SIGKILL);
  ASSERT_TRUE(worker.AwaitError("could not be renewed in time"));
  std::this_thread::sleep_for(1s);  // The rest of the lease, and more.
  StartServerAgain();
  ASSERT_EQ(worker.AwaitError("attempt "), "1");
  EXPECT_EQ(Finish(worker).output, "done\n");
}

}  // namespace
}  // namespace coppice::cli
