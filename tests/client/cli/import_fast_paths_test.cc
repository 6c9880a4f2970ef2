// Import's fast paths against the careful ways that they stand in for, on random input.

#include <fmt/core.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <random>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "client/cli/import/csv_rows.h"
#include "client/cli/import/json_converter.h"
#include "client/cli/import/json_reader.h"
#include "client/cli/import/json_scanner.h"
#include "client/cli/import/staging.h"
#include "client/cli/io/json_object.h"
#include "client/cli/io/line_reader.h"
#include "client/cli/io/text.h"
#include "tests/support/interleaving.h"

namespace coppice::cli {
namespace {

using ::coppice::testing::ForEachSeed;

// Makes JSON that is mostly valid, and otherwise nearly so.
class RandomText {
 public:
  explicit RandomText(std::uint64_t seed) : random_(seed) {}

  std::size_t Below(std::size_t bound) { return random_() % bound; }

  std::string OneOf(std::initializer_list<std::string_view> choices) {
    return std::string(choices.begin()[Below(choices.size())]);
  }

  std::string JsonLine() {
    std::string line = Below(8) == 0 ? Entry() : Object(/*depth=*/0);
    if (Below(3) == 0) Damage(line);
    return Below(10) == 0 ? OneOf({" ", "\u00A0", "\uFEFF"}) + line + Space() : line;
  }

 private:
  std::string Space() { return Below(12) == 0 ? OneOf({" ", "\t", "  "}) : ""; }

  std::string String() {
    std::string text = "\"";
    for (std::size_t parts = Below(4); parts > 0; --parts) {
      text += OneOf({"a", "id", " ", "more than sixteen bytes", "é", "📦", "\x7F", "{:,", R"(\")",
                     R"(\\)", R"(\/\b\f\n\r\t)", R"(\u00e9)", R"(\u0000)", R"(\uD83D\udce6)"});
    }
    if (Below(30) == 0) {
      text += OneOf({R"(\ud800)", R"(\udc00)", R"(\udbff\u0041)", R"(\ud800\ud800)", R"(\u+123)",
                     R"(\u12)", R"(\x)", "\t", "\x1F", "\xED\xA0\x80", "\xC0\x80"});
    }
    return text + '"';
  }

  std::string Scalar() {
    if (Below(2) == 0) return String();
    if (Below(20) == 0) return OneOf({"01", "1.", ".5", "-", "+1", "1e", "1e+", "tru", "nulll"});
    return OneOf({"0", "-0", "42", "-1.50", "1e400", "2E-7", "0.5e+3", "123456789012345678901234",
                  "true", "false", "null"});
  }

  std::string Value(int depth) {
    if (Below(200) == 0) {
      const std::size_t brackets = Below(600);
      return std::string(brackets, '[') + '1' + std::string(brackets, ']');
    }
    if (depth > 3 || Below(4) > 0) return Scalar();
    if (Below(2) == 0) return Object(depth);
    std::string array = '[' + Space();
    for (std::size_t left = Below(4); left > 0; --left) {
      array += Value(depth + 1);
      array += Space();
      if (left > 1) array += ',' + Space();
    }
    return array + ']';
  }

  std::string Object(int depth) {
    std::string object = '{' + Space();
    const std::size_t fields = Below(5);
    const std::size_t key_field = Below(std::max<std::size_t>(fields, 1));
    for (std::size_t i = 0; i < fields; ++i) {
      if (i > 0) object += ',' + Space();
      object += i == key_field ? R"("id")" : OtherName();
      object += Space() + ':';
      object += Space();
      object += Value(depth + 1);
      object += Space();
    }
    return object + '}';
  }

  std::string OtherName() {
    if (Below(8) > 0) return OneOf({R"("a")", R"("ids")", R"("i")", R"("")", R"("größe")"});
    return Below(2) == 0 ? String() : OneOf({R"("id")", R"("ID")", R"("\u0069d")"});
  }

  std::string Entry() {
    const std::string key = String();
    const std::string rest = OneOf({"", R"(,"expires_at":"2030-01-31T12:00:00Z")"});
    return fmt::format(R"({{"key":{},"value":{}{}}})", key, String(), rest);
  }

  void Damage(std::string& line) {
    const std::size_t position = Below(line.size());
    if (Below(8) == 0) {
      line.resize(position);
      return;
    }
    const std::size_t removed = Below(2);
    line.replace(position, removed,
                 OneOf({"", "", "\"", "\\", ",", ":", "{", "}", "[", "]", "0", "e", " ", "\xFF",
                        "\f", std::string_view("\0", 1)}));
  }

  std::mt19937_64 random_;
};

// Notes all that it is told, in order. It fails at the record after `room`.
struct Transcript : RecordSink {
  absl::Status Add(const Record& record) override {
    if (room == 0) return absl::ResourceExhaustedError("full");
    --room;
    events.push_back(fmt::format("{}: {} = {}, {}", record.line, record.key, record.value,
                                 record.expires_at ? absl::ToUnixMicros(*record.expires_at) : -1));
    return absl::OkStatus();
  }
  void Reject(std::uint64_t line, const std::string& cause) override {
    events.push_back(fmt::format("{}: {}", line, cause));
  }
  void Warn(const std::string& warning) override { events.push_back(warning); }

