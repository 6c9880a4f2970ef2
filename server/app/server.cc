#include "server/app/server.h"

#include <absl/functional/function_ref.h>
#include <spdlog/spdlog.h>

#include <asio/io_context.hpp>
#include <asio/post.hpp>
#include <asio/signal_set.hpp>
#include <asio/steady_timer.hpp>
#include <csignal>
#include <cstring>
#include <deque>
#include <optional>
#include <system_error>
#include <thread>
#include <utility>

#include "server/app/allocator.h"
#include "server/app/listen_addresses.h"
#include "server/app/machine.h"
#include "server/app/memory_budgets.h"
#include "server/app/service_manager.h"
#include "server/engine/engine.h"
#include "server/grpc/listener.h"
#include "server/grpc/services/services.h"
#include "server/http/http_server.h"
#include "server/net/acceptor.h"
#include "server/redis/redis_server.h"
#include "storage/base/status_macros.h"
#include "storage/structures/memory/epoch.h"
#include "storage/structures/memory/heap.h"
#include "storage/structures/memory/spares.h"

namespace coppice::server {
namespace {

using namespace std::chrono_literals;

constexpr auto kTickInterval = 100ms;
constexpr auto kMinQueueTickInterval = 5ms;
// One tick frees up to about so many retired objects.
constexpr size_t kGarbagePerTick = 100'000;
// If recovery takes less than this, the ports open only when all calls work. If it takes longer,
// they open at this time, to answer health checks.
constexpr auto kQuietRecoveryTime = 250ms;
// The entry of Traffic::methods that counts all Redis commands.
constexpr const char* kRedisMethod = "redis";

// Runs a step of the start, and turns a lack of threads or descriptors into an error. The ports
// make all their threads and event loops at the start, so such a lack cannot hit them later.
absl::Status CatchShortage(absl::FunctionRef<absl::Status()> step) {
  try {
    return step();
  } catch (const std::system_error& error) {
    return absl::ResourceExhaustedError(
        fmt::format("cannot start: {}; raise the limits on threads, open files and memory, or "
                    "lower --threads",
                    error.what()));
  }
}

void LogReload(const char* what, const absl::Status& status) {
  if (status.ok()) {
    spdlog::info("SIGHUP: reloaded the {}", what);
  } else {
    spdlog::error("SIGHUP: the old {} stay, since {}", what, std::string(status.message()));
  }
}

// The thread that calls Run accepts connections, handles signals and ticks. Recovery has a thread
// of its own, and so have the front ends.
class Server {
 public:
  explicit Server(const Config& config) : config_(config), tokens_(config.token, config.auth_file) {
    AddKvService(routes_, database_);
    AddKeyspacesService(routes_, database_);
    AddQueuesService(routes_, database_);
    AddQueryService(routes_, engine_);
    AddWatchService(routes_, engine_);
    AddAdminService(routes_, engine_);
    AddHealthService(routes_, [this] { return IsServing(); });
    AddReflectionService(routes_);
    SetAccessRules(routes_);

    for (Route& route : routes_.all()) {
      route.traffic = &traffic_.methods[std::string(route.method->full_name())];
    }
    traffic_.methods.try_emplace(kRedisMethod);
    traffic_.buffers = &buffers_;
  }

  absl::Status Run() {
    COPPICE_RETURN_IF_ERROR(Prepare());
    AwaitSignal();
    std::jthread recovery([this](const std::stop_token& stop) { Recover(stop); });
    SetTimer(kQuietRecoveryTime, [this] { OnSlowRecovery(); });

    // This returns after SIGTERM or SIGINT, or when the start has failed.
    io_.run();

    stopping_.store(true);
    NotifyStopping();
    recovery.request_stop();
    recovery.join();
    StopPortsAndEngine();
    if (status_.ok()) spdlog::info("stopped");
    return status_;
  }

 private:
  // What health checks report. Any thread may call it.
  bool IsServing() const {
    const Engine* engine = engine_.load();
    return engine != nullptr && engine->healthy() && !stopping_.load();
  }

