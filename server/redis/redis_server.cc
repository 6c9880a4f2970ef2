#include "server/redis/redis_server.h"

#include <deque>
#include <thread>

#include "server/net/event_loop.h"
#include "server/redis/connection.h"

namespace coppice::redis {

struct RedisServer::State {
  Common common;
  std::deque<server::EventLoop> loops;
  size_t adopted = 0;
};

RedisServer::RedisServer(server::Engine& engine, const server::Tokens& tokens,
                         server::Traffic::Method& traffic)
    : state_(new State{{{engine, tokens}, traffic}}) {
  for (unsigned i = 0; i < engine.config().network_threads(); ++i)
    state_->loops.emplace_back("resp");
}

RedisServer::~RedisServer() {
  Stop();
  // Another thread may be about to post a completion.
  while (state_->common.suspended.load() > 0) std::this_thread::yield();
}

void RedisServer::Adopt(server::Link::Socket socket, server::Tls::Session tls) {
  asio::io_context& io = state_->loops[state_->adopted++ % state_->loops.size()].io();
  server::Link::Open(io, std::move(socket), std::move(tls),
                     [&common = state_->common, &io](std::shared_ptr<server::Link> link) {
                       std::make_shared<Connection>(common, io, std::move(link))->Advance();
                     });
}

void RedisServer::Tick() {
  Shared& shared = state_->common.shared;
  shared.scans.ForgetUnusedSince(std::chrono::steady_clock::now() -
                                 shared.engine.config().stall_timeout);
}

void RedisServer::Stop() {
  for (server::EventLoop& loop : state_->loops) loop.Stop();
}

}  // namespace coppice::redis
