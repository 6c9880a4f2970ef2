// How the CLI reads words and writes text, without a server.

#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <sys/mman.h>
#include <unistd.h>

#include <sstream>
#include <string>
#include <vector>

#include "client/cli/command_line.h"
#include "client/cli/duration.h"
#include "client/cli/help.h"
#include "client/cli/io/csv_cell.h"
#include "client/cli/io/json_object.h"
#include "client/cli/io/table.h"
#include "client/cli/io/text.h"
#include "client/cli/shell/completion.h"
#include "client/cli/suggestions.h"
#include "client/cli/words.h"

namespace coppice::cli {
namespace {

using namespace std::string_literals;
using ::testing::HasSubstr;
using Words = std::vector<std::string>;

absl::StatusOr<Arguments> Parse(const Words& words) {
  const CommandLine line = FindCommand(words);
  if (line.command == nullptr) return absl::NotFoundError(line.name);
  return ParseArguments(line.rest, line.command->parameters, GlobalOptions());
}

std::string ErrorOf(const Words& words) { return std::string(Parse(words).status().message()); }

TEST(WordsTest, SplitsAsAShellDoes) {
  EXPECT_EQ(SplitWords(R"( put a\ b'c "d' "e\"\n" '' x#y $'\x00a\n\\x\'' # rest)").value(),
            Words({"put", "a bc \"d", "e\"\\n", "", "x#y", "\0a\n\\x'"s}));
  for (const char* line : {"'a", "\"a\\\"", "a\\", "$'\\q'"}) {
    EXPECT_FALSE(SplitWords(line).ok()) << line;
  }
}

TEST(WordsTest, TakesJsonAsTypedUpToItsMatchingEnd) {
  for (const std::string json :
       {R"({"a":1})", R"({ "a" : [1, {"b": "}]\"\\"}] })", R"(["it's", "#"])", "[]",
        R"({"a":"$'\n'"})", R"({"a":1,\n"b":2})"}) {
    EXPECT_EQ(SplitWords("put k " + json + " --ttl 1s").value(),
              Words({"put", "k", json, "--ttl", "1s"}));
    EXPECT_EQ(SplitWords("--param=" + json).value(), Words{"--param=" + json});
  }
  for (const char* line : {"{", R"({"a":1)", R"({"a":1])", R"(["a])", "[1, 2", R"([true,"a")"}) {
    EXPECT_FALSE(SplitWords(line).ok()) << line;
  }
}

TEST(WordsTest, OtherWordsWithBracketsAreAsInAShell) {
  EXPECT_EQ(SplitWords(R"({user1}:'a b' '{' \[ {\"a\":1} a{"b"} {user)").value(),
            Words({"{user1}:a b", "{", "[", R"({"a":1})", "a{b}", "{user"}));
  for (const char* word : {"{", "[1", "--x=["}) {
    EXPECT_EQ(SplitWords(QuoteWord(word) + " ]}").value(), Words({word, "]}"}));
  }
}

TEST(WordsTest, QuotesEveryByte) {
  for (int byte = 0; byte < 256; ++byte) {
    const std::string word = {static_cast<char>(byte), 'a'};
    EXPECT_EQ(SplitWords(QuoteWord(word)).value(), Words{word});
  }
}

TEST(DurationTest, NeedsAUnitAndAPositiveFiniteSize) {
  EXPECT_EQ(ParseDuration("500ms"), absl::Milliseconds(500));
  EXPECT_EQ(ParseDuration("1.5d2h"), absl::Hours(38));
  for (const char* text :
       {"", "5", "0", "0s", "-1s", "inf", "d", "1h1d", "1d-1h", "1 s", "9999999999999999h"}) {
    EXPECT_EQ(ParseDuration(text), std::nullopt) << text;
  }
}

TEST(CommandLineTest, TakesGlobalOptionsAnywhere) {
  for (const Words& words : {Words{"-k", "get", "keyspace", "--json", "drop", "x"},
                             Words{"keyspace", "drop", "x", "--json", "--keyspace=get"}}) {
    const Arguments arguments = Parse(words).value();
    EXPECT_EQ(arguments.Bytes("--keyspace"), "get");
    EXPECT_EQ(arguments.Bytes("NAME"), "x");
    EXPECT_TRUE(arguments.Has("--json"));
  }
}

