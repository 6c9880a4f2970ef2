#include <gtest/gtest.h>

#include <random>
#include <string>
#include <vector>

#include "storage/state/json/document.h"
#include "storage/state/json/shape.h"

namespace coppice {
namespace {

std::string Shown(const Value& value) {
  if (value.is_null()) return "null";
  return value.is_text() ? "text " + std::string(value.text) : FormatNumber(value);
}

// Inside an array, a document always goes through simdjson.
TEST(JsonShape, WhatMatchesReadsAsWithSimdjson) {
  const std::vector<std::string> samples = {
      R"({"a":1,"a long name":"some longer text","b":-20.5,"a":true})",
      " { \"a\" : \"\" ,\n\"b\":null, \"\": false } ", R"({"b":123456789012345678,"a":-0})", "{}"};
  const std::string bytes = std::string("\"\\{}[]:, \n-+.eE00119abtfn/\x1f\x7f\x80\xff!#") + '\0';
  std::mt19937 random(1);
  int matches = 0;
  for (int round = 0; round < 40'000; ++round) {
    std::string text = samples[round % samples.size()];
    JsonShape shape;
    shape.Learn(text);
    for (size_t edits = random() % 3; edits > 0 && !text.empty(); --edits) {
      text.replace(random() % text.size(), random() % 2, random() % 2,
                   bytes[random() % bytes.size()]);
    }
    std::vector<char> padded(text.size() + JsonShape::kPadding);
    text.copy(padded.data(), text.size());
    if (!shape.Match({padded.data(), text.size()})) {
      ASSERT_NE(text, samples[round % samples.size()]);
      continue;
    }
    ++matches;
    const std::string wrapped = "[" + text + "]";
    JsonDocument document(wrapped);
    ASSERT_TRUE(document.Get({size_t{0}}).is_text()) << text;
    for (const std::string name : {"a", "b", "", "a long name", "c"}) {
      ASSERT_EQ(Shown(shape.Get(name)), Shown(document.Get({size_t{0}, name}))) << text;
    }
  }
  EXPECT_GT(matches, 15'000);
}

TEST(JsonShape, OnlyObjectsOfPlainValuesAreLearned) {
  for (std::string text : {R"({"a":{"b":1}})", R"({"a":[]})", R"({"\u0061":1})", R"({"a":1e5})",
                           R"({"a":"\n"})", R"({"a":"é"})", R"(["a",1])"}) {
    JsonShape shape;
    shape.Learn(text);
    const size_t size = text.size();
    EXPECT_FALSE(shape.Match({text.append(JsonShape::kPadding, '\0').data(), size})) << text;
  }
}

}  // namespace
}  // namespace coppice
