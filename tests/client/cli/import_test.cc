// Each form that a file may take, read without a server.

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <string>
#include <string_view>
#include <vector>

#include "client/cli/import/number_column.h"
#include "client/cli/import/read_records.h"
#include "client/cli/import/staging.h"
#include "client/cli/io/line_reader.h"

namespace coppice::cli {
namespace {

using namespace std::string_literals;
using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::IsEmpty;
using Strings = std::vector<std::string>;

struct Found : RecordSink {
  absl::Status Add(const Record& record) override {
    records.emplace_back(record.key).append("=").append(record.value);
    expires_at = record.expires_at;
    return absl::OkStatus();
  }
  void Reject(std::uint64_t line, const std::string& cause) override {
    rejected.push_back(std::to_string(line).append(": ").append(cause));
  }
  void Warn(const std::string& warning) override { warnings += warning; }

  Strings records;
  Strings rejected;
  std::string warnings;
  std::string error;
  std::optional<absl::Time> expires_at;
};

ByteFile FileOf(std::string_view bytes) {
  ByteFile file;
  EXPECT_TRUE(file.Append(bytes).ok());
  return file;
}

Found Read(std::string_view bytes, const ReadOptions& options = {.key = "id"}) {
  Found found;
  found.error = std::string(ReadRecords(FileOf(bytes), options, found).message());
  return found;
}

std::string Utf16(std::u16string_view text, bool big_endian) {
  std::string bytes;
  for (const char16_t unit : text) {
    bytes += static_cast<char>(big_endian ? unit >> 8 : unit);
    bytes += static_cast<char>(big_endian ? unit : unit >> 8);
  }
  return bytes;
}

struct Form {
  std::string name;
  std::string bytes;
};

void PrintTo(const Form& form, std::ostream* out) { *out << form.name; }

std::vector<Form> Forms() {
  const std::string clean = "id,name,price\na,Zoë,1.5\nb,\"x,\ny\",20\n";
  const std::u16string wide = u"\uFEFFid,name,price\na,Zoë,1.5\nb,\"x,\ny\",20\n";
  const std::string a = R"({"id":"a","name":"Zoë","price":1.5})";
  const std::string b = R"({"id":"b","name":"x,\ny","price":20})";
  return {
      {"Clean", clean},
      {"NoLastNewline", clean.substr(0, clean.size() - 1)},
      {"Utf8Mark", "\xEF\xBB\xBF" + clean},
      {"Utf16Little", Utf16(wide, false)},
      {"Utf16Big", Utf16(wide, true)},
      {"Utf16Unmarked", Utf16(wide.substr(1), false)},
      {"Windows1252", "id,name,price\na,Zo\xEB,1.5\nb,\"x,\ny\",20\n"},
      {"Crlf", "id,name,price\r\na,Zoë,1.5\r\nb,\"x,\r\ny\",20\r\n"},
      {"Cr", "id,name,price\ra,Zoë,1.5\rb,\"x,\ry\",20\r"},
      {"Tabs", "id\tname\tprice\na\tZoë\t1.5\nb\t\"x,\ny\"\t20\n"},
      {"Semicolons", "id;name;price\na;Zoë;1.5\nb;\"x,\ny\";20\n"},
      {"DecimalCommas", "id;name;price\na;Zoë;1,5\nb;\"x,\ny\";20\n"},
      {"SepLine", "sep=:\nid:name:price\na:Zoë:1.5\nb:\"x,\ny\":20\n"},
      {"Title", "Prices, March\n\n" + clean},
      {"TitleWithEmptyCells", "Prices,,\n,,\n" + clean},
      {"TitleThatIsTheKey", "ID\n" + clean},
      {"EmptyRows", "\nid,name,price\n,,\na,Zoë,1.5\n\n \nb,\"x,\ny\",20\n,,\n"},
      {"SpacedKeyName", " id\u00A0,name,price\na,Zoë,1.5\nb,\"x,\ny\",20\n"},
      {"SpaceAfterCommas", "id, name, price\na, Zoë, 1.5\nb, \"x,\ny\", 20\n"},
      {"SpaceAfterMostCommas", "id, name, price\na,\"Zoë\", 1.5\nb,\"x,\ny\", 20\n"},
      {"AllQuoted", "\"id\",\"name\",\"price\"\n\"a\",\"Zoë\",\"1.5\"\n\"b\",\"x,\ny\",\"20\"\n"},
      {"EmptyLastColumn", "id,name,price,\na,Zoë,1.5,\nb,\"x,\ny\",20,\n"},
      {"JsonLines", a + "\n" + b + "\n"},
      {"JsonLinesFromWindows", "\xEF\xBB\xBF" + a + "\r\n\r\n" + b},
      {"JsonArray", std::string("[").append(a).append(",").append(b).append("]")},
      {"IndentedJsonArray", "[\n  " + a + " ,\n  {\n " + b.substr(1) + "\n]\n"},
      {"IndentedObjects", "{\n  " + a.substr(1) + "\n{\n  " + b.substr(1)},
  };
}

class FormTest : public ::testing::TestWithParam<Form> {};

TEST_P(FormTest, GivesTheCleanResult) {
  const Found found = Read(GetParam().bytes);
  EXPECT_EQ(found.error, "");
  EXPECT_THAT(found.rejected, IsEmpty());
  EXPECT_EQ(found.records, Strings({R"(a={"id":"a","name":"Zoë","price":1.5})",
                                    R"(b={"id":"b","name":"x,\ny","price":20})"}));
}

INSTANTIATE_TEST_SUITE_P(Import, FormTest, ::testing::ValuesIn(Forms()),
                         ::testing::PrintToStringParamName());

TEST(ImportTest, FindsTheKeyInAnotherLetterCase) {
  EXPECT_EQ(Read("ID,n\na,1\n").records, Strings{R"(a={"ID":"a","n":1})"});
  EXPECT_EQ(Read(R"({"Id ":"a"})").records, Strings{R"(a={"Id ":"a"})"});
  EXPECT_EQ(Read("ID,id\na,b\n").records, Strings{R"(b={"ID":"a","id":"b"})"});
}

TEST(ImportTest, KnowsPlainNumbers) {
  for (const char* cell : {"0", "-7", "1.50", "9007199254740992", "0.30000000000000004", "1e-05"}) {
    EXPECT_TRUE(IsPlainNumber(cell, '.')) << cell;
  }
  for (const char* cell : {"007", "5885E9", "12345678901234567890", "9007199254740993", "+1", "-0",
                           "1.", ".5", "1,5", "1.2.3", "0.12345678901234567891", "1e+999", "NaN"}) {
    EXPECT_FALSE(IsPlainNumber(cell, '.')) << cell;
  }
}

TEST(ImportTest, TypesWholeColumns) {
  const Found found = Read("id,zip,n\n1.0,12345,\n2,00701,3\n");
  EXPECT_EQ(found.records, Strings({R"(1.0={"id":1.0,"zip":"12345","n":null})",
                                    R"(2={"id":2,"zip":"00701","n":3})"}));
  EXPECT_EQ(found.warnings, "column 'zip' stays text: line 3 has '00701'");
}

TEST(ImportTest, KeepsSpacesAndInnerQuotes) {
  EXPECT_EQ(Read("id,a,b\nk,5\" disk , x\n").records,
            Strings{R"(k={"id":"k","a":"5\" disk ","b":" x"})"});
}

TEST(ImportTest, NamesColumnsThatHaveNoNameOfTheirOwn) {
  EXPECT_EQ(Read(",id,n,n\n0,k,1,2\n").records,
            Strings{R"(k={"column_1":0,"id":"k","n":1,"n_4":2})"});
}

TEST(ImportTest, WarnsOfARowOfTotals) {
  const Found found = Read("id,n\na,1\nTotal,1\n");
  EXPECT_EQ(found.records.size(), 2);
  EXPECT_THAT(found.warnings, HasSubstr("'Total', looks like a sum"));
}

TEST(ImportTest, AsksWhatAnAmbiguousMarkMeans) {
  EXPECT_THAT(Read("id;n\na;1,234\n").error, HasSubstr("line 2: the comma in '1,234'"));
  EXPECT_THAT(Read("id;n\na;1.234\n").error, HasSubstr("--decimal"));
  EXPECT_EQ(Read("id;n\na;1,234\n", {.key = "id", .decimal_mark = ','}).records,
            Strings{R"(a={"id":"a","n":1.234})"});
  EXPECT_EQ(Read("id;n;m;k\na;1,234;0,5;1.000\n").records,
            Strings{R"(a={"id":"a","n":1.234,"m":0.5,"k":"1.000"})"});
  EXPECT_EQ(Read("id,n\na,\"1,234\"\n").records, Strings{R"(a={"id":"a","n":"1,234"})"});
}

TEST(ImportTest, AsksForAnotherCodePage) {
  const std::string_view cyrillic = "id,city\na,\xCC\xEE\xF1\xEA\xE2\xE0\n";
  EXPECT_THAT(Read(cyrillic).error, HasSubstr("--encoding"));
  EXPECT_EQ(Read(cyrillic, {.key = "id", .encoding = "windows-1251"}).records,
            Strings{R"(a={"id":"a","city":"Москва"})"});
  EXPECT_THAT(Read("id\nZo\xEB\n").warnings, HasSubstr("Windows-1252"));
  EXPECT_THAT(Read("\xFF\xFEi\0d"s).error, HasSubstr("not valid UTF-16LE"));
}

TEST(ImportTest, DoesNotTakeDataForTheHeader) {
  const std::string_view table = "name,kind\nx,y\nid,z\nq,r\n";
  EXPECT_THAT(Read(table).error, HasSubstr("no column is called 'id'; line 1 has 'name', 'kind'"));
  EXPECT_EQ(Read(table, {.key = "id", .header_line = 3}).records,
            Strings{R"(q={"id":"q","z":"r"})"});
  EXPECT_THAT(Read(table, {}).error, HasSubstr("--key"));
  EXPECT_THAT(Read("id,id\n1,2\n").error, HasSubstr("both called"));
}

TEST(ImportTest, ARowThatEndsBeforeAnUnnamedKeyColumnHasNoKey) {
  const Found found = Read("a,b,\n1,2\n3,4,k\n", {.key = " "});
  EXPECT_THAT(found.rejected, ElementsAre(HasSubstr("2: the key '' is empty")));
  EXPECT_THAT(found.records, ElementsAre(HasSubstr("k=")));
}

TEST(ImportTest, GivesEachBadRowItsLineAndCause) {
  const Found found =
      Read("id,n\n\"é\n\",1\nb\nc,1,2\n,3\n\"d\"x,4\nid,n\ne,\xFF\nf,5\ng,\"6\nh,7\n");
  EXPECT_THAT(found.rejected,
              ElementsAre(HasSubstr("4: it has 1 cell,"), HasSubstr("5: it has 3 cells"),
                          HasSubstr("6: the key 'id' is empty"), HasSubstr("7: text follows"),
                          HasSubstr("8: it repeats the header"), HasSubstr("9: the text is not"),
                          HasSubstr("11: a quote opens")));
  EXPECT_EQ(found.records, Strings({"é\n={\"id\":\"é\\n\",\"n\":1}", R"(f={"id":"f","n":5})"}));
}

TEST(ImportTest, KeepsJsonNumbersAsTyped) {
  EXPECT_EQ(Read(R"({"id": 123456789012345678901234, "a": [1.10, {"b": 1E400}, null]})").records,
            Strings{R"(123456789012345678901234={"id":123456789012345678901234,)"
                    R"("a":[1.10,{"b":1E400},null]})"});
}

TEST(ImportTest, RejectsEveryKindOfBadJsonRecord) {
  for (const std::string& line :
       {R"({"id":1)"s,
        R"({"id":1,})"s,
        R"({"id":1} {"id":2})"s,
        R"({"id":1}})"s,
        R"({"id":01})"s,
        R"({"id":1 2})"s,
        R"({"id":1,"a":nul})"s,
        R"({"id":1,"a":[1,]})"s,
        R"({"id":1,"a":[}})"s,
        R"({"id":1,"a":{"b":tru}})"s,
        R"({"id":1,"a":"\q"})"s,
        R"({"id":1,"a":NaN})"s,
        R"({"id":1,"a":{})"s,
        R"({"id":1,"a":"b":2})"s,
        R"({"id":1,"a":[[{})"s,
        R"({"id":null})"s,
        R"({"id":[1]})"s,
        R"({"id":""})"s,
        R"({"id":1,"id":2})"s,
        "{}"s,
        "[1]"s,
        "7"s,
        R"({"id":1,"a":)" + std::string(5000, '[').append(5000, ']') + "}"}) {
    const Found found = Read(R"({"id":0})"
                             "\n" +
                             line +
                             "\n"
                             R"({"id":9})");
    EXPECT_THAT(found.rejected, ElementsAre(::testing::StartsWith("2: "))) << line;
    EXPECT_EQ(found.records.size(), 2) << line;
  }
}

TEST(ImportTest, FindsDamageToAJsonArray) {
  EXPECT_THAT(Read("[{\"id\":1},\n{\"id\":2}").error, HasSubstr("line 2: invalid JSON: the array"));
  EXPECT_THAT(Read("[{\"id\":1}\r\n{\"id\":2}]", {.key = "id", .format = Format::kJson}).error,
              HasSubstr("line 2: invalid JSON: a comma"));
  EXPECT_THAT(Read("[{\"id\":1},\n{\"id\":\"]").error, HasSubstr("never ends"));
  EXPECT_EQ(Read(R"([{"id":"]}\"\\"},3])").records, Strings{R"(]}"\={"id":"]}\"\\"})"});
}

