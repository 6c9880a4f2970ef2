// Builds the requests of a load by copying bytes, so that the generator stays cheaper than the
// server that it measures.
#pragma once

#include <array>
#include <cstddef>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "client/load/workload.h"

namespace coppice::load {

// A get and a put are serialized once, and then copied and filled with each step's key and value,
// which works because their widths are fixed. It suits any format in which a batch is a header
// followed by its steps, as in RESP or a repeated field of Protocol Buffers. A batch with the same
// operations as the last is written over it.
class BatchTemplate {
 public:
  // Serializes one step. Key and value may each appear once. It is called anew for each scan.
  using Encoder =
      std::function<std::string(const Step&, const std::string& key, const std::string& value)>;

  BatchTemplate(const Dataset& dataset, std::string header, Encoder encode);

  // The bytes last until the next call.
  std::string_view Fill(std::span<const Step> steps);

 private:
  struct Shape {
    std::string bytes;
    std::optional<size_t> key_offset;
    std::optional<size_t> value_offset;
  };

  // Where a step of the last batch begins.
  struct Slot {
    Operation operation;
    size_t offset;
  };

  [[nodiscard]] Shape ShapeOf(Operation operation) const;
  void LayOut(std::span<const Step> steps);

  Dataset dataset_;
  Encoder encode_;
  size_t header_bytes_;
  std::string bytes_;
  std::vector<Slot> slots_;
  Shape get_ = ShapeOf(Operation::kGet);
  Shape put_ = ShapeOf(Operation::kPut);
};

}  // namespace coppice::load
