// What the Kv calls that carry many operations have in common: MultiGet, Txn and Pipeline.
#pragma once

#include <cstddef>
#include <utility>
#include <vector>

#include "server/grpc/exchange.h"
#include "server/grpc/services/translate.h"

namespace coppice::server {

// Appends a step for each of the request's `operations`.
template <class Request>
void AppendOperations(const Request& request, Arena& arena, std::vector<Step>& steps) {
  steps.reserve(steps.size() + request.operations_size());
  for (const v1::Operation& operation : request.operations()) {
    steps.push_back(ToStep(operation, arena));
  }
}

// Hands out the outcomes of a batch, a page at a time.
class OutcomePager {
 public:
  explicit OutcomePager(std::vector<Outcome> outcomes) : outcomes_(std::move(outcomes)) {}

  bool done() const { return next_ == outcomes_.size(); }

  // Adds the next outcomes to the page's `results`, until it is full or none is left.
  template <class Response>
  void FillPage(Response& page) {
    page.mutable_results()->Reserve(outcomes_.size() - next_);

    size_t bytes = 0;
    while (!done() && bytes < kPageBytes) {
      Outcome& outcome = outcomes_[next_];
      ++next_;
      bytes += MaxEncodedBytes(outcome);
      Fill(outcome, *page.add_results());
      // The page has a copy, so a slow reader need not keep the entry alive.
      outcome.entry = {};
    }
  }

 private:
  std::vector<Outcome> outcomes_;
  size_t next_ = 0;
};

}  // namespace coppice::server
