// Completions for storage's operations that end an exchange with the operation's result. Each takes
// a StatusOr, and fails the exchange if that holds an error. Any thread may run them.
#pragma once

#include <utility>

#include "server/grpc/exchange.h"
#include "storage/base/types.h"

namespace coppice::server {

// Answers with the response that `fill(result, response)` fills in.
template <class Response, class FillResponse>
auto AnswerWith(Exchange& exchange, FillResponse fill) {
  return [&exchange, fill = std::move(fill)](auto result) {
    if (!result.ok()) {
      exchange.Fail(result.status());
      return;
    }

    auto& response = NewMessage<Response>(exchange.arena());
    fill(*result, response);
    exchange.Answer(response);
  };
}

// For an operation whose result is a revision, and a response that has nothing else.
template <class Response>
auto AnswerWithRevision(Exchange& exchange) {
  return AnswerWith<Response>(
      exchange, [](Revision revision, Response& response) { response.set_revision(revision); });
}

// Streams the Pages that `paginate(result)` returns.
template <class Paginate>
auto StreamWith(Exchange& exchange, Paginate paginate) {
  return [&exchange, paginate = std::move(paginate)](auto result) {
    if (!result.ok()) {
      exchange.Fail(result.status());
      return;
    }

    exchange.Stream(paginate(*std::move(result)));
  };
}

}  // namespace coppice::server
