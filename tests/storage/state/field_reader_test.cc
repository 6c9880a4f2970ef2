// FieldReader and JsonDocument are compared with JsonTree, which is simdjson.
#include "storage/state/json/field_reader.h"

#include <fmt/core.h>
#include <gtest/gtest.h>
#include <hwy/targets.h>

#include <algorithm>
#include <random>
#include <string>
#include <vector>

#include "storage/state/json/document.h"
#include "storage/state/json/field_finder.h"
#include "storage/state/json/tree.h"
#include "tests/support/interleaving.h"

namespace coppice {
namespace {

using Choices = std::vector<std::string>;

// Tells apart any two values, even 0.0 and -0.0.
std::string Shown(const Value& value) {
  if (value.is_null()) return "null";
  if (value.is_text()) return "text " + std::string(value.text);
  if (value.is_integer()) return fmt::format("integer {}", value.integer);
  return fmt::format("real {}", value.real);
}

class RandomJson {
 public:
  // Some seeds give texts with many spaces, and some with none.
  explicit RandomJson(uint64_t seed) : random_(seed), spaces_in_100_(seed % 3 * 15) {}

  size_t Below(size_t limit) { return random_() % limit; }

  std::string Text() { return Spaces() + Container(/*levels=*/3) + Spaces(); }

  std::vector<JsonPath> Paths(size_t count) {
    static const JsonPath kSteps = {"a", "a", "b", "c", "", "é", "q\"", 0U, 0U, 1U, 3U};
    std::vector<JsonPath> paths(count);
    for (JsonPath& path : paths) {
      for (size_t left = 1 + Below(3); left > 0; --left) path.push_back(Pick(kSteps));
    }
    return paths;
  }

  std::string Mutated(std::string text) {
    static const std::string kBytes =
        std::string("\"\"\\{}[]::,, \n-+.eE00119abtfnu/\x0c\x1a\x1f\x7f\x80\xc3\xed\xff") + '\0';
    const size_t position = Below(text.size() + 1);
    if (Below(20) == 0) return text.substr(0, position);
    const size_t erased = Below(2);
    const size_t inserted = Below(2);
    return text.replace(position, erased, inserted, Pick(kBytes));
  }

 private:
  template <class List>
  typename List::value_type Pick(const List& list) {
    return list[Below(list.size())];
  }

  std::string Spaces() {
    static const Choices kSpaces = {" ", " ", "\t", "\r\n", "\n    ", std::string(40, ' ')};
    return Below(100) < spaces_in_100_ ? Pick(kSpaces) : "";
  }

  std::string Digits() {
    std::string digits(1 + Below(Below(4) == 0 ? 40 : 9), '0');
    for (char& digit : digits) digit = static_cast<char>('0' + Below(10));
    return digits;
  }

  std::string Number() {
    static const Choices kEdges = {"0",
                                   "0.0",
                                   "9223372036854775807",
                                   "9223372036854775808",
                                   "9223372036854775809",
                                   "18446744073709551616",
                                   "1e999",
                                   "1e-999",
                                   "4.9e-324"};
    static const Choices kExponents = {"e", "E", "e+", "E-"};
    std::string number = Below(3) == 0 ? "-" : "";
    if (Below(8) == 0) return number + Pick(kEdges);

    const std::string digits = Digits();
    number += digits.front() == '0' ? "0" : digits;
    if (Below(2) == 0) number += "." + Digits();
    if (Below(8) == 0) number += Pick(kExponents) + std::to_string(Below(400));
    return number;
  }

  std::string String() {
    static const Choices kPlain = {"x", "two words", "{[,:]}", "0123456789abcdef", "\x7f"};
    static const Choices kOther = {"é",       "陽",      "📦",      "\\\"",    "\\\\",    "\\/",
                                   "\\b\\f",  "\\n\\r",  "\\t",     "\\u0000", "\\u007F", "\\u0080",
                                   "\\u07ff", "\\u0800", "\\uFFFF", "\\ud800", "\\uDBFF", "\\udc00",
                                   "\\udfff", "\\ud7ff", "\\ue000"};
    std::string text = "\"";
    for (size_t left = Below(5); left > 0; --left) text += Pick(Below(3) == 0 ? kOther : kPlain);
    return text + '"';
  }

  std::string AnyValue(int levels) {
    static const Choices kWords = {"true", "false", "null"};
    const size_t kind = Below(levels > 0 ? 8 : 5);
    if (kind < 2) return String();
    if (kind < 4) return Number();
    return kind == 4 ? Pick(kWords) : Container(levels);
  }

