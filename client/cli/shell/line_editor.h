// The prompt of the interactive shell.
#pragma once

#include <histedit.h>

#include <functional>
#include <optional>
#include <string>
#include <string_view>

#include "client/cli/shell/completion.h"

namespace coppice::cli {

// Reads lines from the terminal with libedit: editing, history and Tab.
class LineEditor {
 public:
  // An empty `history_path` keeps the history in memory only.
  LineEditor(std::string history_path, std::function<Completion(std::string_view)> complete);
  LineEditor(const LineEditor&) = delete;
  LineEditor& operator=(const LineEditor&) = delete;
  ~LineEditor();

  // Unset: the input has ended. Ctrl-C gives an empty line. A line that begins with a space stays
  // out of the history.
  std::optional<std::string> Read(std::string prompt);

 private:
  static LineEditor& Of(EditLine* editor);
  unsigned char OnTab();

  const std::string history_path_;
  const std::function<Completion(std::string_view)> complete_;
  History* const history_;
  EditLine* editor_ = nullptr;
  std::string prompt_;
};

}  // namespace coppice::cli
