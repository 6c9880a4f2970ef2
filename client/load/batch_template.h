#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "client/load/workload.h"

namespace coppice::load {

// A request that is serialized once and then filled with each batch's keys and values, which works
// because their widths are fixed. It suits any format in which a batch is a header followed by
// its operations, as in RESP or a repeated field of Protocol Buffers.
class RequestTemplate {
 public:
  // Serializes one operation. The key must appear in it once, and the value once at most.
  using Encoder = std::function<std::string(const std::string& key, const std::string& value)>;

  RequestTemplate(const Workload& workload, std::string header, const Encoder& encode);

  // Takes at most the workload's `batch` keys. The bytes last until the next call.
  std::string_view Fill(std::span<const uint64_t> keys);

 private:
  Dataset dataset_;
  size_t header_bytes_;
  std::string bytes_;
  size_t operation_bytes_;
  size_t key_offset_;
  std::optional<size_t> value_offset_;
};

}  // namespace coppice::load
