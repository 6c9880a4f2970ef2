// The Pipeline's wire form against what Protocol Buffers write.

#include "client/cpp/pipeline_wire.h"

#include <gtest/gtest.h>

#include <random>
#include <string>

#include "tests/support/interleaving.h"

namespace coppice::client::internal {
namespace {

TEST(PipelineWireTest, ARequestIsWhatProtocolBuffersWrite) {
  EncodedRequest encoded;
  testing::ForEachSeed(100, [&](std::uint64_t seed) {
    std::mt19937_64 random(seed);
    const auto bytes = [&](char byte) {
      const std::size_t bound = std::size_t{1} << (random() % 17);
      return std::string(random() % bound, byte);
    };
    v1::PipelineRequest request;
    request.set_keyspace(bytes('s'));
    encoded.Reset(request.keyspace());
    for (int i = 0; i < 20; ++i) {
      v1::Operation& operation = *request.add_operations();
      if (random() % 4 == 0) {
        operation.mutable_remove()->set_key(bytes('k'));
        encoded.Add(operation);
        continue;
      }
      v1::PutOperation& put = *operation.mutable_put();
      put.set_key(bytes('k'));
      put.set_value(bytes('v'));
      encoded.AddPut(put.key(), put.value());
      EXPECT_EQ(EncodedRequest::PutSize(put.key(), put.value()), operation.ByteSizeLong());
    }
    EXPECT_TRUE(encoded.bytes() == request.SerializeAsString());
  });
}

TEST(PipelineWireTest, CountsOnlyAResponseOfNothingButPuts) {
  v1::PipelineResponse puts;
  puts.add_results()->mutable_put();
  puts.add_results()->mutable_put()->set_revision(UINT64_MAX);
  const std::string encoded = puts.SerializeAsString();
  EXPECT_EQ(CountPutResults(encoded), 2);
  EXPECT_EQ(CountPutResults(encoded.substr(0, encoded.size() - 1)), std::nullopt);

  v1::PipelineResponse refusal;
  refusal.add_results()->mutable_error()->set_message("no");
  v1::PipelineResponse more;
  more.set_more(true);
  v1::PipelineResponse failure;
  failure.mutable_error()->set_message("no");
  for (const v1::PipelineResponse& rest : {refusal, more, failure}) {
    EXPECT_EQ(CountPutResults(encoded + rest.SerializeAsString()), std::nullopt);
  }
}

}  // namespace
}  // namespace coppice::client::internal
