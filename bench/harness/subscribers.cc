#include "bench/harness/subscribers.h"

#include <absl/cleanup/cleanup.h>
#include <sys/epoll.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <deque>
#include <future>
#include <protozero/types.hpp>
#include <protozero/varint.hpp>
#include <stop_token>

#include "bench/harness/failure.h"
#include "bench/harness/process.h"
#include "bench/harness/stream_connection.h"

namespace coppice::bench {
namespace {

// A field's tag, and then its value or its size, are varints of at most this many bytes together.
constexpr size_t kMaxFieldHeadBytes = 2 * protozero::max_varint_length;

constexpr size_t kReadBytes = 256 << 10;
// The reading thread looks for a stop request this often.
constexpr int kPollMilliseconds = 20;

// What the reading thread tells the others about all calls.
struct Progress {
  std::atomic<size_t> answered_calls = 0;
  std::atomic<size_t> ended_calls = 0;
  std::atomic<uint64_t> elements = 0;
};

// Splits one call's responses into their fields, so that no whole response has to be gathered.
class Subscriber final : public StreamConnection::Listener {
 public:
  Subscriber(const Subscribers::Options& options, Progress& progress)
      : options_(options), progress_(progress) {}

  uint64_t fingerprint() const { return fingerprint_.load(); }

  void OnBytes(std::string_view bytes) override {
    unread_ += bytes;
    std::string_view rest = unread_;
    Tally tally;
    bool has_taken = true;
    while (has_taken) {
      has_taken = message_bytes_left_ == 0 ? TakePrefix(rest) : TakeField(rest, tally);
    }
    unread_.erase(0, unread_.size() - rest.size());

    fingerprint_ += tally.fingerprint;
    progress_.elements += tally.elements;
  }

  void OnEnded() override { ++progress_.ended_calls; }

 private:
  struct Tally {
    uint64_t elements = 0;
    uint64_t fingerprint = 0;
  };

  // Each of these takes one thing off the front of `rest`, or returns false if not all of it has
  // come yet.

  bool TakePrefix(std::string_view& rest) {
    if (rest.size() < kMessagePrefixBytes) return false;
    message_bytes_left_ = SizeOfMessageAfter(rest);
    rest.remove_prefix(kMessagePrefixBytes);

    if (!is_answered_) ++progress_.answered_calls;
    is_answered_ = true;
    return true;
  }

  bool TakeField(std::string_view& rest, Tally& tally) {
    using Type = protozero::pbf_wire_type;
    constexpr int kTypeBits = 3;
    if (rest.size() < std::min(message_bytes_left_, kMaxFieldHeadBytes)) return false;

    const char* next = rest.data();
    const char* const end = next + std::min(rest.size(), message_bytes_left_);
    const uint64_t tag = protozero::decode_varint(&next, end);
    const auto type = static_cast<Type>(tag % (1 << kTypeBits));
    size_t contents_bytes = 0;
    if (type == Type::length_delimited) {
      contents_bytes = protozero::decode_varint(&next, end);
    } else if (type == Type::varint) {
      protozero::skip_varint(&next, end);
    } else {
      contents_bytes = type == Type::fixed64 ? sizeof(uint64_t) : sizeof(uint32_t);
    }

    const size_t field_bytes = (next - rest.data()) + contents_bytes;
    if (field_bytes > message_bytes_left_) Fail("a response is malformed");
    if (field_bytes > rest.size()) return false;
    if (tag >> kTypeBits == options_.counted_field) {
      ++tally.elements;
      if (options_.fingerprint) tally.fingerprint += options_.fingerprint({next, contents_bytes});
    }
    rest.remove_prefix(field_bytes);
    message_bytes_left_ -= field_bytes;
    return true;
  }

  const Subscribers::Options& options_;
  Progress& progress_;
  std::string unread_;  // The start of a prefix or a field, whose rest is still to come.
  size_t message_bytes_left_ = 0;
  bool is_answered_ = false;
  std::atomic<uint64_t> fingerprint_ = 0;
};

}  // namespace

struct Subscribers::State {
  explicit State(const Options& options) : options(options) {}
  ~State() { stop.request_stop(); }

  // What the reading thread runs.
  void Read() {
    const int poller = epoll_create1(EPOLL_CLOEXEC);
    const absl::Cleanup close_poller = [poller] { close(poller); };
    for (StreamConnection& connection : connections) {
      epoll_event wanted{.events = EPOLLIN, .data = {.ptr = &connection}};
      if (epoll_ctl(poller, EPOLL_CTL_ADD, connection.descriptor(), &wanted) != 0) {
        Fail("cannot wait for a connection");
      }
    }

    std::vector<epoll_event> ready(connections.size());
    std::vector<char> buffer(kReadBytes);
    while (!stop.stop_requested()) {
      const int count =
          epoll_wait(poller, ready.data(), static_cast<int>(ready.size()), kPollMilliseconds);
      for (int i = 0; i < count; ++i) {
        static_cast<StreamConnection*>(ready[i].data.ptr)->Receive(buffer);
      }
    }
  }

  // Passes on what the reading thread has thrown, and fails too if a call has ended.
  void CheckRunning() const {
    if (reading.wait_for(std::chrono::seconds(0)) == std::future_status::ready) reading.get();
    if (progress.ended_calls > 0) Fail("a watch has ended");
  }

  const Options options;
  Progress progress;
  std::deque<Subscriber> subscribers;
  std::deque<StreamConnection> connections;
  std::stop_source stop;
  std::shared_future<void> reading;  // Last, so that the thread ends before the rest is destroyed.
};

Subscribers::Subscribers(const Options& options) : state_(std::make_unique<State>(options)) {
  for (size_t i = 0; i < options.connections; ++i) {
    state_->connections.emplace_back(options.address);
  }
  for (size_t i = 0; i < options.requests.size(); ++i) {
    Subscriber& subscriber = state_->subscribers.emplace_back(state_->options, state_->progress);
    StreamConnection& connection = state_->connections[i % options.connections];
    connection.Send(connection.StartCall(options.method, subscriber), options.requests[i]);
  }

  state_->reading = std::async(std::launch::async, &State::Read, state_.get());
  Await("watches to start", std::chrono::milliseconds(5), [this] {
    state_->CheckRunning();
    return state_->progress.answered_calls == state_->subscribers.size();
  });
}

Subscribers::~Subscribers() = default;

uint64_t Subscribers::count() const {
  state_->CheckRunning();
  return state_->progress.elements;
}

std::vector<uint64_t> Subscribers::fingerprints() const {
  std::vector<uint64_t> sums;
  sums.reserve(state_->subscribers.size());
  for (const Subscriber& subscriber : state_->subscribers) sums.push_back(subscriber.fingerprint());
  return sums;
}

}  // namespace coppice::bench
