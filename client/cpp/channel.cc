#include "client/cpp/channel.h"

#include <fmt/core.h>
#include <grpc/grpc.h>
#include <grpcpp/generic/generic_stub.h>
#include <grpcpp/impl/codegen/proto_utils.h>
#include <grpcpp/security/credentials.h>

#include <algorithm>
#include <chrono>
#include <mutex>
#include <string>
#include <string_view>
#include <utility>

#include "absl/time/time.h"
#include "client/cpp/credentials.h"
#include "client/cpp/stream_messages.h"
#include "client/cpp/target.h"

namespace coppice::client::internal {
namespace {

using google::protobuf::MessageLite;
using std::chrono::milliseconds;
using std::chrono::steady_clock;
using UnaryStub = grpc::TemplatedGenericStub<MessageLite, MessageLite>;
using StreamStub = grpc::TemplatedGenericStub<Outgoing, Incoming>;

// Whom a call waits for, and how long.
struct Peer {
  std::string address;
  milliseconds timeout;

  gpr_timespec Deadline() const {
    if (timeout == milliseconds::zero()) return gpr_inf_future(GPR_CLOCK_MONOTONIC);
    return gpr_time_add(gpr_now(GPR_CLOCK_MONOTONIC),
                        gpr_time_from_millis(timeout.count(), GPR_TIMESPAN));
  }

  absl::Status TimedOut() const {
    return absl::DeadlineExceededError(
        fmt::format("the server at {} did not answer within {}", address,
                    absl::FormatDuration(absl::FromChrono(timeout))));
  }

  absl::Status Translate(const grpc::Status& status) const {
    if (status.ok()) return absl::OkStatus();
    if (status.error_code() == grpc::StatusCode::DEADLINE_EXCEEDED) return TimedOut();
    if (status.error_code() == grpc::StatusCode::CANCELLED) {
      return absl::CancelledError("the call was cancelled");
    }
    std::string message = status.error_message();
    const bool unreachable = message.starts_with("failed to connect") || message.starts_with("DNS");
    if (status.error_code() == grpc::StatusCode::UNAVAILABLE) {
      // gRPC wraps the cause of a failed connection, such as "Connection refused", in its layers.
      const std::size_t cause = message.rfind(": ");
      if (unreachable && cause != std::string::npos) {
        message.erase(0, cause + 2);
      }
      message = fmt::format("the server at {} is unavailable: {}", address, message);
    }
    if (status.error_code() == grpc::StatusCode::UNIMPLEMENTED && message.empty()) {
      message = fmt::format("the server at {} does not know this call", address);
    }
    absl::Status translated(static_cast<absl::StatusCode>(status.error_code()), message);
    if (unreachable) translated.SetPayload(kUnreachable, {});
    return translated;
  }
};

// A completion queue that may be destroyed once its operations are complete.
class CallQueue : public grpc::CompletionQueue {
 public:
  ~CallQueue() override {
    Shutdown();
    void* tag = nullptr;
    bool ok = false;
    while (Next(&tag, &ok)) {
    }
  }
};

struct Canceller {
  void operator()() const { context.TryCancel(); }
  grpc::ClientContext& context;
};

// Each operation's tag is the address of the flag that says that it is under way.
class GrpcCall final : public Call {
 public:
  GrpcCall(StreamStub stub, const ClientOptions& options, const char* method, Peer peer,
           const std::stop_token& stop)
      : peer_(std::move(peer)),
        method_(method),
        stream_(stub.PrepareCall(WithToken(context_, options), method_, &queue_)),
        on_stop_(stop, Canceller{context_}) {
    stream_->StartCall(&writing_);
  }

  ~GrpcCall() override {
    if (ended_) return;
    context_.TryCancel();
    End();
  }

  void StartRead(MessageLite& message) override { Read({.object = &message}); }
  void StartReadEncoded(std::string& message) override { Read({.encoded = &message}); }

  void StartWrite(const MessageLite& message) override {
    if (BeginWrite()) stream_->Write({.object = &message}, &writing_);
  }

  void StartWriteEncoded(std::string_view message) override {
    if (BeginWrite()) stream_->Write({.encoded = message}, &writing_);
  }

  void StartLastWrite(const MessageLite& message) override {
    if (BeginWrite()) stream_->WriteLast({.object = &message}, grpc::WriteOptions(), &writing_);
  }

  void CloseWrites() override {
    if (BeginWrite()) stream_->WritesDone(&writing_);
  }

  Event Wait() override {
    if (ended_) return Event::kEnded;
    bool ok = false;
    const bool* completed = Complete(ok);
    if (completed == &writing_ && !timed_out_) {
      writable_ = ok;
      return Event::kWritten;
    }
    if (ok && !timed_out_) return Event::kRead;
    End();
    return Event::kEnded;
  }

  void Cancel() override { context_.TryCancel(); }
  bool writing() const override { return writing_; }
  bool ended() const override { return ended_; }
  absl::Status status() const override { return status_; }

 private:
  void Read(Incoming incoming) {
    if (ended_) return;
    reading_ = true;
    incoming_ = incoming;
    stream_->Read(&incoming_, &reading_);
  }

  bool BeginWrite() {
    writing_ = writable_ && !ended_;
    return writing_;
  }

  // Waits for one operation, clears its flag and returns that. The timeout cancels the call, which
  // completes every operation.
  const bool* Complete(bool& ok) {
    void* tag = nullptr;
    if (queue_.AsyncNext(&tag, &ok, peer_.Deadline()) != CallQueue::GOT_EVENT) {
      timed_out_ = true;
      context_.TryCancel();
      queue_.Next(&tag, &ok);
    }
    auto* under_way = static_cast<bool*>(tag);
    *under_way = false;
    return under_way;
  }

