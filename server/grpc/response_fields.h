// The header fields of a gRPC response or of its trailers, in the form that nghttp2 takes. Only
// Http2Session includes this.
#pragma once

#include <absl/container/inlined_vector.h>
#include <absl/status/status.h>
#include <nghttp2/nghttp2.h>

#include <cstddef>
#include <string>
#include <string_view>

namespace coppice::server {

// nghttp2 copies the fields when they are submitted, so this need not outlive that.
class ResponseFields {
 public:
  // The name and the value are not copied, and must last until the fields are submitted.
  void Add(std::string_view name, std::string_view value);
  // Adds the fields with which every gRPC response begins.
  void AddResponseHead();
  // Adds the fields with which it ends. Call it at most once.
  void AddStatus(const absl::Status& status);

  const nghttp2_nv* data() const { return fields_.data(); }
  size_t size() const { return fields_.size(); }

 private:
  // Three for the head and two for the status.
  static constexpr size_t kMostFields = 5;

  absl::InlinedVector<nghttp2_nv, kMostFields> fields_;
  // The status's fields point into these.
  std::string status_code_;
  std::string status_message_;
};

}  // namespace coppice::server
