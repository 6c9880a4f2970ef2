// The part of GrpcConnection that turns a request's headers into a call, or refuses them.
#include <array>
#include <charconv>
#include <chrono>
#include <optional>
#include <utility>

#include "server/grpc/grpc_connection.h"

namespace coppice::server {
namespace {

constexpr size_t kMaxAnonymousCalls = 16;

constexpr std::string_view kHttpMethodNotAllowed = "405";
constexpr std::string_view kHttpUnsupportedMediaType = "415";

struct TimeoutUnit {
  std::string_view name;
  std::chrono::nanoseconds length;
};

constexpr auto kTimeoutUnits = std::to_array<TimeoutUnit>({
    {.name = "H", .length = std::chrono::hours(1)},
    {.name = "M", .length = std::chrono::minutes(1)},
    {.name = "S", .length = std::chrono::seconds(1)},
    {.name = "m", .length = std::chrono::milliseconds(1)},
    {.name = "u", .length = std::chrono::microseconds(1)},
    {.name = "n", .length = std::chrono::nanoseconds(1)},
});

// Reads the value of grpc-timeout, which is a number and a unit. One that is absent or malformed
// sets no limit. Nor does one that is so long that the deadline could overflow.
std::optional<std::chrono::nanoseconds> ParseTimeout(std::string_view text) {
  constexpr auto kLongestTimeout = std::chrono::years(100);

  uint32_t count = 0;
  const auto [number_end, error] = std::from_chars(text.begin(), text.end(), count);
  if (error != std::errc()) return std::nullopt;

  const std::string_view unit_name(number_end, text.end());
  for (const TimeoutUnit& unit : kTimeoutUnits) {
    if (unit.name == unit_name && count < kLongestTimeout / unit.length) return count * unit.length;
  }
  return std::nullopt;
}

}  // namespace

Http2Stream* GrpcConnection::OnRequest(StreamId id, const RequestHead& head) {
  if (head.method != "POST") {
    session_->RespondWithHttpStatus(id, kHttpMethodNotAllowed);
    return nullptr;
  }
  if (!head.content_type.starts_with("application/grpc")) {
    session_->RespondWithHttpStatus(id, kHttpUnsupportedMediaType);
    return nullptr;
  }

  const auto found = settings_.routes_by_path.find(std::string_view(head.path));
  if (found == settings_.routes_by_path.end()) {
    session_->RespondWithStatus(id, absl::UnimplementedError("the server has no such method"));
    return nullptr;
  }
  const Route& route = *found->second;

  absl::StatusOr<GrpcCall::Start> start = Admit(id, route, head);
  if (!start.ok()) {
    route.traffic->answered.AddSince(Clock::now());
    ++route.traffic->failed;
    session_->RespondWithStatus(id, start.status());
    return nullptr;
  }

  auto owned_call = std::make_shared<GrpcCall>(shared_from_this(), *std::move(start));
  GrpcCall* call = owned_call.get();
  calls_[id] = std::move(owned_call);
  ++thread_.calls;
  if (call->is_anonymous()) {
    ++anonymous_calls_;
  } else {
    is_client_known_ = true;
  }
  return call;
}

// It decides by the headers alone, so no byte of a request is kept for a caller that lacks the
// token which the route needs.
absl::StatusOr<GrpcCall::Start> GrpcConnection::Admit(StreamId id, const Route& route,
                                                      const RequestHead& head) {
  Bearer bearer(settings_.tokens, TokenInHeader(head.authorization));
  const bool is_anonymous = bearer.Refresh() == nullptr;
  if (!route.is_open) {
    if (is_anonymous) return bearer.Refusal();
    if (!route.rule) return absl::PermissionDeniedError("nobody may make this call");
  }
  if (thread_.draining) return ShuttingDown();
  if (is_anonymous && anonymous_calls_ >= kMaxAnonymousCalls) {
    return absl::ResourceExhaustedError("too many calls without a token are open");
  }

  Reservation memory(*account_);
  const Claim claim = is_anonymous ? Claim::kOptional : Claim::kUnderWay;
  if (!memory.TryResize(GrpcCall::kOwnBytes, claim)) return NoRoomForRequest();

  return GrpcCall::Start{.id = id,
                         .route = route,
                         .bearer = std::move(bearer),
                         .compression = CompressionNamed(head.encoding),
                         .timeout = ParseTimeout(head.timeout),
                         .memory = std::move(memory)};
}

}  // namespace coppice::server
