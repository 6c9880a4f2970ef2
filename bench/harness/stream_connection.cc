#include "bench/harness/stream_connection.h"

#include <arpa/inet.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <nghttp2/nghttp2.h>
#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstring>
#include <exception>
#include <utility>

#include "bench/harness/failure.h"

namespace coppice::bench {
namespace {

// So large that flow control never holds a server up.
constexpr int32_t kStreamWindowBytes = 1 << 30;

nghttp2_nv HeaderField(std::string_view name, std::string_view value) {
  // nghttp2 copies both, and changes neither.
  return {.name = reinterpret_cast<uint8_t*>(const_cast<char*>(name.data())),
          .value = reinterpret_cast<uint8_t*>(const_cast<char*>(value.data())),
          .namelen = name.size(),
          .valuelen = value.size(),
          .flags = NGHTTP2_NV_FLAG_NONE};
}

void AppendMessage(std::string& bytes, std::string_view message) {
  constexpr char kNotCompressed = 0;
  const uint32_t size = htonl(message.size());
  bytes += kNotCompressed;
  bytes.append(reinterpret_cast<const char*>(&size), sizeof size);
  bytes += message;
}

void CheckHttp2(ssize_t result) {
  if (result < 0) Fail("HTTP/2 has failed: {}", nghttp2_strerror(static_cast<int>(result)));
}

}  // namespace

size_t SizeOfMessageAfter(std::string_view prefix) {
  size_t size = 0;
  for (const unsigned char byte : prefix.substr(1, kMessagePrefixBytes - 1)) {
    size = (size << 8) | byte;
  }
  return size;
}

// What nghttp2 calls. A result of 0 means success.
struct StreamConnection::Callbacks {
  // An exception must not pass through nghttp2, which is C, so the connection keeps it.
  template <class Tell>
  static int TellListener(void* connection, int32_t stream, const Tell& tell) {
    auto& self = *static_cast<StreamConnection*>(connection);
    try {
      void* listener = nghttp2_session_get_stream_user_data(self.session_, stream);
      if (listener != nullptr) tell(*static_cast<Listener*>(listener));
    } catch (const std::exception&) {
      self.listener_failure_ = std::current_exception();
      return NGHTTP2_ERR_CALLBACK_FAILURE;
    }
    return 0;
  }

  static int OnData(nghttp2_session*, uint8_t /*flags*/, int32_t stream, const uint8_t* bytes,
                    size_t size, void* connection) {
    return TellListener(connection, stream, [&](Listener& listener) {
      listener.OnBytes({reinterpret_cast<const char*>(bytes), size});
    });
  }

  // A call is over when the server ends or resets its side, though the client's is still open.
  static int OnFrame(nghttp2_session*, const nghttp2_frame* frame, void* connection) {
    const nghttp2_frame_hd& head = frame->hd;
    const bool can_end = head.type == NGHTTP2_HEADERS || head.type == NGHTTP2_DATA;
    const bool ends = can_end && (head.flags & NGHTTP2_FLAG_END_STREAM) != 0;
    if (!ends && head.type != NGHTTP2_RST_STREAM) return 0;
    return TellListener(connection, head.stream_id, [](Listener& listener) { listener.OnEnded(); });
  }

