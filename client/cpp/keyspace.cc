// Implements coppice/keyspace.h, by building requests for a Client.
#include "coppice/keyspace.h"

#include <utility>

namespace coppice::client {
namespace {

template <typename Request>
Request ForKey(const std::string& keyspace, std::string_view key) {
  Request request;
  request.set_keyspace(keyspace);
  request.set_key(std::string(key));
  return request;
}

template <typename Request>
Request ForPrefix(const std::string& keyspace, std::string_view prefix) {
  Request request;
  request.set_keyspace(keyspace);
  request.mutable_range()->set_prefix(std::string(prefix));
  return request;
}

}  // namespace

Keyspace::Keyspace(Client client, std::string name)
    : client_(std::move(client)), name_(std::move(name)) {}

absl::StatusOr<std::optional<std::string>> Keyspace::Get(std::string_view key) const {
  auto response = client_.Get(ForKey<v1::GetRequest>(name_, key));
  if (!response.ok()) return response.status();
  std::optional<std::string> value;
  if (response->has_entry()) value = std::move(*response->mutable_entry()->mutable_value());
  return value;
}

absl::StatusOr<std::uint64_t> Keyspace::Put(std::string_view key, std::string_view value) const {
  auto request = ForKey<v1::PutRequest>(name_, key);
  request.set_value(std::string(value));
  const auto response = client_.Put(request);
  if (!response.ok()) return response.status();
  return response->revision();
}

absl::StatusOr<bool> Keyspace::Delete(std::string_view key) const {
  const auto response = client_.Delete(ForKey<v1::DeleteRequest>(name_, key));
  if (!response.ok()) return response.status();
  return response->deleted();
}

absl::StatusOr<std::int64_t> Keyspace::Increment(std::string_view key, std::int64_t delta) const {
  auto request = ForKey<v1::IncrementRequest>(name_, key);
  request.set_delta(delta);
  const auto response = client_.Increment(request);
  if (!response.ok()) return response.status();
  return response->value();
}

Stream<v1::ScanResponse> Keyspace::Scan(std::string_view prefix) const {
  return client_.Scan(ForPrefix<v1::ScanRequest>(name_, prefix));
}

absl::StatusOr<std::uint64_t> Keyspace::Count(std::string_view prefix) const {
  const auto response = client_.Count(ForPrefix<v1::CountRequest>(name_, prefix));
  if (!response.ok()) return response.status();
  return response->count();
}

}  // namespace coppice::client
