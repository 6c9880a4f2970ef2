#include "bench/harness/subscribers.h"

#include <grpcpp/generic/generic_stub.h>

#include <deque>
#include <protozero/pbf_reader.hpp>
#include <thread>

#include "bench/harness/failure.h"
#include "bench/harness/process.h"
#include "client/load/channel.h"

namespace coppice::bench {

struct Subscribers::State {
  struct Call {
    grpc::ClientContext context;
    std::unique_ptr<grpc::GenericClientAsyncReaderWriter> stream;
    grpc::ByteBuffer message;
    size_t steps = 0;
  };

  // Each call starts, writes its request, and then reads.
  void Poll(uint32_t field) {
    load::Flattener flattener;
    void* tag = nullptr;
    for (bool ok = false; ended < calls.size() && queue.Next(&tag, &ok);) {
      Call& call = *static_cast<Call*>(tag);
      if (!ok) {
        ++ended;
      } else if (++call.steps == 1) {
        call.stream->Write(call.message, &call);
      } else {
        answered += call.steps == 3;
        const std::string_view bytes = call.steps > 2 ? flattener.Flatten(call.message) : "";
        uint64_t found = 0;
        for (protozero::pbf_reader reader(bytes.data(), bytes.size()); reader.next(field);
             reader.skip()) {
          ++found;
        }
        count += found;
        call.stream->Read(&call.message, &call);
      }
    }
  }

  grpc::CompletionQueue queue;
  std::deque<grpc::GenericStub> stubs;
  std::deque<Call> calls;
  std::string method;
  std::atomic<size_t> answered = 0;
  std::atomic<size_t> ended = 0;
  std::atomic<uint64_t> count = 0;
  std::jthread poller;
};

Subscribers::Subscribers(const Options& options) : state_(std::make_unique<State>()) {
  state_->method = options.method;
  for (size_t i = 0; i < options.connections; ++i) {
    state_->stubs.emplace_back(load::OpenChannel({options.address}));
  }
  for (const std::string& request : options.requests) {
    State::Call& call = state_->calls.emplace_back();
    call.message = load::ToBuffer(request);
    call.stream = state_->stubs[state_->calls.size() % options.connections].PrepareCall(
        &call.context, state_->method, &state_->queue);
    call.stream->StartCall(&call);
  }
  state_->poller = std::jthread(&State::Poll, state_.get(), options.counted_field);
  Await("watches to start", std::chrono::milliseconds(5),
        [this] { return state_->answered + state_->ended >= state_->calls.size(); });
}

Subscribers::~Subscribers() {
  for (State::Call& call : state_->calls) call.context.TryCancel();
}

uint64_t Subscribers::count() const {
  if (state_->ended > 0) Fail("{} watches have ended", state_->ended.load());
  return state_->count;
}

}  // namespace coppice::bench
