// A fuzz target is a parser's entry, and some good inputs to start from. It aborts on a finding.
#pragma once

#include <cstdio>
#include <cstdlib>
#include <string>
#include <string_view>
#include <vector>

namespace coppice::fuzz {

struct Target {
  std::string_view name;
  void (*run)(std::string_view input);
  std::vector<std::string> seeds;
};

// Each is defined in the file of its name.
std::vector<Target> FileTargets();
std::vector<Target> RequestTargets();
std::vector<Target> CliTargets();
std::vector<Target> JsonTargets();

inline void Require(bool holds, std::string_view what) {
  if (holds) return;
  std::fprintf(stderr, "Broken: %s\n", std::string(what).c_str());
  std::abort();
}

}  // namespace coppice::fuzz