TEST(ImportTest, ReadsExportedEntries) {
  const Found found = Read(
      R"({"key_base64":"/wA=","value":"","revision":3,"expires_at":"1970-01-02T00:00:00.5Z"})", {});
  EXPECT_EQ(found.records, Strings{"\xFF\0="s});
  EXPECT_EQ(found.expires_at, absl::FromUnixMillis(86'400'500));
  for (const char* line :
       {R"({"key":"k"})", R"({"key":"k","value":1})", R"({"key":"k","value":"v","more":1})",
        R"({"key":"k","value_base64":"*"})",
        R"({"key":"k","value":"v","expires_at":"infinite-future"})"}) {
    EXPECT_EQ(Read(line, {}).rejected.size(), 1) << line;
  }
}

TEST(ImportTest, ReadsAcrossChunksAndFromATemporaryFile) {
  // Rows of an odd length put every byte of them, in turn, at the end of a chunk.
  constexpr std::size_t kRows = 400'000;
  std::string table = "id,n\r\n";
  for (std::size_t i = 0; i < kRows; ++i) table += "é€,\"1\"\r\n";
  const Found found = Read(table + "x\r\n");
  EXPECT_EQ(std::ranges::count(found.records, R"(é€={"id":"é€","n":1})"), kRows);
  EXPECT_THAT(found.rejected, ElementsAre(::testing::StartsWith("400002: ")));
}

TEST(ImportTest, BoundsARecord) {
  EXPECT_THAT(Read("{\"id\":1}\n" + std::string(kMaxRecordBytes + 1, 'x')).error,
              HasSubstr("line 2: the record does not end"));
}

TEST(StagingTest, CountsRepeatsInSeveralPasses) {
  Staging staging;
  for (int i = 0; i < 1000; ++i) ASSERT_TRUE(staging.Add({.key = std::to_string(i % 900)}).ok());
  const auto repeats = staging.FindRepeats(/*keys_in_memory=*/64);
  ASSERT_TRUE(repeats.ok());
  EXPECT_EQ(repeats->count, 100);
  EXPECT_EQ(repeats->first, 900);
}

}  // namespace
}  // namespace coppice::cli
