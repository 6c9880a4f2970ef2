// The table of the gRPC methods that the server answers, each with its handler and its rule for who
// may call it. One thread fills it before the listener starts. After that, any thread may read it.
#pragma once

#include <google/protobuf/descriptor.h>

#include <atomic>
#include <deque>
#include <functional>
#include <set>
#include <string>
#include <string_view>
#include <utility>

#include "server/grpc/exchange.h"
#include "server/net/traffic.h"

namespace coppice::server {

struct Route {
  using Handler = std::function<void(const Message&, Exchange&)>;
  // Returns an error if the holder of the grant may not make the request.
  using Rule = std::function<absl::Status(const Grant&, const Message&)>;

  const google::protobuf::MethodDescriptor* method;
  const Message* request_prototype;
  std::string path;  // As in the HTTP/2 request, such as "/coppice.v1.Kv/Get".
  Handler handler;

  // A route may have a shortcut, which is offered each request's bytes before they are parsed. It
  // returns whether it has taken them. If so, it stands in for both the rule and the handler, and
  // the bytes last as long as a request does.
  std::function<bool(std::string_view, Exchange&)> shortcut;

  // Has a unary call served as a stream of one answer, which costs more but can be abandoned.
  bool may_take_long = false;

  // Nobody may call a route that has no rule, unless it is open.
  Rule rule;
  // Everybody may call an open route, even without a token.
  bool is_open = false;

  Traffic::Method* traffic = nullptr;

  bool is_stream() const { return may_take_long || method->server_streaming(); }
};

// Points to what handlers work on. It is null until recovery has made that.
template <class Target>
using AfterRecovery = std::atomic<Target*>;

class Routes {
 public:
  // `method` is a full name, such as "coppice.v1.Kv.Get". The handler is called as
  // `handler(const Request&, Exchange&)` on a network thread, and must not block. Throws
  // std::logic_error if the protos have no such method, or give it another type of request.
  template <class Request, class Handler>
  Route& Add(const std::string& method, Handler handler) {
    return AddUntyped(method, Request::default_instance(),
                      [handler = std::move(handler)](const Message& request, Exchange& exchange) {
                        handler(static_cast<const Request&>(request), exchange);
                      });
  }

  // The full names of the services that have a route.
  std::set<std::string> ServiceNames() const;

  std::deque<Route>& all() { return routes_; }
  const std::deque<Route>& all() const { return routes_; }

 private:
  Route& AddUntyped(const std::string& method, const Message& request_prototype,
                    Route::Handler handler);

  std::deque<Route> routes_;  // A deque, so that a route keeps its address as others are added.
};

// Adds the methods of one service, whose handlers take what they work on as their first argument.
// Until recovery has made that, their calls are refused.
template <class Target>
class ServiceRoutes {
 public:
  // `service` is a full name, such as "coppice.v1.Kv". `target` must outlive the routes.
  ServiceRoutes(Routes& routes, std::string service, const AfterRecovery<Target>& target)
      : routes_(routes), service_(std::move(service)), target_(target) {}

  // `method` is a name within the service, such as "Get".
  template <class Request>
  Route& Add(const std::string& method, void (*handler)(Target&, const Request&, Exchange&)) {
    const auto handle = [&recovered = target_, handler](const Request& request,
                                                        Exchange& exchange) {
      Target* target = recovered.load();
      if (target == nullptr) {
        exchange.Fail(absl::UnavailableError("the server is still recovering its data; try again"));
        return;
      }
      handler(*target, request, exchange);
    };
    return routes_.Add<Request>(service_ + "." + method, handle);
  }

 private:
  Routes& routes_;
  const std::string service_;
  const AfterRecovery<Target>& target_;
};

}  // namespace coppice::server
