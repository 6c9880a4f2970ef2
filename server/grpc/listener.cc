#include "server/grpc/listener.h"

#include <algorithm>
#include <deque>
#include <functional>
#include <future>
#include <thread>
#include <utility>
#include <vector>

#include "server/grpc/grpc_connection.h"
#include "server/grpc/grpc_thread.h"

namespace coppice::server {
namespace {

using std::chrono::steady_clock;

// At shutdown, calls that are under way get this long to finish and to be written.
constexpr std::chrono::seconds kDrainTime{5};
// After that, clients get this long to read their last answers and hang up. It is short because an
// idle client may not hang up for seconds.
constexpr std::chrono::milliseconds kHangUpTime{250};
constexpr std::chrono::milliseconds kShutdownPollInterval{1};

// A tick visits every call. So that many idle streams cost little, ticks come less often the more
// streams there are.
std::chrono::microseconds CallTickInterval() {
  constexpr std::chrono::microseconds kIntervalPerStream{100};
  constexpr std::chrono::milliseconds kShortestInterval{50};
  constexpr std::chrono::seconds kLongestInterval{1};
  return std::clamp<std::chrono::microseconds>(Traffic::open_streams.load() * kIntervalPerStream,
                                               kShortestInterval, kLongestInterval);
}

// A connection that is closed may be destroyed and leave the thread's set. This copy keeps them all
// alive, so it is safe to close them while going through it.
std::vector<std::shared_ptr<GrpcConnection>> CopyConnections(const GrpcThread& thread) {
  std::vector<std::shared_ptr<GrpcConnection>> connections;
  connections.reserve(thread.connections.size());
  for (GrpcConnection* connection : thread.connections) {
    connections.push_back(connection->shared_from_this());
  }
  return connections;
}

// Has each thread refuse new calls and call `stop` on each of its connections. Returns when all
// have done so.
void StopConnections(std::deque<GrpcThread>& threads, void (GrpcConnection::*stop)()) {
  for (GrpcThread& thread : threads) {
    std::packaged_task<void()> task([&thread, stop] {
      thread.draining = true;
      for (const auto& connection : CopyConnections(thread)) std::invoke(stop, *connection);
    });
    const std::future<void> done = task.get_future();
    thread.loop.Post([task = std::move(task)]() mutable { task(); });
    done.wait();
  }
}

// Waits until this count has been zero on each thread, or the deadline has passed.
void AwaitZero(const std::deque<GrpcThread>& threads, std::atomic<size_t> GrpcThread::* count,
               steady_clock::time_point deadline) {
  for (const GrpcThread& thread : threads) {
    while ((thread.*count).load() > 0 && steady_clock::now() < deadline) {
      std::this_thread::sleep_for(kShutdownPollInterval);
    }
  }
}

}  // namespace

struct GrpcListener::State {
  GrpcSettings settings;
  std::deque<GrpcThread> threads;
  size_t adopted_connections = 0;
  steady_clock::time_point last_tick;
};

GrpcListener::GrpcListener(const Config& config, const Routes& routes, const Tokens& tokens)
    : state_(new State{.settings = {.tokens = tokens, .stall_timeout = config.stall_timeout}}) {
  for (const Route& route : routes.all()) state_->settings.routes_by_path[route.path] = &route;
  for (unsigned i = 0; i < config.network_threads(); ++i) state_->threads.emplace_back();
}

GrpcListener::~GrpcListener() = default;

void GrpcListener::Adopt(Link::Socket socket, Tls::Session tls) {
  // The threads take new connections in rotation.
  GrpcThread& thread = state_->threads[state_->adopted_connections % state_->threads.size()];
  ++state_->adopted_connections;

  Link::Open(thread.loop, std::move(socket), std::move(tls),
             [&settings = state_->settings, &thread](std::shared_ptr<Link> link) {
               std::make_shared<GrpcConnection>(settings, thread, std::move(link))->Start();
             });
}

void GrpcListener::Tick() {
  const steady_clock::time_point now = steady_clock::now();
  if (now - state_->last_tick < CallTickInterval()) return;
  state_->last_tick = now;

  for (GrpcThread& thread : state_->threads) {
    if (thread.calls.load() == 0) continue;
    thread.loop.Post([&thread] {
      const steady_clock::time_point tick_time = steady_clock::now();
      for (GrpcConnection* connection : thread.connections) connection->Tick(tick_time);
    });
  }
}

void GrpcListener::Stop() {
  std::deque<GrpcThread>& threads = state_->threads;

  StopConnections(threads, &GrpcConnection::Drain);
  const steady_clock::time_point drain_ends = steady_clock::now() + kDrainTime;
  AwaitZero(threads, &GrpcThread::calls, drain_ends);
  AwaitZero(threads, &GrpcThread::waiting_writes, drain_ends);
  AwaitZero(threads, &GrpcThread::open_links, steady_clock::now() + kHangUpTime);

  StopConnections(threads, &GrpcConnection::Close);
  // A handler that still has an exchange will post to its thread once more, so this wait has no
  // limit.
  AwaitZero(threads, &GrpcThread::calls, steady_clock::time_point::max());
  for (GrpcThread& thread : threads) thread.loop.Stop();
}

}  // namespace coppice::server
