#include "storage/state/json/document.h"

#include <algorithm>
#include <array>
#include <bitset>
#include <optional>
#include <span>
#include <utility>
#include <vector>

#include "storage/state/json/field_reader.h"
#include "storage/state/json/tree.h"

namespace coppice {

// What a thread keeps from one document to the next. Documents are counted in rounds. The reader
// has the paths that were asked for in the last round, and the tree serves any other.
class JsonDocument::ThreadState {
 public:
  void CountDocument() {
    ++documents_in_round_;
    if (documents_in_round_ == kDocumentsPerRound) EndRound();
  }

  // Notes that the path is in use. Returns its index for field(), or nothing if the reader does not
  // have it.
  std::optional<size_t> Ask(const JsonPath& path) {
    const std::vector<JsonPath>& known = reader_.paths();
    // Paths are mostly asked for in the same order, so the search goes on from the last one found.
    for (size_t tried = 0; tried < known.size(); ++tried) {
      last_found_ = last_found_ + 1 < known.size() ? last_found_ + 1 : 0;
      if (known[last_found_] != path) continue;
      was_asked_for_[last_found_] = true;
      return last_found_;
    }
    const bool has_room = known.size() + new_paths_.size() < kMaxPaths;
    if (has_room && std::ranges::count(new_paths_, path) == 0) new_paths_.push_back(path);
    return std::nullopt;
  }

  void Read(std::string_view text) {
    reader_.Read(text, std::span(fields_).first(reader_.paths().size()));
  }
  const Value& field(size_t index) const { return fields_[index]; }
  JsonTree& tree() { return tree_; }

 private:
  // A round is long enough to pay for a new reader, even if each one needs another.
  static constexpr size_t kDocumentsPerRound = 256;
  static constexpr size_t kMaxPaths = 16;

  void EndRound() {
    documents_in_round_ = 0;
    const std::bitset<kMaxPaths> was_asked_for = std::exchange(was_asked_for_, {});
    std::vector<JsonPath> paths = std::exchange(new_paths_, {});
    const std::vector<JsonPath>& known = reader_.paths();
    if (paths.empty() && was_asked_for.count() == known.size()) return;

    for (size_t i = 0; i < known.size(); ++i) {
      if (was_asked_for[i]) paths.push_back(known[i]);
    }
    reader_ = FieldReader(std::move(paths));
  }

  FieldReader reader_{std::vector<JsonPath>()};
  std::array<Value, kMaxPaths> fields_;
  size_t last_found_ = 0;
  JsonTree tree_;

  // These are about the present round.
  size_t documents_in_round_ = 0;
  std::bitset<kMaxPaths> was_asked_for_;  // For each of the reader's paths.
  std::vector<JsonPath> new_paths_;
};

Value JsonDocument::Get(const JsonPath& path) {
  if (thread_ == nullptr) {
    static thread_local ThreadState thread_state;
    thread_ = &thread_state;
    thread_->CountDocument();
  }

  if (const std::optional<size_t> index = thread_->Ask(path)) {
    if (!was_read_) thread_->Read(text_);
    was_read_ = true;
    return thread_->field(*index);
  }
  if (!was_parsed_) thread_->tree().Parse(text_);
  was_parsed_ = true;
  return thread_->tree().Get(path);
}

}  // namespace coppice
