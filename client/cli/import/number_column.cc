#include "client/cli/import/number_column.h"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>
#include <limits>

#include "client/cli/io/text.h"

namespace coppice::cli {
namespace {

std::string_view TakeDigits(std::string_view& text) {
  std::size_t count = 0;
  while (count < text.size() && text[count] >= '0' && text[count] <= '9') ++count;
  const std::string_view digits = text.substr(0, count);
  text.remove_prefix(count);
  return digits;
}

std::string SignificantDigits(std::string_view number) {
  std::string digits(number.substr(0, number.find_first_of("eE")));
  std::erase_if(digits, [](char byte) { return byte < '0' || byte > '9'; });
  digits.erase(0, digits.find_first_not_of('0'));
  digits.erase(digits.find_last_not_of('0') + 1);
  return digits;
}

// Whether the nearest double prints as the same number.
bool SurvivesAsDouble(std::string_view cell) {
  std::string text(cell);
  std::ranges::replace(text, ',', '.');
  double value = 0;
  if (std::from_chars(text.data(), text.data() + text.size(), value).ec != std::errc()) {
    return false;
  }
  return SignificantDigits(fmt::format("{}", value)) == SignificantDigits(text);
}

// Whether the mark at index `mark` of a plain number could be a separator of thousands, as
// in 1.234.
bool CouldGroupThousands(std::string_view number, std::size_t mark) {
  const std::size_t start = number.starts_with('-') ? 1 : 0;
  return number.size() - mark == 4 && mark - start <= 3 && number[start] != '0';
}

// Whether some column holds only numbers with this mark, and one in which it cannot group
// thousands.
bool Proves(std::span<const ColumnProfile> columns, char mark) {
  return std::ranges::any_of(columns, [&](const ColumnProfile& column) {
    return column.With(mark).all_numbers() && column.With(mark).certain;
  });
}

// The type of a column that stays text. It has a remark if the column was nearly one of numbers.
ColumnType TextColumn(const ColumnProfile& column, char mark) {
  const ColumnProfile::Reading& reading = column.With(mark);
  const ColumnProfile::Example& text = reading.first_text;
  if (column.With(mark == ',' ? '.' : ',').all_numbers()) {
    return {.remark = fmt::format("line {} has {}, which --decimal {} would make a number",
                                  text.line, Quote(text.cell), mark == ',' ? "point" : "comma")};
  }
  if (reading.numbers == 0 || reading.numbers * 2 < column.filled()) return {};
  return {.remark = fmt::format("line {} has {}", text.line, Quote(text.cell))};
}

// The decimal mark of the whole table, if the delimiter or the cells leave no doubt about it.
std::optional<char> InferDecimalMark(std::span<const ColumnProfile> columns, char delimiter) {
  // Programs that write decimal commas do not separate cells with commas.
  if (delimiter == ',') return '.';
  const bool points = Proves(columns, '.');
  const bool commas = Proves(columns, ',');
  if (points == commas) return std::nullopt;
  return points ? '.' : ',';
}

}  // namespace

bool IsPlainNumber(std::string_view cell, char decimal_mark) {
  std::string_view rest = cell;
  if (rest.starts_with('-')) rest.remove_prefix(1);
  const std::string_view whole = TakeDigits(rest);
  if (whole.empty() || (whole.size() > 1 && whole[0] == '0')) return false;
  if (rest.empty()) {
    constexpr std::string_view kLargestExact = "9007199254740992";  // 2^53
    if (whole.size() == kLargestExact.size()) return whole <= kLargestExact;
    return whole.size() < kLargestExact.size() && cell != "-0";
  }
  if (rest[0] == decimal_mark) {
    rest.remove_prefix(1);
    const std::size_t digits = whole.size() + TakeDigits(rest).size();
    if (digits == whole.size()) return false;
    if (rest.empty()) {
      return digits <= std::numeric_limits<double>::digits10 || SurvivesAsDouble(cell);
    }
  }

  // What is left must be an exponent with a sign, such as e+10.
  if (rest.size() < 3) return false;
  if (rest[0] != 'e' && rest[0] != 'E') return false;
  if (rest[1] != '+' && rest[1] != '-') return false;
  rest.remove_prefix(2);
  TakeDigits(rest);
  return rest.empty() && SurvivesAsDouble(cell);
}

void ColumnProfile::Add(std::string_view cell, std::uint64_t line) {
  cell = Trim(cell);
  if (cell.empty()) return;
  ++filled_;
  const auto remember = [&](Example& example) {
    constexpr std::size_t kExampleBytes = 100;
    if (example.line == 0) example = {line, std::string(cell.substr(0, kExampleBytes))};
  };
  // Most numbers have only digits, and so read the same with either mark.
  std::string_view after_digits = cell;
  TakeDigits(after_digits);
  if (after_digits.empty() && IsPlainNumber(cell, '.')) {
    for (Reading& reading : readings_) ++reading.numbers;
    return;
  }

  for (const char mark : {'.', ','}) {
    Reading& reading = readings_[mark == ',' ? 1 : 0];
    if (!IsPlainNumber(cell, mark)) {
      remember(reading.first_text);
      continue;
    }
    ++reading.numbers;
    if (const std::size_t position = cell.find(mark); position != cell.npos) {
      remember(reading.first_fraction);
      reading.certain |= !CouldGroupThousands(cell, position);
    }
  }
}

absl::StatusOr<std::vector<ColumnType>> ChooseColumnTypes(std::span<const ColumnProfile> columns,
                                                          char delimiter,
                                                          std::optional<char> decimal_mark) {
  if (!decimal_mark) decimal_mark = InferDecimalMark(columns, delimiter);

  std::vector<ColumnType> types;
  for (const ColumnProfile& column : columns) {
    const char mark = decimal_mark.value_or(column.With('.').all_numbers() ? '.' : ',');
    const ColumnProfile::Reading& reading = column.With(mark);
    if (!reading.all_numbers()) {
      types.push_back(TextColumn(column, mark));
      continue;
    }
    // A semicolon hints at a country where 1.234 is over a thousand.
    const bool doubtful = mark == ',' || (delimiter == ';' && !reading.certain);
    if (!decimal_mark && doubtful && reading.first_fraction.line != 0) {
      return absl::InvalidArgumentError(fmt::format(
          "line {}: the {} in {} may or may not be a decimal mark; give --decimal point or "
          "--decimal comma",
          reading.first_fraction.line, mark == ',' ? "comma" : "point",
          Quote(reading.first_fraction.cell)));
    }
    types.push_back({.decimal_mark = mark});
  }
  return types;
}

}  // namespace coppice::cli
