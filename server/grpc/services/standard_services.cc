// gRPC's health and reflection services. They are ours because the library's run on its callback
// and synchronous APIs, which would bring their own threads and go around our routes.
#include <google/protobuf/descriptor.pb.h>

#include <algorithm>
#include <optional>
#include <set>
#include <utility>
#include <vector>

#include "grpc/health/v1/health.pb.h"
#include "grpc/reflection/v1/reflection.pb.h"
#include "grpc/reflection/v1alpha/reflection.pb.h"
#include "server/grpc/services/services.h"

namespace coppice::server {
namespace {

using google::protobuf::DescriptorPool;
using google::protobuf::FileDescriptor;
using grpc::health::v1::HealthCheckRequest;
using grpc::health::v1::HealthCheckResponse;

std::set<std::string> ServiceNames(const Routes& routes) {
  std::set<std::string> names;
  for (const Route& route : routes.all()) names.emplace(route.method->service()->full_name());
  return names;
}

// The file and all that it imports.
template <class Response>
void AddFiles(const FileDescriptor& file, Response& response) {
  std::vector<const FileDescriptor*> files{&file};
  for (size_t i = 0; i < files.size(); ++i) {
    google::protobuf::FileDescriptorProto proto;
    files[i]->CopyTo(&proto);
    response.mutable_file_descriptor_response()->add_file_descriptor_proto(
        proto.SerializeAsString());
    for (int d = 0; d < files[i]->dependency_count(); ++d) {
      const FileDescriptor* import = files[i]->dependency(d);
      if (std::ranges::count(files, import) == 0) files.push_back(import);
    }
  }
}

// The two versions of the protocol differ only in their package.
template <class Request, class Response>
void Reflect(const Routes& routes, const Request& request, Exchange& exchange) {
  if (request.ByteSizeLong() > kPageBytes) {
    return exchange.Fail(absl::InvalidArgumentError("the name is too long"));
  }
  const DescriptorPool& pool = *DescriptorPool::generated_pool();
  const FileDescriptor* file = nullptr;
  if (request.has_file_by_filename()) file = pool.FindFileByName(request.file_by_filename());
  if (request.has_file_containing_symbol()) {
    file = pool.FindFileContainingSymbol(request.file_containing_symbol());
  }

  Response response;
  response.set_valid_host(request.host());
  *response.mutable_original_request() = request;
  if (file != nullptr) {
    AddFiles(*file, response);
  } else if (request.has_list_services()) {
    for (const std::string& name : ServiceNames(routes)) {
      response.mutable_list_services_response()->add_service()->set_name(name);
    }
  } else if (pool.FindMessageTypeByName(request.all_extension_numbers_of_type()) != nullptr) {
    // No message here has extensions.
    response.mutable_all_extension_numbers_response()->set_base_type_name(
        request.all_extension_numbers_of_type());
  } else {
    response.mutable_error_response()->set_error_code(
        static_cast<int>(absl::StatusCode::kNotFound));
    response.mutable_error_response()->set_error_message("there is no such file or symbol");
  }
  exchange.Answer(response);
}

template <class Request, class Response>
void AddReflection(Routes& routes) {
  routes.Add<Request>(std::string(Request::descriptor()->file()->package()) +
                          ".ServerReflection.ServerReflectionInfo",
                      std::bind_front(Reflect<Request, Response>, std::cref(routes)));
}

}  // namespace

void AddHealthService(Routes& routes, std::function<bool()> is_serving) {
  const auto status_of = [&routes, is_serving = std::move(is_serving)](const std::string& service) {
    if (!service.empty() && !ServiceNames(routes).contains(service)) {
      return HealthCheckResponse::SERVICE_UNKNOWN;
    }
    return is_serving() ? HealthCheckResponse::SERVING : HealthCheckResponse::NOT_SERVING;
  };

  routes.Add<HealthCheckRequest>("grpc.health.v1.Health.Check",
                                 [=](const HealthCheckRequest& request, Exchange& exchange) {
                                   HealthCheckResponse response;
                                   response.set_status(status_of(request.service()));
                                   if (response.status() != HealthCheckResponse::SERVICE_UNKNOWN) {
                                     return exchange.Answer(response);
                                   }
                                   exchange.Fail(absl::NotFoundError("there is no such service"));
                                 });

  routes.Add<HealthCheckRequest>(
      "grpc.health.v1.Health.Watch", [=](const HealthCheckRequest& request, Exchange& exchange) {
        exchange.Stream([=, &request, sent = HealthCheckResponse::UNKNOWN](Arena& arena) mutable {
          const auto status = status_of(request.service());
          if (std::exchange(sent, status) == status) return Page();
          auto& response = New<HealthCheckResponse>(arena);
          response.set_status(status);
          return Page{&response};
        });
      });
}

void AddReflectionService(Routes& routes) {
  namespace stable = grpc::reflection::v1;
  namespace alpha = grpc::reflection::v1alpha;
  AddReflection<stable::ServerReflectionRequest, stable::ServerReflectionResponse>(routes);
  AddReflection<alpha::ServerReflectionRequest, alpha::ServerReflectionResponse>(routes);
}

}  // namespace coppice::server
