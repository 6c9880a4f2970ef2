// gRPC's standard health service, grpc.health.v1.
#include <functional>
#include <string>
#include <utility>

#include "grpc/health/v1/health.pb.h"
#include "server/grpc/services/services.h"

namespace coppice::server {
namespace {

using grpc::health::v1::HealthCheckRequest;
using grpc::health::v1::HealthCheckResponse;

// Tells the health of a service. All services have the health of the server, which an empty name
// stands for.
struct ServiceHealth {
  HealthCheckResponse::ServingStatus Of(const std::string& service) const {
    if (!service.empty() && !routes.ServiceNames().contains(service)) {
      return HealthCheckResponse::SERVICE_UNKNOWN;
    }
    return is_serving() ? HealthCheckResponse::SERVING : HealthCheckResponse::NOT_SERVING;
  }

  const Routes& routes;
  std::function<bool()> is_serving;
};

void HandleHealthCheck(const ServiceHealth& health, const HealthCheckRequest& request,
                       Exchange& exchange) {
  const HealthCheckResponse::ServingStatus status = health.Of(request.service());
  if (status == HealthCheckResponse::SERVICE_UNKNOWN) {
    exchange.Fail(absl::NotFoundError("there is no such service"));
    return;
  }

  HealthCheckResponse response;
  response.set_status(status);
  exchange.Answer(response);
}

// Sends the status at once, and then each change. Nothing wakes the stream: it finds a change when
// its pages are asked again at a tick.
void HandleHealthWatch(const ServiceHealth& health, const HealthCheckRequest& request,
                       Exchange& exchange) {
  exchange.Stream(
      [health, &request, last_sent = HealthCheckResponse::UNKNOWN](Arena& arena) mutable {
        const HealthCheckResponse::ServingStatus status = health.Of(request.service());
        if (status == last_sent) return Page();

        last_sent = status;
        auto& response = NewMessage<HealthCheckResponse>(arena);
        response.set_status(status);
        return Page{.message = &response};
      });
}

}  // namespace

void AddHealthService(Routes& routes, std::function<bool()> is_serving) {
  const ServiceHealth health{.routes = routes, .is_serving = std::move(is_serving)};
  routes.Add<HealthCheckRequest>("grpc.health.v1.Health.Check",
                                 std::bind_front(HandleHealthCheck, health));
  routes.Add<HealthCheckRequest>("grpc.health.v1.Health.Watch",
                                 std::bind_front(HandleHealthWatch, health));
}

}  // namespace coppice::server
