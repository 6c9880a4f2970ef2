#include "client/load/batch_template.h"

#include <algorithm>
#include <utility>

namespace coppice::load {

BatchTemplate::BatchTemplate(const Dataset& dataset, std::string header, Encoder encode)
    : dataset_(dataset),
      encode_(std::move(encode)),
      header_bytes_(header.size()),
      bytes_(std::move(header)) {}

BatchTemplate::Shape BatchTemplate::ShapeOf(Operation operation) const {
  const auto sample = [&](char key, char value) {
    return encode_({.operation = operation}, std::string(dataset_.key_bytes, key),
                   std::string(dataset_.value_bytes, value));
  };
  // Two samples that differ in only one field have their first different byte where it starts.
  const std::string bytes = sample('a', 'a');
  const auto first_difference = [&](const std::string& other) -> std::optional<size_t> {
    if (other == bytes) return std::nullopt;
    return std::ranges::mismatch(bytes, other).in1 - bytes.begin();
  };
  return {bytes, first_difference(sample('b', 'a')), first_difference(sample('a', 'b'))};
}

void BatchTemplate::LayOut(std::span<const Step> steps) {
  bytes_.resize(header_bytes_);
  slots_.clear();
  for (const Step& step : steps) {
    slots_.push_back({step.operation, bytes_.size()});
    if (step.operation == Operation::kScan) {
      bytes_ += encode_(step, dataset_.Key(step.key), "");
    } else {
      bytes_ += step.operation == Operation::kGet ? get_.bytes : put_.bytes;
    }
  }
}

std::string_view BatchTemplate::Fill(std::span<const Step> steps) {
  const auto fits = [](const Step& step, const Slot& slot) {
    return step.operation == slot.operation && step.operation != Operation::kScan;
  };
  if (!std::ranges::equal(steps, slots_, fits)) LayOut(steps);
  for (size_t i = 0; i < steps.size(); ++i) {
    const Step& step = steps[i];
    if (step.operation == Operation::kScan) continue;
    const Shape& shape = step.operation == Operation::kGet ? get_ : put_;
    char* start = &bytes_[slots_[i].offset];
    if (shape.key_offset) dataset_.WriteKey(step.key, start + *shape.key_offset);
    if (shape.value_offset) dataset_.WriteValue(step.key, start + *shape.value_offset);
  }
  return bytes_;
}

}  // namespace coppice::load
