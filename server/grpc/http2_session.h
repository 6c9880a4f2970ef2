// The server's side of one HTTP/2 connection, as gRPC uses it (PROTOCOL-HTTP2.md in gRPC's
// repository). nghttp2 does the framing and the flow control. The session knows no socket: its
// owner moves the bytes. For one thread.
#pragma once

#include <absl/status/status.h>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

struct nghttp2_session;

namespace coppice::server {

using StreamId = int32_t;

// The header fields of a request that matter here. An absent one is empty, and a long one is cut
// short.
struct RequestHead {
  std::string method;
  std::string path;
  std::string content_type;
  std::string authorization;
  std::string timeout;
  std::string encoding;
};

// What the session tells and asks about one stream. None of these may call Receive or Send.
class Http2Stream {
 public:
  virtual void OnData(std::string_view bytes) = 0;
  virtual void OnInputEnded() = 0;
  // The session does not use the stream again after this.
  virtual void OnClosed() = 0;

  // How many bytes of the response's body are ready to be sent.
  virtual size_t output_bytes() const = 0;
  // Moves so many of them to the end of `out`.
  virtual void TakeOutput(size_t bytes, std::string& out) = 0;
  // The status for the trailers, which follow those bytes. It is null while more output may come.
  virtual const absl::Status* final_status() const = 0;

 protected:
  ~Http2Stream() = default;
};

class Http2Session {
 public:
  class Owner {
   public:
    // A request's headers have come. Returns what is to get the rest of it, or null if the owner
    // has responded already. The stream's data is then discarded.
    virtual Http2Stream* OnRequest(StreamId id, const RequestHead& head) = 0;

   protected:
    ~Owner() = default;
  };

  static constexpr uint32_t kMaxStreams = 1024;

  // Returns null if memory is short. On each stream, the client may send `window_bytes` beyond what
  // has been consumed.
  static std::unique_ptr<Http2Session> Create(Owner& owner, uint32_t window_bytes);
  // It does not call OnClosed of the streams that are still open.
  ~Http2Session();

  // Takes bytes from the client. If it returns false, the connection must be closed.
  [[nodiscard]] bool Receive(std::string_view bytes);
  // Appends frames for the client until `out` has `enough_bytes`, or no frame is ready. If it
  // returns false, the connection must be closed.
  [[nodiscard]] bool Send(std::string& out, size_t enough_bytes);

  // Lets the client send so many more bytes on the stream.
  void Consume(StreamId id, size_t bytes);

  // Submits the response's headers. From then on the stream is asked for output. Once it has had
  // none, it is not asked again until ResumeResponse.
  void BeginResponse(StreamId id);
  void ResumeResponse(StreamId id);

  // Each of these is a whole response, which has no body.
  void RespondWithStatus(StreamId id, const absl::Status& status);
  void RespondWithHttpStatus(StreamId id, std::string_view code);

  // Resets the stream, which ends it without a status, even in the middle of a message.
  void Cancel(StreamId id);
  // Tells the client to open no more streams.
  void GoAway();

  // Whether the client's first frame has come.
  bool is_greeted() const { return is_greeted_; }
  // Whether nothing more will be sent or received.
  bool is_over() const;
  // The frames that wait for Send, apart from those of responses' bodies.
  size_t queued_frames() const;
  // The memory that nghttp2 has allocated for this session.
  size_t held_bytes() const { return held_bytes_; }

 private:
  struct Allocator;
  struct Callbacks;

  explicit Http2Session(Owner& owner) : owner_(owner) {}

  // Where a Send that is under way puts its frames.
  struct Output {
    bool has_enough() const { return bytes->size() >= enough_bytes; }

    std::string* bytes = nullptr;
    size_t enough_bytes = 0;
  };

  // Makes nghttp2's session. Returns false if memory is short.
  bool TryOpen();
  void SubmitSettings(uint32_t window_bytes);
  // Takes what nghttp2 has returned when it was given a frame to send. After a fatal error, the
  // next Receive or Send fails.
  void NoteIfFatal(int result);

  Owner& owner_;
  nghttp2_session* session_ = nullptr;
  // The head that is being received. One is enough, since the header blocks of different streams
  // never interleave.
  RequestHead head_;
  size_t head_bytes_ = 0;
  Output output_;
  size_t held_bytes_ = 0;
  bool is_greeted_ = false;
  bool has_failed_ = false;
};

}  // namespace coppice::server
