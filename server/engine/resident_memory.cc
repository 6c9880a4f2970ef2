#include "server/engine/resident_memory.h"

#include <unistd.h>

#include <fstream>

namespace coppice::server {

size_t ResidentBytes() {
  size_t mapped_pages = 0;
  size_t resident_pages = 0;
  std::ifstream("/proc/self/statm") >> mapped_pages >> resident_pages;
  return resident_pages * sysconf(_SC_PAGESIZE);
}

}  // namespace coppice::server
