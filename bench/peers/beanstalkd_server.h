// beanstalkd as a contestant in the benchmarks of job queues.
#pragma once

#include <string>
#include <vector>

#include "bench/harness/server.h"

namespace coppice::bench {

// With Persistence::kEveryWrite it has a log, and syncs each write to it.
class BeanstalkdServer : public Server {
 public:
  BeanstalkdServer(const Settings& settings, Persistence persistence)
      : Server("beanstalkd", settings), persistence_(persistence) {}

 private:
  [[nodiscard]] std::vector<std::string> Command() const override {
    std::vector<std::string> command = {"beanstalkd", "-l", "127.0.0.1", "-p",
                                        std::to_string(port().number())};
    if (persistence_ == Persistence::kEveryWrite) {
      command.insert(command.end(), {"-b", data_directory(), "-f", "0"});
    }
    return command;
  }

  Persistence persistence_;
};

}  // namespace coppice::bench
