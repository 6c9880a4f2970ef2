#include "client/cli/shell/line_editor.h"

#include <langinfo.h>

#include <algorithm>
#include <clocale>
#include <cstdio>
#include <utility>

#include "client/cli/io/interrupt.h"
#include "client/cli/io/text.h"
#include "client/cli/words.h"

namespace coppice::cli {
namespace {

constexpr int kHistoryLines = 1000;
constexpr std::size_t kListedCandidates = 50;

int CountCharacters(std::string_view text) {
  int count = 0;
  std::size_t position = 0;
  while (position < text.size()) {
    NextCharacter(text, position);
    ++count;
  }
  return count;
}

// The longest beginning that all the words share, in whole characters. The words must be sorted.
std::string CommonPrefix(const std::vector<std::string>& words) {
  const std::string& first = words.front();
  std::size_t size = std::ranges::mismatch(first, words.back()).in1 - first.begin();
  while (size > 0 && size < first.size() && (first[size] & 0xC0) == 0x80) --size;
  return first.substr(0, size);
}

}  // namespace

LineEditor::LineEditor(std::string history_path,
                       std::function<Completion(std::string_view)> complete)
    : history_path_(std::move(history_path)),
      complete_(std::move(complete)),
      history_(history_init()) {
  // In a locale without UTF-8, libedit drops every character beyond ASCII.
  std::setlocale(LC_CTYPE, "");
  if (std::string_view(nl_langinfo(CODESET)) != "UTF-8") std::setlocale(LC_CTYPE, "C.UTF-8");

  HistEvent event;
  history(history_, &event, H_SETSIZE, kHistoryLines);
  history(history_, &event, H_SETUNIQUE, 1);
  if (!history_path_.empty()) history(history_, &event, H_LOAD, history_path_.c_str());

  editor_ = el_init("coppice", stdin, stderr, stderr);
  el_set(editor_, EL_CLIENTDATA, this);
  el_set(editor_, EL_EDITOR, "emacs");
  el_set(editor_, EL_SIGNAL, 1);
  el_set(editor_, EL_HIST, history, history_);
  el_set(editor_, EL_PROMPT, +[](EditLine* editor) { return Of(editor).prompt_.data(); });
  el_set(
      editor_, EL_ADDFN, "complete", "Complete a word",
      +[](EditLine* editor, int) { return Of(editor).OnTab(); });
  el_set(editor_, EL_BIND, "^I", "complete", nullptr);
  el_set(editor_, EL_BIND, "^R", "em-inc-search-prev", nullptr);
  el_set(editor_, EL_BIND, "^W", "ed-delete-prev-word", nullptr);
  el_set(editor_, EL_BIND, "\\e[3~", "ed-delete-next-char", nullptr);
  el_source(editor_, nullptr);
}

LineEditor::~LineEditor() {
  el_end(editor_);
  history_end(history_);
}

std::optional<std::string> LineEditor::Read(std::string prompt) {
  prompt_ = std::move(prompt);
  ClearInterrupt();
  int count = 0;
  const char* text = el_gets(editor_, &count);
  if (text == nullptr) {
    std::fputs("\n", stderr);
    return CheckInterrupt().ok() ? std::nullopt : std::optional<std::string>("");
  }
  std::string line = text;
  if (line.ends_with('\n')) line.pop_back();
  const bool is_private = line.starts_with(' ') || line.find("--token") != std::string::npos;
  if (!line.empty() && !is_private) {
    HistEvent event;
    history(history_, &event, H_ENTER, line.c_str());
    if (!history_path_.empty()) history(history_, &event, H_SAVE, history_path_.c_str());
  }
  return line;
}

LineEditor& LineEditor::Of(EditLine* editor) {
  void* self = nullptr;
  el_get(editor, EL_CLIENTDATA, &self);
  return *static_cast<LineEditor*>(self);
}

unsigned char LineEditor::OnTab() {
  const LineInfo* info = el_line(editor_);
  const std::string line(info->buffer, info->cursor);
  const auto [start, candidates] = complete_(line);
  if (candidates.empty()) return CC_ERROR;

  const std::string common = CommonPrefix(candidates);
  std::string word = common.empty() ? "" : QuoteWord(common);
  if (candidates.size() == 1 && !common.ends_with('/')) word += ' ';
  if (!word.empty() && word != line.substr(start)) {
    el_deletestr(editor_, CountCharacters(line.substr(start)));
    el_insertstr(editor_, word.c_str());
    return CC_REFRESH;
  }
  std::string list = "\n";
  for (std::size_t i = 0; i < std::min(candidates.size(), kListedCandidates); ++i) {
    list += QuoteWord(candidates[i]) + "  ";
  }
  list += candidates.size() > kListedCandidates ? "...\n" : "\n";
  std::fputs(list.c_str(), stderr);
  return CC_REDISPLAY;
}

}  // namespace coppice::cli
