#include "client/load/load.h"

#include <fmt/core.h>

#include <protozero/pbf_reader.hpp>

#include "coppice/v1/kv.pb.h"

namespace coppice::load {
namespace {

using protozero::pbf_reader;
using Steps = std::span<const Step>;

constexpr auto kNested = protozero::pbf_wire_type::length_delimited;
constexpr auto kVarint = protozero::pbf_wire_type::varint;

absl::Status ReadError(protozero::data_view bytes) {
  v1::Error error;
  if (!error.ParseFromArray(bytes.data(), bytes.size()) || error.code() == 0) {
    return absl::InternalError("a reply has a malformed error");
  }
  return {static_cast<absl::StatusCode>(error.code()), error.message()};
}

void CheckEntry(pbf_reader entry, const Dataset& dataset, uint64_t key, Meter& meter) {
  const protozero::data_view value =
      entry.next(v1::Entry::kValueFieldNumber, kNested) ? entry.get_view() : protozero::data_view();
  if (!dataset.IsValue(key, {value.data(), value.size()})) meter.CountError(key, "wrong value");
}

// `Message` is GetResponse or GetResult.
template <typename Message>
void CheckGet(pbf_reader message, const Dataset& dataset, uint64_t key, Meter& meter) {
  if (!message.next(Message::kEntryFieldNumber, kNested)) {
    meter.CountError(key, "not found");
    return;
  }
  CheckEntry(message.get_message(), dataset, key, meter);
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

void CheckScan(pbf_reader response, const Dataset& dataset, const Step& step, Meter& meter) {
  uint64_t key = step.key;
  while (response.next(v1::ScanResponse::kEntriesFieldNumber, kNested)) {
    CheckEntry(response.get_message(), dataset, key, meter);
    ++key;
  }
  if (key != step.key + step.length) meter.CountError(step.key, "a scan of the wrong length");
}

void CheckResult(pbf_reader result, const Workload& workload, const Step& step, Meter& meter) {
  const uint64_t key = step.key;
  const int kind = result.next() && result.wire_type() == kNested ? result.tag() : 0;
  if (kind == v1::Result::kGetFieldNumber && step.operation == Operation::kGet) {
    CheckGet<v1::GetResult>(result.get_message(), workload.dataset, key, meter);
  } else if (kind == v1::Result::kPutFieldNumber && step.operation == Operation::kPut) {
    CheckPut(result.get_message(), key, meter);
  } else if (kind == v1::Result::kErrorFieldNumber) {
    meter.CountError(key, ReadError(result.get_view()).ToString());
  } else {
    meter.CountError(key, "a result of the wrong kind");
  }
}

absl::StatusOr<size_t> CheckPipeline(pbf_reader response, const Workload& workload, Steps steps,
                                     Meter& meter) {
  size_t answered = 0;
  bool more = false;
  while (response.next()) {
    switch (response.tag_and_type()) {
      case protozero::tag_and_type(v1::PipelineResponse::kResultsFieldNumber, kNested):
        if (answered == steps.size()) return absl::InternalError("a reply has too many results");
        CheckResult(response.get_message(), workload, steps[answered++], meter);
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
  if (more != (answered < steps.size())) {
    return absl::InternalError(fmt::format("a reply has {} results for {} operations, and more={}",
                                           answered, steps.size(), more));
  }
  return answered;
}

absl::StatusOr<size_t> CheckReply(const LoadOptions& options, std::string_view bytes, Steps steps,
                                  Meter& meter) try {
  const pbf_reader reply(bytes.data(), bytes.size());
  if (options.transport == Transport::kPipeline) {
    return CheckPipeline(reply, options.workload, steps, meter);
  }
  switch (steps[0].operation) {
    case Operation::kGet:
      CheckGet<v1::GetResponse>(reply, options.workload.dataset, steps[0].key, meter);
      break;
    case Operation::kPut:
      CheckPut(reply, steps[0].key, meter);
      break;
    case Operation::kScan:
      CheckScan(reply, options.workload.dataset, steps[0], meter);
  }
  return 1;
} catch (const protozero::exception& error) {
  return absl::InternalError(fmt::format("a reply is malformed: {}", error.what()));
}

// Every request has its keyspace in the same field.
std::string EncodeKeyspace(const std::string& keyspace) {
  v1::GetRequest request;
  request.set_keyspace(keyspace);
  return request.SerializeAsString();
}

std::string EncodeForPipeline(const Step& step, const std::string& key, const std::string& value) {
  v1::PipelineRequest request;
  v1::Operation& operation = *request.add_operations();
  if (step.operation == Operation::kGet) {
    operation.mutable_get()->set_key(key);
  } else {
    operation.mutable_put()->set_key(key);
    operation.mutable_put()->set_value(value);
  }
  return request.SerializeAsString();
}

std::string EncodeCall(const Step& step, const std::string& key, const std::string& value) {
  if (step.operation == Operation::kGet) {
    v1::GetRequest request;
    request.set_key(key);
    return request.SerializeAsString();
  }
  if (step.operation == Operation::kPut) {
    v1::PutRequest request;
    request.set_key(key);
    request.set_value(value);
    return request.SerializeAsString();
  }
  v1::ScanRequest request;
  request.mutable_range()->set_start(key);
  request.set_limit(step.length);
  return request.SerializeAsString();
}

}  // namespace

GrpcMethod MethodFor(const LoadOptions& options) {
  GrpcMethod method{.header = EncodeKeyspace(options.keyspace)};
  if (options.transport == Transport::kPipeline) {
    method.names = {"/coppice.v1.Kv/Pipeline"};
    method.streaming = true;
    method.encode = EncodeForPipeline;
  } else {
    method.names = {"/coppice.v1.Kv/Get", "/coppice.v1.Kv/Put", "/coppice.v1.Kv/Scan"};
    method.encode = EncodeCall;
  }
  method.check = [&](std::string_view reply, Steps steps, Meter& meter) {
    return CheckReply(options, reply, steps, meter);
  };
  return method;
}

absl::StatusOr<LoadResult> RunLoad(const LoadOptions& options) {
  Workload workload = options.workload;
  if (options.transport == Transport::kUnary) workload.batch = 1;
  return DriveGrpc(options.server, MethodFor(options), workload);
}

absl::StatusOr<LoadResult> Preload(LoadOptions options) {
  options.transport = Transport::kPipeline;
  options.workload = PreloadOf(options.workload);
  return RunLoad(options);
}

}  // namespace coppice::load