  // Does all that can fail without the data, so that a mistake shows before a long recovery.
  absl::Status Prepare() {
    WarnIfBudgetsCannotBeMet(config_, UsableMemoryBytes());
    COPPICE_RETURN_IF_ERROR(tokens_.Load());
    COPPICE_RETURN_IF_ERROR(tls_.Load());
    COPPICE_ASSIGN_OR_RETURN(addresses_, ListenAddresses::Resolve(config_, tokens_, tls_));
    return absl::OkStatus();
  }

  // This is the recovery thread.
  void Recover(const std::stop_token& stop) {
    const absl::Status shortage = CatchShortage([&] {
      recovered_ = Engine::Open(config_, stop);
      return absl::OkStatus();
    });
    if (!shortage.ok()) recovered_ = shortage;
    asio::post(io_, [this] { OnRecovered(); });
  }

  void OnSlowRecovery() {
    const bool has_recovered = engine_.load() != nullptr;
    if (has_recovered) return;

    const absl::Status listening = CatchShortage([this] { return OpenGrpcAndHttpPorts(); });
    if (!listening.ok()) {
      StopWithError(listening);
      return;
    }

    NotifyRecovering();
    spdlog::info("recovering; until then, {} answers only health checks",
                 addresses_.grpc.ToString());
    Tick();
  }

  void OnRecovered() {
    if (!recovered_.ok()) {
      StopWithError(recovered_.status());
      return;
    }
    Engine& engine = **recovered_;
    database_.store(&engine.database());
    engine_.store(&engine);

    const absl::Status listening = CatchShortage([&] {
      COPPICE_RETURN_IF_ERROR(OpenGrpcAndHttpPorts());
      return OpenRedisPort(engine);
    });
    if (!listening.ok()) {
      StopWithError(listening);
      return;
    }

    spdlog::info("Coppice {} is listening on {}", COPPICE_VERSION, addresses_.grpc.ToString());
    NotifyReady();
    Tick();
    TickQueues();
  }

  // These two ports can answer health checks without the engine. If they were opened during a slow
  // recovery, this does nothing.
  absl::Status OpenGrpcAndHttpPorts() {
    if (grpc_) return absl::OkStatus();
    grpc_.emplace(config_, routes_, tokens_);
    COPPICE_RETURN_IF_ERROR(StartAccepting(addresses_.grpc, Tls::Protocol::kHttp2, *grpc_));

    if (!addresses_.http) return absl::OkStatus();
    http_.emplace(HttpServer::Parts{.engine = engine_,
                                    .is_ready = [this] { return IsServing(); },
                                    .tokens = tokens_,
                                    .has_tls = tls_.enabled(),
                                    .traffic = traffic_,
                                    .on_loopback = addresses_.http->is_local});
    COPPICE_RETURN_IF_ERROR(StartAccepting(*addresses_.http, Tls::Protocol::kOther, *http_));
    const std::string where = addresses_.http->ToString();
    if (addresses_.http->is_unix()) {
      spdlog::info("the dashboard is at {}", where);
    } else {
      spdlog::info("the dashboard is at {}://{}/", tls_.enabled() ? "https" : "http", where);
    }
    return absl::OkStatus();
  }

  absl::Status OpenRedisPort(Engine& engine) {
    if (!addresses_.redis) return absl::OkStatus();
    redis_.emplace(engine, tokens_, traffic_.methods.at(kRedisMethod));
    COPPICE_RETURN_IF_ERROR(StartAccepting(*addresses_.redis, Tls::Protocol::kOther, *redis_));
    spdlog::info("the Redis protocol is at {}", addresses_.redis->ToString());
    return absl::OkStatus();
  }

  // Listens at the address, whose port it fills in if that is 0, and hands each connection to the
  // front end.
  absl::Status StartAccepting(Address& address, Tls::Protocol protocol, auto& front_end) {
    COPPICE_ASSIGN_OR_RETURN(ListeningSocket listening, ListenOn(io_, address));
    const Acceptor::SocketOptions options{.stall_timeout = config_.stall_timeout,
                                          .max_unsent_bytes = buffers_.window_bytes()};
    acceptors_.emplace_back(std::move(listening), connections_, options, traffic_,
                            [this, protocol, &front_end](Link::Socket socket) {
                              front_end.Adopt(std::move(socket), tls_.NewSession(protocol));
                            });
    return absl::OkStatus();
  }

