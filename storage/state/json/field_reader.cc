#include "storage/state/json/field_reader.h"

#include <algorithm>
#include <cassert>
#include <utility>

#include "storage/state/json/conversion.h"
#include "storage/state/json/field_finder.h"
#include "storage/state/json/tree.h"

namespace coppice {

FieldReader::FieldReader(std::vector<JsonPath> paths, std::stop_token stop)
    : paths_(std::move(paths)),
      stop_(std::move(stop)),
      buffers_(paths_.size()),
      finder_(std::make_unique<FieldFinder>(paths_)) {}

FieldReader::FieldReader(FieldReader&&) noexcept = default;
FieldReader& FieldReader::operator=(FieldReader&&) noexcept = default;
FieldReader::~FieldReader() = default;

void FieldReader::Read(std::string_view text, std::span<Value> fields) {
  assert(fields.size() == paths_.size());
  switch (finder_->Find(text)) {
    case FieldFinder::Outcome::kFound: {
      const JsonScanner scanner(finder_->text());
      for (size_t i = 0; i < fields.size(); ++i) {
        const char* start = finder_->StartOf(i);
        // Wanted fields may lie within each other, so that the same megabytes are read for each.
        if (start != nullptr && !stop_.stop_requested()) {
          json_conversion::ReadValue(scanner, start, buffers_[i], fields[i]);
        } else {
          fields[i] = Value();
        }
      }
      break;
    }
    case FieldFinder::Outcome::kNoFields:
      std::ranges::fill(fields, Value());
      break;
    case FieldFinder::Outcome::kUnusual:
      ReadUnusual(text, fields);
      break;
  }
}

void FieldReader::ReadUnusual(std::string_view text, std::span<Value> fields) {
  if (tree_ == nullptr) tree_ = std::make_unique<JsonTree>();
  tree_->Parse(text);
  // Each lookup may go through the whole value.
  for (size_t i = 0; i < fields.size(); ++i) {
    fields[i] = stop_.stop_requested() ? Value() : tree_->Get(paths_[i]);
  }
}

}  // namespace coppice
