#include "bench/harness/bare_pipeline.h"

#include <memory>
#include <string>
#include <utility>

#include "bench/harness/failure.h"
#include "bench/harness/socket_load.h"
#include "bench/harness/stream_connection.h"
#include "client/load/batch_template.h"
#include "client/load/grpc_driver.h"

namespace coppice::bench {
namespace {

class PipelineClient final : public SocketClient, private StreamConnection::Listener {
 public:
  // The clients of one thread share `request` and `meter`.
  PipelineClient(const std::string& address, const load::GrpcMethod& method,
                 load::BatchTemplate& request, load::Meter& meter)
      : method_(method),
        request_(request),
        meter_(meter),
        connection_(address),
        call_(connection_.StartCall(method.names[0], *this)) {}

  [[nodiscard]] int descriptor() const override { return connection_.descriptor(); }

  void Send(std::span<const load::Step> steps) override {
    unanswered_ = steps;
    connection_.Send(call_, request_.Fill(steps));
  }

  bool Receive(std::span<char> buffer) override {
    const bool was_waiting = !unanswered_.empty();
    connection_.Receive(buffer);
    return was_waiting && unanswered_.empty();
  }

 private:
  // A reply that comes in one piece is checked where it lies.
  void OnBytes(std::string_view bytes) override {
    if (unread_.empty()) {
      unread_ = CheckWholeReplies(bytes);
    } else {
      unread_ += bytes;
      unread_.erase(0, unread_.size() - CheckWholeReplies(unread_).size());
    }
  }

  void OnEnded() override { Fail("a pipeline has ended"); }

  // Returns the rest.
  std::string_view CheckWholeReplies(std::string_view bytes) {
    while (bytes.size() >= kMessagePrefixBytes) {
      const size_t size = SizeOfMessageAfter(bytes);
      if (bytes.size() < kMessagePrefixBytes + size) break;

      const std::string_view reply = bytes.substr(kMessagePrefixBytes, size);
      const size_t answered = ValueOrFail(method_.check(reply, unanswered_, meter_), "a reply");
      unanswered_ = unanswered_.subspan(answered);
      bytes.remove_prefix(kMessagePrefixBytes + size);
    }
    return bytes;
  }

  const load::GrpcMethod& method_;
  load::BatchTemplate& request_;
  load::Meter& meter_;
  StreamConnection connection_;
  StreamConnection::Call& call_;
  std::span<const load::Step> unanswered_;
  std::string unread_;  // The start of a reply, whose rest is still to come.
};

}  // namespace

absl::StatusOr<load::LoadResult> DriveBarePipeline(const load::LoadOptions& options) {
  const load::GrpcMethod method = load::MethodFor(options);
  return load::Measure(options.workload, [&](load::Meter& meter) {
    load::BatchTemplate request(options.workload.dataset, method.header, method.encode);
    return DriveSockets(options.workload, meter, [&] {
      return std::make_unique<PipelineClient>(options.server.address, method, request, meter);
    });
  });
}

}  // namespace coppice::bench
