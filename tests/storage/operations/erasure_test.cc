// The removal of a long range of keys, which is prepared while other commands go on.
#include <fmt/core.h>

#include <random>
#include <thread>

#include "storage/disk/index_rebuilder.h"
#include "storage/operations/keyspaces/indexes.h"
#include "storage/operations/keyspaces/open_views.h"
#include "tests/storage/operations/each_round.h"
#include "tests/support/durable_fixture.h"
#include "tests/support/interleaving.h"

namespace coppice::testing {
namespace {

using namespace std::chrono_literals;

class ErasureTest : public DurableFixture {
 protected:
  static constexpr size_t kKeys = 10'000;

  static DeleteRange DeletePrefix(std::string_view prefix) {
    return {{kDefaultKeyspace, Must(KeyRange::Of(prefix))}};
  }

  static bool IsBeingPrepared(const Draft& draft) {
    return draft.FindKeyspace(kDefaultKeyspace)->erasure() != nullptr;
  }

  void AddIndex(Database& database) {
    Must(CreateIndex(database, kDefaultKeyspace, {"by_n", {"n"}}, scheduler));
  }

  // The members of all its trees.
  static std::vector<std::string> Members(Database& database) {
    const Contents contents = Must(database.Run(OpenViews{{kDefaultKeyspace}})).at(0).contents;
    std::vector<TwoThreeTree> trees = {contents.index.order, contents.index.deadlines.tree()};
    for (const FieldIndex& index : contents.fields) trees.push_back(index.members);
    std::vector<std::string> members;
    for (const TwoThreeTree& tree : trees) {
      tree.VisitKeys({0, tree.size()},
                     [&](std::string_view member) { members.emplace_back(member); });
    }
    return members;
  }

  // Writes on both sides of the range's ends, a short delete, or now and then a rollback.
  static void ChangeAtRandom(Draft& draft, std::mt19937_64& random, size_t& rollbacks_left) {
    const auto any_key = [&] { return fmt::format("{:c}{}", 'a' + random() % 3, random() % 300); };
    if (random() % 8 == 0) {
      const std::string key = any_key();
      DeleteRange one_key{{kDefaultKeyspace, Must(KeyRange::Of({}, key, key + "1"))}};
      EXPECT_THAT(one_key.Decide(draft), IsOk());
    } else if (random() % 8 == 0 && rollbacks_left > 0) {
      --rollbacks_left;
      EXPECT_THAT((Rollback{kDefaultKeyspace, "start"}.Decide(draft)), IsOk());
    } else {
      for (int i = 0; i < 20; ++i) {
        const std::string key = any_key();
        const std::string value = fmt::format(R"({{"n": {}}})", random() % 9);
        const Step put = PutStep(key, value, random() % 2 == 0 ? Expiry::After(1h) : Expiry());
        Transaction write{kDefaultKeyspace, {random() % 3 == 0 ? DeleteStep(key) : put}};
        EXPECT_THAT(write.Decide(draft), IsOk());
      }
    }
  }
};

// Recovery is the model: it replays the same writes in order, and erases the range in one go.
TEST_F(ErasureTest, WritesGoOnMeanwhileAndNoneIsLost) {
  ForEachSeed(4, [&](uint64_t seed) {
    SimulatedDisk files;
    const auto durable = Open(files);
    Database& database = durable->database();
    PutMany(database, "a", 300, R"({"n": 1})");
    PutMany(database, "b", kKeys, R"({"n": 2})");
    if (seed % 2 == 0) AddIndex(database);
    Must(database.Run(TakeSnapshot{"start", kDefaultKeyspace}));

    std::mt19937_64 random(seed);
    size_t rounds = 0;
    size_t rollbacks_left = seed % 4 < 2 ? 2 : 0;
    {
      const EachRound writer(database, [&](Draft& draft) {
        if (!IsBeingPrepared(draft)) return;
        ++rounds;
        ChangeAtRandom(draft, random, rollbacks_left);
      });
      EXPECT_GT(Must(database.Run(DeletePrefix("b"))).keys, kKeys - 300);
    }
    EXPECT_GE(rounds, 4);
    SimulatedDisk copy(files.files());
    const auto replayed = Open(copy);
    EXPECT_TRUE(Model::Of(database) == Model::Of(replayed->database()));
    ASSERT_THAT(IndexRebuilder().BuildAll(replayed->database(), scheduler), IsOk());
    EXPECT_TRUE(Members(database) == Members(replayed->database()));
  });
}

TEST_F(ErasureTest, ItsForkDoesNotCountAsKeepingAnEntry) {
  Database database(scheduler, options.database);
  PutMany(database, "b", kKeys, "v");
  Put(database, "hot", "v");
  size_t rounds = 0;
  {
    const EachRound asker(database, [&](Draft& draft) {
      if (!IsBeingPrepared(draft)) return;
      ++rounds;
      const Keyspace& keyspace = *draft.FindKeyspace(kDefaultKeyspace);
      const HashedKey key = HashKey("hot");
      EXPECT_FALSE(keyspace.MayShare(key, *draft.Find(keyspace, key), epoch::Guard()));
    });
    Must(database.Run(DeletePrefix("b")));
  }
  EXPECT_GT(rounds, 0);
}

TEST_F(ErasureTest, ItStartsAgainIfAnIndexIsDropped) {
  Database database(scheduler, options.database);
  PutMany(database, "b", kKeys, R"({"n": 2})");
  AddIndex(database);
  const EachRound dropper(database, [&](Draft& draft) {
    if (IsBeingPrepared(draft)) DropIndex{kDefaultKeyspace, "by_n"}.Decide(draft).IgnoreError();
  });
  EXPECT_EQ(Must(database.Run(DeletePrefix("b"))).keys, kKeys);
  EXPECT_TRUE(Must(database.Run(ListIndexes{kDefaultKeyspace})).empty());
}

TEST_F(ErasureTest, SeveralAtOnceCountEachKeyOnce) {
  Database database(scheduler, options.database);
  for (const char* prefix : {"aa", "ab", "b"}) PutMany(database, prefix, kKeys, "v");
  auto part = Begin(database, DeletePrefix("aa"));
  auto whole = Begin(database, DeletePrefix("a"));
  auto other = Begin(database, DeletePrefix("b"));
  EXPECT_EQ(Must(part.get()).keys + Must(whole.get()).keys, 2 * kKeys);
  EXPECT_EQ(Must(other.get()).keys, kKeys);
  EXPECT_TRUE(ScanRows(database).empty());
}

TEST_F(ErasureTest, AReaderSeesAllOfTheRangeOrNoneAndEachLaterWrite) {
  Database database(scheduler, options.database);
  std::atomic<Revision> acknowledged = 0;
  const std::jthread reader([&](const std::stop_token& stop) {
    while (!stop.stop_requested()) {
      const Revision at_least = acknowledged;
      const auto read = Must(Read(database, {GetStep("b0"), GetStep("b2999"), GetStep("mark")}));
      EXPECT_EQ(read.outcomes[0].found, read.outcomes[1].found);
      EXPECT_GE(read.outcomes[2].found ? read.outcomes[2].entry->revision() : 0, at_least);
    }
  });
  for (int i = 0; i < 10; ++i) {
    PutMany(database, "b", 3000, "v");
    Must(database.Run(DeletePrefix("b")));
    acknowledged = Must(Transact(database, {PutStep("mark", "")})).revision;
  }
}

}  // namespace
}  // namespace coppice::testing
