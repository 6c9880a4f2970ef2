#include "storage/state/json/field_finder.h"

#include <simdjson.h>

#include <algorithm>
#include <climits>
#include <cstring>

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
  using namespace json_tokens;
  // Most wrong guesses show in the first word, and a word is compared sooner than a vector. That
  // shortens the time that the processor spends on a mispredicted branch.
  const uint64_t difference = (WordAt(text) ^ WordAt(bytes.data())) & first_word_mask;
  if (difference != 0) return FirstOf(difference) / CHAR_BIT;

  // A gap has no zero byte, so the text goes on for as long as whole vectors are equal.
  for (size_t offset = sizeof(uint64_t);; offset += kVectorBytes) {
    const size_t equal = FirstOf(~BitsOf(BytesAt(text + offset) == BytesAt(&bytes[offset])));
    if (offset + equal >= size) [[likely]] {
      return size;
    }
    if (equal < kVectorBytes) return offset + equal;
  }
}

FieldFinder::FieldFinder(std::span<const JsonPath> paths)
    : grammar_(paths), start_state_(StateOf({})), starts_(grammar_.node_count()) {}

FieldFinder::Outcome FieldFinder::Find(std::string_view text) {
  if (text.empty()) return Outcome::kNoFields;
  const char first = text.front();
  if (first != '{' && first != '[' && !json_tokens::IsSpace(first)) return Outcome::kNoFields;

  if (texts_since_forgetting_ == kTextsBeforeForgetting) Forget();
  ++texts_since_forgetting_;
  std::ranges::fill(starts_, nullptr);
  has_repeated_name_ = false;
  may_have_bad_utf8_ = true;

  Load(text);
  const Outcome outcome = FollowGaps(padded_text_.data(), padded_text_.data() + text.size());
  if (outcome != Outcome::kFound) return outcome;
  if (may_have_bad_utf8_ && !simdjson::validate_utf8(text)) return Outcome::kNoFields;
  return has_repeated_name_ ? Outcome::kUnusual : Outcome::kFound;
}

// The copy costs less than the checks for the end of the text that its padding saves.
void FieldFinder::Load(std::string_view text) {
  const size_t needed = text.size() + json_tokens::kPaddingBytes;
  if (padded_text_.size() < needed) padded_text_.resize(needed);
  text.copy(padded_text_.data(), text.size());
  std::fill_n(&padded_text_[text.size()], json_tokens::kPaddingBytes, '\0');
}

inline void FieldFinder::NoteStart(JsonGrammar::NodeId node, const char* start) {
  if (starts_[node] != nullptr) has_repeated_name_ = true;
  starts_[node] = start;
}

FieldFinder::Outcome FieldFinder::FollowGaps(const char* next, const char* end) {
  State* state = start_state_;
  Gap** guess = &state->first_guess;
  size_t wrong_guesses = 0;
  json_tokens::Bytes seen_in_strings{};
  while (true) {
    if (*guess == nullptr) [[unlikely]] {
      if (wrong_guesses < kMaxGuesses) *guess = Learn(*state, next, end);
      if (*guess == nullptr) return FinishWithGrammar(*state, next, end);
    }
    Gap& gap = **guess;

    // Equal bytes are not enough, since the text's gap may go on: `,"a":` also begins `,"a":[`.
    const size_t matching = gap.MatchingBytes(next);
    const char* scalar_end = nullptr;
    if (matching == gap.size)
      scalar_end = json_tokens::SkipScalar(next + gap.size, seen_in_strings);
    if (scalar_end == nullptr && (matching != gap.size || next + gap.size != end)) {
      const auto differing_byte = static_cast<uint8_t>(next[matching]);
      guess = &gap.alternatives[(differing_byte + matching) % kAlternatives];
      ++wrong_guesses;
      continue;
    }

    for (const Mark& mark : gap.marks) NoteStart(mark.node, next + mark.offset);
    state = gap.after;
    if (scalar_end == nullptr) {
      may_have_bad_utf8_ = !json_tokens::IsAscii(seen_in_strings);
      return state->context->first.finished ? Outcome::kFound : Outcome::kNoFields;
    }
    guess = &state->first_guess;
    wrong_guesses = 0;
    next = scalar_end;
  }
}

FieldFinder::Gap* FieldFinder::Learn(const State& state, const char* next, const char* end) {
  if (gaps_.size() == kMaxGaps) return nullptr;

  auto [place, name] = *state.context;
  arrivals_.clear();
  const char* gap_end = grammar_.CrossGap(next, place, arrivals_);
  if (gap_end == nullptr) return nullptr;
  const std::string_view bytes(next, gap_end);
  json_tokens::Bytes seen{};
  const bool ends_well =
      place.finished ? gap_end == end : json_tokens::SkipScalar(gap_end, seen) != nullptr;
  if (!ends_well || bytes.size() > kMaxGapBytes || !simdjson::validate_utf8(bytes)) return nullptr;

  Gap gap{.size = bytes.size(), .after = StateOf({place, std::string(LastNameIn(bytes, name))})};
  bytes.copy(gap.bytes.data(), bytes.size());
  std::memset(&gap.first_word_mask, 0xFF, std::min(bytes.size(), sizeof gap.first_word_mask));
  for (const JsonGrammar::Arrival& arrival : arrivals_) {
    gap.marks.push_back({arrival.node, static_cast<uint32_t>(arrival.start - next)});
  }
  return &gaps_.emplace_back(std::move(gap));
}

FieldFinder::Outcome FieldFinder::FinishWithGrammar(const State& state, const char* next,
                                                    const char* end) {
  JsonGrammar::Place place = state.context->first;
  arrivals_.clear();
  const bool valid = grammar_.CrossRest(next, place, arrivals_) == end;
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
