// The same work for each job queue, in its own protocol. One cycle is one round trip: it pushes a
// batch of jobs, leases a batch, and acks the batch that the cycle before leased.
#pragma once

#include <cstddef>
#include <memory>
#include <string>

#include "bench/harness/coppice_server.h"
#include "bench/peers/beanstalkd_server.h"
#include "bench/peers/redis_server.h"

namespace coppice::bench {

struct JobBatch {
  std::string queue;
  std::string payload;
  size_t size = 0;
};

// One client, with a connection of its own.
class JobClient {
 public:
  virtual ~JobClient() = default;
  virtual void Send() = 0;
  // Checks every reply, and returns how many jobs were acked.
  virtual size_t Receive() = 0;
};

std::unique_ptr<JobClient> JobClientOf(const CoppiceServer& server, const JobBatch& batch);
// XADD, XREADGROUP and XACK. The stream must have the group "workers". Nothing is deleted.
std::unique_ptr<JobClient> JobClientOf(const RedisServer& server, const JobBatch& batch);
// It has just the default tube.
std::unique_ptr<JobClient> JobClientOf(const BeanstalkdServer& server, const JobBatch& batch);

}  // namespace coppice::bench
