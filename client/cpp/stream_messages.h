// Lets one gRPC stream carry messages both as objects and in their wire form. Only channel.cc
// includes it.
#pragma once

#include <grpcpp/impl/codegen/proto_utils.h>
#include <grpcpp/support/byte_buffer.h>

#include <string>
#include <string_view>
#include <vector>

#include "google/protobuf/message_lite.h"

namespace coppice::client::internal {

// A message that a stream writes: an object or, if that is null, its wire form.
struct Outgoing {
  const google::protobuf::MessageLite* object = nullptr;
  std::string_view encoded;
};

// Where a stream reads a message to. One of the two is set.
struct Incoming {
  google::protobuf::MessageLite* object = nullptr;
  std::string* encoded = nullptr;
};

}  // namespace coppice::client::internal

template <>
class grpc::SerializationTraits<coppice::client::internal::Outgoing> {
 public:
  static Status Serialize(const coppice::client::internal::Outgoing& message, ByteBuffer* buffer,
                          bool* own_buffer) {
    if (message.object != nullptr) {
      return SerializationTraits<google::protobuf::MessageLite>::Serialize(*message.object, buffer,
                                                                           own_buffer);
    }
    const Slice copy(message.encoded.data(), message.encoded.size());
    ByteBuffer(&copy, 1).Swap(buffer);
    *own_buffer = true;
    return Status::OK;
  }
};

template <>
class grpc::SerializationTraits<coppice::client::internal::Incoming> {
 public:
  static Status Deserialize(ByteBuffer* buffer, coppice::client::internal::Incoming* message) {
    if (message->object != nullptr) {
      return SerializationTraits<google::protobuf::MessageLite>::Deserialize(buffer,
                                                                             message->object);
    }
    std::vector<Slice> slices;
    Status status = buffer->Dump(&slices);
    buffer->Clear();
    message->encoded->clear();
    for (const Slice& slice : slices) {
      message->encoded->append(reinterpret_cast<const char*>(slice.begin()), slice.size());
    }
    return status;
  }
};