  void End() {
    bool ok = false;
    while (reading_ || writing_) Complete(ok);
    grpc::Status status;
    bool finishing = true;
    stream_->Finish(&status, &finishing);
    Complete(ok);
    status_ = timed_out_ ? peer_.TimedOut() : peer_.Translate(status);
    ended_ = true;
  }

  const Peer peer_;
  const std::string method_;  // gRPC keeps a pointer into it.
  CallQueue queue_;
  grpc::ClientContext context_;
  std::unique_ptr<grpc::ClientAsyncReaderWriter<Outgoing, Incoming>> stream_;
  const std::stop_callback<Canceller> on_stop_;
  Incoming incoming_;
  bool reading_ = false;
  bool writing_ = true;
  bool writable_ = true;
  bool timed_out_ = false;
  bool ended_ = false;
  absl::Status status_;
};

std::shared_ptr<grpc::Channel> Connect(const ClientOptions& options) {
  // gRPC stays initialised until the process ends. Otherwise destroying the last client shuts it
  // down, which can wait ten seconds for a polling thread.
  static std::once_flag initialised;
  std::call_once(initialised, grpc_init);

  grpc::ChannelArguments arguments;
  // gRPC would send even loopback traffic through $http_proxy.
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  // Separate clients get separate connections.
  arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
  // Notice a vanished server even on a call that has no timeout.
  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIME_MS, 30'000);
  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIMEOUT_MS, 20'000);
  arguments.SetInt(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
  return CreateChannel(options, arguments);
}

// gRPC reads from its sockets only while some thread waits on a queue, so between calls it does not
// see that a server has closed the connection. This lets it look once.
void NoticeClosedConnections() {
  CallQueue queue;
  void* tag = nullptr;
  bool ok = false;
  queue.AsyncNext(&tag, &ok, gpr_inf_past(GPR_CLOCK_MONOTONIC));
}

class GrpcChannel final : public Channel {
 public:
  GrpcChannel(ClientOptions options, milliseconds longest_pause)
      : options_(std::move(options)), longest_pause_(longest_pause) {}

  const ClientOptions& options() const override { return options_; }

  absl::Status Unary(const char* method, const MessageLite& request, MessageLite& response,
                     const CallOptions& options) override {
    const Peer peer = PeerFor(options);
    const std::string path = method;
    CallQueue queue;
    grpc::ClientContext context;
    context.set_deadline(peer.Deadline());
    const auto call = UnaryStub(NextConnection())
                          .PrepareUnaryCall(WithToken(context, options_), path, request, &queue);
    call->StartCall();
    const std::stop_callback on_stop(options.stop, Canceller{context});
    grpc::Status status;
    call->Finish(&response, &status, &status);
    void* tag = nullptr;
    bool ok = false;
    queue.Next(&tag, &ok);
    return peer.Translate(status);
  }

  std::unique_ptr<Call> Open(const char* method, const CallOptions& options) override {
    return std::make_unique<GrpcCall>(StreamStub(NextConnection()), options_, method,
                                      PeerFor(options), options.stop);
  }

 private:
  Peer PeerFor(const CallOptions& options) const {
    return {options_.address, options.timeout.value_or(options_.timeout)};
  }

  // A connection that has failed is replaced. Left to itself, gRPC would pause for longer and
  // longer, advance its next attempt only every 5 s, and look the host's name up only every 30 s.
  // Calls under way keep their own connection, through their contexts.
  std::shared_ptr<grpc::Channel> NextConnection() {
    const std::lock_guard lock(mutex_);
    const auto now = steady_clock::now();
    const auto pause = now - last_call_;
    last_call_ = now;
    if (pause > kShortestRestart) NoticeClosedConnections();
    const bool may_try_again = now - connected_at_ > kReconnectPause;
    if (pause > longest_pause_ || (may_try_again && HasFailed())) {
      connection_ = Connect(options_);
      connected_at_ = now;
    }
    return connection_;
  }

  bool HasFailed() const {
    return connection_->GetState(/*try_to_connect=*/false) == GRPC_CHANNEL_TRANSIENT_FAILURE;
  }

  // However many calls there are, a server that is away is tried at most this often.
  static constexpr milliseconds kReconnectPause{50};
  // Calls that follow each other more closely need not look for a restart between them.
  static constexpr milliseconds kShortestRestart{5};

  const ClientOptions options_;
  const milliseconds longest_pause_;
  std::mutex mutex_;
  std::shared_ptr<grpc::Channel> connection_ = Connect(options_);
  steady_clock::time_point connected_at_ = steady_clock::now();
  steady_clock::time_point last_call_ = connected_at_;
};

}  // namespace

absl::StatusOr<std::shared_ptr<Channel>> Channel::Create(const ClientOptions& options,
                                                         milliseconds longest_pause) {
  if (absl::Status status = CheckAddress(options.address); !status.ok()) return status;
  if (!std::ranges::all_of(options.token, [](char c) { return c > ' ' && c <= '~'; })) {
    return absl::InvalidArgumentError(
        "the token has a space, or a character that is not printable ASCII");
  }
  if (options.timeout < milliseconds::zero()) {
    return absl::InvalidArgumentError("the timeout is negative");
  }
  return std::shared_ptr<Channel>(std::make_shared<GrpcChannel>(options, longest_pause));
}

}  // namespace coppice::client::internal
