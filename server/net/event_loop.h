// A thread that serves connections, with the io_context that it runs. Any thread may post work to
// it. Only its owner may stop it, and not from the loop's own thread.
#pragma once

#include <pthread.h>

#include <asio/executor_work_guard.hpp>
#include <asio/io_context.hpp>
#include <asio/steady_timer.hpp>
#include <thread>

namespace coppice::server {

class EventLoop {
 public:
  // Starts the thread. `thread_name` must outlive it, as a string literal does.
  explicit EventLoop(const char* thread_name) {
    // Asio opens the loop's own descriptors for its first timer or socket. This timer has that
    // happen now, because later the process may have no descriptors left.
    const asio::steady_timer first_timer(io_);

    thread_ = std::thread([this, thread_name] {
      pthread_setname_np(pthread_self(), thread_name);
      const auto keep_running = asio::make_work_guard(io_);
      io_.run();
    });
  }
  ~EventLoop() { Stop(); }

  asio::io_context& io() { return io_; }

  // Waits for the thread to end. Work that has not run by then never does, and is destroyed with
  // the loop.
  void Stop() {
    io_.stop();
    if (thread_.joinable()) thread_.join();
  }

 private:
  // Tells Asio that a single thread runs the context.
  static constexpr int kConcurrencyHint = 1;

  asio::io_context io_{kConcurrencyHint};
  std::thread thread_;
};

}  // namespace coppice::server
