#include "client/cli/shell/names.h"

#include <glob.h>

#include <vector>

namespace coppice::cli {
namespace {

using Words = std::vector<std::string>;

// Tab must not hang on a server that is away.
const client::CallOptions kCompletionCall = {.timeout = std::chrono::seconds(1)};
constexpr std::uint64_t kCompletedKeys = 100;

Words ListFiles(const std::string& prefix) {
  std::string pattern;
  for (const char byte : prefix) {
    if (std::string_view("*?[\\").find(byte) != std::string_view::npos) pattern += '\\';
    pattern += byte;
  }
  glob_t found = {};
  glob((pattern + "*").c_str(), GLOB_MARK, nullptr, &found);
  Words paths(found.gl_pathv, found.gl_pathv + found.gl_pathc);
  globfree(&found);
  return paths;
}

Words ListKeyspaces(const client::Client& client) {
  Words names;
  auto stream = client.ListKeyspaces({}, kCompletionCall);
  for (v1::ListKeyspacesResponse page; stream.Next(page);) {
    for (const v1::KeyspaceInfo& info : page.keyspaces()) names.push_back(info.name());
  }
  return names;
}

// The first keys and the last, which together show how much all of them have in common.
Words ListKeys(const client::Client& client, const std::string& keyspace,
               const std::string& prefix) {
  Words keys;
  v1::ScanRequest request;
  request.set_keyspace(keyspace);
  request.mutable_range()->set_prefix(prefix);
  request.set_keys_only(true);
  for (const bool last : {false, true}) {
    request.set_reverse(last);
    request.set_limit(last ? 1 : kCompletedKeys);
    auto stream = client.Scan(request, kCompletionCall);
    for (v1::ScanResponse page; stream.Next(page);) {
      for (const v1::Entry& entry : page.entries()) keys.push_back(entry.key());
    }
  }
  return keys;
}

Words ListQueueNames(const client::Client& client) {
  Words names;
  auto stream = client.ListQueues({}, kCompletionCall);
  for (v1::ListQueuesResponse page; stream.Next(page);) {
    for (const v1::QueueStats& queue : page.queues()) names.push_back(queue.name());
  }
  return names;
}

}  // namespace

NameSource NamesAt(const client::Client& client, const std::string& keyspace) {
  return [client, keyspace](Parameter::Type type, const std::string& prefix) {
    if (type == Parameter::Type::kFile) return ListFiles(prefix);
    if (type == Parameter::Type::kKeyspace) return ListKeyspaces(client);
    if (type == Parameter::Type::kQueue) return ListQueueNames(client);
    return type == Parameter::Type::kKey ? ListKeys(client, keyspace, prefix) : Words();
  };
}

}  // namespace coppice::cli
