#include "server/grpc/http2_session.h"

#include <absl/cleanup/cleanup.h>
#include <malloc.h>
#include <nghttp2/nghttp2.h>

#include <algorithm>
#include <array>
#include <cstdlib>

#include "server/grpc/response_fields.h"

namespace coppice::server {
namespace {

// A request whose header fields take more than this in all is reset.
constexpr size_t kMaxHeadBytes = 64 << 10;
// A longer value is cut short.
constexpr size_t kMaxFieldBytes = 2 << 10;

constexpr size_t kFrameHeaderBytes = 9;

// Only streams are held back by flow control, so the connection's own window is very large.
constexpr int32_t kConnectionWindowBytes = 1 << 30;

// A header field that is kept, and its place in RequestHead.
struct KeptField {
  std::string_view name;
  std::string RequestHead::* member;
};

constexpr auto kKeptFields = std::to_array<KeptField>({
    {.name = ":method", .member = &RequestHead::method},
    {.name = ":path", .member = &RequestHead::path},
    {.name = "content-type", .member = &RequestHead::content_type},
    {.name = "authorization", .member = &RequestHead::authorization},
    {.name = "grpc-timeout", .member = &RequestHead::timeout},
    {.name = "grpc-encoding", .member = &RequestHead::encoding},
});

std::string_view AsText(const uint8_t* bytes, size_t size) {
  return {reinterpret_cast<const char*>(bytes), size};
}

void SetSessionOptions(nghttp2_option* options) {
  constexpr int kOn = 1;
  // A client may send more only when its call has consumed what came before.
  nghttp2_option_set_no_auto_window_update(options, kOn);
  nghttp2_option_set_no_closed_streams(options, kOn);
  // nghttp2 need not check HTTP's rules: the few fields that matter are checked where they are
  // used.
  nghttp2_option_set_no_http_messaging(options, kOn);

  // The limit on resets is in effect lifted. Honest clients cancel thousands of calls at once, as
  // when their deadlines pass. A cancelled call counts against --buffer-memory until its work is
  // done, so cancelling gains an attacker nothing.
  constexpr uint64_t kResetsPerSecond = 1'000'000'000;
  nghttp2_option_set_stream_reset_rate_limit(options, kResetsPerSecond, kResetsPerSecond);
#if NGHTTP2_VERSION_NUM >= 0x014300
  // From 1.67 on, nghttp2 counts as a glitch each frame that was on its way when we refused its
  // call.
  nghttp2_option_set_glitch_rate_limit(options, kResetsPerSecond, kResetsPerSecond);
#endif
}

bool EndsStream(const nghttp2_frame& frame) {
  const bool can_end_stream = frame.hd.type == NGHTTP2_HEADERS || frame.hd.type == NGHTTP2_DATA;
  return can_end_stream && (frame.hd.flags & NGHTTP2_FLAG_END_STREAM) != 0;
}

bool IsRequestHead(const nghttp2_frame& frame) {
  return frame.hd.type == NGHTTP2_HEADERS && frame.headers.cat == NGHTTP2_HCAT_REQUEST;
}

// Null for a request that the owner has answered at once.
Http2Stream* StreamOf(nghttp2_session* session, StreamId id) {
  return static_cast<Http2Stream*>(nghttp2_session_get_stream_user_data(session, id));
}

}  // namespace

// nghttp2's allocator, which keeps `held_bytes_` up to date. `user_data` is the Http2Session.
struct Http2Session::Allocator {
  static size_t& HeldBytes(void* user_data) {
    return static_cast<Http2Session*>(user_data)->held_bytes_;
  }

  static void* Allocate(size_t size, void* user_data) {
    void* block = std::malloc(size);
    HeldBytes(user_data) += malloc_usable_size(block);
    return block;
  }

  static void* AllocateZeros(size_t count, size_t size, void* user_data) {
    void* block = std::calloc(count, size);
    HeldBytes(user_data) += malloc_usable_size(block);
    return block;
  }

