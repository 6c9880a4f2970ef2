// Writes a Pipeline's requests, and reads its usual responses, in their wire form. As messages, a
// put and its result take six allocations, which cost the client more than the put costs the
// server.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>
#include <vector>

#include "coppice/v1/kv.pb.h"

namespace coppice::client::internal {

// A v1::PipelineRequest, byte for byte as Protocol Buffers would write it.
class EncodedRequest {
 public:
  // Empties it, and keeps its memory.
  void Reset(std::string_view keyspace);

  // The ByteSizeLong of the operation that AddPut adds.
  static std::size_t PutSize(std::string_view key, std::string_view value);

  void AddPut(std::string_view key, std::string_view value);
  void Add(const v1::Operation& operation);

  std::string_view bytes() const { return {buffer_.data(), size_}; }

 private:
  // Adds so many bytes, for the caller to fill in.
  std::uint8_t* Extend(std::size_t bytes);

  // Only the first `size_` bytes count.
  std::vector<char> buffer_;
  std::size_t size_ = 0;
};

// If a v1::PipelineResponse holds results of puts and nothing else, returns how many.
std::optional<int> CountPutResults(std::string_view response);

}  // namespace coppice::client::internal
