#include "client/load/load.h"

#include <fmt/core.h>

#include <protozero/pbf_reader.hpp>

#include "client/load/grpc_driver.h"
#include "coppice/v1/kv.pb.h"

namespace coppice::load {
namespace {

using protozero::pbf_reader;
using Keys = std::span<const uint64_t>;

constexpr auto kNested = protozero::pbf_wire_type::length_delimited;
constexpr auto kVarint = protozero::pbf_wire_type::varint;

absl::Status ReadError(protozero::data_view bytes) {
  v1::Error error;
  if (!error.ParseFromArray(bytes.data(), bytes.size()) || error.code() == 0) {
    return absl::InternalError("a reply has a malformed error");
  }
  return {static_cast<absl::StatusCode>(error.code()), error.message()};
}

// `Message` is GetResponse or GetResult.
template <typename Message>
void CheckGet(pbf_reader message, const Dataset& dataset, uint64_t key, Meter& meter) {
  if (!message.next(Message::kEntryFieldNumber, kNested)) {
    meter.CountError(key, "not found");
    return;
  }
  pbf_reader entry = message.get_message();
  const protozero::data_view value =
      entry.next(v1::Entry::kValueFieldNumber, kNested) ? entry.get_view() : protozero::data_view();
  if (!dataset.IsValue(key, {value.data(), value.size()})) meter.CountError(key, "wrong value");
}

void CheckPut(pbf_reader response, uint64_t key, Meter& meter) {
  uint64_t revision = 0;
  bool condition_failed = false;
  while (response.next()) {
    switch (response.tag_and_type()) {
      case protozero::tag_and_type(v1::PutResponse::kRevisionFieldNumber, kVarint):
        revision = response.get_uint64();
        break;
      case protozero::tag_and_type(v1::PutResponse::kConditionFailedFieldNumber, kVarint):
        condition_failed = response.get_uint64() != 0;
        break;
      default:
        response.skip();
    }
  }
  if (revision == 0 || condition_failed) meter.CountError(key, "not written");
}

void CheckResult(pbf_reader result, const Workload& workload, uint64_t key, Meter& meter) {
  const int kind = result.next() && result.wire_type() == kNested ? result.tag() : 0;
  if (kind == v1::Result::kGetFieldNumber && workload.operation == Operation::kGet) {
    CheckGet<v1::GetResult>(result.get_message(), workload.dataset, key, meter);
  } else if (kind == v1::Result::kPutFieldNumber && workload.operation == Operation::kPut) {
    CheckPut(result.get_message(), key, meter);
  } else if (kind == v1::Result::kErrorFieldNumber) {
    meter.CountError(key, ReadError(result.get_view()).ToString());
  } else {
    meter.CountError(key, "a result of the wrong kind");
  }
}

absl::StatusOr<size_t> CheckPipeline(pbf_reader response, const Workload& workload, Keys keys,
                                     Meter& meter) {
  size_t answered = 0;
  bool more = false;
  while (response.next()) {
    switch (response.tag_and_type()) {
      case protozero::tag_and_type(v1::PipelineResponse::kResultsFieldNumber, kNested):
        if (answered == keys.size()) return absl::InternalError("a reply has too many results");
        CheckResult(response.get_message(), workload, keys[answered++], meter);
        break;
      case protozero::tag_and_type(v1::PipelineResponse::kMoreFieldNumber, kVarint):
        more = response.get_uint64() != 0;
        break;
      case protozero::tag_and_type(v1::PipelineResponse::kErrorFieldNumber, kNested):
        return ReadError(response.get_view());
      default:
        response.skip();
    }
  }
  if (more != (answered < keys.size())) {
    return absl::InternalError(fmt::format("a reply has {} results for {} operations, and more={}",
                                           answered, keys.size(), more));
  }
  return answered;
}

absl::StatusOr<size_t> CheckReply(const LoadOptions& options, std::string_view bytes, Keys keys,
                                  Meter& meter) try {
  const pbf_reader reply(bytes.data(), bytes.size());
  if (options.transport == Transport::kPipeline) {
    return CheckPipeline(reply, options.workload, keys, meter);
  }
  if (options.workload.operation == Operation::kGet) {
    CheckGet<v1::GetResponse>(reply, options.workload.dataset, keys[0], meter);
  } else {
    CheckPut(reply, keys[0], meter);
  }
  return 1;
} catch (const protozero::exception& error) {
  return absl::InternalError(fmt::format("a reply is malformed: {}", error.what()));
}

template <typename Request>
std::string EncodeKeyspace(const std::string& keyspace) {
  Request request;
  request.set_keyspace(keyspace);
  return request.SerializeAsString();
}

GrpcMethod PipelineMethod(const std::string& keyspace, Operation operation) {
  return {.name = "/coppice.v1.Kv/Pipeline",
          .streaming = true,
          .header = EncodeKeyspace<v1::PipelineRequest>(keyspace),
          .encode = [operation](const std::string& key, const std::string& value) {
            v1::PipelineRequest request;
            v1::Operation& step = *request.add_operations();
            if (operation == Operation::kGet) {
              step.mutable_get()->set_key(key);
            } else {
              step.mutable_put()->set_key(key);
              step.mutable_put()->set_value(value);
            }
            return request.SerializeAsString();
          }};
}

GrpcMethod GetMethod(const std::string& keyspace) {
  return {.name = "/coppice.v1.Kv/Get",
          .header = EncodeKeyspace<v1::GetRequest>(keyspace),
          .encode = [](const std::string& key, const std::string& /*value*/) {
            v1::GetRequest request;
            request.set_key(key);
            return request.SerializeAsString();
          }};
}

GrpcMethod PutMethod(const std::string& keyspace) {
  return {.name = "/coppice.v1.Kv/Put",
          .header = EncodeKeyspace<v1::PutRequest>(keyspace),
          .encode = [](const std::string& key, const std::string& value) {
            v1::PutRequest request;
            request.set_key(key);
            request.set_value(value);
            return request.SerializeAsString();
          }};
}

}  // namespace

absl::StatusOr<LoadResult> RunLoad(const LoadOptions& options) {
  Workload workload = options.workload;
  GrpcMethod method;
  if (options.transport == Transport::kPipeline) {
    method = PipelineMethod(options.keyspace, workload.operation);
  } else {
    workload.batch = 1;
    method = workload.operation == Operation::kGet ? GetMethod(options.keyspace)
                                                   : PutMethod(options.keyspace);
  }
  method.check = [&](std::string_view reply, Keys keys, Meter& meter) {
    return CheckReply(options, reply, keys, meter);
  };
  return DriveGrpc(options.server, method, workload);
}

absl::StatusOr<LoadResult> Preload(LoadOptions options) {
  options.transport = Transport::kPipeline;
  options.workload = PreloadOf(options.workload);
  return RunLoad(options);
}

}  // namespace coppice::load
