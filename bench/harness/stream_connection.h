// One connection that carries streaming gRPC calls of one request each, straight over nghttp2.
//
// The gRPC library takes more processor time to receive a large stream than a server takes to send
// it, and the two share the machine. This client only reads into one buffer, and hands the bytes
// on. It is for one thread at a time.
#pragma once

#include <deque>
#include <span>
#include <string>
#include <string_view>

struct nghttp2_session;

namespace coppice::bench {

class StreamConnection {
 public:
  // What hears of one call.
  class Listener {
   public:
    // The next bytes of the responses, with their prefixes, cut anywhere. If it throws, Receive
    // fails.
    virtual void OnBytes(std::string_view bytes) = 0;
    virtual void OnEnded() = 0;

   protected:
    ~Listener() = default;
  };

  // `address` is an IPv4 address and a port, with a colon between them.
  explicit StreamConnection(std::string address);
  StreamConnection(const StreamConnection&) = delete;
  StreamConnection& operator=(const StreamConnection&) = delete;
  ~StreamConnection();

  // Sends the request, and leaves the call open. The listener must outlive the connection.
  void StartCall(std::string_view method, std::string_view request, Listener& listener);

  // The socket, to wait on until it is readable.
  int descriptor() const { return socket_; }
  // Reads once, through `buffer`, and tells the listeners. Fails if the connection has ended.
  void Receive(std::span<char> buffer);

 private:
  struct Callbacks;

  void Connect();
  void OpenSession();
  // Sends all that the session has to send. That is so little that it may block.
  void Flush();

  const std::string address_;
  const int socket_;
  nghttp2_session* session_ = nullptr;
  std::deque<std::string> unsent_requests_;  // What is left of the request of each call.
};

}  // namespace coppice::bench
