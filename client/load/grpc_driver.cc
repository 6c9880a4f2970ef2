#include "client/load/grpc_driver.h"

#include <fmt/core.h>
#include <grpcpp/generic/generic_stub.h>

#include <chrono>
#include <deque>
#include <memory>
#include <optional>
#include <thread>
#include <utility>

#include "client/load/channel.h"

namespace coppice::load {
namespace {

// Settings under which a batch on a stream takes about one system call each way.
grpc::ChannelArguments StreamArguments() {
  constexpr int kWindowBytes = 4 << 20;
  constexpr int kReadBufferBytes = 64 << 10;
  grpc::ChannelArguments arguments;
  // A fixed window spares the pings and timers by which gRPC would find out how large to make it.
  arguments.SetInt(GRPC_ARG_HTTP2_BDP_PROBE, 0);
  arguments.SetInt(GRPC_ARG_HTTP2_STREAM_LOOKAHEAD_BYTES, kWindowBytes);
  // A reply that runs over the end of the buffer costs a second read and a window update.
  arguments.SetInt(GRPC_ARG_TCP_READ_CHUNK_SIZE, kReadBufferBytes);
  arguments.SetInt(GRPC_ARG_TCP_MIN_READ_CHUNK_SIZE, kReadBufferBytes);
  return arguments;
}

// A client is the tag of all its gRPC operations, and takes its next step when none is pending.
struct Client {
  enum class State { kOpening, kExchanging, kClosing, kDone };

  Client(const coppice::client::ClientOptions& server, const grpc::ChannelArguments& arguments)
      : server(server), channel(OpenChannel(server, arguments)), stub(channel) {}

  grpc::ClientContext* NewContext() {
    return client::internal::WithToken(context.emplace(), server);
  }

  const coppice::client::ClientOptions& server;

  std::shared_ptr<grpc::Channel> channel;
  grpc::GenericStub stub;
  // Outlives `call` and `stream`, which live in its memory.
  std::optional<grpc::ClientContext> context;
  std::unique_ptr<grpc::GenericClientAsyncResponseReader> call;
  std::unique_ptr<grpc::GenericClientAsyncReaderWriter> stream;

  State state = State::kOpening;
  int pending = 0;
  bool broken = false;
  Batch batch;
  std::span<const Step> unanswered;
  grpc::ByteBuffer reply;
  grpc::Status status;
};

// One thread's clients.
class Loop {
 public:
  Loop(const GrpcMethod& method, const Workload& workload, Meter& meter)
      : method_(method),
        timeout_(workload.timeout),
        meter_(meter),
        request_(workload.dataset, method.header, method.encode) {}

  absl::Status Run(const client::ClientOptions& server) {
    const grpc::ChannelArguments arguments =
        method_.streaming ? StreamArguments() : grpc::ChannelArguments();
    for (int i = 0; i < meter_.clients(); ++i) {
      if (!Connect(*clients_.emplace_back(server, arguments).channel)) {
        return absl::UnavailableError(fmt::format("cannot connect to {}", server.address));
      }
    }
    for (Client& client : clients_) {
      if (method_.streaming) {
        OpenStream(client);
      } else {
        idle_.push_back(&client);
      }
    }

    while (done_ < clients_.size()) {
      if (idle_.empty()) {
        if (TakeEvent(timeout_)) continue;
        Fail(absl::DeadlineExceededError(
            fmt::format("no reply from {} for {} ms", server.address, timeout_.count())));
      } else {
        SendOrWait();
      }
    }
    return failure_;
  }

 private:
  // Gives an idle client the batch that is due, or else waits until it is due or an event comes.
  void SendOrWait() {
    const std::chrono::nanoseconds wait = meter_.TimeUntilDue();
    if (wait.count() == 0 || !failure_.ok()) {
      Client& client = *idle_.front();
      idle_.pop_front();
      SendNext(client);
    } else if (idle_.size() + done_ == clients_.size()) {
      // No event can come, and a sleep is exact, where gRPC waits whole milliseconds.
      std::this_thread::sleep_for(wait);
    } else {
      TakeEvent(wait);
    }
  }

  // Returns whether an operation completed in time.
  bool TakeEvent(std::chrono::nanoseconds patience) {
    void* tag = nullptr;
    bool ok = false;
    const gpr_timespec deadline = gpr_time_from_nanos(patience.count(), GPR_TIMESPAN);
    if (queue_.AsyncNext(&tag, &ok, deadline) != grpc::CompletionQueue::GOT_EVENT) return false;
    Client& client = *static_cast<Client*>(tag);
    client.broken |= !ok;
    --client.pending;
    if (client.pending != 0) return true;
    if (method_.streaming) {
      StepStream(client);
    } else {
      StepCall(client);
    }
    return true;
  }

