// The indexes that a start leaves unbuilt: what works without them, and how they are built.
#include <random>
#include <set>

#include "storage/disk/index_rebuilder.h"
#include "tests/storage/operations/each_round.h"
#include "tests/support/interleaving.h"
#include "tests/support/query_fixture.h"

namespace coppice::testing {
namespace {

using ::testing::HasSubstr;
using ::testing::Not;

class IndexRebuildTest : public QueryFixture {
 protected:
  static constexpr size_t kDocuments = 10'000;

  static std::string Document(size_t i) {
    return fmt::format(R"({{"a":{},"b":"{}{}"}})", i % 100, std::string(60, 'b'), i % 7);
  }

  // Leaves the default keyspace in the log, with indexes on `a` and `b`.
  void StoreIndexedDocuments(std::string (*document)(size_t) = Document) {
    const auto durable = Open(disk);
    PutDocuments(durable->database(), kDocuments, document);
    Index(durable->database(), "a");
    Index(durable->database(), "b");
  }

  static size_t CountUnbuilt(Database& stored, std::string_view keyspace = kDefaultKeyspace) {
    return std::ranges::count(Must(stored.Run(ListIndexes{keyspace})), false,
                              &FieldIndex::is_built);
  }

  static void ExpectAllBuiltAndCurrent(Database& stored) {
    const ListKeyspaces::Result listed = Must(stored.Run(ListKeyspaces()));
    for (const ListKeyspaces::Item& keyspace : listed.keyspaces) {
      const Contents contents = ViewOf(stored, keyspace.info.name).contents;
      for (const FieldIndex& index : contents.fields) {
        std::set<std::string> expected;
        contents.entries.ForEach([&](const Entry& entry) {
          expected.insert(FieldIndex::MemberFor(&entry, index.definition->path));
        });
        expected.erase("");
        std::set<std::string> members;
        index.members.VisitKeys({0, index.members.size()}, [&](auto key) { members.emplace(key); });
        EXPECT_TRUE(index.is_built && members == expected) << keyspace.info.name;
      }
    }
  }

