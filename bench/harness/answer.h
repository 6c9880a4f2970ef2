// The result of a query in a form that every contestant can give, so that they can be compared.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "coppice/client.h"

namespace coppice::bench {

// Rows of cells, each as text.
using Answer = std::vector<std::vector<std::string>>;

// Runs a query on the default keyspace.
Answer Ask(const client::Client& client, const std::string& query);

// Fails unless the two are the same. Numbers may differ in their last digits, as sums of reals do
// when they are added in another order.
void CheckAnswer(const Answer& given, const Answer& right, std::string_view who,
                 std::string_view query);

}  // namespace coppice::bench
