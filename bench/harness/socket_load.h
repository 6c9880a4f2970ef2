// Drives a workload over bare sockets, with one epoll loop a thread. The drivers for Redis and for
// Kv.Pipeline share it, so that neither pays for a client library, and both wait alike.
#pragma once

#include <functional>
#include <memory>
#include <span>

#include "absl/status/status.h"
#include "client/load/meter.h"
#include "client/load/workload.h"

namespace coppice::bench {

// One connection, with at most one batch in flight. It throws when something goes wrong.
class SocketClient {
 public:
  virtual ~SocketClient() = default;

  [[nodiscard]] virtual int descriptor() const = 0;
  // The steps last until they are answered.
  virtual void Send(std::span<const load::Step> steps) = 0;
  // Reads once, through `buffer`. Returns true if that completed the answer to a batch.
  virtual bool Receive(std::span<char> buffer) = 0;
};

// Does one thread's share of a workload, as a load::Driver must.
absl::Status DriveSockets(const load::Workload& workload, load::Meter& meter,
                          const std::function<std::unique_ptr<SocketClient>()>& connect);

}  // namespace coppice::bench
