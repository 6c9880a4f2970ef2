// One connection that carries streaming gRPC calls, straight over nghttp2.
//
// The gRPC library takes more processor time to receive a large stream than a server takes to send
// it, and the two share the machine. This client only reads into one buffer, and hands the bytes
// on. It is for one thread at a time.
#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <exception>
#include <span>
#include <string>
#include <string_view>

struct nghttp2_session;

namespace coppice::bench {

// A message follows a byte that says whether it is compressed, and four that give its size.
constexpr size_t kMessagePrefixBytes = 5;
size_t SizeOfMessageAfter(std::string_view prefix);

class StreamConnection {
 public:
  // What hears of one call. Receive passes on what it throws.
  class Listener {
   public:
    // The next bytes of the responses, with their prefixes, cut anywhere.
    virtual void OnBytes(std::string_view bytes) = 0;
    virtual void OnEnded() = 0;

   protected:
    ~Listener() = default;
  };

  struct Call {
    int32_t stream = 0;
    std::string unsent;  // What is left of its requests.
  };

  // `address` is an IPv4 address and a port, with a colon between them.
  explicit StreamConnection(std::string address);
  StreamConnection(const StreamConnection&) = delete;
  StreamConnection& operator=(const StreamConnection&) = delete;
  ~StreamConnection();

  // The call stays open. The listener must outlive the connection.
  Call& StartCall(std::string_view method, Listener& listener);
  // What flow control holds back, Receive sends later.
  void Send(Call& call, std::string_view request);

  // The socket, to wait on until it is readable.
  int descriptor() const { return socket_; }
  // Reads once, through `buffer`, and tells the listeners. Fails if the connection has ended.
  void Receive(std::span<char> buffer);

 private:
  struct Callbacks;

  void Connect();
  void OpenSession();
  // Sends all that the session has to send. It may block, since a server goes on reading.
  void Flush();

  const std::string address_;
  const int socket_;
  nghttp2_session* session_ = nullptr;
  std::deque<Call> calls_;
  std::exception_ptr listener_failure_;
};

}  // namespace coppice::bench
