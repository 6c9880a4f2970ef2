// The quick ways of the Redis port's parser and replies, each against the general way.
#include <gtest/gtest.h>

#include <algorithm>
#include <random>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "server/redis/replies.h"
#include "server/redis/request_parser.h"

namespace coppice::redis {
namespace {

// The commands' words, and the error if there is one, when the bytes come `step` at a time.
std::vector<std::string> ParseInSteps(const std::string& text, size_t step,
                                      RequestParser::Limits limits) {
  using enum RequestParser::Result;
  std::vector<char> bytes(text.begin(), text.end());
  std::span<char> unparsed(bytes.data(), 0);
  size_t arrived = 0;
  RequestParser parser;
  std::vector<std::string> parsed;
  while (true) {
    Words words;
    const RequestParser::Result result = parser.Next(unparsed, limits, words);
    if (result == kCommand) {
      parsed.insert(parsed.end(), words.begin(), words.end());
      parsed.emplace_back("(end of command)");
    } else if (result == kIncomplete && arrived < bytes.size()) {
      const size_t more = std::min(step, bytes.size() - arrived);
      arrived += more;
      unparsed = {unparsed.data(), unparsed.size() + more};
    } else {
      parsed.push_back(parser.error());
      return parsed;
    }
  }
}

std::string RandomCommands(std::mt19937& random) {
  std::string text;
  for (int command = 0; command < 3; ++command) {
    const size_t words = random() % 5;
    text += "*" + std::to_string(words) + "\r\n";
    for (size_t word = 0; word < words; ++word) {
      const size_t size = random() % 4 == 0 ? random() % 120 : random() % 12;
      text += "$" + std::to_string(size) + "\r\n" + std::string(size, 'w') + "\r\n";
    }
  }
  return text;
}

// Byte by byte, no array is ever whole at the first try, so all take the general way.
TEST(RequestParser, ReadsTheSameHoweverTheBytesAreCut) {
  constexpr std::string_view kDamage = "*$\r\n-0019x";
  std::mt19937 random(1);
  for (int round = 0; round < 5000; ++round) {
    std::string text = RandomCommands(random);
    for (size_t edits = random() % 3; edits > 0; --edits) {
      const size_t replaced_bytes = random() % 2;
      const size_t place = random() % text.size();
      text.replace(place, replaced_bytes, 1, kDamage[random() % kDamage.size()]);
    }
    const RequestParser::Limits limits{.words = 3 + random() % 3, .bytes = 20 + random() % 300};

    const std::vector<std::string> expected = ParseInSteps(text, 1, limits);
    ASSERT_EQ(ParseInSteps(text, text.size(), limits), expected) << text;
    ASSERT_EQ(ParseInSteps(text, 1 + random() % 40, limits), expected) << text;
  }
}

std::string SendAll(Replies& replies) {
  std::string sent;
  while (replies.size() > 0) {
    sent += replies.Front();
    replies.Consume(replies.Front().size());
  }
  return sent;
}

TEST(Replies, ManyValuesAtOnceAreAsOneByOne) {
  std::vector<EntryRef> owners;
  std::vector<const Entry*> choices = {nullptr};
  for (const size_t size : {0, 1, 9, 10, 99, 100, 999, 1000, 4096, 4097, 10'000}) {
    owners.push_back(Entry::Make("key", std::string(size, 'v'), /*revision=*/1));
    choices.push_back(owners.back().get());
  }

  std::mt19937 random(1);
  for (int round = 0; round < 200; ++round) {
    std::vector<const Entry*> entries(1 + random() % 300);
    const size_t kinds = 1 + random() % choices.size();
    for (const Entry*& entry : entries) entry = choices[random() % kinds];
    const Protocol protocol = round % 2 == 0 ? Protocol::kResp2 : Protocol::kResp3;
    const size_t enough_bytes = round % 3 == 0 ? SIZE_MAX : 1 + random() % 20'000;

    Replies at_once(protocol);
    const size_t added = at_once.ValuesOrNulls(entries, enough_bytes);
    ASSERT_GT(added, 0);
    if (added < entries.size()) {
      ASSERT_GE(at_once.held_bytes(), enough_bytes);
    }

    // It must not go on once it has enough. A buffer that grows by doubling may hold twice as much.
    Replies one_by_one(protocol);
    for (const Entry* entry : std::span(entries).first(added)) {
      ASSERT_LT(one_by_one.held_bytes() / 2, enough_bytes);
      one_by_one.ValueOrNull(entry);
    }
    ASSERT_EQ(SendAll(at_once), SendAll(one_by_one));
  }
}

}  // namespace
}  // namespace coppice::redis