  static ssize_t OnRequestWanted(nghttp2_session*, int32_t /*stream*/, uint8_t* room, size_t size,
                                 uint32_t* /*flags*/, nghttp2_data_source* source, void*) {
    auto& unsent = *static_cast<std::string*>(source->ptr);
    if (unsent.empty()) return NGHTTP2_ERR_DEFERRED;

    const size_t copied = unsent.copy(reinterpret_cast<char*>(room), size);
    unsent.erase(0, copied);
    return static_cast<ssize_t>(copied);
  }
};

StreamConnection::StreamConnection(std::string address)
    : address_(std::move(address)), socket_(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
  try {
    Connect();
    OpenSession();
  } catch (...) {
    nghttp2_session_del(session_);
    close(socket_);
    throw;
  }
}

StreamConnection::~StreamConnection() {
  nghttp2_session_del(session_);
  close(socket_);
}

void StreamConnection::Connect() {
  const size_t colon = address_.rfind(':');
  sockaddr_in peer{.sin_family = AF_INET, .sin_port = htons(std::stoi(address_.substr(colon + 1)))};
  if (inet_pton(AF_INET, address_.substr(0, colon).c_str(), &peer.sin_addr) != 1) {
    Fail("{} is no IPv4 address", address_);
  }
  if (connect(socket_, reinterpret_cast<const sockaddr*>(&peer), sizeof peer) != 0) {
    Fail("cannot connect to {}: {}", address_, std::strerror(errno));
  }
  const int on = 1;
  setsockopt(socket_, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
}

void StreamConnection::OpenSession() {
  nghttp2_session_callbacks* callbacks = nullptr;
  CheckHttp2(nghttp2_session_callbacks_new(&callbacks));
  nghttp2_session_callbacks_set_on_data_chunk_recv_callback(callbacks, Callbacks::OnData);
  nghttp2_session_callbacks_set_on_frame_recv_callback(callbacks, Callbacks::OnFrame);
  const int opened = nghttp2_session_client_new(&session_, callbacks, /*user_data=*/this);
  nghttp2_session_callbacks_del(callbacks);
  CheckHttp2(opened);

  const nghttp2_settings_entry window{.settings_id = NGHTTP2_SETTINGS_INITIAL_WINDOW_SIZE,
                                      .value = kStreamWindowBytes};
  CheckHttp2(nghttp2_submit_settings(session_, NGHTTP2_FLAG_NONE, &window, /*niv=*/1));
  constexpr int32_t kWholeConnection = 0;
  CheckHttp2(nghttp2_session_set_local_window_size(session_, NGHTTP2_FLAG_NONE, kWholeConnection,
                                                   kStreamWindowBytes));
}

StreamConnection::Call& StreamConnection::StartCall(std::string_view method, Listener& listener) {
  const std::array head = {HeaderField(":method", "POST"),
                           HeaderField(":scheme", "http"),
                           HeaderField(":path", method),
                           HeaderField(":authority", address_),
                           HeaderField("content-type", "application/grpc"),
                           HeaderField("te", "trailers")};
  Call& call = calls_.emplace_back();
  const nghttp2_data_provider body{.source = {.ptr = &call.unsent},
                                   .read_callback = Callbacks::OnRequestWanted};
  call.stream = nghttp2_submit_request(session_, /*pri_spec=*/nullptr, head.data(), head.size(),
                                       &body, &listener);
  CheckHttp2(call.stream);
  Flush();
  return call;
}

void StreamConnection::Send(Call& call, std::string_view request) {
  AppendMessage(call.unsent, request);
  // It refuses only if the call was not waiting for a request, and then none is needed.
  nghttp2_session_resume_data(session_, call.stream);
  Flush();
}

void StreamConnection::Receive(std::span<char> buffer) {
  const ssize_t size = recv(socket_, buffer.data(), buffer.size(), MSG_DONTWAIT);
  if (size < 0 && (errno == EAGAIN || errno == EINTR)) return;
  if (size <= 0) Fail("the connection to {} has ended", address_);

  const ssize_t result =
      nghttp2_session_mem_recv(session_, reinterpret_cast<uint8_t*>(buffer.data()), size);
  if (listener_failure_) std::rethrow_exception(listener_failure_);
  CheckHttp2(result);
  Flush();
}

void StreamConnection::Flush() {
  while (true) {
    const uint8_t* bytes = nullptr;
    const ssize_t size = nghttp2_session_mem_send(session_, &bytes);
    CheckHttp2(size);
    if (size == 0) return;
    if (send(socket_, bytes, size, MSG_NOSIGNAL) != size) Fail("cannot write to {}", address_);
  }
}

}  // namespace coppice::bench
