// The same work for each job queue, in its own protocol. One cycle is one round trip: it pushes a
// batch of jobs, leases a batch, and acks the batch that the cycle before leased.
#pragma once

#include <cstddef>
#include <functional>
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

// Runs a cycle on a connection of its own, checks every reply, and returns how many jobs it acked.
using JobCycle = std::function<size_t()>;

JobCycle CycleOf(const CoppiceServer& server, const JobBatch& batch);
// XADD, XREADGROUP and XACK. The stream must have the group "workers". Nothing is deleted.
JobCycle CycleOf(const RedisServer& server, const JobBatch& batch);
// It has just the default tube.
JobCycle CycleOf(const BeanstalkdServer& server, const JobBatch& batch);

}  // namespace coppice::bench
