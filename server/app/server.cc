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
#include "server/app/machine.h"
#include "server/app/service_manager.h"
#include "server/engine/engine.h"
#include "server/grpc/listener.h"
#include "server/grpc/services/services.h"
#include "server/http/http_server.h"
#include "server/net/acceptor.h"
#include "server/redis/redis_server.h"
#include "storage/base/status_macros.h"
#include "storage/structures/memory/epoch.h"
#include "storage/structures/memory/spares.h"

namespace coppice::server {
namespace {

using namespace std::chrono_literals;

constexpr auto kTickInterval = 100ms;
constexpr size_t kGarbagePerTick = 100'000;
// After a shorter recovery, the ports open when all calls work. During a longer one they answer
// health checks.
constexpr auto kQuietRecovery = 250ms;

// Every thread and event loop of the ports is made at the start, so a lack of either shows here.
absl::Status CatchShortage(absl::FunctionRef<absl::Status()> start) {
  try {
    return start();
  } catch (const std::system_error& error) {
    return absl::ResourceExhaustedError(
        fmt::format("cannot start: {}; raise the limits on threads, open files and memory, or "
                    "lower --threads",
                    error.what()));
  }
}

void WarnIfBudgetsCannotBeMet(const Config& config) {
  const size_t usable = UsableMemoryBytes();
  size_t left = usable;
  for (const size_t budget :
       {config.max_memory, config.query_memory, config.buffer_memory, config.watch_history}) {
    if (budget > left) {
      spdlog::warn(
          "--max-memory, --query-memory, --buffer-memory and --watch-history add up to more than "
          "the {} MiB that the system allows, so it may end the server before any is reached",
          usable >> 20);
      return;
    }
    left -= budget;
  }
}

// All of it runs on the thread that calls Run, apart from recovery and the handlers.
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
    traffic_.methods["redis"];
    traffic_.buffers = &buffers_;
  }

  absl::Status Run() {
    COPPICE_RETURN_IF_ERROR(Prepare());
    AwaitSignal();
    std::jthread recovery([this](const std::stop_token& stop) { Recover(stop); });
    After(kQuietRecovery, [this] {
      if (engine_.load() != nullptr || !Succeeded(CatchShortage([this] { return Listen(); })))
        return;
      NotifyRecovering();
      spdlog::info("recovering; until then, {} answers only health checks",
                   grpc_address_->ToString());
      Tick();
    });
    io_.run();

    stopping_.store(true);
    NotifyStopping();
    recovery = {};
    if (recovered_.ok()) (*recovered_)->BeginStop();
    acceptors_.clear();
    if (grpc_) grpc_->Stop();
    http_.reset();
    if (redis_) redis_->Stop();
    if (recovered_.ok()) status_.Update((*recovered_)->Close());
    if (status_.ok()) spdlog::info("stopped");
    return status_;
  }

 private:
  bool IsServing() const {
    const Engine* engine = engine_.load();
    return engine != nullptr && engine->healthy() && !stopping_.load();
  }

  // All that can be found wrong before a long recovery.
  absl::Status Prepare() {
    WarnIfBudgetsCannotBeMet(config_);
    COPPICE_RETURN_IF_ERROR(tokens_.Load());
    COPPICE_RETURN_IF_ERROR(tls_.Load());
    COPPICE_ASSIGN_OR_RETURN(grpc_address_, Resolve("--listen", config_.listen));
    if (!config_.resp_listen.empty()) {
      COPPICE_ASSIGN_OR_RETURN(redis_address_, Resolve("--resp-listen", config_.resp_listen));
    }
    if (config_.http_listen.empty()) return absl::OkStatus();
    COPPICE_ASSIGN_OR_RETURN(http_address_, Resolve("--http-listen", config_.http_listen));
    return absl::OkStatus();
  }

