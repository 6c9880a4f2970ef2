#include "server/redis/redis_server.h"

#include <deque>
#include <thread>

#include "server/net/event_loop.h"
#include "server/redis/connection.h"

namespace coppice::redis {

struct RedisServer::State {
  ConnectionContext context;
  std::deque<server::EventLoop> loops;
  size_t next_loop = 0;  // They take turns at new connections.
};

RedisServer::RedisServer(server::Engine& engine, const server::Tokens& tokens,
                         server::Traffic::Method& traffic)
    : state_(new State{
          .context = {.shared = {.engine = engine, .tokens = tokens}, .traffic = traffic}}) {
  for (unsigned i = 0; i < engine.config().network_threads(); ++i) {
    state_->loops.emplace_back("resp");
  }
}

RedisServer::~RedisServer() {
  Stop();
  // Another thread may be about to post a completion.
  while (state_->context.suspended.load() > 0) std::this_thread::yield();
}

void RedisServer::Adopt(server::Link::Socket socket, server::Tls::Session tls) {
  server::EventLoop& loop = state_->loops[state_->next_loop];
  state_->next_loop = (state_->next_loop + 1) % state_->loops.size();
  server::Link::Open(loop, std::move(socket), std::move(tls),
                     [&context = state_->context, &loop](std::shared_ptr<server::Link> link) {
                       std::make_shared<Connection>(context, loop, std::move(link))->Advance();
                     });
}

void RedisServer::Tick() {
  Shared& shared = state_->context.shared;
  shared.scans.ForgetUnusedSince(std::chrono::steady_clock::now() -
                                 shared.engine.config().stall_timeout);
}

void RedisServer::Stop() {
  for (server::EventLoop& loop : state_->loops) loop.Stop();
}

}  // namespace coppice::redis
