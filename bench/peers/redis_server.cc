#include "bench/peers/redis_server.h"

#include <hiredis/hiredis.h>

#include <algorithm>
#include <memory>

#include "bench/harness/failure.h"

namespace coppice::bench {

std::vector<std::string> RedisServer::Command() const {
  std::vector<std::string> command = {"redis-server"};
  const auto set = [&](const char* option, const std::string& value) {
    command.insert(command.end(), {option, value});
  };
  set("--bind", "127.0.0.1");
  set("--port", std::to_string(port().number()));
  set("--dir", data_directory());
  set("--save", "");
  // The values do not compress, so trying would only cost time.
  set("--rdbcompression", "no");
  if (persistence_ == Persistence::kEveryWrite) {
    set("--appendonly", "yes");
    set("--appendfsync", "always");
    set("--auto-aof-rewrite-percentage", "0");
  }
  return command;
}

void RedisServer::Connect() { connection_ = ValueOrFail(ConnectToRedis(port().number()), name()); }

absl::StatusOr<std::string> RedisServer::Call(std::vector<const char*> words) {
  const std::unique_ptr<redisReply, void (*)(void*)> reply(
      static_cast<redisReply*>(
          redisCommandArgv(connection_->get(), words.size(), words.data(), nullptr)),
      freeReplyObject);
  if (reply == nullptr) return absl::InternalError((*connection_)->errstr);
  if (reply->type == REDIS_REPLY_INTEGER) return std::to_string(reply->integer);
  if (reply->str == nullptr) return "";
  std::string text(reply->str, reply->len);
  if (reply->type != REDIS_REPLY_ERROR) return text;
  return text.starts_with("LOADING") ? absl::UnavailableError(text) : absl::InternalError(text);
}

absl::StatusOr<std::string> RedisServer::Get(const std::string& key) {
  return Call({"GET", key.c_str()});
}

absl::StatusOr<load::LoadResult> RedisServer::Drive(const load::Workload& workload) {
  return DriveRedis(port().number(), workload, layout_);
}

void RedisServer::PutAll(size_t count, Text key, Text value) {
  for (size_t next = 0; next < count;) {
    std::vector<std::string> texts = {"MSET"};
    for (; next < count && texts.size() < 2000; ++next) {
      texts.insert(texts.end(), {key(next), value(next)});
    }
    std::vector<const char*> words(texts.size());
    std::ranges::transform(texts, words.begin(), &std::string::c_str);
    ValueOrFail(Call(words), "MSET");
  }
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
