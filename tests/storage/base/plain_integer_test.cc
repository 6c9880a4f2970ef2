#include "storage/base/plain_integer.h"

#include <gtest/gtest.h>

#include <random>
#include <string>

namespace coppice::testing {
namespace {

TEST(PlainInteger, EveryNumberIsReadAsItIsPrinted) {
  for (const int64_t number : {INT64_MIN, INT64_MIN + 1, int64_t{-1}, int64_t{0}, INT64_MAX}) {
    EXPECT_EQ(ParsePlainInteger(std::to_string(number)), number);
  }
  std::mt19937_64 random(1);
  for (int i = 0; i < 10'000; ++i) {
    const int64_t number = static_cast<int64_t>(random()) >> (i % 64);
    ASSERT_EQ(ParsePlainInteger(std::to_string(number)), number);
  }
}

TEST(PlainInteger, NoOtherSpellingCounts) {
  for (const char* text : {"", "-", "--1", "+1", "-0", "00", "007", "-07", " 1", "1 ", "1.0", "1e3",
                           "0x1", "1/", "1:", "9223372036854775808", "-9223372036854775809",
                           "9999999999999999999", "18446744073709551617"}) {
    EXPECT_EQ(ParsePlainInteger(text), std::nullopt) << text;
  }
}

}  // namespace
}  // namespace coppice::testing
