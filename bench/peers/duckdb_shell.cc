#include "bench/peers/duckdb_shell.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <cstring>
#include <utility>
#include <vector>

#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"

namespace coppice::bench {
namespace {

std::string Quoted(const std::filesystem::path& path) {
  return "'" + absl::StrReplaceAll(path.string(), {{"'", "''"}}) + "'";
}

}  // namespace

DuckDbShell::NamedPipe::NamedPipe(std::filesystem::path path) : path_(std::move(path)) {
  if (mkfifo(path_.c_str(), 0600) == 0) descriptor_ = open(path_.c_str(), O_RDWR | O_CLOEXEC);
  if (descriptor_ < 0) Fail("cannot make {}: {}", path_.string(), std::strerror(errno));
}

DuckDbShell::NamedPipe::~NamedPipe() { close(descriptor_); }

void DuckDbShell::NamedPipe::Write(const std::string& text) const {
  if (write(descriptor_, text.data(), text.size()) != std::ssize(text)) {
    Fail("cannot write to DuckDB: {}", std::strerror(errno));
  }
}

std::string DuckDbShell::NamedPipe::ReadSome() const {
  constexpr int kPatienceMilliseconds = 100;
  pollfd readable{.fd = descriptor_, .events = POLLIN};
  if (poll(&readable, 1, kPatienceMilliseconds) <= 0) return "";
  std::array<char, 4096> buffer{};
  const ssize_t size = read(descriptor_, buffer.data(), buffer.size());
  if (size < 0) Fail("cannot read from DuckDB: {}", std::strerror(errno));
  return {buffer.data(), static_cast<size_t>(size)};
}

DuckDbShell::DuckDbShell(const std::filesystem::path& program)
    : process_({"sh", "-c", R"(exec "$0" -init /dev/null -batch -bail -list -noheader <"$1" >"$2")",
                program, input_.path(), output_.path()},
               directory_.path() / "errors") {
  // A benchmark must not download anything.
  Run("SET autoinstall_known_extensions = false");
}

Answer DuckDbShell::Run(const std::string& statements) {
  const std::string last_line = "end-of-answer\n";
  input_.Write(statements + ";\n.print " + last_line);
  std::string text;
  Await("DuckDB", std::chrono::milliseconds(0), [&] {
    process_.CheckRunning();
    text += output_.ReadSome();
    return text.ends_with(last_line);
  });
  text.resize(text.size() - last_line.size());
  const std::vector<std::string> lines = absl::StrSplit(text, '\n', absl::SkipEmpty());
  Answer answer;
  for (const std::string& line : lines) answer.push_back(absl::StrSplit(line, '|'));
  return answer;
}

void DuckDbShell::LoadTable(const std::string& table, const std::filesystem::path& lines) {
  Run(fmt::format("CREATE TABLE {} AS FROM read_ndjson({})", table, Quoted(lines)));
}

void DuckDbShell::LoadTexts(const std::string& table, const std::filesystem::path& lines) {
  Run(fmt::format("CREATE TABLE {} AS SELECT json AS value FROM read_ndjson_objects({})", table,
                  Quoted(lines)));
}

}  // namespace coppice::bench