TEST(CommandLineTest, TakesOddWordsAsTheyAre) {
  for (const char* word : {"", "-1", "++", "[a,b]", "[]", "{}", "%%", "get", "help", "a=b"}) {
    EXPECT_EQ(Parse({"put", "k", word}).value().All("VALUE"), Words{word});
    EXPECT_EQ(Parse({"del", word, "k"}).value().All("KEY"), Words({word, "k"}));
    EXPECT_EQ(Parse({"del", "--prefix", word}).value().All("--prefix"), Words{word});
  }
  EXPECT_EQ(Parse({"del", "a", "--", "--json", "--"}).value().All("KEY"),
            Words({"a", "--json", "--"}));
  EXPECT_EQ(Parse({"scan", "--prefix=", "--reverse"}).value().All("--prefix"), Words{""});
  EXPECT_EQ(Parse({"incr", "k", "-9223372036854775808"}).value().Signed("DELTA"), INT64_MIN);
}

TEST(CommandLineTest, NamesWhatIsWrong) {
  EXPECT_EQ(ErrorOf({"put", "k"}), "VALUE is missing");
  EXPECT_EQ(ErrorOf({"put", "k", "v", "w"}), "unexpected argument 'w'");
  EXPECT_EQ(ErrorOf({"put", "k", "v", "--", "--"}), "unexpected argument '--'");
  EXPECT_EQ(ErrorOf({"del", "--prefix"}), "--prefix needs a value");
  EXPECT_EQ(ErrorOf({"del", "--prefix", "a", "--prefix", "b"}), "--prefix is given twice");
  EXPECT_THAT(ErrorOf({"put", "k", "-v"}), HasSubstr("goes after --"));
  EXPECT_THAT(ErrorOf({"put", "k", "v", "--ttl", "5"}), HasSubstr("with a unit"));
  EXPECT_THAT(ErrorOf({"incr", "k", "9223372036854775808"}), HasSubstr("64 bits"));
  EXPECT_THAT(ErrorOf({"scan", "--limit", "-1"}), HasSubstr("from 1 up"));
  EXPECT_THAT(ErrorOf({"count", "-k", ""}), HasSubstr("--keyspace must be a name"));
  EXPECT_THAT(ErrorOf({"import", "f", "--format", "xml"}), HasSubstr("'jsonl' or 'json'"));
}

TEST(HelpTest, EveryCommandHasExamplesThatParse) {
  for (const Command& command : AllCommands()) {
    EXPECT_THAT(CommandHelp(command),
                HasSubstr("Examples:\n  coppice " + std::string(command.name)));
    std::istringstream examples{std::string(command.examples)};
    for (std::string line; std::getline(examples, line);) {
      if (!line.starts_with("coppice ")) continue;
      Words words = SplitWords(line.substr(8)).value();
      const auto redirects = [](const std::string& word) { return word.find_first_of("<>|") == 0; };
      words.erase(std::ranges::find_if(words, redirects), words.end());
      EXPECT_EQ(ErrorOf(words), "") << line;
    }
  }
}

TEST(HelpTest, ListsEveryCommandUnderATitle) {
  const std::string help = GroupHelp("");
  EXPECT_THAT(help, HasSubstr("\nKeys:\n  put "));
  EXPECT_THAT(help, HasSubstr("\nJobs:\n  queue push "));
  for (const Command& command : AllCommands()) {
    EXPECT_THAT(help, HasSubstr("\n  " + std::string(command.name)));
  }
  EXPECT_THAT(GroupHelp("queue"), ::testing::Not(HasSubstr("Keys:")));
}

