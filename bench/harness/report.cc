#include "bench/harness/report.h"

#include <fmt/core.h>
#include <mntent.h>
#include <sys/utsname.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <thread>

#include "bench/harness/proc_file.h"

namespace coppice::bench {
namespace {

// Three significant digits or more, without an exponent.
std::string Digits(double value) {
  const double size = std::abs(value);
  if (size >= 100) return fmt::format("{:.0f}", value);
  if (size >= 10) return fmt::format("{:.1f}", value);
  return fmt::format("{:.2f}", value);
}

std::string Format(double value, Unit unit) {
  const double size = std::abs(value);
  if (unit == Unit::kPerSecond) {
    if (size >= 1e6) return Digits(value / 1e6) + "M/s";
    return size >= 1e3 ? Digits(value / 1e3) + "k/s" : Digits(value) + "/s";
  }
  if (unit == Unit::kNumber) return Digits(value);
  if (unit == Unit::kBytes) {
    if (size >= 0x1p20) return Digits(value / 0x1p20) + " MiB";
    return size >= 0x1p10 ? Digits(value / 0x1p10) + " KiB" : Digits(value) + " B";
  }
  if (size >= 1) return Digits(value) + " s";
  if (size >= 1e-3) return Digits(value * 1e3) + " ms";
  return size >= 1e-6 ? Digits(value * 1e6) + " µs" : Digits(value * 1e9) + " ns";
}

std::string FormatP99(const Figure& figure) {
  return figure.p99 ? Format(figure.p99->count(), Unit::kSeconds) : "";
}

constexpr size_t kColumns = 9;
using Cells = std::array<std::string, kColumns>;

Cells ToCells(const Row& row) {
  const double ours = row.coppice.value;
  const double bound = row.target.ratio * row.other.value;
  std::string target;
  std::string met;
  const auto judge = [&](std::string_view sign, bool holds) {
    target = fmt::format("{} {}x", sign, row.target.ratio);
    met = holds ? "yes" : "no";
  };
  if (row.target.kind == Target::Kind::kAtLeast) judge(">=", ours >= bound);
  if (row.target.kind == Target::Kind::kAtMost) judge("<=", ours <= bound);
  if (row.target.kind == Target::Kind::kBelow) judge("<", ours < bound);
  return {row.work,
          Format(ours, row.unit),
          FormatP99(row.coppice),
          row.against,
          Format(row.other.value, row.unit),
          FormatP99(row.other),
          row.other.value > 0 ? Digits(ours / row.other.value) + "x" : "",
          target,
          met};
}

size_t CodePoints(const std::string& text) {
  return std::ranges::count_if(text, [](char byte) { return (byte & 0xc0) != 0x80; });
}

std::string FileSystemOf(const std::filesystem::path& directory) {
  const std::filesystem::path path = std::filesystem::canonical(directory);
  std::string type = "an unknown file system";
  FILE* mounts = setmntent("/proc/self/mounts", "r");
  if (mounts == nullptr) return type;
  // A later mount hides an earlier one.
  while (const mntent* mount = getmntent(mounts)) {
    const std::filesystem::path point = mount->mnt_dir;
    if (std::ranges::mismatch(point, path).in1 == point.end()) type = mount->mnt_type;
  }
  endmntent(mounts);
  return type;
}

}  // namespace

std::string FormatPreamble(const Settings& settings, const std::filesystem::path& directory) {
  utsname system{};
  uname(&system);
  return fmt::format(
      "{}, {} cores shared by server and load, {:.0f} GiB, {} {}, files on {}.\n"
      "{} keys of {} B, values of {} B, {} clients, {} a batch; medians of {} rounds of {} s.\n"
      "Peers: {}.\n",
      ReadProcField("/proc/cpuinfo", "model name").value_or(system.machine),
      std::thread::hardware_concurrency(),
      ReadProcBytes("/proc/meminfo", "MemTotal").value_or(0) / 0x1p30, system.sysname,
      system.release, FileSystemOf(directory), settings.dataset.keys, settings.dataset.key_bytes,
      settings.dataset.value_bytes, settings.clients, settings.batch, settings.rounds,
      settings.seconds, DescribeVersions(settings.peers));
}

std::string FormatTable(const Rows& rows) {
  constexpr std::array<bool, kColumns> kIsNumber = {false, true, true, false, true,
                                                    true,  true, true, false};
  std::vector<Cells> lines = {
      {"Work", "Coppice", "p99", "Against", "Result", "p99", "Ratio", "Target", "Met"}, {}};
  for (const Row& row : rows) lines.push_back(ToCells(row));

  for (size_t column = 0; column < kColumns; ++column) {
    size_t width = 0;
    for (const Cells& line : lines) width = std::max(width, CodePoints(line[column]));
    lines[1][column] = std::string(width - 1, '-') + (kIsNumber[column] ? ':' : '-');
    for (Cells& line : lines) {
      std::string& cell = line[column];
      cell.insert(kIsNumber[column] ? 0 : cell.size(), width - CodePoints(cell), ' ');
    }
  }
  std::string table;
  for (const Cells& line : lines) {
    for (const std::string& cell : line) table += fmt::format("| {} ", cell);
    table += "|\n";
  }
  return table;
}

}  // namespace coppice::bench