  static void* Reallocate(void* block, size_t size, void* user_data) {
    const size_t old_size = malloc_usable_size(block);
    void* new_block = std::realloc(block, size);
    if (new_block == nullptr) return nullptr;

    HeldBytes(user_data) -= old_size;
    HeldBytes(user_data) += malloc_usable_size(new_block);
    return new_block;
  }

  static void Free(void* block, void* user_data) {
    HeldBytes(user_data) -= malloc_usable_size(block);
    std::free(block);
  }
};

// What nghttp2 calls from within Receive and Send. `user_data` is the Http2Session, and a result of
// 0 means success.
struct Http2Session::Callbacks {
  static Http2Session& Self(void* user_data) { return *static_cast<Http2Session*>(user_data); }

  static int OnHeadBegins(nghttp2_session*, const nghttp2_frame*, void* user_data) {
    Http2Session& self = Self(user_data);
    for (const KeptField& field : kKeptFields) (self.head_.*field.member).clear();
    self.head_bytes_ = 0;
    return 0;
  }

  static int OnField(nghttp2_session*, const nghttp2_frame*, const uint8_t* name, size_t name_size,
                     const uint8_t* value, size_t value_size, uint8_t /*flags*/, void* user_data) {
    Http2Session& self = Self(user_data);
    self.head_bytes_ += name_size + value_size;
    // This error has nghttp2 reset the stream, and leaves the connection open.
    if (self.head_bytes_ > kMaxHeadBytes) return NGHTTP2_ERR_TEMPORAL_CALLBACK_FAILURE;

    for (const KeptField& field : kKeptFields) {
      if (field.name == AsText(name, name_size)) {
        self.head_.*field.member = AsText(value, value_size).substr(0, kMaxFieldBytes);
      }
    }
    return 0;
  }

  static int OnFrameReceived(nghttp2_session* session, const nghttp2_frame* frame,
                             void* user_data) {
    Http2Session& self = Self(user_data);
    const StreamId id = frame->hd.stream_id;
    // Any frame shows that the client has greeted, since the first must be its settings.
    self.is_greeted_ = true;

    if (IsRequestHead(*frame)) {
      Http2Stream* stream = self.owner_.OnRequest(id, self.head_);
      nghttp2_session_set_stream_user_data(session, id, stream);
    }
    if (EndsStream(*frame)) {
      if (Http2Stream* stream = StreamOf(session, id)) stream->OnInputEnded();
    }
    return 0;
  }

  // The connection's window is given back at once. Only streams are held back, so that one that
  // waits cannot block the others.
  static int OnData(nghttp2_session* session, uint8_t /*flags*/, StreamId id, const uint8_t* bytes,
                    size_t size, void* user_data) {
    Self(user_data).NoteIfFatal(nghttp2_session_consume_connection(session, size));
    if (Http2Stream* stream = StreamOf(session, id)) stream->OnData(AsText(bytes, size));
    return 0;
  }

  // A client that is still sending when its call has ended is told to stop.
  static int OnFrameSent(nghttp2_session* session, const nghttp2_frame* frame, void* user_data) {
    if (!EndsStream(*frame)) return 0;

    const StreamId id = frame->hd.stream_id;
    const bool client_is_sending = nghttp2_session_get_stream_remote_close(session, id) == 0;
    if (client_is_sending) {
      const int result =
          nghttp2_submit_rst_stream(session, NGHTTP2_FLAG_NONE, id, NGHTTP2_NO_ERROR);
      Self(user_data).NoteIfFatal(result);
    }
    return 0;
  }

  static int OnStreamClosed(nghttp2_session* session, StreamId id, uint32_t /*error_code*/, void*) {
    if (Http2Stream* stream = StreamOf(session, id)) stream->OnClosed();
    return 0;
  }

