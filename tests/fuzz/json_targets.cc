// Stored values, as queries and indexes read them.
#include <algorithm>

#include "storage/state/json/field_reader.h"
#include "storage/state/json/tree.h"
#include "tests/fuzz/target.h"

namespace coppice::fuzz {
namespace {

// The input is several values, so that a later one meets what the reader learned from the others.
void ReadFields(std::string_view input) {
  constexpr char kSeparator = '|';
  FieldReader reader({{"a"}, {"b"}, {"a", "b"}, {"b", 1U}, {"b", 2U, "a"}, {0U}, {1U, "é"}});
  std::vector<Value> fields(reader.paths().size());
  JsonTree tree;
  while (!input.empty()) {
    const std::string_view text = input.substr(0, input.find(kSeparator));
    input.remove_prefix(std::min(text.size() + 1, input.size()));

    // In a block of its own, a read beyond the value is a finding.
    const std::vector<char> block(text.begin(), text.end());
    reader.Read({block.data(), block.size()}, fields);
    tree.Parse(text);
    for (size_t i = 0; i < fields.size(); ++i) {
      const Value expected = tree.Get(reader.paths()[i]);
      Require(fields[i].type == expected.type && Compare(fields[i], expected) == 0,
              "a field is as simdjson reads it");
    }
  }
}

}  // namespace

std::vector<Target> JsonTargets() {
  return {
      {.name = "json",
       .run = ReadFields,
       .seeds = {R"({"a":{"b":-1.5e3},"b":[true,"x\n",{"a":null}]}|{"a":{"b":20},"b":[false]})",
                 R"([ 0.25, {"\u00e9": "\ud83d\udce6 é"} ]|[ 18446744073709551616, {"é": []} ])"}}};
}

}  // namespace coppice::fuzz
