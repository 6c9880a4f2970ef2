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
// A request that keeps to the other limits has fewer fields than this.
constexpr size_t kMaxFields = 2'000'000;
// Protocol Buffers' own parser refuses messages that are nested more deeply than this.
constexpr int kMaxDepth = 100;

absl::Status MalformedRequest(const Message& prototype) {
  return absl::InvalidArgumentError("the request is not a valid " +
                                    std::string(prototype.GetTypeName()) +
                                    ": it is malformed, or a name in it is not UTF-8");
}

// The type of the reader's present field, or null unless that is a nested message.
const Descriptor* NestedTypeOf(const Descriptor& type, const protozero::pbf_reader& message) {
  if (message.wire_type() != protozero::pbf_wire_type::length_delimited) return nullptr;

  const auto* field = type.FindFieldByNumber(message.tag());
  return field != nullptr ? field->message_type() : nullptr;
}

// Counts the fields of the message and of those nested in it, but stops soon after kMaxFields.
// Throws protozero::exception if the message is malformed.
size_t CountFields(const Descriptor& type, protozero::pbf_reader message, int depth) {
  size_t count = 0;
  while (count <= kMaxFields) {
    const bool has_field = message.next();
    if (!has_field) break;
    ++count;

    const Descriptor* nested_type = NestedTypeOf(type, message);
    if (nested_type != nullptr && depth < kMaxDepth) {
      count += CountFields(*nested_type, message.get_message(), depth + 1);
    } else {
      message.skip();
    }
  }
  return count;
}

// Adds to the request's reservation what its fields will take once they are parsed.
absl::Status ReserveForFields(const Message& prototype, MessageBytes& bytes) {
  size_t fields = 0;
  try {
    const protozero::pbf_reader message(bytes.data.get(), bytes.size);
    fields = CountFields(*prototype.GetDescriptor(), message, /*depth=*/0);
  } catch (const protozero::exception&) {
    return MalformedRequest(prototype);
  }
  if (fields > kMaxFields) {
    return absl::InvalidArgumentError(
        fmt::format("the request has more than {} fields, which is the limit", kMaxFields));
  }

  const size_t charge = bytes.memory.size() + fields * kParsedFieldBytes;
  if (!bytes.memory.TryResize(charge, Claim::kUnderWay)) return NoRoomForRequest();
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<const Message*> ParseRequest(const Message& prototype, MessageBytes& bytes,
                                            Arena& arena) {
  if (bytes.size >= kLargeRequestBytes) COPPICE_RETURN_IF_ERROR(ReserveForFields(prototype, bytes));

  Message* request = prototype.New(&arena);
  const bool parsed = request->ParseFromArray(bytes.data.get(), static_cast<int>(bytes.size));

  // The contents of the message's strings are outside the arena. They take at most as much as the
  // request did.
  const size_t charge = bytes.size + arena.SpaceAllocated();
  bytes.data.reset();
  bytes.size = 0;
  bytes.memory.Resize(charge);

  if (!parsed) return MalformedRequest(prototype);
  return request;
}

}  // namespace coppice::server
