// DuckDB as a contestant in the benchmarks.
#pragma once

#include <filesystem>
#include <string>

#include "bench/harness/answer.h"
#include "bench/harness/janitor.h"
#include "bench/harness/process.h"

namespace coppice::bench {

// DuckDB's command line with a database in memory, which keeps its tables between statements. It is
// spoken to through two named pipes. For the main thread.
class DuckDbShell {
 public:
  // Returns when it is ready for a statement.
  explicit DuckDbShell(const std::filesystem::path& program);

  // Runs statements and returns their rows, whose cells must have no '|' and no line break. An
  // error ends the shell, and fails.
  Answer Run(const std::string& statements);

  // Makes a table of a file of JSON Lines, with a typed column for each field.
  void LoadTable(const std::string& table, const std::filesystem::path& lines);
  // Makes a table whose one column, `value`, has each line's text.
  void LoadTexts(const std::string& table, const std::filesystem::path& lines);

  [[nodiscard]] const Process& process() const { return process_; }

 private:
  // Open for both reading and writing, so that neither end waits for the other to open it.
  class NamedPipe {
   public:
    explicit NamedPipe(std::filesystem::path path);
    NamedPipe(const NamedPipe&) = delete;
    NamedPipe& operator=(const NamedPipe&) = delete;
    ~NamedPipe();

    [[nodiscard]] const std::filesystem::path& path() const { return path_; }
    void Write(const std::string& text) const;
    // Empty if nothing comes within a moment.
    [[nodiscard]] std::string ReadSome() const;

   private:
    std::filesystem::path path_;
    int descriptor_ = -1;
  };

  TemporaryDirectory directory_;
  NamedPipe input_{directory_.path() / "input"};
  NamedPipe output_{directory_.path() / "output"};
  Process process_;
};

}  // namespace coppice::bench
