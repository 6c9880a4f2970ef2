#include "storage/state/json/grammar.h"

#include <absl/strings/string_view.h>

#include <string_view>

#include "storage/state/json/conversion.h"

namespace coppice {

// A position in a text, with its Place. The functions that return a bool return false if the text
// is not valid or is too deep. They are inlined so that the walk can stay in registers.
class JsonGrammar::Walk {
 public:
  Walk(JsonGrammar& grammar, const JsonScanner& scanner, const char* next, const Place& place,
       std::vector<Arrival>& arrivals)
      : grammar_(grammar), scanner_(scanner), arrivals_(arrivals), next_(next), place_(place) {}

  const char* next() const { return next_; }
  const Place& place() const { return place_; }

  [[gnu::always_inline]] bool CrossGap() {
    SkipSpaces();
    if (place_.depth == 0) {
      if (place_.finished || !AtOpeningBracket()) return false;
      child_ = kRoot;
    } else if (!LeaveValue()) {
      return false;
    }

    while (!place_.finished && AtOpeningBracket()) {
      if (!Open()) return false;
      const bool is_empty = AtClosingBracket();
      const bool valid = is_empty ? LeaveValue() : EnterChild();
      if (!valid) return false;
    }
    return true;
  }

  [[gnu::always_inline]] bool CrossScalar() {
    next_ = scanner_.SkipScalar(next_);
    return next_ != nullptr;
  }

 private:
  bool InObject() const { return (place_.objects & 1) != 0; }
  bool InWantedContainer() const { return node().depth == place_.depth; }
  bool AtOpeningBracket() const { return *next_ == '{' || *next_ == '['; }
  bool AtClosingBracket() const { return *next_ == (InObject() ? '}' : ']'); }
  const Node& node() const { return grammar_.nodes_[place_.node]; }

  [[gnu::always_inline]] void SkipSpaces() {
    if (*next_ <= ' ') next_ = json_bytes::SkipSpaces(next_);
  }
  // Moves past a bracket, comma or colon, and the spaces after it.
  [[gnu::always_inline]] void SkipPunctuation() {
    ++next_;
    SkipSpaces();
  }

  // Goes from the end of a value to the start of the next one, or to the end of the text.
  [[gnu::always_inline]] bool LeaveValue() {
    while (*next_ != ',') {
      if (!AtClosingBracket()) return false;
      Close();
      if (place_.finished) return true;
    }
    SkipPunctuation();
    return EnterChild();
  }

  [[gnu::always_inline]] bool Open() {
    place_.objects = place_.objects << 1 | (*next_ == '{' ? 1 : 0);
    ++place_.depth;
    if (child_ != kNoNode) {
      place_.node = child_;
      place_.next_index = 0;
    }
    SkipPunctuation();
    return place_.depth <= kMaxDepth;
  }

  [[gnu::always_inline]] void Close() {
    if (InWantedContainer()) {
      const size_t* index = std::get_if<size_t>(&node().step);
      place_.next_index = index != nullptr ? *index + 1 : 0;
      place_.node = node().parent;
    }
    place_.objects >>= 1;
    --place_.depth;
    place_.finished = place_.depth == 0;
    SkipPunctuation();
  }

  // Goes from the start of a member or an element to the start of its value.
  [[gnu::always_inline]] bool EnterChild() {
    child_ = kNoNode;
    if (InObject()) {
      if (!CrossName()) return false;
    } else if (InWantedContainer()) {
      CountElement();
    }
    if (child_ != kNoNode) arrivals_.push_back({.node = child_, .start = next_});
    return true;
  }

  [[gnu::always_inline]] bool CrossName() {
    const char* quote = next_;
    if (*quote != '"') return false;
    next_ = scanner_.SkipPlainCharacters(quote + 1);
    std::string_view name(quote + 1, next_);
    if (*next_ == '"') [[likely]] {
      ++next_;
    } else {
      next_ = scanner_.SkipString(quote);
      if (next_ == nullptr) return false;
      name = json_conversion::StringAt(scanner_, quote, grammar_.name_buffer_);
    }
    if (InWantedContainer()) FindMember(name);

    SkipSpaces();
    if (*next_ != ':') return false;
    SkipPunctuation();
    return true;
  }

  [[gnu::always_inline]] void FindMember(std::string_view name) {
    const auto& members = node().members;
    const auto member = members.find(absl::string_view(name.data(), name.size()));
    if (member != members.end()) child_ = member->second;
  }

  [[gnu::always_inline]] void CountElement() {
    const auto next_wanted = node().elements.lower_bound(place_.next_index);
    if (next_wanted == node().elements.end()) return;
    if (next_wanted->first == place_.next_index) child_ = next_wanted->second;
    ++place_.next_index;
  }

  JsonGrammar& grammar_;
  const JsonScanner scanner_;
  std::vector<Arrival>& arrivals_;
  const char* next_;
  Place place_;
  NodeId child_ = kNoNode;  // The node of the value that begins at `next_`.
};

JsonGrammar::JsonGrammar(std::span<const JsonPath> paths) : nodes_(1) {
  for (const JsonPath& path : paths) {
    NodeId node = kRoot;
    for (const auto& step : path) node = AddChild(node, step);
    nodes_of_paths_.push_back(node);
  }
}

JsonGrammar::NodeId JsonGrammar::AddChild(NodeId parent, const JsonPath::value_type& step) {
  const auto unused = static_cast<NodeId>(nodes_.size());
  const std::string* name = std::get_if<std::string>(&step);
  const NodeId child =
      name != nullptr
          ? nodes_[parent].members.try_emplace(*name, unused).first->second
          : nodes_[parent].elements.try_emplace(std::get<size_t>(step), unused).first->second;
  if (child != unused) return child;

  nodes_.push_back({.parent = parent, .depth = nodes_[parent].depth + 1, .step = step});
  return child;
}

const char* JsonGrammar::CrossGap(const JsonScanner& scanner, const char* next, Place& place,
                                  std::vector<Arrival>& arrivals) {
  Walk walk(*this, scanner, next, place, arrivals);
  const bool valid = walk.CrossGap();
  place = walk.place();
  return valid ? walk.next() : nullptr;
}

const char* JsonGrammar::CrossRest(const JsonScanner& scanner, const char* next, Place& place,
                                   std::vector<Arrival>& arrivals) {
  Walk walk(*this, scanner, next, place, arrivals);
  bool valid = true;
  do {
    valid = walk.CrossGap() && (walk.place().finished || walk.CrossScalar());
  } while (valid && !walk.place().finished);
  place = walk.place();
  return valid ? walk.next() : nullptr;
}

}  // namespace coppice
