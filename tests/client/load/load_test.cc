// The parts of the load generator on which a benchmark's honesty rests.
#include <gtest/gtest.h>

#include <chrono>
#include <random>
#include <string>
#include <vector>

#include "client/load/batch_template.h"
#include "client/load/meter.h"

namespace coppice::load {
namespace {

TEST(DatasetTest, AcceptsOnlyTheRightValue) {
  for (size_t bytes = 1; bytes <= 40; ++bytes) {
    const Dataset dataset{.value_bytes = bytes};
    const std::string value = dataset.Value(7);
    EXPECT_TRUE(dataset.IsValue(7, value));
    EXPECT_FALSE(dataset.IsValue(8, value));
    EXPECT_FALSE(dataset.IsValue(7, value.substr(1)));
    for (size_t bit = 0; bit < 8 * bytes; ++bit) {
      std::string damaged = value;
      damaged[bit / 8] ^= 1 << (bit % 8);
      EXPECT_FALSE(dataset.IsValue(7, damaged)) << "bit " << bit << " of " << bytes << " bytes";
    }
  }
}

std::string EncodeAsText(const Step& step, const std::string& key, const std::string& value) {
  if (step.operation == Operation::kGet) return "get " + key + ";";
  if (step.operation == Operation::kPut) return "put " + key + " " + value + ";";
  return "scan " + key + " " + std::to_string(step.length) + ";";
}

// The batches are so short that many have the same operations as the one before.
TEST(BatchTemplateTest, EqualsEncodingEachStep) {
  const Dataset dataset{.key_bytes = 6, .value_bytes = 11};
  BatchTemplate batch(dataset, "header;", EncodeAsText);
  std::mt19937 random(1);
  for (int round = 0; round < 2000; ++round) {
    std::vector<Step> steps(random() % 3);
    std::string expected = "header;";
    for (Step& step : steps) {
      step.key = random() % 1000;
      step.operation = static_cast<Operation>(random() % 3);
      step.length = random() % 20;
      expected += EncodeAsText(step, dataset.Key(step.key), dataset.Value(step.key));
    }
    ASSERT_EQ(batch.Fill(steps), expected) << "round " << round;
  }
}

TEST(MeterTest, AnOfferedRateTimesEachBatchFromWhenItWasDue) {
  // Each of the two threads has a batch due every minute.
  const Workload workload{
      .batch = 30, .threads = 2, .offered_rate = 1, .duration = std::chrono::minutes(5)};
  Meter meter(workload, 0);
  Batch first;
  ASSERT_TRUE(meter.Deal(first));
  int batches = 1;
  for (Batch batch; meter.Deal(batch); ++batches) {
    ASSERT_EQ(batch.sent - first.sent, std::chrono::minutes(batches));
  }
  EXPECT_EQ(batches, 5);
}

}  // namespace
}  // namespace coppice::load
