#pragma once

#include <memory>
#include <utility>

#include "absl/status/status.h"
#include "google/protobuf/message_lite.h"

namespace coppice::client {

class Client;

// Nothing in this namespace is part of the API.
namespace internal {

class Call;

// What all Stream<Page> have in common.
class UntypedStream {
 public:
  UntypedStream(std::unique_ptr<Call> call, const google::protobuf::MessageLite& request);
  UntypedStream(UntypedStream&&) noexcept;
  UntypedStream& operator=(UntypedStream&&) noexcept;
  ~UntypedStream();

  bool Next(google::protobuf::MessageLite& page);
  absl::Status status() const;
  void Cancel();

 private:
  std::unique_ptr<Call> call_;
};

class UntypedDuplex {
 public:
  explicit UntypedDuplex(std::unique_ptr<Call> call);
  UntypedDuplex(UntypedDuplex&&) noexcept;
  UntypedDuplex& operator=(UntypedDuplex&&) noexcept;
  ~UntypedDuplex();

  void Send(const google::protobuf::MessageLite& request);
  bool Receive(google::protobuf::MessageLite& response);
  absl::Status status() const;

 private:
  std::unique_ptr<Call> call_;
};

}  // namespace internal

// A result that arrives in pages. The server sends only as fast as they are taken, so memory stays
// bounded. Destroying a stream ends it. It may outlive its Client.
//
//   Stream<v1::ScanResponse> stream = client.Scan(request);
//   for (v1::ScanResponse page; stream.Next(page);) Use(page);
//   if (!stream.status().ok()) return stream.status();
//
// For one thread at a time, except for Cancel.
template <typename Page>
class [[nodiscard]] Stream {
 public:
  // Waits for the next page. False: there is none, and status() says whether that is an error.
  [[nodiscard]] bool Next(Page& page) { return stream_.Next(page); }

  // OK unless the stream has ended before its last page.
  absl::Status status() const { return stream_.status(); }

  // Ends the stream with CANCELLED, unless it is complete. Any thread may call this.
  void Cancel() { stream_.Cancel(); }

 private:
  friend class Client;
  explicit Stream(internal::UntypedStream stream) : stream_(std::move(stream)) {}

  internal::UntypedStream stream_;
};

// Requests and their responses on one stream, in the same order. Keep at most 16 unanswered, or
// Send waits for a Receive that cannot come. Destroying it ends it. For one thread at a time.
template <typename Request, typename Response>
class [[nodiscard]] Duplex {
 public:
  // A failure shows in Receive.
  void Send(const Request& request) { duplex_.Send(request); }

  // False: the stream has broken, and status() says why.
  [[nodiscard]] bool Receive(Response& response) { return duplex_.Receive(response); }
  absl::Status status() const { return duplex_.status(); }

 private:
  friend class Client;
  explicit Duplex(internal::UntypedDuplex duplex) : duplex_(std::move(duplex)) {}

  internal::UntypedDuplex duplex_;
};

}  // namespace coppice::client
