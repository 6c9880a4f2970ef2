#include "server/grpc/request_parsing.h"

#include <fmt/core.h>
#include <google/protobuf/descriptor.h>

#include <protozero/pbf_reader.hpp>
#include <string>

#include "storage/base/status_macros.h"

namespace coppice::server {
namespace {

using google::protobuf::Descriptor;

// An empty field is two bytes on the wire, but about this many once it is parsed. So the fields of
// a large request are counted first.
constexpr size_t kParsedFieldBytes = 64;
constexpr size_t kLargeRequestBytes = 64 << 10;
// More than any request has that keeps to the other limits.
constexpr size_t kMaxFields = 2'000'000;
// Where Protocol Buffers' parser gives up too.
constexpr int kMaxDepth = 100;

absl::Status Malformed(const Message& prototype) {
  return absl::InvalidArgumentError("the request is not a valid " +
                                    std::string(prototype.GetTypeName()) +
                                    ": it is malformed, or a name in it is not UTF-8");
}

// Stops soon after kMaxFields. Throws if the message is malformed.
size_t CountFields(const Descriptor& type, protozero::pbf_reader message, int depth) {
  size_t count = 0;
  while (count <= kMaxFields && message.next()) {
    ++count;
    const bool has_length = message.wire_type() == protozero::pbf_wire_type::length_delimited;
    const auto* field = has_length ? type.FindFieldByNumber(message.tag()) : nullptr;
    if (field != nullptr && field->message_type() != nullptr && depth < kMaxDepth) {
      count += CountFields(*field->message_type(), message.get_message(), depth + 1);
    } else {
      message.skip();
    }
  }
  return count;
}

absl::Status ReserveForFields(const Message& prototype, MessageBytes& bytes) {
  size_t fields = 0;
  try {
    fields = CountFields(*prototype.GetDescriptor(), {bytes.data.get(), bytes.size}, /*depth=*/0);
  } catch (const protozero::exception&) {
    return Malformed(prototype);
  }
  if (fields > kMaxFields) {
    return absl::InvalidArgumentError(
        fmt::format("the request has more than {} fields, which is the limit", kMaxFields));
  }
  const size_t needed = bytes.memory.size() + fields * kParsedFieldBytes;
  return bytes.memory.TryResize(needed, Claim::kUnderWay) ? absl::OkStatus() : NoRoomForRequest();
}

}  // namespace

absl::StatusOr<const Message*> ParseRequest(const Message& prototype, MessageBytes& bytes,
                                            Arena& arena) {
  if (bytes.size >= kLargeRequestBytes) COPPICE_RETURN_IF_ERROR(ReserveForFields(prototype, bytes));
  Message* request = prototype.New(&arena);
  const bool parsed = request->ParseFromArray(bytes.data.get(), static_cast<int>(bytes.size));
  bytes.data.reset();
  // The contents of strings are outside the arena.
  bytes.memory.Resize(std::exchange(bytes.size, 0) + arena.SpaceAllocated());
  if (!parsed) return Malformed(prototype);
  return request;
}

}  // namespace coppice::server
