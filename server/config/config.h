// The server's settings. Each field is the flag of the same name: app/flags.h reads them, and
// docs/server.md describes them for users. A Config does not change once the server has started, so
// any thread may read it.
#pragma once

#include <chrono>
#include <cstddef>
#include <optional>
#include <string>

namespace coppice::server {

struct Config {
  // How many threads serve gRPC, and how many the Redis protocol. It is half of `threads`, rounded
  // up, because the write path has threads of its own.
  unsigned network_threads() const { return (threads + 1) / 2; }

  // Ports. Each address is HOST:PORT, where port 0 lets the system pick one, or unix:PATH.

  // Where gRPC is served.
  std::string listen = "127.0.0.1:7450";
  // Where the Redis protocol is served. Empty if it is not.
  std::string resp_listen;
  // Where health, metrics and the dashboard are served. Empty if they are not.
  std::string http_listen;
  // The limit for all ports together. ReadConfig lowers the default if so many connections would
  // not fit in `buffer_memory`.
  size_t max_connections = 10'000;
  // A call is ended if its client stops reading, or stops within a request, for this long.
  std::chrono::nanoseconds stall_timeout = std::chrono::seconds(60);

  // Security. An empty string means that the setting is not in use.

  // One token that may do everything.
  std::string token;
  // The path of a file that lists tokens, and what each may do.
  std::string auth_file;
  // The paths of the server's certificate chain and of its key. With them, every port needs TLS.
  std::string tls_cert;
  std::string tls_key;
  // The path of the authority that must have signed each client's certificate.
  std::string tls_client_ca;
  // Allows an address that other machines can reach, even though nothing authenticates clients.
  bool insecure = false;
  // The permissions of the file of each unix:PATH.
  unsigned socket_mode = 0600;

  // Storage.

  // Where the log and the checkpoint are kept.
  std::string data_dir = "./coppice-data";
  // Keeps no files, so `data_dir` is unused and the data ends with the process.
  bool in_memory = false;
  // "always" syncs the log before a write is acknowledged, and "interval" once a second.
  std::string sync = "always";
  // A checkpoint is taken when the log has this many bytes, and twice those of the last checkpoint.
  size_t checkpoint_after = 256 << 20;
  // The path of a backup to start from. Empty for an ordinary start.
  std::string restore;

  // Tasks that work on `data_dir` and exit, instead of serving. At most one is set.

  // Verifies the data, and changes nothing.
  bool check = false;
  // Salvages damaged data, and keeps the original files.
  bool repair = false;

  // Memory budgets, in bytes. ReadConfig replaces these defaults by shares
  // of the machine's memory; see app/memory_budgets.h.

  // For the data. Past it, writes that would grow the data are refused.
  size_t max_memory = 0;
  // For all running queries together.
  size_t query_memory = 0;
  // For cached columns, which take only room that the data leaves free within `max_memory`. If it
  // is not set, they may take a quarter of that.
  std::optional<size_t> column_cache;
  // For the latest changes, which are kept for watchers.
  size_t watch_history = 64 << 20;
  // For connections, and the requests and answers that are under way, on all ports together.
  size_t buffer_memory = size_t{1} << 30;

  // Threads.

  // How many threads do parallel work. ReadConfig's default is the number of usable cores.
  unsigned threads = 1;

  // Logging, which goes to standard error.

  // The least severe messages to log: "trace", "debug", "info", "warn", "error", or "off" for none.
  std::string log_level = "info";
  // "text" or "json".
  std::string log_format = "text";
};

}  // namespace coppice::server
