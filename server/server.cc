#include "server/server.h"

#include <spdlog/spdlog.h>

#include <asio/io_context.hpp>
#include <asio/post.hpp>
#include <asio/signal_set.hpp>
#include <asio/steady_timer.hpp>
#include <csignal>
#include <cstring>
#include <thread>
#include <utility>

#include "server/address.h"
#include "server/engine.h"
#include "server/grpc/listener.h"
#include "server/services/services.h"
#include "storage/memory/epoch.h"
#include "storage/memory/spares.h"
#include "storage/status_macros.h"

namespace coppice::server {
namespace {

using namespace std::chrono_literals;

constexpr auto kTickInterval = 100ms;
constexpr size_t kGarbagePerTick = 100'000;
// After a shorter recovery, the port opens when all calls work. During a longer one it answers
// health checks.
constexpr auto kQuietRecovery = 250ms;

// All of it runs on the thread that calls Run, apart from recovery and the handlers.
class Server {
 public:
  Server(const Config& config, Address address) : config_(config), address_(std::move(address)) {
    AddKvService(routes_, database_gate_);
    AddKeyspacesService(routes_, database_gate_);
    AddQueuesService(routes_, database_gate_);
    AddQueryService(routes_, engine_gate_);
    AddWatchService(routes_, engine_gate_);
    AddAdminService(routes_, engine_gate_);
    AddHealthService(routes_, [this] {
      const Engine* engine = engine_gate_.load();
      return engine != nullptr && engine->healthy() && !stopping_.load();
    });
    AddReflectionService(routes_);
  }

  absl::Status Run() {
    signals_.async_wait([this](const asio::error_code&, int signal) {
      spdlog::info("SIG{}: finishing the calls under way", sigabbrev_np(signal));
      io_.stop();
    });
    std::jthread recovery([this](const std::stop_token& stop) {
      recovered_ = Engine::Open(config_, stop);
      asio::post(io_, [this] { OnRecovered(); });
    });
    After(kQuietRecovery, [this] {
      if (engine_gate_.load() != nullptr || !Listen()) return;
      spdlog::info("recovering; until then, {} answers only health checks", address_.ToString());
      Tick();
    });
    io_.run();

    stopping_.store(true);
    recovery = {};
    listener_.reset();
    if (recovered_.ok()) status_.Update((*recovered_)->Close());
    if (status_.ok()) spdlog::info("stopped");
    return status_;
  }

 private:
  void OnRecovered() {
    if (!recovered_.ok()) return Fail(recovered_.status());
    database_gate_.store(&(*recovered_)->database());
    engine_gate_.store(recovered_->get());
    if (!Listen()) return;
    spdlog::info("Coppice {} is listening on {}", COPPICE_VERSION, address_.ToString());
    Tick();
    TickQueues();
  }

  bool Listen() {
    if (listener_) return true;
    // Half, because gRPC's threads take turns at one epoll, and the write path has its own.
    const unsigned threads = (config_.threads + 1) / 2;
    auto started =
        GrpcListener::Start(routes_, {address_.ToString(), threads, config_.stall_timeout});
    if (!started.ok()) {
      Fail(started.status());
      return false;
    }
    listener_ = *std::move(started);
    address_.port = listener_->port();
    return true;
  }

  void Tick() {
    listener_->Tick();
    if (Engine* engine = engine_gate_.load()) engine->Tick();
    heap::Spares::Trim();
    const bool behind = epoch::Collect(kGarbagePerTick) == epoch::Backlog::kReady;
    After(behind ? 0ms : kTickInterval, [this] { Tick(); });
  }

  // A delay, lease or wait ends on time if it was longer than a tick, or else within one.
  void TickQueues() {
    const Time next = database_gate_.load()->SweepQueuesIfDue();
    queue_timer_.expires_after(std::clamp<Duration>(next - SystemTime(), 5ms, kTickInterval));
    queue_timer_.async_wait([this](const asio::error_code&) { TickQueues(); });
  }

  // Replaces what the timer was going to do.
  void After(std::chrono::milliseconds delay, std::function<void()> action) {
    timer_.expires_after(delay);
    timer_.async_wait([action = std::move(action)](const asio::error_code& cancelled) {
      if (!cancelled) action();
    });
  }

  void Fail(absl::Status status) {
    status_ = std::move(status);
    io_.stop();
  }

  const Config& config_;
  Address address_;
  absl::Status status_;
  asio::io_context io_;
  asio::signal_set signals_{io_, SIGTERM, SIGINT};
  asio::steady_timer timer_{io_};
  asio::steady_timer queue_timer_{io_};

  absl::StatusOr<std::unique_ptr<Engine>> recovered_;
  Gate<Engine> engine_gate_{nullptr};
  Gate<Database> database_gate_{nullptr};
  std::atomic<bool> stopping_{false};
  Routes routes_;
  std::unique_ptr<GrpcListener> listener_;
};

}  // namespace

absl::Status Serve(const Config& config) {
  COPPICE_ASSIGN_OR_RETURN(Address address, Address::ForListening(config.listen, config.insecure));
  return Server(config, std::move(address)).Run();
}

}  // namespace coppice::server
