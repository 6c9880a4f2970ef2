// MergeArray alone: against other priority queues, and the experiments of Coulombe's thesis.
#include <benchmark/benchmark.h>
#include <tbb/concurrent_priority_queue.h>

#include <algorithm>
#include <atomic>
#include <deque>
#include <mutex>
#include <numeric>
#include <queue>
#include <random>
#include <thread>
#include <vector>

#include "storage/state/queue/backlog.h"
#include "storage/structures/merge_array/priority_queue.h"
#include "storage/structures/union_find/union_find.h"

namespace coppice::bench {
namespace {

struct OurQueue {
  void Push(uint64_t item) { queue.Push(item); }
  bool Pop() { return queue.Pop(Order::kRelaxed).has_value(); }

  MergeablePriorityQueue<uint64_t, kQueueWidth> queue;
};

struct LockedQueue {
  void Push(uint64_t item) {
    const std::lock_guard lock(mutex);
    queue.push(item);
  }
  bool Pop() {
    const std::lock_guard lock(mutex);
    if (queue.empty()) return false;
    queue.pop();
    return true;
  }

  std::mutex mutex;
  std::priority_queue<uint64_t, std::vector<uint64_t>, std::greater<>> queue;
};

struct TbbQueue {
  void Push(uint64_t item) { queue.push(item); }
  bool Pop() {
    uint64_t item = 0;
    return queue.try_pop(item);
  }

