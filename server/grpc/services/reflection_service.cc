// gRPC's standard reflection service, by which tools such as grpcurl learn the server's protos. Its
// two versions, v1 and v1alpha, differ only in their package, so the same templates serve both.
#include <google/protobuf/descriptor.pb.h>

#include <algorithm>
#include <functional>
#include <string>
#include <vector>

#include "grpc/reflection/v1/reflection.pb.h"
#include "grpc/reflection/v1alpha/reflection.pb.h"
#include "server/grpc/services/services.h"

namespace coppice::server {
namespace {

using google::protobuf::DescriptorPool;
using google::protobuf::FileDescriptor;

// Returns the file first, and then all that it imports, directly or not, each once.
std::vector<const FileDescriptor*> FileAndImports(const FileDescriptor& file) {
  std::vector<const FileDescriptor*> files{&file};
  // The list grows as it is walked.
  for (size_t next = 0; next < files.size(); ++next) {
    const FileDescriptor& importer = *files[next];
    for (int i = 0; i < importer.dependency_count(); ++i) {
      const FileDescriptor* imported = importer.dependency(i);
      if (std::ranges::count(files, imported) == 0) files.push_back(imported);
    }
  }
  return files;
}

std::string SerializeFile(const FileDescriptor& file) {
  google::protobuf::FileDescriptorProto proto;
  file.CopyTo(&proto);
  return proto.SerializeAsString();
}

// Returns null if the request does not ask for a file, or there is no such file.
template <class Request>
const FileDescriptor* FindRequestedFile(const DescriptorPool& pool, const Request& request) {
  if (request.has_file_by_filename()) return pool.FindFileByName(request.file_by_filename());
  if (request.has_file_containing_symbol()) {
    return pool.FindFileContainingSymbol(request.file_containing_symbol());
  }
  return nullptr;
}

template <class Request, class Response>
void FillReflection(const Routes& routes, const Request& request, Response& response) {
  const DescriptorPool& pool = *DescriptorPool::generated_pool();
  const std::string& extended_type = request.all_extension_numbers_of_type();

  if (const FileDescriptor* requested = FindRequestedFile(pool, request)) {
    for (const FileDescriptor* file : FileAndImports(*requested)) {
      response.mutable_file_descriptor_response()->add_file_descriptor_proto(SerializeFile(*file));
    }
  } else if (request.has_list_services()) {
    for (const std::string& name : routes.ServiceNames()) {
      response.mutable_list_services_response()->add_service()->set_name(name);
    }
  } else if (pool.FindMessageTypeByName(extended_type) != nullptr) {
    // The list of numbers stays empty, since no message here has extensions.
    response.mutable_all_extension_numbers_response()->set_base_type_name(extended_type);
  } else {
    auto& error = *response.mutable_error_response();
    error.set_error_code(static_cast<int>(absl::StatusCode::kNotFound));
    error.set_error_message("there is no such file or symbol");
  }
}

template <class Request, class Response>
void HandleReflection(const Routes& routes, const Request& request, Exchange& exchange) {
  // The response repeats the request, and has to fit in a message.
  if (request.ByteSizeLong() > kPageBytes) {
    exchange.Fail(absl::InvalidArgumentError("the name is too long"));
    return;
  }

  Response response;
  response.set_valid_host(request.host());
  *response.mutable_original_request() = request;
  FillReflection(routes, request, response);
  exchange.Answer(response);
}

template <class Request, class Response>
void AddReflectionVersion(Routes& routes) {
  const std::string package(Request::descriptor()->file()->package());
  routes.Add<Request>(package + ".ServerReflection.ServerReflectionInfo",
                      std::bind_front(HandleReflection<Request, Response>, std::cref(routes)));
}

}  // namespace

void AddReflectionService(Routes& routes) {
  namespace stable = grpc::reflection::v1;
  namespace alpha = grpc::reflection::v1alpha;
  AddReflectionVersion<stable::ServerReflectionRequest, stable::ServerReflectionResponse>(routes);
  AddReflectionVersion<alpha::ServerReflectionRequest, alpha::ServerReflectionResponse>(routes);
}

}  // namespace coppice::server
