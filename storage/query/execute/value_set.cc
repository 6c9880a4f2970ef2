#include "storage/query/execute/value_set.h"

#include <cmath>
#include <vector>

namespace coppice::query {
namespace {

bool EqualsAnInteger(double real) {
  constexpr double kLeastInteger = -0x1p63;
  return real >= kLeastInteger && real < -kLeastInteger && std::trunc(real) == real;
}

}  // namespace

void ValueSet::Add(const Value& value, Reservation& memory) {
  if (value.is_text()) {
    AddText(HashKey(value.text), memory);
    return;
  }

  bool is_new = false;
  if (value.is_integer()) {
    is_new = integers_.insert(value.integer).second;
  } else if (EqualsAnInteger(value.real)) {
    is_new = integers_.insert(static_cast<int64_t>(value.real)).second;
  } else {
    is_new = other_reals_.insert(value.real).second;
  }
  if (is_new) memory.Add(kSlotsPerElement * sizeof(int64_t));
}

void ValueSet::AddText(HashedKey text, Reservation& memory) {
  const bool is_new = texts_.FindOrAdd(text).is_new;
  if (is_new) memory.Add(text.bytes.size() + Dictionary::kBytesPerText);
}

// The rows only mark their texts, and then each different text is added once.
void ValueSet::AddRows(const Column& values, std::span<const uint32_t> rows, Reservation& memory) {
  const Texts& texts = values.texts();
  std::vector<uint8_t> is_used(texts.size());
  for (const size_t row : rows) {
    const Value::Type type = values.types()[row];
    if (type == Value::Type::kText) {
      is_used[values.words()[row]] = 1;
    } else if (type != Value::Type::kNull) {
      Add(values[row], memory);
    }
  }

  Dictionary::Burst burst;
  size_t burst_begin = 0;
  for (size_t code = 0; code < texts.size(); ++code) {
    if (is_used[code] == 0) continue;
    if (code >= burst_begin + burst.size()) {
      burst = texts_.PrepareBurst(texts, code);
      burst_begin = code;
    }
    AddText(burst[code - burst_begin], memory);
  }
}

void ValueSet::AddAll(const ValueSet& other, const std::stop_token& stop) {
  for (const int64_t integer : other.integers_) {
    if (stop.stop_requested()) return;
    integers_.insert(integer);
  }
  for (const double real : other.other_reals_) {
    if (stop.stop_requested()) return;
    other_reals_.insert(real);
  }
  for (size_t first = 0; first < other.texts_.size(); first += Dictionary::kTextsPerBurst) {
    if (stop.stop_requested()) return;
    for (const HashedKey text : texts_.PrepareBurst(other.texts_.texts(), first)) {
      texts_.FindOrAdd(text);
    }
  }
}

}  // namespace coppice::query
