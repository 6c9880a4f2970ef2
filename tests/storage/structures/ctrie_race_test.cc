// Forced interleavings and shapes in which the published algorithm, or a port of it, goes wrong.
#include "tests/storage/structures/test_trie.h"
#include "tests/support/interleaving.h"
#include "tests/support/leak_check.h"

namespace coppice::testing {
namespace {

class CtrieRace : public ::testing::Test {
 protected:
  void Fill(const TrieModel& contents) {
    for (const auto& [key, value] : contents) trie.Set(key, value);
  }

  // Pauses a removal after its commit, and before it compresses the tomb that it made.
  Interleaving::Actor& RemoveUpToTheTomb(const std::string& key) {
    auto& remover = threads.Spawn([this, key] { trie.Set(key, std::nullopt); });
    EXPECT_TRUE(threads.RunUntil(remover, "ctrie.gcas.decide"));
    EXPECT_TRUE(threads.RunUntil(remover, "ctrie.read"));
    return remover;
  }

  LeakCheck leaks;
  TestTrie<DigitHash> trie;
  std::optional<CtrieSnapshot<TestLeaf>> snapshot;
  Interleaving threads;
};

TEST_F(CtrieRace, RenewingASiblingDoesNotLoseAnInsert) {
  Fill({{"00", 1}, {"01", 2}, {"10", 3}});
  snapshot = trie.TakeSnapshot();
  Fill({{"10", 4}, {"11", 5}});
  auto& inserter = threads.Spawn([&] { trie.Set("12", 6); });
  ASSERT_TRUE(threads.RunUntil(inserter, "ctrie.gcas.propose"));
  EXPECT_EQ(trie.Get("00"), 1);
  trie.Set("00", 7);
  threads.Finish(inserter);
  EXPECT_EQ(trie.Contents(), (TrieModel{{"00", 7}, {"01", 2}, {"10", 4}, {"11", 5}, {"12", 6}}));
  EXPECT_EQ(ContentsOf(*snapshot), (TrieModel{{"00", 1}, {"01", 2}, {"10", 3}}));
}

TEST_F(CtrieRace, ASnapshotLearnsThatItsPausedHelperCommittedIt) {
  Fill({{"00", 1}, {"01", 2}});
  auto& taker = threads.Spawn([&] { snapshot = trie.TakeSnapshot(); });
  auto& helper = threads.Spawn([&] { EXPECT_EQ(trie.Get("01"), 2); });
  ASSERT_TRUE(threads.RunUntil(taker, "ctrie.rdcss.decide"));
  ASSERT_TRUE(threads.RunUntil(helper, "ctrie.rdcss.swung"));
  trie.Set("00", 3);
  threads.Finish(taker);
  threads.Finish(helper);
  epoch::Drain();
  EXPECT_EQ(ContentsOf(*snapshot), (TrieModel{{"00", 1}, {"01", 2}}));
  EXPECT_EQ(trie.Contents(), (TrieModel{{"00", 3}, {"01", 2}}));
}

TEST_F(CtrieRace, ASnapshotAndAWriteAtTheRootDoNotWaitForEachOther) {
  auto& writer = threads.Spawn([&] { trie.Set("1", 1); });
  auto& taker = threads.Spawn([&] { snapshot = trie.TakeSnapshot(); });
  ASSERT_TRUE(threads.RunUntil(taker, "ctrie.rdcss.propose"));
  ASSERT_TRUE(threads.RunUntil(writer, "ctrie.gcas.test_generation"));
  ASSERT_TRUE(threads.RunUntil(taker, "ctrie.gcas.test_generation"));
  threads.Finish(taker);
  threads.Finish(writer);
  EXPECT_EQ(ContentsOf(*snapshot), (TrieModel{{"1", 1}}));
}

TEST_F(CtrieRace, AWriteProposedAfterASnapshotStaysOutOfIt) {
  Fill({{"00", 1}, {"01", 2}});
  auto& writer = threads.Spawn([&] { trie.Set("02", 3); });
  ASSERT_TRUE(threads.RunUntil(writer, "ctrie.gcas.propose"));
  snapshot = trie.TakeSnapshot();
  threads.Finish(writer);
  EXPECT_EQ(ContentsOf(*snapshot), (TrieModel{{"00", 1}, {"01", 2}}));
  EXPECT_EQ(trie.Get("02"), 3);
}

TEST_F(CtrieRace, ASnapshotsReaderSettlesALateCommitForGood) {
  Fill({{"00", 1}, {"01", 2}});
  auto& writer = threads.Spawn([&] { trie.Set("02", 3); });
  ASSERT_TRUE(threads.RunUntil(writer, "ctrie.gcas.decide"));
  snapshot = trie.TakeSnapshot();
  const TrieModel first_read = ContentsOf(*snapshot);
  threads.Finish(writer);
  EXPECT_EQ(ContentsOf(*snapshot), first_read);
  EXPECT_EQ(trie.Get("02"), 3);
}

TEST_F(CtrieRace, AnAbortedWriteIsInvisibleBeforeItIsRolledBack) {
  Fill({{"00", 1}, {"01", 2}});
  auto& writer = threads.Spawn([&] { trie.Set("00", 3); });
  ASSERT_TRUE(threads.RunUntil(writer, "ctrie.gcas.propose"));
  snapshot = trie.TakeSnapshot();
  ASSERT_TRUE(threads.RunUntil(writer, "ctrie.gcas.roll_back"));
  EXPECT_EQ(trie.Get("00"), 1);
  EXPECT_EQ(ValueOf(snapshot->Find(DigitHash("00"))), 1);
  threads.Finish(writer);
  EXPECT_EQ(trie.Get("00"), 3);
}

TEST_F(CtrieRace, CompressionEndsThoughASnapshotFrozeTheTomb) {
  trie.Set("001", 2);
  const size_t one_key = SettledBytes();
  trie.Set("000", 1);
  auto& remover = RemoveUpToTheTomb("000");
  snapshot = trie.TakeSnapshot();
  threads.Finish(remover);

  EXPECT_EQ(ContentsOf(*snapshot), (TrieModel{{"001", 2}}));
  EXPECT_EQ(ValueOf(snapshot->Find(DigitHash("001"))), 2);
  EXPECT_EQ(snapshot->Find(DigitHash("000")), nullptr);
  snapshot.reset();
  EXPECT_EQ(SettledBytes(), one_key);
}

TEST_F(CtrieRace, AnInsertBesideATombIsNotCompressedAway) {
  Fill({{"00", 1}, {"01", 2}});
  auto& remover = RemoveUpToTheTomb("00");
  ASSERT_TRUE(threads.RunUntil(remover, "ctrie.gcas.propose"));
  trie.Set("02", 3);
  threads.Finish(remover);
  EXPECT_EQ(trie.Contents(), (TrieModel{{"01", 2}, {"02", 3}}));
}

TEST_F(CtrieRace, AForkWritesThroughAFrozenTombOfACollisionList) {
  Fill({{"1", 1}, {"10", 2}});
  auto& remover = RemoveUpToTheTomb("1");
  snapshot = trie.TakeSnapshot();
  TestTrie<DigitHash> fork(*snapshot);
  fork.Set("100", 3);
  threads.Finish(remover);
  EXPECT_EQ(fork.Contents(), (TrieModel{{"10", 2}, {"100", 3}}));
  EXPECT_EQ(ContentsOf(*snapshot), (TrieModel{{"10", 2}}));
  EXPECT_EQ(trie.Contents(), (TrieModel{{"10", 2}}));
}

TEST_F(CtrieRace, ACollisionListReplacesItsKeyAndDoesNotWriteForAnAbsentOne) {
  Fill({{"1", 1}, {"10", 2}, {"100", 3}});
  EXPECT_EQ(trie.Set("10", 4), 2);
  auto& remover = threads.Spawn([&] { EXPECT_EQ(trie.Set("1000", std::nullopt), std::nullopt); });
  EXPECT_FALSE(threads.RunUntil(remover, "ctrie.gcas.propose"));
  EXPECT_EQ(trie.Set("10", std::nullopt), 4);
  EXPECT_EQ(trie.Contents(), (TrieModel{{"1", 1}, {"100", 3}}));
}

TEST_F(CtrieRace, LookupsThroughAnOldGenerationWriteNothing) {
  Fill({{"000", 1}, {"001", 2}});
  snapshot = trie.TakeSnapshot();
  auto& reader = threads.Spawn([&] {
    EXPECT_EQ(trie.Get("001"), 2);
    EXPECT_EQ(ValueOf(snapshot->Find(DigitHash("000"))), 1);
  });
  EXPECT_FALSE(threads.RunUntil(reader, "ctrie.gcas.propose"));
}

TEST_F(CtrieRace, OnlyOneOfTwoConditionalWritesWins) {
  trie.Set("1", 1);
  auto& loser = threads.Spawn([&] { EXPECT_FALSE(trie.SetIf("1", 1, std::nullopt)); });
  ASSERT_TRUE(threads.RunUntil(loser, "ctrie.gcas.propose"));
  EXPECT_TRUE(trie.SetIf("1", 1, 2));
  threads.Finish(loser);
  EXPECT_EQ(trie.Get("1"), 2);
}

TEST_F(CtrieRace, ABranchOutlivesTheMiddleOfThreeGenerationsThatShareIt) {
  Fill({{"00", 1}, {"01", 2}});
  snapshot = trie.TakeSnapshot();
  trie.Set("02", 3);
  std::optional<CtrieSnapshot<TestLeaf>> middle = trie.TakeSnapshot();
  trie.Set("02", 4);
  auto& reclaimer = threads.Spawn([&] {
    middle.reset();
    epoch::Drain();
  });
  ASSERT_TRUE(threads.RunUntil(reclaimer, "ctrie.loan.cut"));
  ASSERT_TRUE(threads.RunUntil(reclaimer, "ctrie.loan.cut"));
  trie.Set("00", 5);
  threads.Finish(reclaimer);
  trie.Set("01", 6);
  epoch::Drain();
  EXPECT_EQ(ContentsOf(*snapshot), (TrieModel{{"00", 1}, {"01", 2}}));
}

TEST_F(CtrieRace, AReaderOutlivesALeafThatOnlyASnapshotStillHeld) {
  Fill({{"00", 1}, {"01", 2}});
  snapshot = trie.TakeSnapshot();
  trie.Set("01", 3);
  snapshot.reset();
  auto& reclaimer = threads.Spawn([] { epoch::Collect(SIZE_MAX); });
  ASSERT_TRUE(threads.RunUntil(reclaimer, "ctrie.loan.cut"));
  const epoch::Guard guard;
  const TestLeaf* leaf = trie.Find(DigitHash("00"), guard);
  trie.Set("00", 4);
  threads.Finish(reclaimer);
  EXPECT_EQ(leaf->value, 1);
}

TEST_F(CtrieRace, TwoForksThatRenewOneNodeAtOnceDoNotBothBorrow) {
  Fill({{"00", 1}, {"01", 2}});
  TestTrie<DigitHash> fork(trie.TakeSnapshot());
  auto& writer = threads.Spawn([&] { trie.Set("00", 3); });
  ASSERT_TRUE(threads.RunUntil(writer, "ctrie.loan.lend"));
  fork.Set("01", 4);
  threads.Finish(writer);
  epoch::Drain();
  EXPECT_EQ(trie.Contents(), (TrieModel{{"00", 3}, {"01", 2}}));
  EXPECT_EQ(fork.Contents(), (TrieModel{{"00", 1}, {"01", 4}}));
}

TEST_F(CtrieRace, APausedReaderOutlivesTheNodesThatItIsIn) {
  Fill({{"00", 1}, {"01", 2}});
  auto& reader = threads.Spawn([&] { EXPECT_EQ(trie.Get("01"), 2); });
  ASSERT_TRUE(threads.RunUntil(reader, "ctrie.read"));
  ASSERT_TRUE(threads.RunUntil(reader, "ctrie.read"));
  trie.TakeSnapshot();
  trie.Set("01", 3);
  EXPECT_EQ(epoch::Collect(SIZE_MAX), epoch::Leftover::kGuarded);
  threads.Finish(reader);
}

}  // namespace
}  // namespace coppice::testing