  // Returns the size of the stream's next DATA frame. OnDataFrameDue follows within the same Send,
  // and spares the bytes a copy through nghttp2's own buffer.
  static ssize_t OnOutputWanted(nghttp2_session* session, StreamId id, uint8_t* /*room*/,
                                size_t max_size, uint32_t* flags, nghttp2_data_source*,
                                void* user_data) {
    const Http2Stream& stream = *StreamOf(session, id);
    const size_t size = std::min(stream.output_bytes(), max_size);
    if (size > 0) *flags |= NGHTTP2_DATA_FLAG_NO_COPY;

    const absl::Status* status = stream.final_status();
    if (status != nullptr && size == stream.output_bytes()) {
      // The data ends here, but it is the trailers that end the stream.
      *flags |= NGHTTP2_DATA_FLAG_EOF | NGHTTP2_DATA_FLAG_NO_END_STREAM;
      ResponseFields trailers;
      trailers.AddStatus(*status);
      const int result = nghttp2_submit_trailer(session, id, trailers.data(), trailers.size());
      Self(user_data).NoteIfFatal(result);
    } else if (size == 0) {
      // nghttp2 does not ask again until ResumeResponse.
      return NGHTTP2_ERR_DEFERRED;
    }
    return static_cast<ssize_t>(size);
  }

  // The session asks for no padding, so a frame is only its header and the stream's bytes.
  static int OnDataFrameDue(nghttp2_session* session, nghttp2_frame* frame, const uint8_t* header,
                            size_t size, nghttp2_data_source*, void* user_data) {
    const Output& output = Self(user_data).output_;
    *output.bytes += AsText(header, kFrameHeaderBytes);
    StreamOf(session, frame->hd.stream_id)->TakeOutput(size, *output.bytes);
    // Unless it is paused, nghttp2 goes on to the next DATA frame without returning.
    return output.has_enough() ? NGHTTP2_ERR_PAUSE : 0;
  }

