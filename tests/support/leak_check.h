// Finds leaks of the engine's nodes and entries, by comparing its count of live bytes.
#pragma once

#include <gtest/gtest.h>

#include "storage/structures/memory/epoch.h"
#include "storage/structures/memory/heap.h"

namespace coppice::testing {

inline size_t SettledBytes() {
  epoch::Drain();
  return heap::LiveBytes();
}

// Fails the test unless every node and entry made in its lifetime is freed by its end.
class LeakCheck {
 public:
  ~LeakCheck() { EXPECT_EQ(SettledBytes(), baseline_) << "nodes were leaked, or freed twice"; }

 private:
  const size_t baseline_ = SettledBytes();
};

}  // namespace coppice::testing
