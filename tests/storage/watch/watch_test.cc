#include <random>
#include <semaphore>
#include <sstream>

#include "storage/operations/keyspaces/open_views.h"
#include "storage/query/diff.h"
#include "storage/watch/follower.h"
#include "tests/support/interleaving.h"
#include "tests/support/query_fixture.h"

namespace coppice::testing {
namespace {

using namespace std::chrono_literals;
using ::testing::ElementsAre;
using ::testing::Pair;

// A client, which may take few events at a time and lose its connection.
class Mirror {
 public:
  Mirror(Database& database, KeyRange range, WatchPosition position)
      : database_(database),
        options_{"default", std::move(range), position.last_key_given.has_value()} {
    Connect(std::move(position));
  }

  void Reconnect() { Connect(follower_->position()); }

  absl::StatusOr<Follower::ReadResult> Take(size_t most) {
    auto state = follower_->Read([&](const Event& event, bool of_contents) {
      if (most == 0) return false;
      --most;
      Apply(event, of_contents);
      return true;
    });
    if (!state.ok() || *state != Follower::ReadResult::kNeedsView) return state;
    const auto views = database_.Run(OpenViews{{"default"}});
    follower_->SetView(views->at(0));
    return state;
  }

  // Takes a few shared runs if there are any, and returns true. Otherwise it reads, and leaves a
  // run for others. A run holds lines of the log, so `entries` is of no use afterwards.
  bool TakeSharing(size_t most) {
    size_t runs_wanted = 1 + most % 3;
    const bool took_runs = follower_->TakeSharedRuns([&](std::string_view run) {
      if (runs_wanted == 0) return false;
      --runs_wanted;
      std::istringstream lines{std::string(run)};
      for (std::string line; std::getline(lines, line);) log.push_back(line);
      return true;
    });
    if (took_runs) return true;

    const std::optional<SharedPosition> start = follower_->shared_position();
    const size_t lines_before = log.size();
    Must(Take(most));
    std::string bytes;
    for (size_t i = lines_before; i < log.size(); ++i) bytes += log[i] + "\n";
    const std::optional<SharedPosition> end = follower_->shared_position();
    if (start && end && !bytes.empty()) {
      database_.dispatcher().shared_runs().Add(*start, *end, bytes);
    }
    return false;
  }

  // Relies on its wake-ups until its own changes are all there.
  absl::Status Await(const std::function<bool()>& done) {
    while (true) {
      COPPICE_ASSIGN_OR_RETURN(const Follower::ReadResult state, Take(SIZE_MAX));
      if (state != Follower::ReadResult::kIdle) continue;
      if (done()) return absl::OkStatus();
      if (!woken_->try_acquire_for(20s)) return absl::DeadlineExceededError("it was not woken");
    }
  }

  Revision revision() const { return follower_->position().revision; }

  std::map<std::string, Stored> entries;
  std::vector<std::string> log;

 private:
  void Connect(WatchPosition position) {
    follower_.emplace(database_.dispatcher(), options_, std::move(position),
                      [woken = woken_] { woken->release(); });
  }

  void Apply(const Event& event, bool of_contents) {
    const std::string key(event.key);
    log.push_back(fmt::format(
        "{} {} {}", event.revision,
        std::array{"put", "delete", "expire", "reset"}[static_cast<int>(event.type)], key));
    EXPECT_TRUE(of_contents ? !entries.contains(key)
                            : event.revision >= std::exchange(last_, event.revision))
        << log.back();
    if (event.type == Event::Type::kReset) entries.clear();
    entries.erase(key);
    if (event.type == Event::Type::kPut) {
      entries[key] = {std::string(event.value), event.revision, event.expires_at};
    }
  }

  Database& database_;
  const Follower::Options options_;
  const std::shared_ptr<std::counting_semaphore<>> woken_ =
      std::make_shared<std::counting_semaphore<>>(0);
  std::optional<Follower> follower_;
  Revision last_ = 0;
};

class WatchTest : public QueryFixture {
 protected:
  void ChangeAtRandom(Database& target, std::mt19937_64& random,
                      std::string_view keyspace = "default") {
    const size_t choice = random() % 100;
    if (choice < 3) {
      const std::string prefix = choice == 0 ? "" : std::to_string(random() % 4);
      Must(target.Run(DeleteRange{{keyspace, Must(KeyRange::Of(prefix))}}));
    } else if (choice < 5) {
      Must(target.Run(Rollback{keyspace, "start"}));
    } else if (choice < 15) {
      clock.Advance(1s);
      if (choice < 10) target.SweepIfDue();
    } else {
      WriteKeysAtRandom(target, random, keyspace);
    }
  }

