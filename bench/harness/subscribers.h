// Many open streams, such as watches, for scenarios that measure how fast events are delivered.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

namespace coppice::bench {

// Streaming calls of one request each, which one thread reads, in the same way for any server. It
// counts the elements of one repeated field in their responses, as the bytes come.
class Subscribers {
 public:
  struct Options {
    std::string address;
    std::string method;
    std::vector<std::string> requests;
    size_t connections = 1;
    uint32_t counted_field = 0;
    // If set, it is called with each element, and the results are added up for each call.
    uint64_t (*fingerprint)(std::string_view element) = nullptr;
  };

  // Returns when each call has had its first response.
  explicit Subscribers(const Options& options);
  ~Subscribers();

  // The elements that all calls together have had. Fails if a call has ended.
  uint64_t count() const;
  // For each call, the sum of its elements' fingerprints.
  std::vector<uint64_t> fingerprints() const;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace coppice::bench