  tbb::concurrent_priority_queue<uint64_t, std::greater<>> queue;
};

template <class Contestant>
void PushAndPop(benchmark::State& state) {
  static std::unique_ptr<Contestant> queue;
  std::mt19937_64 random(state.thread_index());
  if (state.thread_index() == 0) {
    queue = std::make_unique<Contestant>();
    for (int64_t i = 0; i < state.range(0); ++i) queue->Push(random());
  }
  while (state.KeepRunning()) {
    queue->Push(random());
    if (!queue->Pop()) state.SkipWithError("the queue was empty");
  }
  state.SetItemsProcessed(2 * state.iterations());
}

// 1.1M relaxed pops of 2M shuffled items, at the server's width.
void RelaxedRanks(benchmark::State& state) {
  constexpr size_t kWindow = 100'000;
  std::vector<size_t> items(2'000'000);
  std::iota(items.begin(), items.end(), 0);
  std::ranges::shuffle(items, std::mt19937_64(1));
  std::vector<double> sums(11);
  while (state.KeepRunning()) {
    MergeablePriorityQueue<size_t, kQueueWidth> queue;
    for (const size_t item : items) queue.Push(item);
    std::vector<bool> gone(items.size());
    for (size_t pops = 0, least = 0; pops < sums.size() * kWindow; ++pops) {
      const size_t item = *queue.Pop(Order::kRelaxed);
      sums[pops / kWindow] += std::count(gone.begin() + least, gone.begin() + item, false);
      for (gone[item] = true; gone[least];) ++least;
    }
  }
  state.counters = {
      {"early", sums.front() / kWindow}, {"late", sums.back() / kWindow}, {"width", kQueueWidth}};
}

void OnTwoThreads(const std::function<void(int thread)>& work) {
  const std::jthread other(work, 1);
  work(0);
}

// Its Algorithm 23, with two threads for its eighty. Ranks count from 1.
void Theorem10(benchmark::State& state) {
  constexpr size_t kWidth = 80;
  std::vector<size_t> items(kWidth * 1000);
  std::iota(items.begin(), items.end(), 1);
  std::mt19937_64 random(1);
  double mean = 0;
  double worst = 0;
  while (state.KeepRunning()) {
    std::ranges::shuffle(items, random);
    MergeArray<BlockHeap<size_t>, kWidth> lanes;
    OnTwoThreads([&](int thread) {
      for (size_t i = thread; i < items.size(); i += 2) {
        lanes.ApplyUntil([&](auto& heap, size_t) {
          heap.Push(items[i]);
          return true;
        });
      }
    });
    lanes.ApplyToAll([&](const auto& heaps) {
      for (const auto* heap : heaps) mean += static_cast<double>(heap->Top()) / kWidth;
      worst += std::ranges::max(heaps, {}, &BlockHeap<size_t>::Top)->Top();
    });
  }
  double harmonic = 0;
  for (size_t i = 1; i <= kWidth; ++i) harmonic += 1.0 / i;
  state.counters = {{"mean", mean / state.iterations()},
                    {"mean_predicted", kWidth},
                    {"worst", worst / state.iterations()},
                    {"worst_predicted", kWidth * harmonic}};
}

constexpr uint32_t kNodes = 2000;

struct Edge {
  friend auto operator<=>(const Edge&, const Edge&) = default;
  double weight;
  uint32_t from;
  uint32_t to;
};

std::vector<Edge> RandomGraph() {
  std::mt19937_64 random(1);
  std::uniform_real_distribution<double> uniform;
  std::vector<Edge> edges;
  for (uint32_t from = 0; from < kNodes; ++from) {
    for (uint32_t to = 0; to < from; ++to) {
      if (uniform(random) < 0.2) edges.push_back({uniform(random), from, to});
    }
  }
  return edges;
}

void Kruskal(benchmark::State& state) {
  std::vector<Edge> edges = RandomGraph();
  double weight = 0;
  while (state.KeepRunning()) {
    std::ranges::sort(edges);
    UnionFind trees(kNodes);
    for (const Edge& edge : edges) weight += trees.Unite(edge.from, edge.to) ? edge.weight : 0;
  }
  state.counters["weight"] = weight;
}

// Its Algorithm 20. A thread also stops at an empty queue, so a graph in parts cannot hang it.
void Sollin(benchmark::State& state, Order order) {
  std::deque<MergeablePriorityQueue<Edge, kQueueWidth>> queues(kNodes);
  for (const Edge& edge : RandomGraph()) {
    queues[edge.from].Push(edge);
    queues[edge.to].Push(edge);
  }
  std::atomic<uint32_t> joined = 0;
  std::atomic<double> weight = 0;
  while (state.KeepRunning()) {
    OnTwoThreads([&](int thread) {
      for (std::mt19937 random(thread); joined < kNodes - 1;) {
        const std::optional<Edge> edge = queues[random() % kNodes].Pop(order);
        if (!edge) return;
        if (!queues[edge->from].Merge(queues[edge->to])) continue;
        ++joined;
        weight += edge->weight;
      }
    });
  }
  if (joined != kNodes - 1) state.SkipWithError("the tree does not span the graph");
  state.counters["weight"] = weight.load();
}

void TwoSizes(benchmark::internal::Benchmark* run) {
  run->ArgName("items")->Arg(1000)->Arg(1'000'000)->ThreadRange(1, 2)->UseRealTime();
}

BENCHMARK(PushAndPop<OurQueue>)->Name("push_pop/merge_array")->Apply(TwoSizes);
BENCHMARK(PushAndPop<LockedQueue>)->Name("push_pop/locked")->Apply(TwoSizes);
BENCHMARK(PushAndPop<TbbQueue>)->Name("push_pop/tbb")->Apply(TwoSizes);
BENCHMARK(RelaxedRanks)->Name("rank_error")->Iterations(1);
BENCHMARK(Theorem10)->Name("theorem_10")->Iterations(100);
BENCHMARK(Kruskal)->Name("kruskal")->Iterations(1);
BENCHMARK_CAPTURE(Sollin, , Order::kStrict)->Name("sollin/strict")->Iterations(1)->UseRealTime();
BENCHMARK_CAPTURE(Sollin, , Order::kRelaxed)->Name("sollin/relaxed")->Iterations(1)->UseRealTime();

}  // namespace
}  // namespace coppice::bench
