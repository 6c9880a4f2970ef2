#include "storage/query/columns/kernels.h"

#include <array>
#include <bit>
#include <climits>
#include <cstring>

// Highway includes this file once more for each kind of processor.
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "storage/query/columns/kernels.cc"
#include <hwy/foreach_target.h>
// This must come after foreach_target.h.
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace coppice::query::kernels::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

// No vector is longer than a block, so a block is a whole number of vectors.
using ByteLanes = hn::CappedTag<uint8_t, kRowsPerBlock>;
using IntegerLanes = hn::CappedTag<int64_t, kRowsPerBlock>;
using RealLanes = hn::Rebind<double, IntegerLanes>;

// Highway keeps a mask's bits in bytes, with the first lane in the lowest bit of the first byte.
using MaskBytes = std::array<uint8_t, sizeof(uint64_t)>;
static_assert(std::endian::native == std::endian::little);

template <class Lanes>
HWY_INLINE uint64_t BitsOf(Lanes lanes, hn::Mask<Lanes> mask) {
  MaskBytes bytes{};
  hn::StoreMaskBits(lanes, mask, bytes.data());

  // A load of more bytes than were just stored would have to wait for that store.
  uint64_t bits = 0;
  std::memcpy(&bits, bytes.data(), (hn::Lanes(lanes) + CHAR_BIT - 1) / CHAR_BIT);
  return bits;
}

// Loads the words from `row` on, as integers or as reals.
template <class Lanes>
HWY_INLINE hn::Vec<Lanes> LoadAs(Lanes lanes, Words words, size_t row) {
  return hn::BitCast(lanes, hn::LoadU(IntegerLanes(), &words[row]));
}

void FindBytes(const uint8_t* bytes, uint8_t sought, std::span<uint64_t> found) {
  const ByteLanes lanes;
  for (size_t block = 0; block < found.size(); ++block) {
    uint64_t bits = 0;
    for (size_t i = 0; i < kRowsPerBlock; i += hn::Lanes(lanes)) {
      const auto loaded = hn::LoadU(lanes, bytes + block * kRowsPerBlock + i);
      bits |= BitsOf(lanes, hn::Eq(loaded, hn::Set(lanes, sought))) << i;
    }
    found[block] = bits;
  }
}

template <class Lanes>
HWY_INLINE void FindOrder(Lanes lanes, Words left, Words right, Order& order) {
  for (size_t block = 0; block < BlocksFor(left.size()); ++block) {
    uint64_t less = 0;
    uint64_t greater = 0;
    for (size_t i = 0; i < kRowsPerBlock; i += hn::Lanes(lanes)) {
      const auto a = LoadAs(lanes, left, block * kRowsPerBlock + i);
      const auto b = LoadAs(lanes, right, block * kRowsPerBlock + i);
      less |= BitsOf(lanes, hn::Lt(a, b)) << i;
      greater |= BitsOf(lanes, hn::Lt(b, a)) << i;
    }
    order.less.blocks()[block] = less;
    order.greater.blocks()[block] = greater;
  }
}

void FindOrderOfIntegers(Words left, Words right, Order& order) {
  FindOrder(IntegerLanes(), left, right, order);
}

void FindOrderOfReals(Words left, Words right, Order& order) {
  FindOrder(RealLanes(), left, right, order);
}

void StoreAsReals(Words words, std::span<const uint64_t> integers, int64_t* reals) {
  const IntegerLanes lanes;
  for (size_t row = 0; row < words.size(); row += hn::Lanes(lanes)) {
    const uint64_t bits = integers[row / kRowsPerBlock] >> (row % kRowsPerBlock);
    const auto bytes = std::bit_cast<MaskBytes>(bits);
    const auto is_integer = hn::LoadMaskBits(lanes, bytes.data());

    const auto loaded = LoadAs(lanes, words, row);
    const auto converted = hn::BitCast(lanes, hn::ConvertTo(RealLanes(), loaded));
    hn::StoreU(hn::IfThenElse(is_integer, converted, loaded), lanes, reals + row);
  }
}

// A division by zero gives NaN.
HWY_INLINE hn::Vec<RealLanes> Apply(Op op, hn::Vec<RealLanes> a, hn::Vec<RealLanes> b) {
  const RealLanes lanes;
  if (op == Op::kAdd) return hn::Add(a, b);
  if (op == Op::kSubtract) return hn::Sub(a, b);
  if (op == Op::kMultiply) return hn::Mul(a, b);
  return hn::IfThenElse(hn::Eq(b, hn::Zero(lanes)), hn::NaN(lanes), hn::Div(a, b));
}

void StoreResults(Op op, Words left, Words right, Reals& results) {
  const RealLanes lanes;
  for (size_t block = 0; block < BlocksFor(left.size()); ++block) {
    uint64_t undefined = 0;
    for (size_t i = 0; i < kRowsPerBlock; i += hn::Lanes(lanes)) {
      const size_t row = block * kRowsPerBlock + i;
      const auto result = Apply(op, LoadAs(lanes, left, row), LoadAs(lanes, right, row));
      undefined |= BitsOf(lanes, hn::IsNaN(result)) << i;
      hn::StoreU(hn::BitCast(IntegerLanes(), result), IntegerLanes(), &results.words[row]);
    }
    results.undefined.blocks()[block] = undefined;
  }
}

}  // namespace coppice::query::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace coppice::query::kernels {

HWY_EXPORT(FindBytes);
HWY_EXPORT(FindOrderOfIntegers);
HWY_EXPORT(FindOrderOfReals);
HWY_EXPORT(StoreAsReals);
HWY_EXPORT(StoreResults);

RowMask RowsOfType(std::span<const Value::Type> types, Value::Type type) {
  RowMask rows = RowMask::NoneOf(types.size());
  const auto* bytes = reinterpret_cast<const uint8_t*>(types.data());
  HWY_DYNAMIC_DISPATCH(FindBytes)(bytes, static_cast<uint8_t>(type), rows.blocks());
  return rows;
}

Order OrderIntegers(Words left, Words right) {
  Order order{.less = RowMask::NoneOf(left.size()), .greater = RowMask::NoneOf(left.size())};
  HWY_DYNAMIC_DISPATCH(FindOrderOfIntegers)(left, right, order);
  return order;
}

Order OrderReals(Words left, Words right) {
  Order order{.less = RowMask::NoneOf(left.size()), .greater = RowMask::NoneOf(left.size())};
  HWY_DYNAMIC_DISPATCH(FindOrderOfReals)(left, right, order);
  return order;
}

std::vector<int64_t> ConvertToReals(Words words, const RowMask& integers) {
  std::vector<int64_t> reals(words.size());
  HWY_DYNAMIC_DISPATCH(StoreAsReals)(words, integers.blocks(), reals.data());
  return reals;
}

Reals CalculateReals(Op op, Words left, Words right) {
  Reals results{.words = std::vector<int64_t>(left.size()),
                .undefined = RowMask::NoneOf(left.size())};
  HWY_DYNAMIC_DISPATCH(StoreResults)(op, left, right, results);
  return results;
}

}  // namespace coppice::query::kernels
#endif
