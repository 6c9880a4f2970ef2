#include "server/grpc/services/plain_batch.h"

#include <gtest/gtest.h>

#include <random>
#include <string>

#include "coppice/v1/kv.pb.h"

namespace coppice::server {
namespace {

v1::PipelineRequest AsMessage(const PlainBatch& batch) {
  v1::PipelineRequest request;
  request.set_keyspace(std::string(batch.keyspace));
  for (size_t i = 0; i < batch.keys.size(); ++i) {
    v1::Operation& operation = *request.add_operations();
    if (const auto& value = batch.values[i]) {
      operation.mutable_put()->set_key(std::string(batch.keys[i].bytes));
      operation.mutable_put()->set_value(std::string(*value));
    } else {
      operation.mutable_get()->set_key(std::string(batch.keys[i].bytes));
    }
  }
  return request;
}

TEST(PlainBatch, WhatItAcceptsItReadsAsProtocolBuffersDo) {
  const std::string long_value(130, 'v');
  const std::string sample =
      AsMessage(
          {"shop", {HashKey("a"), HashKey("bb"), HashKey("c")}, {std::nullopt, long_value, ""}})
          .SerializeAsString();
  std::mt19937 random(1);
  int accepted = 0;
  for (int round = 0; round < 20'000; ++round) {
    std::string bytes = sample.substr(0, round % 2 == 0 ? random() % sample.size() : sample.npos);
    for (size_t edits = random() % 3; edits > 0 && !bytes.empty(); --edits) {
      bytes[random() % bytes.size()] = static_cast<char>(random() % (edits == 1 ? 256 : 27));
    }
    PlainBatch batch;
    if (!batch.Parse(bytes)) {
      ASSERT_NE(bytes, sample);
      continue;
    }
    ++accepted;
    v1::PipelineRequest request;
    ASSERT_TRUE(request.ParseFromString(bytes));
    ASSERT_EQ(request.SerializeAsString(), AsMessage(batch).SerializeAsString());
  }
  EXPECT_GT(accepted, 5000);
}

}  // namespace
}  // namespace coppice::server
