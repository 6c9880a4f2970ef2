// Checks that a text is JSON, and finds where some wanted fields begin, in one pass.
//
// The values of a keyspace differ in their scalars, but have the same few gaps between them (see
// grammar.h) again and again. So the finder remembers each gap that the grammar has accepted, with
// the Place that it leads to and the fields that begin in it. To cross it another time takes one
// comparison of bytes. Scalars are always checked. The remembered gaps form an automaton that is
// built by use, as RE2 builds its DFA, and in which arrays are loops and optional members are
// forks.
//
// The automaton's size is bounded. Once it is full, the grammar reads a text from the first unknown
// gap on. It is built anew from time to time, so that it follows a change in the values. A finder
// is for one thread at a time.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <map>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "storage/state/json/grammar.h"
#include "storage/state/json/indexed_text.h"
#include "storage/state/json/path.h"

namespace coppice {

class FieldFinder {
 public:
  enum class Outcome : uint8_t {
    kFound,     // The text is an array or an object, and StartOf tells where its fields are.
    kNoFields,  // It is not JSON, or is a scalar.
    kUnusual,   // It is deeper than JsonGrammar::kMaxDepth, or has a wanted name twice.
  };

  static constexpr size_t kMaxGaps = 1024;
  static constexpr size_t kTextsBeforeForgetting = 16 * kMaxGaps;

  explicit FieldFinder(std::span<const JsonPath> paths);
  FieldFinder(const FieldFinder&) = delete;
  FieldFinder& operator=(const FieldFinder&) = delete;

  Outcome Find(std::string_view text);

  // After kFound, returns where the field at a path begins, or null if there is none. It points
  // into text(), which is a copy that is valid until the next Find.
  const char* StartOf(size_t path_index) const { return starts_[grammar_.NodeOfPath(path_index)]; }
  const IndexedText& text() const { return text_; }

  size_t known_gaps() const { return gaps_.size(); }

 private:
  static constexpr size_t kMaxGapBytes = 128;
  static constexpr size_t kMaxGapWords = kMaxGapBytes / sizeof(uint64_t);
  static constexpr size_t kAlternatives = 16;
  static constexpr size_t kMaxGuesses = 12;  // For one gap of a text.

  struct Gap;

  // Says that the value at a node of the wanted paths begins this far from the start of a gap.
  struct Mark {
    JsonGrammar::NodeId node;
    uint32_t offset;
  };

  // The point at the end of a scalar. The Place alone decides what may follow. The latest name is
  // there because it tells much better what will.
  using Context = std::pair<JsonGrammar::Place, std::string>;
  struct State {
    Gap* first_guess = nullptr;
    const Context* context = nullptr;
  };

  // Eight bytes of a gap. The mask has ones in those of them that are before the gap's end.
  struct Word {
    uint64_t bytes;
    uint64_t mask;
  };

  // The gaps that begin at one State form a search tree, whose root is the first guess. If a text
  // differs from a gap, the first byte that differs chooses the alternative to try next.
  struct Gap {
    // Returns how many bytes of the padded text are equal to the gap's, up to its size.
    size_t MatchingBytes(const char* text) const;

    size_t size = 0;
    State* after = nullptr;
    std::vector<Mark> marks;
    std::array<Word, kMaxGapWords> words{};
    std::array<Gap*, kAlternatives> alternatives{};
  };

  Outcome FollowGaps();
  // Adds the gap that begins at `next` in this state. Returns null if it is not valid, is too long
  // or is not followed by a valid scalar or by the end, or if there is no room.
  Gap* Learn(const State& state, const char* next);
  Outcome FinishWithGrammar(const State& state, const char* next);
  void NoteStart(JsonGrammar::NodeId node, const char* start);
  State* StateOf(Context context);
  void Forget();

  JsonGrammar grammar_;
  std::map<Context, State> states_;
  std::deque<Gap> gaps_;
  State* start_state_ = nullptr;
  size_t texts_since_forgetting_ = 0;

  // These are about the latest text.
  IndexedText text_;
  std::vector<const char*> starts_;  // For each node of the wanted paths.
  bool has_repeated_name_ = false;
  std::vector<JsonGrammar::Arrival> arrivals_;
};

}  // namespace coppice
