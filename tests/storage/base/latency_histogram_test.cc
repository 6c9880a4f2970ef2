#include "storage/base/latency_histogram.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <random>
#include <vector>

namespace coppice::testing {
namespace {

using namespace std::chrono_literals;

// Users' dashboards name these bounds.
TEST(LatencyHistogram, TheMetricsBucketsDoubleFrom16Microseconds) {
  ASSERT_EQ(CoarseLatencies::kBuckets, 21);
  for (size_t bucket = 0; bucket < 20; ++bucket) {
    const std::chrono::nanoseconds bound = 16us * (1 << bucket);
    EXPECT_EQ(CoarseLatencies::BoundOf(bucket), bound);
    CoarseLatencies latencies;
    latencies.Add(bound - 1ns, 3);
    latencies.Add(bound);
    EXPECT_EQ(latencies.count(bucket), 3);
    EXPECT_EQ(latencies.count(bucket + 1), 1);
  }
}

TEST(LatencyHistogram, TheLastBucketTakesAllThatIsLonger) {
  CoarseLatencies latencies;
  latencies.Add(24h, 2);
  EXPECT_EQ(latencies.count(CoarseLatencies::kBuckets - 1), 2);
  EXPECT_EQ(latencies.total_count(), 2);
  EXPECT_DOUBLE_EQ(latencies.total_seconds(), 2 * 86'400);
}

TEST(LatencyHistogram, QuantilesOfMergedHistogramsAreWithinOnePercent) {
  std::mt19937_64 random(1);
  std::uniform_real_distribution<double> doublings(0, 27);
  std::vector<std::chrono::nanoseconds> all;
  FineLatencies merged;
  EXPECT_EQ(merged.Quantile(0.5), 0ns);
  for (int part = 0; part < 4; ++part) {
    FineLatencies latencies;
    for (int i = 0; i < 1000; ++i) {
      all.emplace_back(std::llround(16'000 * std::exp2(doublings(random))));
      latencies.Add(all.back());
    }
    merged.Merge(latencies);
  }
  std::ranges::sort(all);
  for (const double fraction : {0.125, 0.25, 0.5, 0.875, 1.0}) {
    const std::chrono::nanoseconds exact = all[std::llround(fraction * 4000) - 1];
    EXPECT_GT(merged.Quantile(fraction), exact);
    EXPECT_LE(merged.Quantile(fraction), exact + exact / 100);
  }
}

}  // namespace
}  // namespace coppice::testing