  std::size_t room = SIZE_MAX;
  std::vector<std::string> events;
};

ByteFile Holding(std::string_view bytes) {
  ByteFile file;
  EXPECT_TRUE(file.Append(bytes).ok());
  return file;
}

absl::Status ReadCarefully(const ByteFile& file, const std::optional<std::string>& key,
                           RecordSink& sink) {
  JsonConverter converter(key);
  LineReader lines(file);
  while (lines.Next()) {
    const std::string_view text = Trim(lines.line());
    if (text.empty()) continue;
    if (absl::Status status = converter.AddTo(sink, text, lines.number()); !status.ok()) {
      return status;
    }
  }
  return lines.status();
}

TEST(FastPathTest, JsonLinesReadAsOneCarefulThreadReadsThem) {
  ForEachSeed(150, [](std::uint64_t seed) {
    RandomText random(seed);
    std::string text;
    for (int i = 0; i < 300; ++i) {
      text += random.JsonLine();
      text += seed % 2 == 0 ? "\n" : random.OneOf({"\n", "\r\n", "\r", "\n\n", "\r\r\n"});
    }
    text.resize(text.size() - random.Below(3));
    const ByteFile file = Holding(text);
    std::optional<std::string> key;
    if (seed % 5 != 0) key = "id";

    Transcript careful;
    if (seed % 7 == 0) careful.room = random.Below(50);
    Transcript fast = careful;
    const BlockOptions options{.block_bytes = std::size_t{1} << random.Below(14),
                               .threads = static_cast<int>(1 + random.Below(4))};
    EXPECT_EQ(ReadJsonLines(file, key, fast, options), ReadCarefully(file, key, careful));
    ASSERT_EQ(fast.events.size(), careful.events.size());
    for (std::size_t i = 0; i < fast.events.size(); ++i) {
      ASSERT_EQ(fast.events[i], careful.events[i]);
    }
  });
}

TEST(FastPathTest, TheScannerTakesUsualRecords) {
  const auto compact =
      ScanObject(R"({"a":[1.5e3,{"id":"\"\ud83d\udce6"},[]],"id":"é","b":null})", "id");
  EXPECT_EQ(compact.value_or(ScannedObject()).key, "é");
  const auto spaced = ScanObject(R"({"id": -7, "a": true})", "id");
  EXPECT_EQ(spaced.value_or(ScannedObject()).key, "-7");
}

TEST(FastPathTest, TheLongestLineIsTheSameForBlocks) {
  for (const std::size_t size : {kMaxRecordBytes, kMaxRecordBytes + 1}) {
    const ByteFile file = Holding("{\"id\":1}\r" + std::string(size, 'x') + "\r\n{\"id\":2}");
    Transcript careful;
    Transcript fast;
    EXPECT_EQ(ReadJsonLines(file, "id", fast, {.block_bytes = 1 << 20, .threads = 2}),
              ReadCarefully(file, "id", careful));
    EXPECT_EQ(fast.events, careful.events);
  }
}

// Text without spaces means the same if it is taken as padded, which leaves all of it to libcsv.
TEST(FastPathTest, RowsSplitAsLibcsvSplitsThem) {
  ForEachSeed(100, [](std::uint64_t seed) {
    RandomText random(seed);
    std::string text;
    for (int i = 0; i < 1000; ++i) {
      text += random.OneOf({"a", "bé", ",", ",", ",", "\n", "\r\n", "\"", "\"\"", "\"x,y\"", "\t"});
    }
    const ByteFile file = Holding(text);
    CsvRows fast(file, {.padded = false}, /*first_line=*/1);
    CsvRows careful(file, {.padded = true}, /*first_line=*/1);
    while (careful.Next()) {
      ASSERT_TRUE(fast.Next());
      ASSERT_EQ(fast.row().line, careful.row().line);
      ASSERT_EQ(fast.row().cells, careful.row().cells);
      ASSERT_EQ(fast.row().problem, careful.row().problem);
    }
    EXPECT_FALSE(fast.Next());
  });
}

TEST(FastPathTest, AStringIsEscapedAsItsCharactersAre) {
  const std::vector<std::pair<std::string, std::string>> characters = {{"plain text", "plain text"},
                                                                       {"é", "é"},
                                                                       {"\u00A0", "\u00A0"},
                                                                       {"\"", "\\\""},
                                                                       {"\\", "\\\\"},
                                                                       {"\n", "\\n"},
                                                                       {"\x1F", "\\u001f"},
                                                                       {"\x7F", "\\u007f"},
                                                                       {"\xC2\x9F", "\\u009f"}};
  ForEachSeed(200, [&](std::uint64_t seed) {
    RandomText random(seed);
    std::string text;
    std::string expected = "\"";
    for (std::size_t left = random.Below(20); left > 0; --left) {
      const auto& [character, escaped] = characters[random.Below(characters.size())];
      text += character;
      expected += escaped;
    }
    std::string json;
    AppendJsonString(text, json);
    EXPECT_EQ(json, expected + '"');
  });
}

TEST(FastPathTest, StagingKeepsRecordsAndCountsRepeatsAsASetDoes) {
  ForEachSeed(4, [](std::uint64_t seed) {
    RandomText random(seed);
    Staging staging;
    Transcript added;
    std::set<std::string> keys;
    Staging::Repeats expected;
    for (std::uint64_t i = 0; i < 40'000; ++i) {
      const std::string key = std::to_string(random.Below(200'000));
      const std::string value(random.Below(i % 10'000 == 0 ? 2'000'000 : 200), key.back());
      const Record record{.line = i, .key = key, .value = value};
      ASSERT_TRUE(staging.Add(record).ok() && added.Add(record).ok());
      if (!keys.insert(key).second) expected.Add(i);
    }

    Transcript visited;
    ASSERT_TRUE(staging.ForEach([&](const Record& record) { return visited.Add(record); }).ok());
    EXPECT_TRUE(visited.events == added.events);
    const auto repeats = staging.FindRepeats(/*keys_in_memory=*/seed * 12'000);
    ASSERT_TRUE(repeats.ok());
    EXPECT_EQ(repeats->count, expected.count);
    EXPECT_EQ(repeats->first, expected.first);
  });
}

}  // namespace
}  // namespace coppice::cli
