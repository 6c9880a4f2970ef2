#include "client/cpp/pipeline_wire.h"

#include <algorithm>
#include <cstring>
#include <tuple>

#include "google/protobuf/io/coded_stream.h"

namespace coppice::client::internal {
namespace {

using google::protobuf::io::CodedOutputStream;

// All fields here are bytes or messages, with numbers so low that a tag is one byte.
constexpr std::uint8_t TagOf(int field) {
  constexpr int kLengthDelimited = 2;
  return static_cast<std::uint8_t>((field << 3) | kLengthDelimited);
}

std::size_t FieldSize(std::size_t contents) {
  return 1 + CodedOutputStream::VarintSize64(contents) + contents;
}

std::uint8_t* BeginField(int field, std::size_t contents, std::uint8_t* out) {
  *out = TagOf(field);
  return CodedOutputStream::WriteVarint64ToArray(contents, out + 1);
}

// Empty bytes are left out.
std::size_t BytesFieldSize(std::string_view bytes) {
  return bytes.empty() ? 0 : FieldSize(bytes.size());
}

std::uint8_t* WriteBytesField(int field, std::string_view bytes, std::uint8_t* out) {
  if (bytes.empty()) return out;
  out = BeginField(field, bytes.size(), out);
  std::memcpy(out, bytes.data(), bytes.size());
  return out + bytes.size();
}

}  // namespace

void EncodedRequest::Reset(std::string_view keyspace) {
  size_ = 0;
  WriteBytesField(v1::PipelineRequest::kKeyspaceFieldNumber, keyspace,
                  Extend(BytesFieldSize(keyspace)));
}

std::size_t EncodedRequest::PutSize(std::string_view key, std::string_view value) {
  return FieldSize(BytesFieldSize(key) + BytesFieldSize(value));
}

void EncodedRequest::AddPut(std::string_view key, std::string_view value) {
  const std::size_t put_size = BytesFieldSize(key) + BytesFieldSize(value);
  const std::size_t operation_size = FieldSize(put_size);
  std::uint8_t* out = Extend(FieldSize(operation_size));
  out = BeginField(v1::PipelineRequest::kOperationsFieldNumber, operation_size, out);
  out = BeginField(v1::Operation::kPutFieldNumber, put_size, out);
  out = WriteBytesField(v1::PutOperation::kKeyFieldNumber, key, out);
  WriteBytesField(v1::PutOperation::kValueFieldNumber, value, out);
}

void EncodedRequest::Add(const v1::Operation& operation) {
  const std::size_t size = operation.ByteSizeLong();
  std::uint8_t* out = Extend(FieldSize(size));
  out = BeginField(v1::PipelineRequest::kOperationsFieldNumber, size, out);
  std::ignore = operation.SerializeWithCachedSizesToArray(out);
}

std::uint8_t* EncodedRequest::Extend(std::size_t bytes) {
  const std::size_t start = size_;
  size_ += bytes;
  if (size_ > buffer_.size()) buffer_.resize(std::max(size_, 2 * start));
  return reinterpret_cast<std::uint8_t*>(buffer_.data()) + start;
}

std::optional<int> CountPutResults(std::string_view response) {
  // A result begins with its tag and its size, and then has those of its PutResponse. Both sizes
  // are small enough for one byte.
  constexpr std::size_t kHeadBytes = 2;
  constexpr std::size_t kLargestShortSize = 0x7F;
  const auto byte = [&](std::size_t i) -> std::size_t {
    return static_cast<std::uint8_t>(response[i]);
  };

  int count = 0;
  while (response.size() >= 2 * kHeadBytes) {
    const std::size_t result_size = byte(1);
    const bool is_result = byte(0) == TagOf(v1::PipelineResponse::kResultsFieldNumber) &&
                           result_size <= kLargestShortSize &&
                           kHeadBytes + result_size <= response.size();
    const bool has_only_put =
        byte(2) == TagOf(v1::Result::kPutFieldNumber) && kHeadBytes + byte(3) == result_size;
    if (!is_result || !has_only_put) return std::nullopt;
    response.remove_prefix(kHeadBytes + result_size);
    ++count;
  }
  if (!response.empty()) return std::nullopt;
  return count;
}

}  // namespace coppice::client::internal