  // Writes some of the documents, with few enough values that a key often gets an earlier one back.
  static void WriteAtRandom(Draft& draft, std::mt19937_64& random) {
    Keyspace& keyspace = *draft.FindKeyspace(kDefaultKeyspace);
    for (int i = 0; i < 500; ++i) {
      const size_t number = random() % kDocuments;
      const std::string key = std::to_string(100'000 + number);
      const Entry* entry = draft.Find(keyspace, HashKey(key));
      if (entry != nullptr && random() % 4 == 0) {
        draft.Remove(keyspace, HashKey(key), *entry, KeyEffect::Kind::kDelete);
      } else {
        EXPECT_THAT(draft.Put(keyspace, HashKey(key), Document(number + random() % 2), kNever),
                    IsOk());
      }
    }
    draft.Commit();
  }

  // Many of these fail, for a name that is taken or unknown.
  void ChangeAKeyspaceAtRandom(Database& stored, std::mt19937_64& random) {
    constexpr std::array<std::string_view, 5> kNames = {"default", "default", "x", "y", "z"};
    const std::string_view name = kNames[random() % kNames.size()];
    const std::string_view other = kNames[random() % kNames.size()];
    const std::string prefix = "10" + std::to_string(random() % 10);
    const std::vector<std::function<void()>> changes = {
        [&] { std::ignore = stored.Run(Fork{name, other}); },
        [&] { std::ignore = stored.Run(TakeSnapshot{name, other}); },
        [&] { std::ignore = stored.Run(Rollback{name, other}); },
        [&] { std::ignore = stored.Run(DropKeyspace{name}); },
        [&] { std::ignore = stored.Run(DeleteRange{{name, Must(KeyRange::Of(prefix))}}); },
        [&] { std::ignore = stored.Run(DropIndex{name, "b"}); },
        [&] { std::ignore = CreateIndex(stored, name, {"b", {"a"}}, scheduler); },
        [&] { std::ignore = Transact(stored, {PutStep("100001", Document(random()))}, name); }};
    changes[random() % changes.size()]();
  }

  IndexRebuilder rebuilder;
};

TEST_F(IndexRebuildTest, QueriesScanUntilItIsBuiltAndNothingIsLogged) {
  StoreIndexedDocuments();
  const auto durable = Open(disk);
  Database& stored = durable->database();
  const std::string_view text = "SELECT _key WHERE a = 5";
  const Table scanned = Must(Select(ViewOf(stored), text, {scheduler, memory}));
  EXPECT_EQ(scanned.size(), kDocuments / 100);
  EXPECT_THAT(PlanOf(ViewOf(stored), text), HasSubstr("full scan"));
  EXPECT_THAT(PlanOf(ViewOf(stored), text),
              HasSubstr("\"a\" is not used: it is still being built"));

  const Revision revision = stored.revision();
  ASSERT_THAT(rebuilder.BuildAll(stored, scheduler), IsOk());
  EXPECT_EQ(stored.revision(), revision);
  EXPECT_THAT(PlanOf(ViewOf(stored), text), Not(HasSubstr("full scan")));
  EXPECT_EQ(Must(Select(ViewOf(stored), text, {scheduler, memory})), scanned);
}

TEST_F(IndexRebuildTest, CheckpointsAndBackupsKeepUnbuiltIndexes) {
  StoreIndexedDocuments();
  SimulatedDisk restored;
  {
    const auto durable = Open(disk);
    Checkpoint(*durable);
    ASSERT_THAT(Restore(BackUp(durable->database()), restored), IsOk());
  }
  EXPECT_EQ(CountUnbuilt(Open(disk)->database()), 2);
  EXPECT_EQ(CountUnbuilt(Open(restored)->database()), 2);
}

TEST_F(IndexRebuildTest, ReplayBuildsNoIndexOfAnEmptiedKeyspace) {
  StoreIndexedDocuments();
  Must(Open(disk)->database().Run(DeleteRange{{kDefaultKeyspace}}));
  EXPECT_EQ(CountUnbuilt(Open(disk)->database()), 2);
}

TEST_F(IndexRebuildTest, CatchesUpInStepsBetweenWrites) {
  StoreIndexedDocuments();
  ForEachSeed(3, [&](uint64_t seed) {
    std::mt19937_64 random(seed);
    SimulatedDisk copy(disk.files());
    const auto durable = Open(copy);
    Database& stored = durable->database();
    const IndexDefinition definition{"a", {"a"}};
    const BuiltIndex built =
        Must(BuiltIndex::Of(definition, ViewOf(stored).contents.entries, kDocuments, scheduler));
    // Every key is in the backlog, and half of them keep the member that was adopted.
    PutDocuments(stored, kDocuments, [](size_t i) { return Document(i + i % 2); });

    std::promise<void> caught_up;
    {
      const EachRound steps(stored, [&](Draft& draft) {
        Keyspace& keyspace = *draft.FindKeyspace(kDefaultKeyspace);
        LiveIndex* index = keyspace.FindUnbuiltIndex(definition);
        if (index == nullptr) return;
        EXPECT_FALSE(index->Freeze().is_built);
        keyspace.CatchUpIndex(*index, built, /*max_changes=*/500);
        WriteAtRandom(draft, random);
        if (index->is_built()) caught_up.set_value();
      });
      caught_up.get_future().wait();
    }
    ASSERT_THAT(rebuilder.BuildAll(stored, scheduler), IsOk());
    ExpectAllBuiltAndCurrent(stored);
  });
}

TEST_F(IndexRebuildTest, ItsBacklogCountsAsKeepingEntries) {
  StoreIndexedDocuments();
  const auto durable = Open(disk);
  Database& stored = durable->database();
  const IndexDefinition definition{"a", {"a"}};
  const BuiltIndex built =
      Must(BuiltIndex::Of(definition, ViewOf(stored).contents.entries, kDocuments, scheduler));
  Put(stored, "new", "{}");

  std::vector<bool> may_share;
  {
    const EachRound once(stored, [&](Draft& draft) {
      Keyspace& keyspace = *draft.FindKeyspace(kDefaultKeyspace);
      LiveIndex* index = keyspace.FindUnbuiltIndex(definition);
      if (index == nullptr) return;
      const HashedKey key = HashKey("new");
      for (const size_t max_changes : {size_t{0}, SIZE_MAX}) {
        keyspace.CatchUpIndex(*index, built, max_changes);
        may_share.push_back(keyspace.MayShare(key, *draft.Find(keyspace, key), epoch::Guard()));
      }
    });
    Put(stored, "after a round", "{}");
  }
  EXPECT_EQ(may_share, (std::vector{true, false}));
}

TEST_F(IndexRebuildTest, IsBuiltWhileKeyspacesChange) {
  StoreIndexedDocuments();
  ForEachSeed(8, [&](uint64_t seed) {
    std::mt19937_64 random(seed);
    SimulatedDisk copy(disk.files());
    const auto durable = Open(copy);
    Database& stored = durable->database();
    for (int i = 0; i < 10; ++i) ChangeAKeyspaceAtRandom(stored, random);
    {
      const std::jthread changer([&](const std::stop_token& stop) {
        while (!stop.stop_requested()) ChangeAKeyspaceAtRandom(stored, random);
      });
      ASSERT_THAT(rebuilder.BuildAll(stored, scheduler), IsOk());
    }
    ExpectAllBuiltAndCurrent(stored);
  });
}

TEST_F(IndexRebuildTest, APrefixDeleteThatIsUnderWayKeepsItBuilt) {
  StoreIndexedDocuments();
  const auto durable = Open(disk);
  Database& stored = durable->database();
  const IndexDefinition definition{"a", {"a"}};
  const BuiltIndex built =
      Must(BuiltIndex::Of(definition, ViewOf(stored).contents.entries, kDocuments, scheduler));
  bool has_adopted = false;
  {
    const EachRound adopt(stored, [&](Draft& draft) {
      Keyspace& keyspace = *draft.FindKeyspace(kDefaultKeyspace);
      if (has_adopted || !keyspace.erasure()) return;
      keyspace.CatchUpIndex(*keyspace.FindUnbuiltIndex(definition), built, SIZE_MAX);
      has_adopted = true;
    });
    Must(stored.Run(DeleteRange{{kDefaultKeyspace, Must(KeyRange::Of("10"))}}));
  }
  EXPECT_EQ(CountUnbuilt(stored), 1);
}

TEST_F(IndexRebuildTest, RelativesShareItEvenIfTheirSourceLacksIt) {
  StoreIndexedDocuments();
  const auto durable = Open(disk);
  Database& stored = durable->database();
  for (int i = 0; i < 10; ++i) Must(stored.Run(TakeSnapshot{std::to_string(i), "default"}));
  Must(stored.Run(DropIndex{"default", "b"}));

  const size_t unindexed = SettledBytes();
  ASSERT_THAT(rebuilder.BuildAll(stored, scheduler), IsOk());
  ExpectAllBuiltAndCurrent(stored);
  size_t one_of_each = 0;
  for (const FieldIndex& index : Must(stored.Run(ListIndexes{"0"}))) {
    one_of_each += index.members.footprint();
  }
  EXPECT_LT(SettledBytes(), unindexed + one_of_each * 1.1);
}

TEST_F(IndexRebuildTest, WaitsForRoomUnderTheMemoryLimit) {
  // The values of `b` have little in common, so its index cannot pack them.
  StoreIndexedDocuments([](size_t i) {
    std::mt19937_64 random(i);
    return fmt::format(R"({{"a":{},"b":"{:x}{:x}{:x}{:x}"}})", i % 100, random(), random(),
                       random(), random());
  });
  {
    // There is room for the index on `a`, and for the least that the one on `b` could take.
    const auto unlimited = Open(disk);
    options.database.max_memory = SettledBytes() + kDocuments * 45;
  }
  const auto durable = Open(disk);
  Database& stored = durable->database();
  epoch::Drain();  // The start's garbage would count too, on a machine that is slow to free it.
  for (int attempt = 0; attempt < 2; ++attempt) {
    EXPECT_THAT(rebuilder.BuildAll(stored, scheduler),
                FailsWith(absl::StatusCode::kResourceExhausted, "the index \"b\" of \"default\""));
    EXPECT_EQ(CountUnbuilt(stored), 1);
    EXPECT_LT(SettledBytes(), options.database.max_memory);
  }

  for (const char* prefix : {"100", "101", "102", "103", "104", "105"}) {
    Must(stored.Run(DeleteRange{{kDefaultKeyspace, Must(KeyRange::Of(prefix))}}));
  }
  ASSERT_THAT(rebuilder.BuildAll(stored, scheduler), IsOk());
  ExpectAllBuiltAndCurrent(stored);
}

TEST_F(IndexRebuildTest, AStopLeavesItUnbuilt) {
  StoreIndexedDocuments();
  const auto durable = Open(disk);
  std::stop_source stop;
  stop.request_stop();
  EXPECT_TRUE(
      absl::IsCancelled(rebuilder.BuildAll(durable->database(), scheduler, stop.get_token())));
  EXPECT_EQ(CountUnbuilt(durable->database()), 2);
}

}  // namespace
}  // namespace coppice::testing