  absl::StatusOr<Address> Resolve(const std::string& flag, const std::string& text) const {
    COPPICE_ASSIGN_OR_RETURN(Address address, Address::ForListening(flag, text));
    if (address.is_loopback || !config_.tls_client_ca.empty()) return address;
    if (!tokens_.required() && !config_.insecure) {
      return absl::InvalidArgumentError(
          fmt::format("anyone who can reach {} could use the server; set a token with "
                      "COPPICE_TOKEN or --auth-file, listen on 127.0.0.1, "
                      "or if the network is trusted give --insecure (COPPICE_INSECURE=1)",
                      address.ToString()));
    }
    if (tokens_.required() && !tls_.enabled())
      spdlog::warn("without --tls-cert, tokens and data reach {} in the clear", address.ToString());
    return address;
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

  // Open connections keep the certificates that they began with.
  void Reload() {
    const auto report = [](const char* what, const absl::Status& status) {
      if (status.ok()) {
        spdlog::info("SIGHUP: reloaded the {}", what);
      } else {
        spdlog::error("SIGHUP: the old {} stay, since {}", what, std::string(status.message()));
      }
    };
    const bool is_ready = engine_.load() != nullptr;
    if (is_ready) NotifyReloading();
    if (tls_.enabled()) report("certificates", tls_.Load());
    report("tokens", tokens_.Load());
    if (is_ready) NotifyReady();
  }

  // On a thread of its own.
  void Recover(const std::stop_token& stop) {
    const absl::Status started = CatchShortage([&] {
      recovered_ = Engine::Open(config_, stop);
      return absl::OkStatus();
    });
    if (!started.ok()) recovered_ = started;
    asio::post(io_, [this] { OnRecovered(); });
  }

  void OnRecovered() {
    if (!Succeeded(recovered_.status())) return;
    database_.store(&(*recovered_)->database());
    engine_.store(recovered_->get());
    const absl::Status listening = CatchShortage([this] {
      COPPICE_RETURN_IF_ERROR(Listen());
      return ListenForRedis();
    });
    if (!Succeeded(listening)) return;
    spdlog::info("Coppice {} is listening on {}", COPPICE_VERSION, grpc_address_->ToString());
    NotifyReady();
    Tick();
    TickQueues();
  }

  absl::Status Listen() {
    if (grpc_) return absl::OkStatus();
    grpc_.emplace(config_, routes_, tokens_);
    COPPICE_RETURN_IF_ERROR(Accept(*grpc_address_, Tls::Protocol::kHttp2, *grpc_));
    if (!http_address_) return absl::OkStatus();
    http_.emplace(HttpServer::Parts{engine_, [this] { return IsServing(); }, tokens_,
                                    tls_.enabled(), traffic_, http_address_->is_loopback});
    COPPICE_RETURN_IF_ERROR(Accept(*http_address_, Tls::Protocol::kOther, *http_));
    spdlog::info("the dashboard is at {}://{}/", tls_.enabled() ? "https" : "http",
                 http_address_->ToString());
    return absl::OkStatus();
  }

  absl::Status ListenForRedis() {
    if (!redis_address_) return absl::OkStatus();
    redis_.emplace(**recovered_, tokens_, traffic_.methods.at("redis"));
    COPPICE_RETURN_IF_ERROR(Accept(*redis_address_, Tls::Protocol::kOther, *redis_));
    spdlog::info("the Redis protocol is at {}", redis_address_->ToString());
    return absl::OkStatus();
  }

  absl::Status Accept(Address& address, Tls::Protocol protocol, auto& front_end) {
    COPPICE_ASSIGN_OR_RETURN(asio::ip::tcp::acceptor listening, ListenOn(io_, address));
    const Acceptor::SocketOptions options{.stall_timeout = config_.stall_timeout,
                                          .max_unsent_bytes = buffers_.window_bytes()};
    acceptors_.emplace_back(std::move(listening), connections_, options, traffic_,
                            [this, protocol, &front_end](Link::Socket socket) {
                              front_end.Adopt(std::move(socket), tls_.NewSession(protocol));
                            });
    return absl::OkStatus();
  }

  void Tick() {
    grpc_->Tick();
    if (redis_) redis_->Tick();
    if (Engine* engine = engine_.load()) engine->Tick();
    heap::Spares::Trim();
    allocator_.Tick();
    const bool behind = epoch::Collect(kGarbagePerTick) == epoch::Backlog::kReady;
    After(behind ? 0ms : kTickInterval, [this] { Tick(); });
  }

  // A delay, lease or wait ends on time if it was longer than a tick, or else within one.
  void TickQueues() {
    Database& database = *database_.load();
    const Time next = database.SweepQueuesIfDue();
    queue_timer_.expires_after(std::clamp<Duration>(next - database.now(), 5ms, kTickInterval));
    queue_timer_.async_wait([this](const asio::error_code&) { TickQueues(); });
  }

  // Replaces what the timer was going to do.
  void After(std::chrono::milliseconds delay, std::function<void()> action) {
    timer_.expires_after(delay);
    timer_.async_wait([action = std::move(action)](const asio::error_code& cancelled) {
      if (!cancelled) action();
    });
  }

  // If not, the server stops.
  bool Succeeded(const absl::Status& status) {
    status_.Update(status);
    if (!status.ok()) io_.stop();
    return status.ok();
  }

  const Config& config_;
  AllocatorGovernor allocator_{UsableMemoryBytes()};
  Tokens tokens_;
  Tls tls_{config_};
  BufferMemory buffers_{config_.buffer_memory, config_.max_connections};
  ConnectionTable connections_{config_.max_connections, buffers_};
  std::optional<Address> grpc_address_;
  std::optional<Address> redis_address_;
  std::optional<Address> http_address_;
  Traffic traffic_;
  absl::Status status_;
  asio::io_context io_;
  asio::signal_set signals_{io_, SIGTERM, SIGINT, SIGHUP};
  asio::steady_timer timer_{io_};
  asio::steady_timer queue_timer_{io_};

  absl::StatusOr<std::unique_ptr<Engine>> recovered_;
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
