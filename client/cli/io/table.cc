#include "client/cli/io/table.h"

#include <algorithm>
#include <utility>

#include "client/cli/io/text.h"

namespace coppice::cli {
namespace {

constexpr std::size_t kBlockRows = 1000;
constexpr std::size_t kBlockBytes = 1 << 20;
// A wider cell sticks out of its column, and does not push all other rows aside.
constexpr std::size_t kMaxColumnWidth = 64;
constexpr std::size_t kSpacesBetweenColumns = 2;

}  // namespace

Table::Table(Output& output, std::vector<std::string> header)
    : output_(output), header_(std::move(header)) {}

void Table::Add(std::vector<std::string> row) {
  for (std::string& cell : row) {
    cell = Escape(cell);
    held_bytes_ += cell.size();
  }
  rows_.push_back(std::move(row));
  if (rows_.size() >= kBlockRows || held_bytes_ >= kBlockBytes) Flush();
}

void Table::Flush() {
  if (output_.terminal() && !rows_.empty()) LayOutForTerminal();
  for (const auto& row : rows_) WriteRow(row);
  rows_.clear();
  held_bytes_ = 0;
}

void Table::LayOutForTerminal() {
  std::size_t columns = 0;
  for (auto& row : rows_) {
    while (!row.empty() && row.back().empty()) row.pop_back();
    columns = std::max(columns, row.size());
  }

  if (!header_.empty()) {
    header_.resize(columns);
    rows_.insert(rows_.begin(), std::move(header_));
    header_.clear();
  }

  widths_.resize(std::max(widths_.size(), columns));
  for (const auto& row : rows_) {
    for (std::size_t i = 0; i < row.size(); ++i) {
      const std::size_t width = DisplayWidth(row[i]);
      if (width <= kMaxColumnWidth) widths_[i] = std::max(widths_[i], width);
    }
  }
}

void Table::WriteRow(const std::vector<std::string>& row) {
  for (std::size_t i = 0; i < row.size(); ++i) {
    output_.Write(row[i]);
    if (i + 1 == row.size()) break;
    if (output_.terminal()) {
      const std::size_t width = std::min(widths_[i], DisplayWidth(row[i]));
      output_.Write(std::string(widths_[i] - width + kSpacesBetweenColumns, ' '));
    } else {
      output_.Write("\t");
    }
  }
  output_.Write("\n");
}

}  // namespace coppice::cli
