#include "server/grpc/listener.h"

#include <algorithm>
#include <asio/post.hpp>
#include <deque>
#include <future>
#include <thread>
#include <utility>
#include <vector>

#include "server/grpc/grpc_connection.h"

namespace coppice::server {
namespace {

using namespace std::chrono_literals;
using std::chrono::steady_clock;

constexpr auto kDrainTime = 5s;
// For clients to read their last answers and hang up, which an idle one may not do for seconds.
constexpr auto kGoodbyeTime = 250ms;

// Has each lane's thread take no more calls and call the method of its connections, and waits.
void StopConnections(std::deque<Lane>& lanes, void (GrpcConnection::*method)()) {
  for (Lane& lane : lanes) {
    std::packaged_task<void()> task([&lane, method] {
      lane.draining = true;
      std::vector<std::shared_ptr<GrpcConnection>> connections;
      connections.reserve(lane.connections.size());
      for (GrpcConnection* connection : lane.connections)
        connections.push_back(connection->shared_from_this());
      for (const auto& connection : connections) (*connection.*method)();
    });
    const std::future<void> done = task.get_future();
    asio::post(lane.loop.io(), [task = std::move(task)]() mutable { task(); });
    done.wait();
  }
}

void AwaitNone(const std::deque<Lane>& lanes, std::atomic<size_t> Lane::* count,
               steady_clock::time_point deadline) {
  for (const Lane& lane : lanes) {
    while ((lane.*count).load() > 0 && steady_clock::now() < deadline)
      std::this_thread::sleep_for(1ms);
  }
}

}  // namespace

struct GrpcListener::State {
  GrpcCommon common;
  std::deque<Lane> lanes;
  size_t adopted = 0;
  steady_clock::time_point ticked_at;
};

GrpcListener::GrpcListener(const Config& config, const Routes& routes, const Tokens& tokens)
    : state_(new State{{tokens, config.stall_timeout}}) {
  for (const Route& route : routes.all()) state_->common.routes_by_path[route.path] = &route;
  for (unsigned i = 0; i < config.network_threads(); ++i) state_->lanes.emplace_back();
}

GrpcListener::~GrpcListener() = default;

void GrpcListener::Adopt(Link::Socket socket, Tls::Session tls) {
  Lane& lane = state_->lanes[state_->adopted++ % state_->lanes.size()];
  Link::Open(lane.loop.io(), std::move(socket), std::move(tls),
             [&common = state_->common, &lane](std::shared_ptr<Link> link) {
               std::make_shared<GrpcConnection>(common, lane, std::move(link))->Start();
             });
}

void GrpcListener::Tick() {
  const auto now = steady_clock::now();
  // Many idle streams are to cost little, so they are looked at less often.
  const auto interval =
      std::clamp<std::chrono::microseconds>(Traffic::open_streams.load() * 100us, 50ms, 1s);
  if (now - state_->ticked_at < interval) return;
  state_->ticked_at = now;
  for (Lane& lane : state_->lanes) {
    if (lane.calls.load() == 0) continue;
    asio::post(lane.loop.io(), [&lane] {
      const auto now = steady_clock::now();
      for (GrpcConnection* connection : lane.connections) connection->Tick(now);
    });
  }
}

void GrpcListener::Stop() {
  std::deque<Lane>& lanes = state_->lanes;
  StopConnections(lanes, &GrpcConnection::Drain);
  const steady_clock::time_point drain_ends = steady_clock::now() + kDrainTime;
  AwaitNone(lanes, &Lane::calls, drain_ends);
  AwaitNone(lanes, &Lane::waiting_writes, drain_ends);
  AwaitNone(lanes, &Lane::open_links, steady_clock::now() + kGoodbyeTime);
  StopConnections(lanes, &GrpcConnection::Close);
  // A handler that still has an exchange will use its lane once more.
  AwaitNone(lanes, &Lane::calls, steady_clock::time_point::max());
  for (Lane& lane : lanes) lane.loop.Stop();
}

}  // namespace coppice::server
