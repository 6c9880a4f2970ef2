// Many open streams, such as watches, for scenarios that measure how fast events are delivered.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <vector>

namespace coppice::bench {

// Streaming calls of one request each, which one thread reads. It counts the elements of one
// repeated field in their responses, without parsing those.
class Subscribers {
 public:
  struct Options {
    std::string address;
    std::string method;
    std::vector<std::string> requests;
    size_t connections = 1;
    uint32_t counted_field = 0;
  };

  // Returns when each call has had its first response.
  explicit Subscribers(const Options& options);
  ~Subscribers();

  // Fails if a call has ended.
  uint64_t count() const;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace coppice::bench