  static void Register(nghttp2_session_callbacks* callbacks) {
    nghttp2_session_callbacks_set_on_begin_headers_callback(callbacks, OnHeadBegins);
    nghttp2_session_callbacks_set_on_header_callback(callbacks, OnField);
    nghttp2_session_callbacks_set_on_frame_recv_callback(callbacks, OnFrameReceived);
    nghttp2_session_callbacks_set_on_data_chunk_recv_callback(callbacks, OnData);
    nghttp2_session_callbacks_set_on_frame_send_callback(callbacks, OnFrameSent);
    nghttp2_session_callbacks_set_on_stream_close_callback(callbacks, OnStreamClosed);
    nghttp2_session_callbacks_set_send_data_callback(callbacks, OnDataFrameDue);
  }
};

std::unique_ptr<Http2Session> Http2Session::Create(Owner& owner, uint32_t window_bytes) {
  std::unique_ptr<Http2Session> self(new Http2Session(owner));
  if (!self->TryOpen()) return nullptr;

  self->SubmitSettings(window_bytes);
  return self;
}

bool Http2Session::TryOpen() {
  // The session copies what it needs of the callbacks and the options.
  nghttp2_session_callbacks* callbacks = nullptr;
  nghttp2_option* options = nullptr;
  const absl::Cleanup free_both = [&] {
    nghttp2_option_del(options);
    nghttp2_session_callbacks_del(callbacks);
  };
  if (nghttp2_session_callbacks_new(&callbacks) != 0) return false;
  if (nghttp2_option_new(&options) != 0) return false;
  Callbacks::Register(callbacks);
  SetSessionOptions(options);

  nghttp2_mem allocator{.mem_user_data = this,
                        .malloc = Allocator::Allocate,
                        .free = Allocator::Free,
                        .calloc = Allocator::AllocateZeros,
                        .realloc = Allocator::Reallocate};
  // A failure can leave a dangling pointer in the first argument, so that is not `session_` itself.
  nghttp2_session* session = nullptr;
  if (nghttp2_session_server_new3(&session, callbacks, this, options, &allocator) != 0) {
    return false;
  }
  session_ = session;
  return true;
}

void Http2Session::SubmitSettings(uint32_t window_bytes) {
  const auto settings = std::to_array<nghttp2_settings_entry>({
      {.settings_id = NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS, .value = kMaxStreams},
      {.settings_id = NGHTTP2_SETTINGS_INITIAL_WINDOW_SIZE, .value = window_bytes},
      {.settings_id = NGHTTP2_SETTINGS_MAX_HEADER_LIST_SIZE, .value = kMaxHeadBytes},
  });
  NoteIfFatal(
      nghttp2_submit_settings(session_, NGHTTP2_FLAG_NONE, settings.data(), settings.size()));

  constexpr StreamId kWholeConnection = 0;
  NoteIfFatal(nghttp2_session_set_local_window_size(session_, NGHTTP2_FLAG_NONE, kWholeConnection,
                                                    kConnectionWindowBytes));
}

Http2Session::~Http2Session() { nghttp2_session_del(session_); }

bool Http2Session::Receive(std::string_view bytes) {
  const auto* data = reinterpret_cast<const uint8_t*>(bytes.data());
  const ssize_t result = nghttp2_session_mem_recv(session_, data, bytes.size());
  return result >= 0 && !has_failed_;
}

bool Http2Session::Send(std::string& out, size_t enough_bytes) {
  output_ = {.bytes = &out, .enough_bytes = enough_bytes};
  while (!output_.has_enough() && !has_failed_) {
    const uint8_t* bytes = nullptr;
    const ssize_t size = nghttp2_session_mem_send(session_, &bytes);
    if (size < 0) return false;
    if (size == 0) break;
    out += AsText(bytes, size);
  }
  return !has_failed_;
}

void Http2Session::Consume(StreamId id, size_t bytes) {
  NoteIfFatal(nghttp2_session_consume_stream(session_, id, bytes));
}

void Http2Session::BeginResponse(StreamId id) {
  ResponseFields head;
  head.AddResponseHead();
  const nghttp2_data_provider output{.source = {}, .read_callback = Callbacks::OnOutputWanted};
  NoteIfFatal(nghttp2_submit_response(session_, id, head.data(), head.size(), &output));
}

void Http2Session::ResumeResponse(StreamId id) {
  NoteIfFatal(nghttp2_session_resume_data(session_, id));
}

void Http2Session::RespondWithStatus(StreamId id, const absl::Status& status) {
  ResponseFields fields;
  fields.AddResponseHead();
  fields.AddStatus(status);
  NoteIfFatal(nghttp2_submit_response(session_, id, fields.data(), fields.size(), nullptr));
}

void Http2Session::RespondWithHttpStatus(StreamId id, std::string_view code) {
  ResponseFields fields;
  fields.Add(":status", code);
  NoteIfFatal(nghttp2_submit_response(session_, id, fields.data(), fields.size(), nullptr));
}

void Http2Session::Cancel(StreamId id) {
  NoteIfFatal(nghttp2_submit_rst_stream(session_, NGHTTP2_FLAG_NONE, id, NGHTTP2_CANCEL));
}

// The notice names no last stream, so calls that are on their way still get a status. A client
// would retry those past the last by itself, and gRPC 1.51 can then hang for ever if it finds no
// server.
void Http2Session::GoAway() { NoteIfFatal(nghttp2_submit_shutdown_notice(session_)); }

bool Http2Session::is_over() const {
  return nghttp2_session_want_read(session_) == 0 && nghttp2_session_want_write(session_) == 0;
}

size_t Http2Session::queued_frames() const {
  return nghttp2_session_get_outbound_queue_size(session_);
}

// An error that is not fatal only says that a stream has no more use for the frame, for example
// because it has been reset.
void Http2Session::NoteIfFatal(int result) {
  if (nghttp2_is_fatal(result) != 0) has_failed_ = true;
}

}  // namespace coppice::server
