#include "client/cli/io/progress.h"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <utility>

namespace coppice::cli {
namespace {

using std::chrono::steady_clock;

constexpr std::chrono::milliseconds kFirstDraw{300};
constexpr std::chrono::milliseconds kRedraw{100};
constexpr std::uint64_t kBarColumns = 30;

bool drawn = false;

}  // namespace

Progress::Progress(std::string label)
    : label_(std::move(label)),
      terminal_(isatty(STDERR_FILENO) != 0),
      next_draw_(steady_clock::now() + kFirstDraw) {}

void Progress::Update(std::uint64_t done, std::uint64_t total) {
  if (!terminal_ || total == 0 || steady_clock::now() < next_draw_) return;
  next_draw_ = steady_clock::now() + kRedraw;
  done = std::min(done, total);
  const std::string bar(done * kBarColumns / total, '#');
  std::fputs(
      fmt::format("\r{} [{:<{}}] {:3}%", label_, bar, kBarColumns, done * 100 / total).c_str(),
      stderr);
  drawn = true;
}

void Progress::Erase() {
  constexpr const char* kClearLine = "\r\x1b[K";
  if (!drawn) return;
  drawn = false;
  std::fputs(kClearLine, stderr);
}

}  // namespace coppice::cli
