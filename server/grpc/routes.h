#pragma once

#include <google/protobuf/descriptor.h>

#include <deque>
#include <functional>
#include <stdexcept>
#include <string>
#include <utility>

#include "server/grpc/exchange.h"

namespace coppice::server {

struct Route {
  const google::protobuf::MethodDescriptor* method;
  const Message* request_prototype;
  std::string path;
  std::function<void(const Message&, Exchange&)> handler;
};

// The methods that the server answers.
class Routes {
 public:
  // `method` is a full name, such as "coppice.v1.Kv.Get". The handler is called as
  // `handler(const Request&, Exchange&)` on a network thread, and must not block.
  template <class Request, class Handler>
  void Add(const std::string& method, Handler handler) {
    const auto* found = Request::descriptor()->file()->pool()->FindMethodByName(method);
    if (found == nullptr || found->input_type() != Request::descriptor()) {
      throw std::logic_error("the protos have no method " + method + " with that request");
    }
    routes_.push_back({found, &Request::default_instance(),
                       "/" + found->service()->full_name() + "/" + found->name(),
                       [handler = std::move(handler)](const Message& request, Exchange& exchange) {
                         handler(static_cast<const Request&>(request), exchange);
                       }});
  }

  // For a function that takes what it works on as its first argument.
  template <class Target, class Request>
  void Add(const std::string& method, Target& target,
           void (*handler)(Target&, const Request&, Exchange&)) {
    Add<Request>(method, std::bind_front(handler, std::ref(target)));
  }

  const std::deque<Route>& all() const { return routes_; }

 private:
  std::deque<Route> routes_;
};

}  // namespace coppice::server
