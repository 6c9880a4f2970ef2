// gRPC calls whose messages are plain bytes.
#pragma once

#include <grpcpp/create_channel.h>
#include <grpcpp/security/credentials.h>
#include <grpcpp/support/byte_buffer.h>

#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/status.h"
#include "client/cpp/credentials.h"

namespace coppice::load {

// A channel with a connection of its own, which it makes at its first use.
inline std::shared_ptr<grpc::Channel> OpenChannel(const client::ClientOptions& server,
                                                  grpc::ChannelArguments arguments = {}) {
  arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  // Both cost time in every call, and a retry would hide a failure.
  arguments.SetInt(GRPC_ARG_ENABLE_RETRIES, 0);
  arguments.SetInt(GRPC_ARG_ENABLE_CHANNELZ, 0);
  return client::internal::CreateChannel(server, arguments);
}

inline grpc::ByteBuffer ToBuffer(std::string_view bytes) {
  const grpc::Slice slice(bytes.data(), bytes.size());
  return {&slice, 1};
}

inline absl::Status ToStatus(const grpc::Status& status) {
  return {static_cast<absl::StatusCode>(status.error_code()), status.error_message()};
}

// Gives a message's bytes in one piece, and copies them only if they came in several.
class Flattener {
 public:
  // The bytes last until the next call.
  std::string_view Flatten(const grpc::ByteBuffer& buffer) {
    if (!buffer.Dump(&slices_).ok()) return {};
    if (slices_.size() == 1) return View(slices_[0]);
    joined_.clear();
    for (const grpc::Slice& slice : slices_) joined_ += View(slice);
    return joined_;
  }

 private:
  static std::string_view View(const grpc::Slice& slice) {
    return {reinterpret_cast<const char*>(slice.begin()), slice.size()};
  }

  std::vector<grpc::Slice> slices_;
  std::string joined_;
};

}  // namespace coppice::load
