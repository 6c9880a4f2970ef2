#include "client/cli/work/process_title.h"

#include <sys/prctl.h>

#include <algorithm>
#include <cstdint>
#include <fstream>
#include <sstream>
#include <string>
#include <string_view>

namespace coppice::cli {

ProcessTitle::ProcessTitle() {
  // As proc(5) numbers them. The name is in brackets, and may have spaces.
  constexpr int kNameField = 2;
  constexpr int kArgumentsStartField = 48;
  std::string status;
  std::getline(std::ifstream("/proc/self/stat"), status, '\0');
  std::istringstream fields(status.substr(status.rfind(')') + 1));
  std::string skipped;
  for (int field = kNameField + 1; field < kArgumentsStartField; ++field) fields >> skipped;
  std::uintptr_t start = 0;
  std::uintptr_t end = 0;
  if (fields >> start >> end && start < end) {
    command_line_ = {reinterpret_cast<char*>(start), end - start};
  }
}

void ProcessTitle::Set(const char* title) const {
  prctl(PR_SET_NAME, title);
  if (command_line_.empty()) return;
  std::ranges::fill(command_line_, '\0');
  std::string_view(title).copy(command_line_.data(), command_line_.size() - 1);
}

}  // namespace coppice::cli
