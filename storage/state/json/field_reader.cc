#include "storage/state/json/field_reader.h"

#include <cassert>
#include <utility>

#include "storage/state/json/document.h"

namespace coppice {

FieldReader::FieldReader(std::vector<JsonPath> paths)
    : paths_(std::move(paths)), texts_(paths_.size()) {}

void FieldReader::Read(std::string_view text, std::span<Value> fields) {
  assert(fields.size() == paths_.size());
  JsonDocument document(text);
  for (size_t i = 0; i < paths_.size(); ++i) {
    fields[i] = document.Get(paths_[i]);
    if (fields[i].is_text()) fields[i].text = texts_[i].assign(fields[i].text);
  }
}

}  // namespace coppice
