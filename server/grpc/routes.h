#pragma once

#include <google/protobuf/descriptor.h>

#include <atomic>
#include <deque>
#include <functional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>

#include "server/grpc/exchange.h"
#include "server/net/traffic.h"

namespace coppice::server {

struct Route {
  using Rule = std::function<absl::Status(const Grant&, const Message&)>;

  const google::protobuf::MethodDescriptor* method;
  const Message* request_prototype;
  std::string path;
  std::function<void(const Message&, Exchange&)> handler;
  // For a stream. It is offered each request's bytes first, in place of the rule and the handler,
  // and returns whether it took them. They last as a request does.
  std::function<bool(std::string_view, Exchange&)> shortcut;
  // A unary call is then served as a stream of one answer, which costs more but can be abandoned.
  bool may_take_long = false;
  Rule rule;             // Without one, nobody may call it,
  bool is_open = false;  // unless everybody may.
  Traffic::Method* traffic = nullptr;

  bool is_stream() const { return may_take_long || method->server_streaming(); }
};

// Null until recovery has made what handlers work on.
template <class Target>
using AfterRecovery = std::atomic<Target*>;

// The methods that the server answers.
class Routes {
 public:
  // `method` is a full name, such as "coppice.v1.Kv.Get". The handler is called as
  // `handler(const Request&, Exchange&)` on a network thread, and must not block.
  template <class Request, class Handler>
  Route& Add(const std::string& method, Handler handler) {
    const auto* found = Request::descriptor()->file()->pool()->FindMethodByName(method);
    if (found == nullptr || found->input_type() != Request::descriptor()) {
      throw std::logic_error("the protos have no method " + method + " with that request");
    }
    const std::string service(found->service()->full_name());
    routes_.push_back({found, &Request::default_instance(),
                       "/" + service + "/" + std::string(found->name()),
                       [handler = std::move(handler)](const Message& request, Exchange& exchange) {
                         handler(static_cast<const Request&>(request), exchange);
                       }});
    return routes_.back();
  }

  // For a function whose first argument is what it works on.
  template <class Target, class Request>
  Route& Add(const std::string& method, const AfterRecovery<Target>& recovered,
             void (*handler)(Target&, const Request&, Exchange&)) {
    return Add<Request>(method, [&recovered, handler](const Request& request, Exchange& exchange) {
      if (Target* target = recovered.load()) return handler(*target, request, exchange);
      exchange.Fail(absl::UnavailableError("the server is still recovering its data; try again"));
    });
  }

  std::deque<Route>& all() { return routes_; }
  const std::deque<Route>& all() const { return routes_; }

 private:
  std::deque<Route> routes_;
};

}  // namespace coppice::server
