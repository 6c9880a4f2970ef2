#include <random>
#include <set>

#include "storage/disk/index_rebuilder.h"
#include "storage/operations/keyspaces/indexes.h"
#include "tests/support/interleaving.h"
#include "tests/support/query_fixture.h"

namespace coppice::testing {
namespace {

using namespace std::chrono_literals;
using ::testing::HasSubstr;

std::vector<std::string> KeysOf(const TwoThreeTree& tree) {
  std::vector<std::string> keys;
  tree.VisitKeys({0, tree.size()}, [&](std::string_view key) { keys.emplace_back(key); });
  return keys;
}

class IndexTest : public QueryFixture {
 protected:
  // Returns how many indexes there are.
  static size_t ExpectCurrent(Database& stored, std::string_view keyspace) {
    const Contents contents = ViewOf(stored, keyspace).contents;
    for (const FieldIndex& index : contents.fields) {
      std::set<std::string> expected;
      contents.entries.ForEach([&](const Entry& entry) {
        expected.insert(FieldIndex::MemberOf(
            JsonDocument(entry.value()).Get(index.definition->path), entry.key()));
      });
      expected.erase("");
      EXPECT_TRUE(std::ranges::equal(KeysOf(index.members), expected)) << keyspace;
    }
    return contents.fields.size();
  }