  // Unlike Channel::WaitForConnected, gives up at the first refusal.
  bool Connect(grpc::Channel& channel) const {
    const auto deadline = std::chrono::system_clock::now() + timeout_;
    while (true) {
      const grpc_connectivity_state state = channel.GetState(/*try_to_connect=*/true);
      if (state == GRPC_CHANNEL_READY) return true;
      if (state == GRPC_CHANNEL_TRANSIENT_FAILURE) return false;
      if (!channel.WaitForStateChange(state, deadline)) return false;
    }
  }

  // Counts one more operation as pending, and returns the tag to start it with.
  static void* Await(Client& client) {
    ++client.pending;
    return &client;
  }

  void OpenStream(Client& client) {
    client.stream = client.stub.PrepareCall(client.NewContext(), method_.names[0], &queue_);
    client.stream->StartCall(Await(client));
  }

  void SendNext(Client& client) {
    if (!failure_.ok() || !meter_.Deal(client.batch)) {
      if (method_.streaming) {
        CloseStream(client);
      } else {
        Retire(client);
      }
      return;
    }
    client.state = Client::State::kExchanging;
    client.unanswered = client.batch.steps;
    const grpc::ByteBuffer request = ToBuffer(request_.Fill(client.batch.steps));
    if (method_.streaming) {
      // In this order the request carries gRPC's window update, which a read would send by itself.
      client.stream->Write(request, Await(client));
      client.stream->Read(&client.reply, Await(client));
    } else {
      client.call.reset();
      const std::string& name = method_.names[static_cast<size_t>(client.batch.steps[0].operation)];
      client.call = client.stub.PrepareUnaryCall(client.NewContext(), name, request, &queue_);
      client.call->StartCall();
      client.call->Finish(&client.reply, &client.status, Await(client));
    }
  }

  void StepCall(Client& client) {
    if (!client.status.ok()) {
      Fail(ToStatus(client.status));
    } else if (!TakeReply(client)) {
      Fail(absl::InternalError("a reply has too few results"));
    }
    idle_.push_back(&client);
  }

  void StepStream(Client& client) {
    if (client.state == Client::State::kClosing) {
      if (!client.status.ok()) Fail(ToStatus(client.status));
      if (!client.unanswered.empty()) Fail(absl::InternalError("a batch was never answered"));
      Retire(client);
    } else if (client.broken || !failure_.ok()) {
      CloseStream(client);
    } else if (client.state == Client::State::kOpening || TakeReply(client)) {
      idle_.push_back(&client);
    } else {
      client.stream->Read(&client.reply, Await(client));
    }
  }

  // Returns whether the batch is now answered in full.
  bool TakeReply(Client& client) {
    const absl::StatusOr<size_t> answered =
        method_.check(flattener_.Flatten(client.reply), client.unanswered, meter_);
    client.reply.Clear();
    if (!answered.ok()) {
      Fail(answered.status());
      return false;
    }
    client.unanswered = client.unanswered.subspan(*answered);
    if (!client.unanswered.empty()) return false;
    meter_.Complete(client.batch);
    return true;
  }

  static void CloseStream(Client& client) {
    client.state = Client::State::kClosing;
    if (!client.broken) client.stream->WritesDone(Await(client));
    client.stream->Finish(&client.status, Await(client));
  }

  void Retire(Client& client) {
    client.state = Client::State::kDone;
    ++done_;
  }

  // Keeps the first failure, and makes every pending operation complete.
  void Fail(absl::Status status) {
    if (!failure_.ok()) return;
    failure_ = std::move(status);
    for (Client& client : clients_) {
      if (client.context && client.state != Client::State::kDone) client.context->TryCancel();
    }
  }

  const GrpcMethod& method_;
  std::chrono::milliseconds timeout_;
  Meter& meter_;
  BatchTemplate request_;
  grpc::CompletionQueue queue_;
  std::deque<Client> clients_;
  // Those that have nothing pending, and wait for a batch.
  std::deque<Client*> idle_;
  Flattener flattener_;
  size_t done_ = 0;
  absl::Status failure_;
};

}  // namespace

absl::StatusOr<LoadResult> DriveGrpc(const client::ClientOptions& server, const GrpcMethod& method,
                                     const Workload& workload) {
  return Measure(workload, [&](Meter& meter) { return Loop(method, workload, meter).Run(server); });
}

}  // namespace coppice::load