  static void WriteKeysAtRandom(Database& target, std::mt19937_64& random,
                                std::string_view keyspace) {
    std::array<std::string, 8> keys;
    std::vector<Step> steps;
    for (size_t i = 0, count = 1 + random() % keys.size(); i < count; ++i) {
      keys[i] = std::to_string(random() % 400);
      steps.push_back(
          random() % 4 == 0
              ? DeleteStep(keys[i])
              : PutStep(keys[i], keys[0], random() % 4 == 0 ? Expiry::After(2s) : Expiry()));
    }
    Must(Transact(target, steps, keyspace));
  }

  // Lets some of the clients take a few events. Returns how often they took shared runs.
  static size_t TakeTurnsAtRandom(std::deque<Mirror>& clients, std::mt19937_64& random) {
    size_t runs_taken = 0;
    for (int turn = 0; turn < 16; ++turn) {
      Mirror& client = clients[random() % clients.size()];
      if (client.TakeSharing(random() % 12)) ++runs_taken;
      if (random() % 20 == 0) client.Reconnect();
      // A watcher also has to read on by itself from the end of a run that has others after it.
      if (random() % 10 == 0) Must(client.Take(random() % 4));
    }
    return runs_taken;
  }

  static std::vector<std::pair<Stored, Stored>> DiffOf(const std::vector<View>& views,
                                                       const KeyRange& range,
                                                       const query::Work& work) {
    std::vector<std::pair<Stored, Stored>> changes;
    EXPECT_THAT(query::Diff(views[0], views[1], range, work,
                            [&](const Entry* before, const Entry* after) {
                              changes.emplace_back(before ? StoredOf(*before) : Stored(),
                                                   after ? StoredOf(*after) : Stored());
                              return absl::OkStatus();
                            }),
                IsOk());
    return changes;
  }
};

TEST_F(WatchTest, MirrorsThatLoseTheirConnectionsEndEqualToAScan) {
  ForEachSeed(40, [&](uint64_t seed) {
    std::mt19937_64 random(seed);
    Database stored(scheduler, options.database);
    PutMany(stored, "", 300, "first");
    Must(stored.Run(TakeSnapshot{"start", "default"}));
    const KeyRange range = seed % 2 == 0 ? KeyRange() : KeyRange{"15", "z~"};
    const Revision start = stored.revision();
    Mirror mirror(stored, range, {start, 0, ""});
    Mirror steady(stored, range, {start});
    Mirror broken(stored, range, {start});
    for (int step = 0; step < 150; ++step) {
      ChangeAtRandom(stored, random);
      for (Mirror* client : {&mirror, &broken}) {
        Must(client->Take(random() % 30));
        if (random() % 3 == 0) client->Reconnect();
      }
    }
    stored.SweepIfDue();
    Put(stored, "z", "last");
    for (Mirror* client : {&mirror, &steady, &broken}) {
      ASSERT_THAT(client->Await([&] { return client->entries.contains("z"); }), IsOk());
    }
    EXPECT_EQ(Rows(mirror.entries.begin(), mirror.entries.end()),
              ScanRows(stored, "default", {range}));
    EXPECT_EQ(broken.log, steady.log);
  });
}

TEST_F(WatchTest, WatchersThatShareRunsGetWhatOthersReadThemselves) {
  size_t runs_taken = 0;
  ForEachSeed(6, [&](uint64_t seed) {
    std::mt19937_64 random(seed);
    Database stored(scheduler, options.database);
    PutMany(stored, "", 300, "first");
    Must(stored.Run(TakeSnapshot{"start", "default"}));
    const WatchPosition start{stored.revision()};
    const std::array<KeyRange, 2> ranges = {KeyRange(), KeyRange{"15", "z~"}};
    std::deque<Mirror> steady;
    std::deque<Mirror> sharing;
    for (const KeyRange& range : ranges) steady.emplace_back(stored, range, start);
    for (size_t i = 0; i < 8; ++i) sharing.emplace_back(stored, ranges[i % 2], start);

    for (int step = 0; step < 100; ++step) {
      ChangeAtRandom(stored, random);
      // This waits for the dispatcher, so that the others have something to read. The put is there
      // because a change may have no events, and so wake nobody.
      Put(stored, "0", "");
      ASSERT_THAT(steady[0].Await([&] { return steady[0].revision() == stored.revision(); }),
                  IsOk());
      runs_taken += TakeTurnsAtRandom(sharing, random);
    }

    Put(stored, "z", "last");
    for (size_t i = 0; i < sharing.size(); ++i) {
      for (Mirror* client : {&steady[i % 2], &sharing[i]}) {
        ASSERT_THAT(client->Await([&] { return client->entries.contains("z"); }), IsOk());
      }
      EXPECT_EQ(sharing[i].log, steady[i % 2].log);
    }
  });
  EXPECT_GT(runs_taken, 100);
}

// Two watchers of the keys that begin with "a". The second has taken the first one's run of the put
// of "a1", and then pauses.
class PausedWatcherTest : public WatchTest {
 protected:
  void SetUp() override {
    WatchTest::SetUp();
    // A watcher finds out at its first read that it has peers.
    Must(first_.Take(1));
    Must(paused_.Take(1));
    Write("a1");
    ASSERT_FALSE(first_.TakeSharing(1));
    ASSERT_TRUE(paused_.TakeSharing(1));
  }

