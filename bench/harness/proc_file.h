// Reads named values from the kernel's files under /proc.
#pragma once

#include <algorithm>
#include <fstream>
#include <optional>
#include <string>
#include <string_view>

namespace coppice::bench {

// The first value called `name` in a file of "name: value" lines, such as /proc/meminfo.
inline std::optional<std::string> ReadProcField(const std::string& path, std::string_view name) {
  std::ifstream file(path);
  for (std::string line; std::getline(file, line);) {
    if (!line.starts_with(name)) continue;
    const size_t colon = line.find_first_not_of(" \t", name.size());
    if (colon == std::string::npos || line[colon] != ':') continue;
    return line.substr(std::min(line.find_first_not_of(" \t", colon + 1), line.size()));
  }
  return std::nullopt;
}

// Likewise, for a value in kB.
inline std::optional<double> ReadProcBytes(const std::string& path, std::string_view name) {
  const std::optional<std::string> value = ReadProcField(path, name);
  if (!value) return std::nullopt;
  return std::stod(*value) * 1024;
}

}  // namespace coppice::bench