  static std::string Numbered(size_t i) {
    return fmt::format(R"({{"a":{},"b":{}}})", i % 100, i % 7);
  }
};

TEST_F(IndexTest, SetOperationsAgreeWithTheStandardOnes) {
  ForEachSeed(12, [&](uint64_t seed) {
    std::mt19937_64 random(seed);
    std::array<std::set<std::string>, 2> sets;
    std::array<TwoThreeTree, 2> trees;
    for (size_t i = 0; i < 2; ++i) {
      for (size_t count = std::array{0, 20, 5000, 9000}[random() % 4]; count > 0; --count) {
        sets[i].insert(std::to_string(random() % 12'000));
      }
      trees[i] =
          TwoThreeTree::OfSorted(std::vector<std::string_view>(sets[i].begin(), sets[i].end()));
    }
    const auto check = [&](auto ours, auto standard) {
      std::vector<std::string> expected;
      standard(sets[0], sets[1], std::back_inserter(expected));
      EXPECT_EQ(KeysOf(ours(trees[0], trees[1], scheduler)), expected);
    };
    check(TwoThreeTree::Union, std::ranges::set_union);
    check(TwoThreeTree::Intersection, std::ranges::set_intersection);
    check(TwoThreeTree::Difference, std::ranges::set_difference);
  });
}

TEST_F(IndexTest, ThePlannerCombinesLookups) {
  PutDocuments(database, 5000, Numbered);
  Index(database, "a");
  Index(database, "b");
  const auto plan = [&](const std::string& condition) {
    return PlanOf(ViewOf(database), "SELECT 1 WHERE " + condition);
  };
  EXPECT_THAT(plan("a > 3 AND 6 > a"), HasSubstr("index \"a\": a > 3 AND 6 > a (100 keys)"));
  EXPECT_THAT(plan("a IN (1, 2) AND b = 3"), HasSubstr("intersection (at most 100 keys)"));
  EXPECT_THAT(plan("a = 1 OR b = 3"), HasSubstr("union"));
  EXPECT_THAT(plan("a = 1 AND NOT b = 3"), HasSubstr("difference"));
  EXPECT_THAT(plan("_key LIKE '1001%' AND c = 1"),
              HasSubstr("key range: _key LIKE '1001%' (100 keys)"));
  EXPECT_THAT(plan("a > 1"), HasSubstr("full scan"));
  EXPECT_THAT(plan("a = 1 OR c = 1"), HasSubstr("full scan"));
}

TEST_F(IndexTest, IsBuiltWhileWritesGoOn) {
  PutDocuments(database, 140'000, Numbered);
  {
    const std::jthread writer([&](const std::stop_token& stop) {
      for (std::mt19937 random; !stop.stop_requested();) {
        const std::string key = std::to_string(100'000 + random() % 200'000);
        const std::string value = Numbered(random());
        Must(Transact(database, {random() % 3 == 0 ? DeleteStep(key) : PutStep(key, value)}));
      }
    });
    Index(database, "a");
  }
  EXPECT_EQ(ExpectCurrent(database, "default"), 1);
}

TEST_F(IndexTest, FollowsEveryKindOfChangeAndSurvivesRestarts) {
  const auto durable = Open(disk);
  Database& stored = durable->database();
  PutDocuments(stored, 3000, Numbered);
  Index(stored, "a");
  Must(stored.Run(TakeSnapshot{"before", "default"}));
  for (const char* name : {"fork", "emptied", "rolled"}) Must(stored.Run(Fork{name, "default"}));
  Index(stored, "b", "fork");
  Must(stored.Run(DropIndex{"default", "a"}));
  Must(Transact(
      stored, {PutStep("100001", "no JSON"), PutStep("100002", R"({"a":"x"})", Expiry::After(1s))},
      "fork"));
  Must(stored.Run(DeleteRange{{"fork", Must(KeyRange::Of("1001"))}}));
  Must(stored.Run(DeleteRange{{"emptied"}}));
  Put(stored, "new", Numbered(1), "emptied");
  Must(stored.Run(DropIndex{"rolled", "a"}));
  Must(stored.Run(Rollback{"rolled", "before"}));
  clock.Advance(1s);
  stored.SweepIfDue();

  const auto check = [](Database& copy) {
    for (const auto& [name, count] : std::map<std::string, size_t>{
             {"default", 0}, {"before", 1}, {"fork", 2}, {"emptied", 1}, {"rolled", 1}}) {
      EXPECT_EQ(ExpectCurrent(copy, name), count) << name;
    }
  };
  check(stored);
  for (int round = 0; round < 2; ++round, Checkpoint(*durable)) {
    SimulatedDisk copy(disk.files());
    const auto reopened = Open(copy);
    ASSERT_THAT(IndexRebuilder().BuildAll(reopened->database(), scheduler), IsOk());
    check(reopened->database());
  }
}

TEST_F(IndexTest, ForksShareItAlsoAfterARestart) {
  PutDocuments(database, 20'000, Numbered);
  Index(database, "a");
  const size_t alone = SettledBytes();
  for (int i = 0; i < 20; ++i) Must(database.Run(Fork{std::to_string(i), "default"}));
  EXPECT_LT(SettledBytes(), alone * 1.05);
  ASSERT_THAT(Restore(BackUp(database), disk), IsOk());
  const auto restored = Open(disk);
  ASSERT_THAT(IndexRebuilder().BuildAll(restored->database(), scheduler), IsOk());
  EXPECT_LT(SettledBytes(), alone * 2.2);
}

TEST_F(IndexTest, RefusesWhatCannotBe) {
  const auto create = [&](const std::string& name, std::string_view keyspace = "default") {
    return CreateIndex(database, keyspace, {name, {"a"}}, scheduler);
  };
  for (size_t i = 0; i < kMaxIndexes; ++i) Must(create(std::to_string(i)));
  EXPECT_TRUE(absl::IsAlreadyExists(create("0").status()));
  EXPECT_THAT(create("more"), FailsWith(absl::StatusCode::kResourceExhausted, "limit"));
  Must(database.Run(TakeSnapshot{"frozen", "default"}));
  EXPECT_THAT(create("x", "frozen"), FailsWith(absl::StatusCode::kFailedPrecondition, "read-only"));
  EXPECT_TRUE(absl::IsNotFound(database.Run(DropIndex{"default", "x"}).status()));
}

}  // namespace
}  // namespace coppice::testing
