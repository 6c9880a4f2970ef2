#include "storage/structures/memory/spares.h"

#include <algorithm>
#include <new>
#include <span>
#include <utility>

namespace coppice::heap {

Pool& SharedPool() {
  static auto* const pool = new Pool;
  return *pool;
}

void Spares::TrimDepot() {
  for (size_t bytes = Pool::kWordBytes; bytes <= kLargestBlockBytes; bytes += Pool::kWordBytes) {
    for (size_t i = 0; i < kDepotStacksPerSize / 8; ++i) FreeStack(TakeFromDepot(bytes), bytes);
  }
}

bool Spares::TryRefill(size_t block_bytes) {
  Stack*& stack = stacks_[SizeIndex(block_bytes)];
  if (Stack* filled = TakeFromDepot(block_bytes)) {
    delete stack;
    stack = filled;
    held_bytes_ += stack->count * block_bytes;
    return true;
  }

  if (stack == nullptr) stack = new (std::nothrow) Stack;
  if (stack == nullptr) return false;

  // About a page's worth repays the Pool's lock, and wastes little if the size is rare.
  constexpr size_t kRefillBytes = 4 << 10;
  const size_t wanted = std::min(kRefillBytes / block_bytes, kMaxStackBlocks);
  stack->count = SharedPool().Allocate(block_bytes, std::span(stack->blocks).first(wanted));
  held_bytes_ += stack->count * block_bytes;
  return stack->count > 0;
}

void Spares::KeepInNewStack(void* block, size_t block_bytes) {
  GiveToDepot(GiveUpStack(block_bytes), block_bytes);

  Stack*& stack = stacks_[SizeIndex(block_bytes)];
  stack = new (std::nothrow) Stack;
  if (stack == nullptr) {
    SharedPool().Free(block_bytes, std::span(&block, 1));
    return;
  }
  stack->blocks[0] = block;
  stack->count = 1;
  held_bytes_ += block_bytes;
}

void Spares::GiveAllToDepot() {
  for (size_t bytes = Pool::kWordBytes; bytes <= kLargestBlockBytes; bytes += Pool::kWordBytes) {
    GiveToDepot(GiveUpStack(bytes), bytes);
  }
}

Spares::Stack* Spares::GiveUpStack(size_t block_bytes) {
  Stack* stack = std::exchange(stacks_[SizeIndex(block_bytes)], nullptr);
  if (stack != nullptr) held_bytes_ -= stack->count * block_bytes;
  return stack;
}

Spares::Stack* Spares::TakeFromDepot(size_t block_bytes) {
  for (std::atomic<Stack*>& slot : depot[SizeIndex(block_bytes)]) {
    // Looking first avoids a write to a shared cache line for each empty slot.
    if (slot.load() == nullptr) continue;
    Stack* stack = slot.exchange(nullptr);
    if (stack != nullptr) return stack;
  }
  return nullptr;
}

void Spares::GiveToDepot(Stack* stack, size_t block_bytes) {
  if (stack == nullptr || stack->count == 0) {
    delete stack;
    return;
  }
  for (std::atomic<Stack*>& slot : depot[SizeIndex(block_bytes)]) {
    Stack* expected = nullptr;
    if (slot.load() == nullptr && slot.compare_exchange_strong(expected, stack)) return;
  }
  FreeStack(stack, block_bytes);
}

void Spares::FreeStack(Stack* stack, size_t block_bytes) {
  if (stack == nullptr) return;
  SharedPool().Free(block_bytes, std::span(stack->blocks).first(stack->count));
  delete stack;
}

}  // namespace coppice::heap
