// The server's settings. app/flags.h reads them, and docs/server.md says what each means.
#pragma once

#include <chrono>
#include <cstddef>
#include <string>

namespace coppice::server {

struct Config {
  // For each port. Half, because the write path has threads of its own.
  unsigned network_threads() const { return (threads + 1) / 2; }

  std::string listen = "127.0.0.1:7450";
  std::string resp_listen;
  std::string http_listen;
  size_t max_connections = 10'000;
  std::string token;
  std::string auth_file;
  std::string tls_cert;
  std::string tls_key;
  std::string tls_client_ca;
  std::string data_dir = "./coppice-data";
  bool in_memory = false;
  std::string sync = "always";
  size_t max_memory = 0;
  size_t query_memory = 0;
  size_t watch_history = 64 << 20;
  // For the requests and answers that are under way, on all ports together.
  size_t buffer_memory = size_t{1} << 30;
  size_t checkpoint_after = 256 << 20;
  std::string restore;
  bool check = false;
  bool repair = false;
  bool insecure = false;
  unsigned threads = 1;
  std::chrono::nanoseconds stall_timeout = std::chrono::seconds(60);
  std::string log_level = "info";
  std::string log_format = "text";
};

}  // namespace coppice::server