  void AwaitSignal() {
    signals_.async_wait([this](const asio::error_code&, int signal) {
      if (signal == SIGHUP) {
        Reload();
        AwaitSignal();
      } else {
        spdlog::info("SIG{}: finishing the calls under way", sigabbrev_np(signal));
        io_.stop();
      }
    });
  }

  // Open connections follow the new tokens, but keep the certificates that they began with.
  void Reload() {
    // During recovery the service manager is told nothing, since a reload ends by saying "ready".
    const bool is_ready = engine_.load() != nullptr;
    if (is_ready) NotifyReloading();
    if (tls_.enabled()) LogReload("certificates", tls_.Load());
    LogReload("tokens", tokens_.Load());
    if (is_ready) NotifyReady();
  }

  // Does the periodic work, and schedules its own next call.
  void Tick() {
    grpc_->Tick();
    if (redis_) redis_->Tick();
    if (Engine* engine = engine_.load()) engine->Tick();

    const bool has_more_garbage =
        epoch::CollectFromIdleThreads(kGarbagePerTick) == epoch::Leftover::kReady;
    heap::GiveUpSpares();
    SetTimer(has_more_garbage ? 0ms : kTickInterval, [this] { Tick(); });
  }

  // Sweeps the queues, and runs again when the next delay, lease or wait ends, or after a tick at
  // the latest. So one that is longer than a tick ends on time, and a shorter one within a tick.
  void TickQueues() {
    Database& database = *database_.load();
    const Time next_due = database.SweepQueuesIfDue();
    queue_timer_.expires_after(
        std::clamp<Duration>(next_due - database.now(), kMinQueueTickInterval, kTickInterval));
    queue_timer_.async_wait([this](const asio::error_code&) { TickQueues(); });
  }

  // There is one such timer, so this replaces the action that it was going to run.
  void SetTimer(std::chrono::milliseconds delay, std::function<void()> action) {
    timer_.expires_after(delay);
    timer_.async_wait([action = std::move(action)](const asio::error_code& cancelled) {
      if (!cancelled) action();
    });
  }

  void StopWithError(const absl::Status& error) {
    status_.Update(error);
    io_.stop();
  }

  // The recovery thread must have ended. Any of the parts may be missing, if the start was cut
  // short.
  void StopPortsAndEngine() {
    Engine* engine = recovered_.ok() ? recovered_->get() : nullptr;
    if (engine != nullptr) engine->BeginStop();

    acceptors_.clear();
    if (grpc_) grpc_->Stop();
    http_.reset();
    if (redis_) redis_->Stop();

    if (engine != nullptr) status_.Update(engine->Close());
  }

  // Members refer to those above them, so their order matters when they are destroyed.
  const Config& config_;
  AllocatorGovernor allocator_{UsableMemoryBytes()};
  Tokens tokens_;
  Tls tls_{config_};
  BufferMemory buffers_{config_.buffer_memory, config_.max_connections};
  ConnectionTable connections_{config_.max_connections, buffers_};
  ListenAddresses addresses_;
  Traffic traffic_;
  // The first error, which Run returns.
  absl::Status status_;

  asio::io_context io_;
  asio::signal_set signals_{io_, SIGTERM, SIGINT, SIGHUP};
  asio::steady_timer timer_{io_};
  asio::steady_timer queue_timer_{io_};

  // The recovery thread sets this. It may be read in OnRecovered, and once that thread is joined.
  absl::StatusOr<std::unique_ptr<Engine>> recovered_;
  // The front ends' threads find the engine through these two, which are null until OnRecovered.
  AfterRecovery<Engine> engine_{nullptr};
  AfterRecovery<Database> database_{nullptr};
  std::atomic<bool> stopping_{false};

  Routes routes_;
  std::optional<GrpcListener> grpc_;
  std::optional<redis::RedisServer> redis_;
  std::optional<HttpServer> http_;
  std::deque<Acceptor> acceptors_;
};

}  // namespace

absl::Status Serve(const Config& config) {
  return CatchShortage([&config] { return Server(config).Run(); });
}

}  // namespace coppice::server
