#include "storage/state/json/field_finder.h"

#include <simdjson.h>

#include <algorithm>
#include <climits>
#include <cstring>

#include "storage/state/json/scanner.h"

namespace coppice {
namespace {

// Returns the last name in a gap, or `otherwise` if it has none. It is only used for guessing, so
// an escaped quote does no harm.
std::string_view LastNameIn(std::string_view gap, std::string_view otherwise) {
  const size_t closing_quote = gap.rfind('"');
  if (closing_quote == gap.npos) return otherwise;
  gap = gap.substr(0, closing_quote);
  return gap.substr(gap.rfind('"') + 1);
}

}  // namespace

[[gnu::always_inline]] inline size_t FieldFinder::Gap::MatchingBytes(const char* text) const {
  // Most gaps end within these words. To compare them all is cheaper than to ask where it ends.
  constexpr size_t kWordsAlwaysCompared = 2;
#pragma GCC unroll 16
  for (size_t i = 0; i < kMaxGapWords; ++i) {
    const size_t offset = i * sizeof(uint64_t);
    if (i >= kWordsAlwaysCompared && offset >= size) break;
    // A gap has no zero byte, so this does not go beyond the text's padding.
    const uint64_t difference =
        (json_bytes::WordAt(text + offset) ^ words[i].bytes) & words[i].mask;
    if (difference != 0) return offset + json_bytes::LowestBit(difference) / CHAR_BIT;
  }
  return size;
}

FieldFinder::FieldFinder(std::span<const JsonPath> paths)
    : grammar_(paths), start_state_(StateOf({})), starts_(grammar_.node_count()) {}

FieldFinder::Outcome FieldFinder::Find(std::string_view text) {
  if (text.empty()) return Outcome::kNoFields;
  const char first = text.front();
  if (first != '{' && first != '[' && !json_bytes::IsSpace(first)) return Outcome::kNoFields;

  if (texts_since_forgetting_ == kTextsBeforeForgetting) Forget();
  ++texts_since_forgetting_;
  std::ranges::fill(starts_, nullptr);
  has_repeated_name_ = false;

  text_.Load(text);
  if (!text_.is_ascii() && !simdjson::validate_utf8(text)) return Outcome::kNoFields;
  const Outcome outcome = FollowGaps();
  return has_repeated_name_ ? Outcome::kUnusual : outcome;
}

inline void FieldFinder::NoteStart(JsonGrammar::NodeId node, const char* start) {
  if (starts_[node] != nullptr) has_repeated_name_ = true;
  starts_[node] = start;
}

FieldFinder::Outcome FieldFinder::FollowGaps() {
  const JsonScanner scanner(text_);
  const char* next = text_.begin();
  State* state = start_state_;
  Gap** guess = &state->first_guess;
  size_t wrong_guesses = 0;
  while (true) {
    if (*guess == nullptr) [[unlikely]] {
      if (wrong_guesses < kMaxGuesses) *guess = Learn(*state, next);
      if (*guess == nullptr) return FinishWithGrammar(*state, next);
    }
    Gap& gap = **guess;

    // Equal bytes are not enough, since the text's gap may go on: `,"a":` also begins `,"a":[`.
    const size_t matching = gap.MatchingBytes(next);
    const char* scalar_end = nullptr;
    if (matching == gap.size) scalar_end = scanner.SkipScalar(next + gap.size);
    if (scalar_end == nullptr && (matching != gap.size || next + gap.size != text_.end())) {
      const auto differing_byte = static_cast<uint8_t>(next[matching]);
      guess = &gap.alternatives[(differing_byte + matching) % kAlternatives];
      ++wrong_guesses;
      continue;
    }

    for (const Mark& mark : gap.marks) NoteStart(mark.node, next + mark.offset);
    state = gap.after;
    if (scalar_end == nullptr) {
      return state->context->first.finished ? Outcome::kFound : Outcome::kNoFields;
    }
    guess = &state->first_guess;
    wrong_guesses = 0;
    next = scalar_end;
  }
}

FieldFinder::Gap* FieldFinder::Learn(const State& state, const char* next) {
  if (gaps_.size() == kMaxGaps) return nullptr;

  const JsonScanner scanner(text_);
  auto [place, name] = *state.context;
  arrivals_.clear();
  const char* gap_end = grammar_.CrossGap(scanner, next, place, arrivals_);
  if (gap_end == nullptr) return nullptr;
  const std::string_view bytes(next, gap_end);
  const bool ends_well =
      place.finished ? gap_end == text_.end() : scanner.SkipScalar(gap_end) != nullptr;
  if (!ends_well || bytes.size() > kMaxGapBytes) return nullptr;

  Gap gap{.size = bytes.size(), .after = StateOf({place, std::string(LastNameIn(bytes, name))})};
  for (size_t offset = 0; offset < bytes.size(); offset += sizeof(uint64_t)) {
    Word& word = gap.words[offset / sizeof(uint64_t)];
    word.bytes = json_bytes::WordAt(next + offset);
    std::memset(&word.mask, 0xFF, std::min(bytes.size() - offset, sizeof word.mask));
  }
  for (const JsonGrammar::Arrival& arrival : arrivals_) {
    gap.marks.push_back({arrival.node, static_cast<uint32_t>(arrival.start - next)});
  }
  return &gaps_.emplace_back(std::move(gap));
}

FieldFinder::Outcome FieldFinder::FinishWithGrammar(const State& state, const char* next) {
  JsonGrammar::Place place = state.context->first;
  arrivals_.clear();
  const bool valid = grammar_.CrossRest(JsonScanner(text_), next, place, arrivals_) == text_.end();
  if (!valid) return place.depth > JsonGrammar::kMaxDepth ? Outcome::kUnusual : Outcome::kNoFields;

  for (const JsonGrammar::Arrival& arrival : arrivals_) NoteStart(arrival.node, arrival.start);
  return Outcome::kFound;
}

FieldFinder::State* FieldFinder::StateOf(Context context) {
  auto& [kept_context, state] = *states_.try_emplace(std::move(context)).first;
  state.context = &kept_context;
  return &state;
}

void FieldFinder::Forget() {
  gaps_.clear();
  start_state_->first_guess = nullptr;
  std::erase_if(states_, [&](const auto& entry) { return &entry.second != start_state_; });
  texts_since_forgetting_ = 0;
}

}  // namespace coppice
