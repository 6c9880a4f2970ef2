#include "client/load/request_template.h"

#include <algorithm>
#include <utility>

namespace coppice::load {

RequestTemplate::RequestTemplate(const Workload& workload, std::string header,
                                 const Encoder& encode)
    : dataset_(workload.dataset), header_bytes_(header.size()), bytes_(std::move(header)) {
  const auto sample = [&](char key, char value) {
    return encode(std::string(dataset_.key_bytes, key), std::string(dataset_.value_bytes, value));
  };
  // A field starts where two samples that differ only in it part.
  const std::string operation = sample('a', 'a');
  const auto first_difference = [&](const std::string& other) -> size_t {
    return std::ranges::mismatch(operation, other).in1 - operation.begin();
  };
  operation_bytes_ = operation.size();
  key_offset_ = first_difference(sample('b', 'a'));
  if (const size_t offset = first_difference(sample('a', 'b')); offset < operation_bytes_) {
    value_offset_ = offset;
  }
  for (int i = 0; i < workload.batch; ++i) bytes_ += operation;
}

std::string_view RequestTemplate::Fill(std::span<const uint64_t> keys) {
  char* operation = bytes_.data() + header_bytes_;
  for (const uint64_t key : keys) {
    dataset_.WriteKey(key, operation + key_offset_);
    if (value_offset_) dataset_.WriteValue(key, operation + *value_offset_);
    operation += operation_bytes_;
  }
  return {bytes_.data(), operation};
}

}  // namespace coppice::load
