#include "bench/harness/answer.h"

#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>

#include "absl/strings/numbers.h"
#include "bench/harness/failure.h"

namespace coppice::bench {
namespace {

std::string TextOf(const v1::Cell& cell) {
  if (cell.has_integer()) return std::to_string(cell.integer());
  if (cell.has_real()) return fmt::format("{}", cell.real());
  return cell.has_text() ? cell.text() : "NULL";
}

bool IsSameCell(const std::string& left, const std::string& right) {
  constexpr double kRelativeTolerance = 1e-11;
  double left_number = 0;
  double right_number = 0;
  if (!absl::SimpleAtod(left, &left_number) || !absl::SimpleAtod(right, &right_number)) {
    return left == right;
  }
  return std::abs(left_number - right_number) <= kRelativeTolerance * std::abs(right_number);
}

}  // namespace

Answer Ask(const client::Client& client, const std::string& query) {
  v1::QueryRequest request;
  request.set_text(query);
  Answer answer;
  auto stream = client.Query(request);
  for (v1::QueryResponse page; stream.Next(page);) {
    for (const v1::QueryRow& row : page.rows()) {
      std::vector<std::string>& cells = answer.emplace_back();
      for (const v1::Cell& cell : row.cells()) cells.push_back(TextOf(cell));
    }
  }
  if (!stream.status().ok()) Fail("{}: {}", query, stream.status().ToString());
  return answer;
}

void CheckAnswer(const Answer& given, const Answer& right, std::string_view who,
                 std::string_view query) {
  const auto is_same_row = [](const auto& left_row, const auto& right_row) {
    return std::ranges::equal(left_row, right_row, IsSameCell);
  };
  if (right.empty() || !std::ranges::equal(given, right, is_same_row)) {
    Fail("{} answers {} with {}, but {} was expected", who, query, given, right);
  }
}

}  // namespace coppice::bench
