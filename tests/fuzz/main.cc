// COPPICE_FUZZ names the target, and the last argument the corpus, which gets the seeds.
#include <cstdint>
#include <filesystem>
#include <fstream>

#include "tests/fuzz/target.h"

using namespace coppice::fuzz;

static void (*chosen)(std::string_view) = nullptr;

extern "C" int LLVMFuzzerInitialize(int* argc, char*** argv) {
  const char* name = std::getenv("COPPICE_FUZZ");
  const std::filesystem::path corpus = (*argv)[*argc - 1];
  for (const auto group : {FileTargets, RequestTargets, CliTargets, JsonTargets}) {
    for (const Target& target : group()) {
      if (name == nullptr || target.name != name) continue;
      chosen = target.run;
      for (size_t i = 0; i < target.seeds.size() && is_directory(corpus); ++i) {
        std::ofstream(corpus / ("seed-" + std::to_string(i))) << target.seeds[i];
      }
    }
  }
  Require(chosen != nullptr, "COPPICE_FUZZ names a target");
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* bytes, size_t size) {
  chosen({reinterpret_cast<const char*>(bytes), size});
  return 0;
}
