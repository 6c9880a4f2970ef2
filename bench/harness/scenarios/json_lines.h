// Writes the files from which contestants load their records.
#pragma once

#include <cstddef>
#include <filesystem>
#include <fstream>
#include <functional>
#include <string>

#include "bench/harness/failure.h"

namespace coppice::bench {

inline void WriteJsonLines(const std::filesystem::path& path, size_t count,
                           const std::function<std::string(size_t index)>& json) {
  std::ofstream file(path);
  for (size_t i = 0; i < count; ++i) file << json(i) << '\n';
  if (!file.flush()) Fail("cannot write {}", path.string());
}

}  // namespace coppice::bench
