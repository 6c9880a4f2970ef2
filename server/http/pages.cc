#include "server/http/pages.h"

#include <re2/re2.h>

#include <memory>
#include <utility>

#include "server/http/dashboard_api.h"
#include "server/http/dashboard_files.h"
#include "server/http/metrics.h"
#include "storage/base/status_macros.h"

namespace coppice::server {
namespace {

constexpr std::string_view kMetricsPath = "/metrics";

// Guards against DNS rebinding: another site can point its own name at this server's address, and a
// browser then lets that site's pages read ours. A token or a certificate defeats that. Without
// either, a request is trusted only if it does not reach the server by a name.
absl::Status CheckForRebinding(const HttpServer::Parts& parts, const PageRequest& request) {
  static const RE2 kLocalhostOrAddressOrEmpty(
      R"((?i)(localhost|[0-9.]+|\[[0-9a-f:.]+\])(:[0-9]+)?|)");
  if (parts.tokens.required() || parts.has_tls) return absl::OkStatus();
  if (RE2::FullMatch(request.host, kLocalhostOrAddressOrEmpty)) return absl::OkStatus();

  // On a port that is open to the network, Prometheus may well reach the server by a name.
  if (request.path == kMetricsPath && !parts.on_loopback) return absl::OkStatus();
  return absl::PermissionDeniedError(
      "without tokens or TLS, use the server's IP address or localhost, not a name");
}

absl::StatusOr<Engine*> RecoveredEngine(const HttpServer::Parts& parts) {
  Engine* engine = parts.engine.load();
  if (engine == nullptr) return absl::UnavailableError("the server is still recovering its data");
  return engine;
}

absl::StatusOr<PageContent> ServeMetrics(const HttpServer::Parts& parts, const Grant& grant) {
  COPPICE_ASSIGN_OR_RETURN(Engine* const engine, RecoveredEngine(parts));
  COPPICE_RETURN_IF_ERROR(grant.CheckWholeServer(Role::kRead));
  COPPICE_ASSIGN_OR_RETURN(std::string text, CollectMetrics(*engine, parts.traffic));
  return PageContent{.body = std::move(text), .type = "text/plain; version=0.0.4; charset=utf-8"};
}

absl::StatusOr<PageContent> ServeApiCall(ApiHandler handler, const HttpServer::Parts& parts,
                                         const PageRequest& request, const Grant& grant) {
  COPPICE_ASSIGN_OR_RETURN(Engine* const engine, RecoveredEngine(parts));
  // This keeps other sites' pages out. A browser lets them add a header only if the server permits
  // it through CORS, which this one never does.
  if (!request.has_dashboard_header) {
    return absl::PermissionDeniedError("this is only for the dashboard");
  }

  const ApiCall call{.engine = *engine,
                     .traffic = parts.traffic,
                     .grant = grant,
                     .parameters = request.parameters};
  COPPICE_ASSIGN_OR_RETURN(std::string answer, handler(call));
  return PageContent{.body = std::move(answer), .type = "application/json"};
}

}  // namespace

absl::StatusOr<PageContent> ServePage(const HttpServer::Parts& parts, const PageRequest& request) {
  if (request.method != "GET" && request.method != "HEAD") {
    return absl::InvalidArgumentError("only GET is served");
  }

  // The health checks are the only pages that need no token.
  if (request.path == "/healthz") return PageContent{.body = "ok\n"};
  if (request.path == "/readyz") {
    if (!parts.is_ready()) return absl::UnavailableError("not ready");
    return PageContent{.body = "ok\n"};
  }

  Bearer bearer(parts.tokens, TokenInHeader(request.authorization));
  const std::shared_ptr<const Grant> grant = bearer.Refresh();
  if (grant == nullptr) return bearer.Refusal();
  COPPICE_RETURN_IF_ERROR(CheckForRebinding(parts, request));

  for (const DashboardFile& file : kDashboardFiles) {
    if (request.path == file.path) {
      return PageContent{.body = std::string(file.contents), .type = std::string(file.type)};
    }
  }
  if (request.path == kMetricsPath) return ServeMetrics(parts, *grant);

  const ApiHandler handler = FindApiHandler(request.path);
  if (handler == nullptr) return absl::NotFoundError("there is no such page");
  return ServeApiCall(handler, parts, request, *grant);
}

}  // namespace coppice::server
