#include "bench/peers/redis_server.h"

#include <hiredis/hiredis.h>

#include <algorithm>
#include <memory>

#include "absl/strings/match.h"
#include "bench/harness/failure.h"

namespace coppice::bench {
namespace {

// Frees a reply of hiredis's, which is null if the connection has failed, and returns its text.
absl::StatusOr<std::string> TakeReply(const redisContext& connection, void* owned) {
  const std::unique_ptr<redisReply, void (*)(void*)> reply(static_cast<redisReply*>(owned),
                                                           freeReplyObject);
  if (reply == nullptr) return absl::InternalError(connection.errstr);
  if (reply->type == REDIS_REPLY_INTEGER) return std::to_string(reply->integer);
  if (reply->str == nullptr) return "";
  std::string text(reply->str, reply->len);
  if (reply->type != REDIS_REPLY_ERROR) return text;
  return text.starts_with("LOADING") ? absl::UnavailableError(text) : absl::InternalError(text);
}

void AppendSet(redisContext& connection, const Record& record) {
  const std::string seconds = std::to_string(record.time_to_live.count());
  std::vector<std::string_view> words = {"SET", record.key, record.value};
  if (record.time_to_live.count() > 0) words.insert(words.end(), {"EX", seconds});
  std::vector<const char*> starts;
  std::vector<size_t> sizes;
  for (const std::string_view word : words) {
    starts.push_back(word.data());
    sizes.push_back(word.size());
  }
  redisAppendCommandArgv(&connection, words.size(), starts.data(), sizes.data());
}

}  // namespace

std::vector<RedisSetup> DefaultRedisSetups(const Settings& settings) {
  std::vector<RedisSetup> setups;
  for (const auto& program : {settings.peers.valkey, settings.peers.redis}) {
    if (program) setups.push_back({.name = program->name, .program = program->path});
  }
  if (setups.empty()) throw MissingPeer("neither Valkey nor Redis is installed");
  return setups;
}

std::vector<RedisSetup> AllRedisSetups(const Settings& settings) {
  std::vector<RedisSetup> setups;
  for (const RedisSetup& plain : DefaultRedisSetups(settings)) {
    for (const unsigned threads : ThreadCounts()) {
      setups.push_back({.name = fmt::format("{}, io-threads {}", plain.name, threads),
                        .program = plain.program,
                        .io_threads = threads});
    }
  }
  return setups;
}

std::vector<std::string> RedisServer::Command() const {
  std::vector<std::string> command = {setup_.program};
  const auto set = [&](const char* option, const std::string& value) {
    command.insert(command.end(), {option, value});
  };
  set("--bind", "127.0.0.1");
  set("--port", std::to_string(port().number()));
  set("--dir", data_directory());
  set("--save", "");
  // The values do not compress, so trying would only cost time.
  set("--rdbcompression", "no");
  if (setup_.io_threads > 1) {
    set("--io-threads", std::to_string(setup_.io_threads));
    // Redis 7's threads would otherwise only write. Later versions ignore this.
    set("--io-threads-do-reads", "yes");
  }
  if (persistence_ == Persistence::kEveryWrite) {
    set("--appendonly", "yes");
    set("--appendfsync", "always");
    set("--auto-aof-rewrite-percentage", "0");
  }
  return command;
}

void RedisServer::Connect() {
  connection_ = ValueOrFail(ConnectToRedis(port().number()), name());
  if (setup_.io_threads == 1) return;
  // Left to itself, Valkey 9 brings in its threads only some way into a turn, and then keeps them
  // spinning all through the other contestants' turns. Redis needs no such setting, and refuses it.
  Call({"CONFIG", "SET", "io-threads-always-active", "yes"}).IgnoreError();
}

absl::StatusOr<std::string> RedisServer::Call(std::vector<const char*> words) {
  redisContext* connection = connection_->get();
  return TakeReply(*connection, redisCommandArgv(connection, words.size(), words.data(), nullptr));
}

absl::StatusOr<std::string> RedisServer::Get(const std::string& key) {
  return Call({"GET", key.c_str()});
}

absl::StatusOr<load::LoadResult> RedisServer::Drive(const load::Workload& workload) {
  return DriveRedis(port().number(), workload, layout_);
}

void RedisServer::PutRecords(size_t count, const RecordSource& source) {
  constexpr size_t kPipelined = 256;
  redisContext* connection = connection_->get();
  for (size_t first = 0; first < count; first += kPipelined) {
    const size_t end = std::min(count, first + kPipelined);
    for (size_t i = first; i < end; ++i) AppendSet(*connection, source(i));
    for (size_t i = first; i < end; ++i) {
      void* reply = nullptr;
      redisGetReply(connection, &reply);
      if (ValueOrFail(TakeReply(*connection, reply), "SET") != "OK") Fail("SET stored nothing");
    }
  }
}

void RedisServer::ReleaseSpareMemory() {
  Await("the end of rehashing", std::chrono::milliseconds(100), [&] {
    // Older versions do not say.
    const std::string info = ValueOrFail(Call({"INFO", "memory"}), "INFO");
    return !absl::StrContains(info, "hashtable_rehashing:") ||
           absl::StrContains(info, "hashtable_rehashing:0");
  });
  ValueOrFail(Call({"MEMORY", "PURGE"}), "MEMORY PURGE");
}

void RedisServer::Checkpoint() {
  ValueOrFail(Call({"BGSAVE"}), "BGSAVE");
  std::string info;
  Await("BGSAVE", std::chrono::milliseconds(20), [&] {
    info = ValueOrFail(Call({"INFO", "persistence"}), "INFO");
    return info.find("rdb_bgsave_in_progress:0") != std::string::npos;
  });
  if (info.find("rdb_last_bgsave_status:ok") == std::string::npos) Fail("BGSAVE failed");
}

}  // namespace coppice::bench
