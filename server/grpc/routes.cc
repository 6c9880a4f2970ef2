#include "server/grpc/routes.h"

#include <stdexcept>

namespace coppice::server {

Route& Routes::AddUntyped(const std::string& method, const Message& request_prototype,
                          Route::Handler handler) {
  const google::protobuf::Descriptor* request_type = request_prototype.GetDescriptor();
  const auto* found = request_type->file()->pool()->FindMethodByName(method);
  if (found == nullptr || found->input_type() != request_type) {
    throw std::logic_error("the protos have no method " + method + " with that request");
  }

  const std::string service(found->service()->full_name());
  routes_.push_back({.method = found,
                     .request_prototype = &request_prototype,
                     .path = "/" + service + "/" + std::string(found->name()),
                     .handler = std::move(handler)});
  return routes_.back();
}

std::set<std::string> Routes::ServiceNames() const {
  std::set<std::string> names;
  for (const Route& route : routes_) names.emplace(route.method->service()->full_name());
  return names;
}

}  // namespace coppice::server