  std::string Container(int levels) {
    static const Choices kNames = {
        "a", "b",       "c",       "",      "é",
        "d", "\\u0061", "\\u00e9", "q\\\"", "a rather long name of a member"};
    const bool is_object = Below(3) != 0;
    std::string text = (is_object ? "{" : "[") + Spaces();
    size_t name = Below(2);
    for (size_t left = Below(6); left > 0; --left) {
      if (is_object) text += '"' + kNames[name % kNames.size()] + '"' + Spaces() + ":" + Spaces();
      // Now and then a name comes twice.
      if (Below(30) != 0) name += 1 + Below(2);
      text += AnyValue(levels - 1) + Spaces();
      if (left > 1) text += "," + Spaces();
    }
    return text + (is_object ? "}" : "]");
  }

  std::mt19937_64 random_;
  size_t spaces_in_100_;
};

// Reads from a block of exactly the text's size, so that a sanitizer sees a read beyond it.
Choices ReadShown(FieldReader& reader, std::string_view text) {
  const std::vector<char> block(text.begin(), text.end());
  std::vector<Value> fields(reader.paths().size(), Value::Text("left over"));
  reader.Read({block.data(), block.size()}, fields);
  Choices shown;
  for (const Value& field : fields) shown.push_back(Shown(field));
  return shown;
}

Choices ExpectedFields(const std::vector<JsonPath>& paths, std::string_view text) {
  static JsonTree tree;
  tree.Parse(text);
  Choices shown;
  for (const JsonPath& path : paths) shown.push_back(Shown(tree.Get(path)));
  return shown;
}

// Gives one reader each of many texts, and then damaged copies that match much of what it learned.
void CompareWithSimdjson(uint64_t seed, int texts) {
  RandomJson random(seed);
  FieldReader reader(random.Paths(1 + random.Below(12)));
  for (int i = 0; i < texts; ++i) {
    const std::string original = random.Text();
    std::string text = original;
    for (int copy = 0; copy < 8; ++copy) {
      ASSERT_EQ(ReadShown(reader, text), ExpectedFields(reader.paths(), text)) << text;
      text = random.Mutated(random.Below(4) == 0 ? text : original);
    }
  }
}

// Runs a test once with each instruction set that Highway can use on this processor.
class FieldReaderOnEachTarget : public ::testing::TestWithParam<int64_t> {
 protected:
  void SetUp() override { hwy::SetSupportedTargetsForTest(GetParam()); }
  void TearDown() override { hwy::SetSupportedTargetsForTest(0); }
};

INSTANTIATE_TEST_SUITE_P(, FieldReaderOnEachTarget,
                         ::testing::ValuesIn(hwy::SupportedAndGeneratedTargets()),
                         [](const auto& test) { return hwy::TargetName(test.param); });

TEST_P(FieldReaderOnEachTarget, AgreesWithSimdjsonWhileItLearns) {
  testing::ForEachSeed(40, [](uint64_t seed) { CompareWithSimdjson(seed, /*texts=*/30); });
}

TEST_P(FieldReaderOnEachTarget, AgreesWithSimdjsonOnTokensOfEveryLength) {
  FieldReader reader({{0U}, {1U, "a"}});
  const auto check = [&](const std::string& text) {
    ASSERT_EQ(ReadShown(reader, text), ExpectedFields(reader.paths(), text)) << text;
  };
  for (size_t length = 0; length < 140; ++length) {
    const std::string run(length, '7');
    for (size_t indent = 0; indent < 8; ++indent) {
      const std::string start = "[" + std::string(indent, ' ');
      for (const std::string& token :
           {run, "-" + run + ".5", run + ".", "0." + run, "1e" + run, '"' + run + '"',
            '"' + run + "é\\n\"", '"' + run + "\xc3\""}) {
        check(start + token);
        check(start + token + "]");
      }
    }
    check(R"([0,{")" + run + R"(":{"a":1},"a":2}])");
    check(R"([0,{")" + run + R"(":["a":1},"a":2}])");
  }
}

TEST(FieldReader, AgreesWithSimdjsonWhenItIsFullAndAfterItForgets) {
  testing::ForEachSeed(3, [](uint64_t seed) {
    CompareWithSimdjson(seed, /*texts=*/FieldFinder::kTextsBeforeForgetting / 6);
  });
}

TEST_P(FieldReaderOnEachTarget, AgreesWithSimdjsonOnEveryChangeOfOneByte) {
  const std::string original =
      R"({"a":[-10.5e+2,true,false,null,{}],"b": {"c":"x\n\u00e9"},"é":0} )";
  FieldReader reader({{"a", 0U}, {"a"}, {"b", "c"}, {"é"}});
  for (size_t position = 0; position < original.size(); ++position) {
    for (int byte = 0; byte < 256; ++byte) {
      std::string text = original;
      text[position] = static_cast<char>(byte);
      ASSERT_EQ(ReadShown(reader, original).front(), "real -1050");
      ASSERT_EQ(ReadShown(reader, text), ExpectedFields(reader.paths(), text)) << text;
    }
  }
}

TEST(FieldReader, GivesEachKindOfValue) {
  FieldReader reader({{"s"}, {"n", 0U}, {"n", 1U}, {"n"}, {"t"}, {"missing"}, {"s"}});
  EXPECT_EQ(ReadShown(reader, R"({"\u0073": "\ud83d\udce6\ud83d", "n": [ -7, 0.25 ], "t": true})"),
            (Choices{"text 📦\uFFFD", "integer -7", "real 0.25", "text [-7,0.25]", "integer 1",
                     "null", "text 📦\uFFFD"}));
}

TEST(FieldReader, TheFirstOfTwoEqualNamesCounts) {
  FieldReader reader({{"a", "b"}, {"c"}});
  EXPECT_EQ(ReadShown(reader, R"({"a":{},"c":1,"a":{"b":2},"c":3})"),
            (Choices{"null", "integer 1"}));
}

TEST(FieldReader, KnownGapsDoNotMakeABrokenTextValid) {
  FieldReader reader({JsonPath{"a"}});
  for (const char* text : {R"({"a":1}2)", R"({"a":1}2})", R"({"a":1,"b":)", R"({"a":1)",
                           R"({"a":1}{"a":1})", R"({"a":1,"b":})", "", " ", "1"}) {
    ASSERT_EQ(ReadShown(reader, R"({"a":1})").front(), "integer 1");
    ASSERT_EQ(ReadShown(reader, R"({"a":1,"b":2})").front(), "integer 1");
    EXPECT_EQ(ReadShown(reader, text).front(), "null") << text;
  }
}

TEST(FieldReader, ReadsAnyDepth) {
  for (const size_t depth : {62, 63, 64, 65, 2000}) {
    JsonPath innermost(depth + 1, 0U);
    innermost.front() = "deep";
    FieldReader reader({{"a"}, innermost});
    const std::string deep =
        R"({"deep":)" + std::string(depth, '[') + "5" + std::string(depth, ']');
    EXPECT_EQ(ReadShown(reader, deep + R"(,"a":1})"), (Choices{"integer 1", "integer 5"}));
    EXPECT_EQ(ReadShown(reader, deep + ",1]"), (Choices{"null", "null"}));
  }
}

TEST(FieldFinder, LearnsArraysOfAnyLengthFromAFewGaps) {
  const std::vector<JsonPath> paths = {{"items", 1U, "n"}};
  FieldFinder finder(paths);
  std::string items = R"({"n":0})";
  for (int length = 2; length < 100; ++length) {
    items += R"(,{"n":1})";
    ASSERT_EQ(finder.Find(R"({"items":[)" + items + "]}"), FieldFinder::Outcome::kFound);
  }
  EXPECT_LT(finder.known_gaps(), 10);
}

TEST(FieldFinder, KeepsABoundedNumberOfGapsAndForgetsThem) {
  FieldFinder finder({});
  for (size_t i = 0; i < FieldFinder::kTextsBeforeForgetting; ++i) {
    ASSERT_EQ(finder.Find(fmt::format(R"({{"{}":1}})", i)), FieldFinder::Outcome::kFound);
  }
  EXPECT_EQ(finder.known_gaps(), FieldFinder::kMaxGaps);
  finder.Find("[]");
  EXPECT_EQ(finder.known_gaps(), 1);
}

TEST(JsonDocument, AgreesWithSimdjsonAsThePathsInUseChange) {
  testing::ForEachSeed(8, [](uint64_t seed) {
    RandomJson random(seed);
    std::vector<JsonPath> paths = random.Paths(seed % 8 * 4 + 1);
    for (int i = 0; i < 1000; ++i) {
      if (random.Below(100) == 0) paths[random.Below(paths.size())] = random.Paths(1).front();
      const std::string text = random.Mutated(random.Text());
      JsonDocument document(text);
      // Every result must outlast the later calls.
      std::vector<Value> fields(paths.size());
      std::ranges::transform(paths, fields.begin(),
                             [&](const JsonPath& path) { return document.Get(path); });
      Choices shown(fields.size());
      std::ranges::transform(fields, shown.begin(), Shown);
      ASSERT_EQ(shown, ExpectedFields(paths, text)) << text;
    }
  });
}

}  // namespace
}  // namespace coppice
