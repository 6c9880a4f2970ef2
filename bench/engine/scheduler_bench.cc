// The work-stealing tree on the workloads of Prokopec's thesis, against oneTBB and a plain loop.
#include <benchmark/benchmark.h>
#include <tbb/blocked_range.h>
#include <tbb/parallel_reduce.h>
#include <tbb/task_arena.h>

#include <cmath>
#include <functional>
#include <string>

#include "scheduler/scheduler.h"

namespace coppice::bench {
namespace {

// All contestants call the same machine code, so that only the sharing of the work differs.
struct Workload {
  const char* name;
  size_t count;
  uint64_t (*sum)(size_t begin, size_t end);
};

template <size_t (*kCost)(size_t)>
[[gnu::noinline]] uint64_t SumOf(size_t begin, size_t end) {
  uint64_t sum = 0;
  for (size_t i = begin; i < end; ++i) {
    uint64_t bits = i + 1;
    for (size_t steps = kCost(i); steps > 0; --steps) bits = bits * 0x9E3779B97F4A7C15 ^ bits >> 29;
    sum += bits;
  }
  return sum;
}

size_t Uniform(size_t) { return 1; }
size_t Triangular(size_t i) { return i; }
// The last 3% of the indexes have nearly all the work.
size_t Step(size_t i) { return i < 993 ? 1 : 1'000'000; }
size_t Exponential(size_t i) {
  return static_cast<size_t>(std::exp2(static_cast<double>(i) / 100));
}

constexpr std::array<Workload, 4> kWorkloads = {{{"uniform", 50'000'000, SumOf<Uniform>},
                                                 {"triangular", 8000, SumOf<Triangular>},
                                                 {"step", 1024, SumOf<Step>},
                                                 {"exponential", 1800, SumOf<Exponential>}}};

void Measure(benchmark::State& state, const Workload& workload,
             const std::function<uint64_t()>& sum) {
  const uint64_t expected = workload.sum(0, workload.count);
  while (state.KeepRunning()) {
    if (sum() != expected) state.SkipWithError("the sum is wrong");
  }
  state.SetItemsProcessed(state.iterations());
}

void OnTree(benchmark::State& state, const Workload& workload, unsigned workers) {
  Scheduler scheduler(workers);
  const auto kernel = [&](uint64_t& sum, size_t begin, size_t end) {
    sum += workload.sum(begin, end);
  };
  Measure(state, workload,
          [&] { return scheduler.Reduce<uint64_t>(workload.count, kernel, std::plus()); });
}

void OnTbb(benchmark::State& state, const Workload& workload) {
  tbb::task_arena arena(2);
  const auto kernel = [&](const tbb::blocked_range<size_t>& range, uint64_t sum) {
    return sum + workload.sum(range.begin(), range.end());
  };
  Measure(state, workload, [&] {
    return arena.execute([&] {
      return tbb::parallel_reduce(tbb::blocked_range<size_t>(0, workload.count), uint64_t{0},
                                  kernel, std::plus());
    });
  });
}

void InALoop(benchmark::State& state, const Workload& workload) {
  Measure(state, workload, [&] { return workload.sum(0, workload.count); });
}

const bool kRegistered = [] {
  for (const Workload& workload : kWorkloads) {
    const auto add = [&](const char* contestant, auto run, auto... arguments) {
      const std::string name = std::string("loop/") + workload.name + "/" + contestant;
      benchmark::RegisterBenchmark(name.c_str(), run, workload, arguments...)->UseRealTime();
    };
    add("tree", OnTree, 2);
    add("tbb", OnTbb);
    add("one_worker", OnTree, 1);
    add("plain", InALoop);
  }
  return true;
}();

}  // namespace
}  // namespace coppice::bench