  // Returns once the dispatcher has seen the change.
  void Write(const std::string& key) {
    Put(stored_, key, std::string(10'000, 'x'));
    ASSERT_THAT(keen_.Await([&] { return keen_.revision() == stored_.revision(); }), IsOk());
  }

  void FillHistoryWithOtherKeys() {
    const Revision last_before = stored_.revision();
    while (stored_.dispatcher().feed().oldest() <= last_before) Write("other");
  }

  Database stored_{scheduler, {.watch_history = 1 << 20}};
  Mirror keen_{stored_, {}, {0}};
  Mirror first_{stored_, {"a", "b"}, {0}};
  Mirror paused_{stored_, {"a", "b"}, {0}};
};

TEST_F(PausedWatcherTest, GoesOnIfOnlyOtherKeysWereDropped) {
  FillHistoryWithOtherKeys();
  EXPECT_THAT(paused_.Take(1), IsOk());
  EXPECT_THAT(paused_.log, ElementsAre("1 put a1"));
}

TEST_F(PausedWatcherTest, GetsAChangeThatCameAfterTheDroppedOnes) {
  FillHistoryWithOtherKeys();
  Write("a2");
  EXPECT_THAT(paused_.Take(1), IsOk());
  EXPECT_THAT(paused_.log, ElementsAre("1 put a1", fmt::format("{} put a2", stored_.revision())));
}

TEST_F(PausedWatcherTest, IsToldIfAChangeOfItsOwnWasDropped) {
  Write("a2");
  FillHistoryWithOtherKeys();
  EXPECT_THAT(paused_.Take(1), FailsWith(absl::StatusCode::kOutOfRange, "no longer kept"));
}

TEST(SharedRunsTest, KeepsOnlyTheLatest) {
  SharedRuns runs;
  const std::string bytes(SharedRuns::kMaxBytes / 4, 'x');
  for (Revision revision = 0; revision < 10; ++revision) {
    runs.Add({.revision = revision}, {.revision = revision + 1}, bytes);
  }
  for (Revision revision = 0; revision < 10; ++revision) {
    EXPECT_EQ(runs.Find({.revision = revision}) != nullptr, revision >= 7) << revision;
  }
}

TEST_F(WatchTest, ReportsEachKindOfChangeAndOnlyOnceItIsDurable) {
  auto durable = Open(disk);
  Must(Transact(durable->database(),
                {PutStep("a1", ""), PutStep("b", ""), PutStep("a2", "", Expiry::After(1s))}));
  Must(durable->database().Run(TakeSnapshot{"start", "default"}));
  durable.reset();
  durable = Open(disk);
  Database& stored = durable->database();
  Mirror mirror(stored, Must(KeyRange::Of("a")), {0});
  disk.SetCapacity(disk.used_bytes());
  EXPECT_FALSE(Transact(stored, {PutStep("a3", "")}).ok());
  disk.SetCapacity(SIZE_MAX);
  clock.Advance(1s);
  stored.SweepIfDue();
  Must(stored.Run(DeleteRange{{"default"}}));
  Must(stored.Run(Rollback{"default", "start"}));
  ASSERT_THAT(mirror.Await([&] { return mirror.revision() == 5; }), IsOk());
  EXPECT_THAT(mirror.log,
              ElementsAre("1 put a1", "1 put a2", "3 expire a2", "4 delete a1", "5 reset "));
}

TEST_F(WatchTest, OneThatFallsBehindIsToldAndOneThatIsIdleIsNot) {
  Database stored(scheduler, {.watch_history = 1 << 20});
  Mirror stalled(stored, {"busy", "busz"}, {0});
  Mirror idle(stored, {"idle", "idlf"}, {0});
  Mirror keen(stored, {}, {0});
  for (Revision revision = 1; revision <= 1000; ++revision) {
    Put(stored, "busy", std::string(10'000, 'x'));
    ASSERT_THAT(keen.Await([&] { return keen.revision() == revision; }), IsOk());
  }
  // A mebibyte holds 104 of those values, less what their records take.
  const Revision oldest_kept = stored.dispatcher().feed().oldest();
  EXPECT_THAT(1000 - oldest_kept, ::testing::AllOf(::testing::Ge(100), ::testing::Le(104)));
  EXPECT_THAT(stalled.Take(1),
              FailsWith(absl::StatusCode::kOutOfRange,
                        "the oldest revision to watch from is " + std::to_string(oldest_kept)));
  Put(stored, "idle", "");
  EXPECT_THAT(idle.Await([&] { return !idle.entries.empty(); }), IsOk());
  const Revision oldest = stored.dispatcher().feed().oldest();
  EXPECT_FALSE(Mirror(stored, {}, {oldest - 1}).Take(1).ok());
  EXPECT_THAT(Mirror(stored, {}, {oldest}).Take(1), IsOk());
}

TEST_F(WatchTest, TheWholeHistoryIsKeptBeforeAnybodyWatches) {
  Database stored(scheduler, {.watch_history = 8 << 20});
  for (int i = 0; i < 600; ++i) Put(stored, "k", std::string(10'000, 'x'));
  Mirror late(stored, {}, {0});
  ASSERT_THAT(late.Await([&] { return late.revision() == 600; }), IsOk());
  EXPECT_EQ(late.log.size(), 600);
}

TEST_F(WatchTest, ARestoredServerSaysThatItHasNoEarlierChanges) {
  for (int i = 0; i < 3; ++i) Put(database, "k", "v");
  ASSERT_THAT(Restore(BackUp(database), disk), IsOk());
  const auto restored = Open(disk);
  for (const WatchPosition& position : {WatchPosition{1}, WatchPosition{1, 0, "a"}}) {
    EXPECT_THAT(Mirror(restored->database(), {}, position).Await([] { return true; }),
                FailsWith(absl::StatusCode::kOutOfRange, "watch from is 3"));
  }
}

// The view falls inside a batch, which ends in a change that is not for the watcher.
TEST_F(WatchTest, AWatchThatResumesInsideABatchLosesNothing) {
  Follower follower(database.dispatcher(), {"default", {"w", "x"}, true}, {0, 0, "w"}, [] {});
  std::future<absl::StatusOr<std::vector<View>>> views;
  std::future<absl::StatusOr<Revision>> forked;
  database.Submit(ListKeyspaces(), [&](const auto&) {
    std::ignore =
        Begin(database, Transaction{"default", {PutStep("another", "a rather long value")}});
    views = Begin(database, OpenViews{{"default"}});
    forked = Begin(database, Fork{"fork", "default"});
  });
  Must(database.Run(ListKeyspaces()));
  follower.SetView(Must(views.get()).at(0));
  std::vector<std::string> keys;
  const auto note = [&](const Event& event, bool) {
    keys.emplace_back(event.key);
    return true;
  };
  EXPECT_EQ(Must(follower.Read(note)), Follower::ReadResult::kSynced);
  Mirror witness(database, {}, {Must(forked.get())});
  Put(database, "w1", "");
  ASSERT_THAT(witness.Await([&] { return !witness.entries.empty(); }), IsOk());
  Must(follower.Read(note));
  EXPECT_THAT(keys, ElementsAre("w1"));
}

TEST(RangeIndexTest, FindsJustTheRangesThatHaveAKey) {
  ForEachSeed(200, [](uint64_t seed) {
    std::mt19937_64 random(seed);
    const auto number = [&](size_t from, size_t span) {
      return std::to_string(100 + from + random() % span);
    };
    std::vector<KeyRange> ranges(random() % 20);
    for (KeyRange& range : ranges) {
      const size_t start = 5 + random() % 200;
      range = {random() % 40 == 0 ? "" : number(start, 1),
               random() % 40 == 0 ? "" : number(start - 5, 30)};
    }
    std::ranges::sort(ranges, {}, &KeyRange::start);
    std::vector<std::pair<const KeyRange*, size_t>> numbered(ranges.size());
    for (size_t i = 0; i < ranges.size(); ++i) numbered[i] = {&ranges[i], i};
    RangeIndex<size_t> index(numbered);
    for (int i = 0; i < 300; ++i) {
      const std::string key = number(0, 250);
      std::vector<int> found(ranges.size());
      index.ForEachContaining(key, [&](size_t range) { ++found[range]; });
      for (size_t range = 0; range < ranges.size(); ++range) {
        ASSERT_EQ(found[range], ranges[range].Contains(key)) << key;
      }
    }
  });
}

TEST_F(WatchTest, ADiffIsTheDifferenceOfTwoScans) {
  ForEachSeed(60, [&](uint64_t seed) {
    std::mt19937_64 random(seed);
    Database stored(scheduler, options.database);
    PutMany(stored, "", 400, "first");
    Must(stored.Run(TakeSnapshot{"start", "default"}));
    for (int i = 0; i < 10; ++i) ChangeAtRandom(stored, random);
    if (seed % 3 == 0) {
      Must(stored.Run(CreateKeyspace{"other"}));
    } else if (seed % 3 == 1) {
      Must(stored.Run(Fork{"other", "default"}));
    } else {
      Must(stored.Run(TakeSnapshot{"other", "default"}));
    }
    for (size_t i = random() % 20; i > 0; --i) {
      ChangeAtRandom(stored, random, seed % 3 == 2 || i % 2 == 0 ? "default" : "other");
    }
    clock.Advance(1s);
    const KeyRange range = seed % 2 == 0 ? KeyRange() : KeyRange{"1", "3"};
    std::map<std::string, std::pair<Stored, Stored>> both;
    for (const auto& [key, entry] : ScanRows(stored, "default", {range})) both[key].first = entry;
    for (const auto& [key, entry] : ScanRows(stored, "other", {range})) both[key].second = entry;
    std::vector<std::pair<Stored, Stored>> expected;
    for (const auto& [key, pair] : both) {
      if (pair.first.value != pair.second.value ||
          pair.first.expires_at != pair.second.expires_at) {
        expected.push_back(pair);
      }
    }
    EXPECT_EQ(DiffOf(Must(stored.Run(OpenViews{{"default", "other"}})), range, {scheduler, memory}),
              expected);
  });
}

TEST_F(WatchTest, RelativesStillShareTheirSubtreesAfterARestore) {
  PutDocuments(database, 20'000, [](size_t) { return "old"; });
  Must(database.Run(Fork{"fork", "default"}));
  Put(database, "100007", "new", "fork");
  ASSERT_THAT(Restore(BackUp(database), disk), IsOk());
  const auto views = Must(Open(disk)->database().Run(OpenViews{{"default", "fork"}}));
  CtrieDiff<Entry> visited(views[0].contents.entries, views[1].contents.entries);
  EXPECT_TRUE(visited.Next() && !visited.Next());
  EXPECT_EQ(DiffOf(views, {}, {scheduler, memory}).size(), 1);
}

}  // namespace
}  // namespace coppice::testing
