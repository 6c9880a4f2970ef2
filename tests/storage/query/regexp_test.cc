// The automaton for long searches must give RE2's answers.
#include "storage/query/regexp/regexp.h"

#include <re2/re2.h>

#include <random>
#include <string>
#include <vector>

#include "storage/query/regexp/regexp_automaton.h"
#include "tests/support/test_database.h"

namespace coppice::testing {
namespace {

// Up to `most` of the pieces.
std::string RandomJoin(const std::vector<std::string>& pieces, size_t most, std::mt19937& random) {
  std::string joined;
  for (size_t count = random() % (most + 1); count > 0; --count) {
    joined += pieces[random() % pieces.size()];
  }
  return joined;
}

std::string RandomAsAndBs(size_t size) {
  std::mt19937 random(1);
  std::string text(size, 'a');
  for (char& letter : text) letter = "ab"[random() % 2];
  return text;
}

TEST(RegexpAutomaton, AgreesWithRe2OnRandomPatterns) {
  // clang-format off
  const std::vector<std::string> syntax = {
      "a", "a", "b", "b", "K", "é", "日", "1", "-", " ", "\n", ".", "]", "{", "}", ",", ":",
      "|", "|", "*", "+", "?", "*?", "{2}", "{0}", "{1,}", "{0,2}", "{2,3}?", "{,2}", "{01}",
      "(", "(", ")", ")", ")", "(?:", "(?P<n>", "(?i:", "(?i)", "(?s)", "(?m)", "(?-i)", "(?Um-s)",
      "(a|b)", "(ab)", "(a*)", "(|a)", "^", "$", "\\A", "\\z", "\\b", "\\B", "\\Q", "\\E",
      "\\d", "\\W", "\\s", "\\p{Han}", "\\PN", "\\x61", "\\x{e9}", "\\141", "\\n", "\\.", "\\\\",
      "[", "[^", "[ab]", "[^a]", "[]a]", "[a-k]", "[\\]|]", "[:alpha:]", "[[:^digit:]]", "[+-["};
  const std::vector<std::string> characters = {
      "a", "a", "a", "b", "b", "A", "k", "\u212A", "é", "É", "日", "😀", "1", "_", "-", " ", "\n",
      ".", "]", "{", "\\", "|", std::string(1, '\0'), "\xFF", "\xC3", "\x80", "\xE6\x97"};
  // clang-format on
  std::mt19937 random(1);
  int found = 0;
  int missed = 0;
  for (int round = 0; round < 6000; ++round) {
    const std::string pattern = RandomJoin(syntax, 7, random);
    const RE2 reference(pattern, RE2::Quiet);
    if (!reference.ok()) continue;
    query::RegexpAutomaton automaton(Must(query::RegexpProgram::Compile(pattern)));
    for (int i = 0; i < 40; ++i) {
      const std::string text = RandomJoin(characters, 8, random);
      const bool expected = RE2::PartialMatch(text, reference);
      ASSERT_EQ(automaton.IsFoundIn(text, {}), expected) << pattern << " in " << text;
      ++(expected ? found : missed);
    }
  }
  EXPECT_GT(found, 20'000);
  EXPECT_GT(missed, 20'000);
}

TEST(RegexpAutomaton, KeepsItsPlaceWhenItForgetsItsStates) {
  query::RegexpAutomaton automaton(Must(query::RegexpProgram::Compile("^x[ab]*a[ab]{20}c")));
  const std::string start = "x" + RandomAsAndBs(20'000);
  EXPECT_TRUE(automaton.IsFoundIn(start + "a" + std::string(20, 'b') + "c", {}));
  EXPECT_FALSE(automaton.IsFoundIn(start + "b" + std::string(20, 'b') + "c", {}));
}

TEST(Regexp, RefusesWhatIsInvalidOrTooLarge) {
  std::string huge;
  for (int i = 0; i < 300; ++i) huge += "a{1000}";
  for (const auto& [pattern, message] : {std::pair<std::string, std::string>{"a{2}(", "missing )"},
                                         {std::string(5000, 'a'), "4 KiB"},
                                         {huge, "too large"}}) {
    EXPECT_THAT(query::Regexp(pattern).IsFoundIn("a", {}),
                FailsWith(absl::StatusCode::kInvalidArgument, message));
  }
}

TEST(Regexp, SearchesTheLongestValue) {
  const std::string text = "start " + std::string((3 << 20) - 30, 'x') + " ada@example.com";
  EXPECT_TRUE(Must(query::Regexp(R"((?i)^START.*\b\w+@\w+\.(com|org)$)").IsFoundIn(text, {})));
  EXPECT_FALSE(Must(query::Regexp(R"(\w+@\w+\.org)").IsFoundIn(text, {})));

  query::Regexp any_byte(R"(ada\Cexample)");
  EXPECT_TRUE(Must(any_byte.IsFoundIn("ada@example", {})));
  EXPECT_THAT(any_byte.IsFoundIn(text, {}), FailsWith(absl::StatusCode::kInvalidArgument, "\\C"));
}

}  // namespace
}  // namespace coppice::testing
