// The Pool against a map of the blocks that are in use.
#include "storage/structures/memory/pool.h"

#include <gtest/gtest.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cstring>
#include <map>
#include <random>
#include <thread>
#include <vector>

#include "storage/structures/memory/chunk.h"

namespace coppice::heap {
namespace {

struct Block {
  char* begin;
  size_t bytes;
  char filling;
};

// One thread's blocks. Each is filled with a byte of its own, which must still be there at its end.
class Blocks {
 public:
  Blocks(Pool& pool, uint64_t seed) : pool_(pool), random_(seed) {}

  size_t bytes() const { return bytes_; }
  const std::vector<Block>& all() const { return blocks_; }

  void Allocate(size_t bytes, size_t count = 1) {
    std::vector<void*> addresses(count);
    addresses.resize(pool_.Allocate(bytes, addresses));
    ASSERT_FALSE(addresses.empty());
    for (void* address : addresses) {
      ASSERT_EQ(reinterpret_cast<uintptr_t>(address) % Pool::kWordBytes, 0);
      const auto filling = static_cast<char>(random_());
      std::memset(address, filling, bytes);
      blocks_.push_back({.begin = static_cast<char*>(address), .bytes = bytes, .filling = filling});
      bytes_ += bytes;
    }
  }

  void FreeAny() {
    std::swap(blocks_[random_() % blocks_.size()], blocks_.back());
    const Block block = blocks_.back();
    blocks_.pop_back();
    ASSERT_EQ(std::count(block.begin, block.begin + block.bytes, block.filling), block.bytes);
    pool_.Free(block.bytes, std::array<void*, 1>{block.begin});
    bytes_ -= block.bytes;
  }

  void FreeDownTo(size_t bytes) {
    while (bytes_ > bytes) FreeAny();
  }

  // Small sizes are as likely as large ones, to the nearest power of two.
  size_t AnySize() {
    const size_t most_words = (Pool::kLargestBlockBytes / Pool::kWordBytes) >> (random_() % 13);
    return Pool::kWordBytes * (1 + random_() % most_words);
  }

  void ActAtRandom(int steps) {
    for (int step = 0; step < steps; ++step) {
      const size_t dice = random_() % 1000;
      if (dice < 1) {
        pool_.ReturnAllPages();
      } else if (dice < 3) {
        pool_.ReturnUnusedPages();
      } else if (dice < 300 || blocks_.empty()) {
        Allocate(AnySize(), 1 + random_() % 4);
      } else {
        FreeAny();
      }
    }
  }

 private:
  Pool& pool_;
  std::mt19937_64 random_;
  std::vector<Block> blocks_;
  size_t bytes_ = 0;
};

size_t ResidentBytesOf(const Chunk& chunk) {
  const auto page_bytes = static_cast<size_t>(sysconf(_SC_PAGESIZE));
  std::vector<unsigned char> pages(Chunk::kBytes / page_bytes);
  EXPECT_EQ(mincore(const_cast<Chunk*>(&chunk), Chunk::kBytes, pages.data()), 0);
  return page_bytes * std::ranges::count_if(pages, [](unsigned char page) { return page & 1; });
}

TEST(Pool, BlocksKeepTheirBytesAndAllMemoryGoesBack) {
  for (uint64_t seed = 0; seed < 4; ++seed) {
    Pool pool;
    Blocks blocks(pool, seed);
    blocks.ActAtRandom(40'000);

    std::map<char*, size_t> by_address;
    for (const Block& block : blocks.all()) by_address[block.begin] = block.bytes;
    const char* previous_end = nullptr;
    for (const auto& [begin, bytes] : by_address) {
      ASSERT_GE(begin, previous_end) << "seed " << seed;
      previous_end = begin + bytes;
    }

    blocks.FreeDownTo(0);
    pool.ReturnAllPages();
    EXPECT_EQ(pool.mapped_bytes(), 0) << "seed " << seed;
  }
}

TEST(Pool, ThreadsShareIt) {
  Pool pool;
  {
    const std::jthread mapper(
        [&](const std::stop_token& stop) { pool.MapChunksAheadFor(std::chrono::hours(1), stop); });
    std::array<std::jthread, 3> threads;
    for (uint64_t seed = 0; seed < threads.size(); ++seed) {
      threads[seed] = std::jthread([&pool, seed] {
        Blocks blocks(pool, seed);
        blocks.ActAtRandom(20'000);
        blocks.FreeDownTo(0);
      });
    }
  }
  pool.ReturnAllPages();
  EXPECT_EQ(pool.mapped_bytes(), 0);
}

// Threads that find the pool empty at the same moment each add a chunk.
TEST(Pool, ChunksThatAreAddedAtOnceAllGoBack) {
  constexpr size_t kThreads = 4;
  for (int round = 0; round < 200; ++round) {
    Pool pool;
    {
      std::atomic<size_t> started = 0;
      std::array<std::jthread, kThreads> threads;
      for (std::jthread& thread : threads) {
        thread = std::jthread([&] {
          ++started;
          while (started < kThreads) std::this_thread::yield();
          Blocks blocks(pool, round);
          blocks.Allocate(Pool::kWordBytes);
          blocks.FreeDownTo(0);
        });
      }
    }
    pool.ReturnAllPages();
    ASSERT_EQ(pool.mapped_bytes(), 0) << "round " << round;
  }
}

// With size classes, the room of the old values would be of no use to the new ones.
TEST(Pool, WastesLittleWhileTheSizeOfValuesDrifts) {
  constexpr size_t kDataBytes = 32 << 20;
  Pool pool;
  Blocks blocks(pool, /*seed=*/1);
  std::mt19937_64 random(1);
  size_t most_mapped_bytes = 0;
  for (size_t usual_words = 40; usual_words < 600; usual_words += usual_words / 8) {
    for (size_t written = 0; written < kDataBytes / 2;) {
      const size_t bytes = Pool::kWordBytes * (usual_words / 2 + random() % usual_words);
      blocks.FreeDownTo(kDataBytes);
      blocks.Allocate(bytes);
      written += bytes;
    }
    most_mapped_bytes = std::max(most_mapped_bytes, pool.mapped_bytes());
  }
  EXPECT_LE(most_mapped_bytes, kDataBytes + kDataBytes / 4);

  blocks.FreeDownTo(0);
  pool.ReturnAllPages();
}

TEST(Pool, ReturnsPagesBetweenBlocksOnceTheyHaveLainUnused) {
  Pool pool;
  Blocks blocks(pool, /*seed=*/1);
  blocks.Allocate(/*bytes=*/1000, /*count=*/2000);
  blocks.FreeDownTo(10 * 1000);
  const Chunk& chunk = Chunk::Containing(blocks.all().front().begin);

  pool.ReturnUnusedPages();
  EXPECT_GT(ResidentBytesOf(chunk), 1'900'000);
  pool.ReturnUnusedPages();
  EXPECT_LT(ResidentBytesOf(chunk), Chunk::kBytes / 2);

  blocks.FreeDownTo(0);
  pool.ReturnAllPages();
}

}  // namespace
}  // namespace coppice::heap