TEST(SuggestionsTest, NameWhatIsClose) {
  for (const auto& [typed, meant] : {std::pair("gte", "`get`"),
                                     {"GET", "`get`"},
                                     {"qeueu", "`queue`"},
                                     {"snap", "`snapshot`"},
                                     {"set", "`put`"},
                                     {"push", "`queue push`"},
                                     {"queue leese", "`queue lease`"},
                                     {"drop", "`keyspace drop` or `index drop` or `queue drop`"}}) {
    EXPECT_EQ(SuggestCommand(typed), "; did you mean "s + meant + "?");
  }
  for (const std::string& typed : {"frob"s, "queue x"s, std::string(1 << 20, 'x')}) {
    EXPECT_EQ(SuggestCommand(typed), "");
  }
}

TEST(CsvCellTest, NoCellThatAReaderCouldFindBeginsWithAFormula) {
  for (const auto& [text, cell] : {std::pair("a\n=1", "\"a\n'=1\""),
                                   {"a\r\n+1\r@b", "\"a\r\n'+1\r'@b\""},
                                   {"a\n\n \"-1", "\"a\n\n' \"\"-1\""},
                                   {"a;\u00A0＝1", "\"a;'\u00A0＝1\""},
                                   {"a\u2028=1", "a\u2028'=1"},
                                   {"\x01\u2003=1", "'\x01\u2003=1"},
                                   {"a\nb=1;c", "\"a\nb=1;c\""},
                                   {"1-2", "1-2"}}) {
    EXPECT_EQ(CsvCell(text), cell);
  }
  EXPECT_EQ(CsvCell(std::string(3 << 20, '\n')).size(), (3 << 20) + 3);
}

TEST(CompletionTest, OffersWhatFitsThePlace) {
  const auto complete = [](std::string_view line) {
    return Complete(line,
                    [](Parameter::Type type, const std::string&) {
                      if (type == Parameter::Type::kKey) return Words{"a b", "c", "{1}"};
                      return type == Parameter::Type::kKeyspace ? Words{"default"} : Words();
                    })
        .candidates;
  };
  EXPECT_EQ(complete("sn"), Words{"snapshot"});
  EXPECT_EQ(complete("keyspace r"), Words{"rollback"});
  EXPECT_EQ(complete("scan --re"), Words{"--reverse"});
  EXPECT_EQ(complete("scan -k "), Words{"default"});
  EXPECT_EQ(complete("get -k x "), Words({"a b", "c", "{1}"}));
  EXPECT_EQ(complete("get {"), Words{"{1}"});
  EXPECT_EQ(complete("get 'a "), Words{"a b"});
  EXPECT_EQ(complete("get a\\ "), Words{"a b"});
  EXPECT_EQ(complete("expire k n"), Words{"never"});
}

TEST(TextTest, EscapesWhatATerminalWouldObey) {
  EXPECT_EQ(Escape("é\n\\\x1b[2J\xFF\u009B\0"s), R"(é\n\\\x1b[2J\xff\xc2\x9b\x00)");
  EXPECT_EQ(EscapeControls("a\\\n\r"), "a\\\n\\r");
  EXPECT_EQ(Plural(32527, "key"), "32,527 keys");
}

TEST(JsonObjectTest, UsesBase64OnlyForWhatIsNotUtf8) {
  EXPECT_EQ(
      JsonObject().Bytes("a", "é\"\n\0\u009B"s).Bytes("b", "\xED\xA0\x80").Number("n", -1).json(),
      R"({"a":"é\"\n\u0000\u009b","b_base64":"7aCA","n":-1})");
}

std::string PrintTable(bool terminal) {
  const int file = memfd_create("table", 0);
  Output output(file, terminal);
  Table table(output, {"KEY", "VALUE", "UNUSED"});
  table.Add({"日本語", "a\tb"});
  table.Add({"e\u0301", "c"});
  table.Flush();
  output.Flush();
  std::string text(100, '\0');
  text.resize(pread(file, text.data(), text.size(), 0));
  close(file);
  return text;
}

TEST(TableTest, AlignsByDisplayWidthOnATerminal) {
  EXPECT_EQ(PrintTable(true), "KEY     VALUE\n日本語  a\\tb\ne\u0301       c\n");
}

TEST(TableTest, GivesScriptsTabsAndNoHeader) {
  EXPECT_EQ(PrintTable(false), "日本語\ta\\tb\ne\u0301\tc\n");
}

}  // namespace
}  // namespace coppice::cli
