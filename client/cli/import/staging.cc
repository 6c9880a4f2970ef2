#include "client/cli/import/staging.h"

#include <algorithm>
#include <string_view>

#include "absl/container/flat_hash_set.h"

namespace coppice::cli {
namespace {

// Followed by the key and the value.
struct Header {
  std::uint64_t line;
  std::int64_t expires_at_micros;  // Negative: never.
  std::uint32_t key_bytes;
  std::uint32_t value_bytes;
};

template <typename T>
std::string_view BytesOf(const T& object) {
  return {reinterpret_cast<const char*>(&object), sizeof(object)};
}

template <typename T>
bool Take(Cursor& cursor, T& object) {
  if (!cursor.Require(sizeof(object))) return false;
  cursor.window().copy(reinterpret_cast<char*>(&object), sizeof(object));
  cursor.Consume(sizeof(object));
  return true;
}

}  // namespace

absl::Status Staging::Add(const Record& record) {
  const Header header = {record.line,
                         record.expires_at ? absl::ToUnixMicros(*record.expires_at) : -1,
                         static_cast<std::uint32_t>(record.key.size()),
                         static_cast<std::uint32_t>(record.value.size())};
  for (const std::string_view part : {BytesOf(header), record.key, record.value}) {
    if (absl::Status status = records_.Append(part); !status.ok()) return status;
  }
  ++size_;
  const std::uint64_t hash = std::hash<std::string_view>()(record.key);
  return key_hashes_.Append(BytesOf(hash));
}

absl::Status Staging::ForEach(const std::function<absl::Status(const Record&)>& visit) const {
  Cursor cursor(records_);
  for (Header header; Take(cursor, header);) {
    if (!cursor.Require(header.key_bytes + header.value_bytes)) break;
    Record record{.line = header.line,
                  .key = cursor.window().substr(0, header.key_bytes),
                  .value = cursor.window().substr(header.key_bytes, header.value_bytes)};
    if (header.expires_at_micros >= 0) {
      record.expires_at = absl::FromUnixMicros(header.expires_at_micros);
    }
    if (absl::Status status = visit(record); !status.ok()) return status;
    cursor.Consume(header.key_bytes + header.value_bytes);
  }
  return cursor.status();
}

absl::StatusOr<Staging::Repeats> Staging::FindRepeats(std::uint64_t keys_in_memory) const {
  Repeats repeats;
  // Each pass over the hashes looks at one part of them, which is small enough for memory.
  const std::uint64_t parts = size_ / keys_in_memory + 1;
  for (std::uint64_t part = 0; part < parts; ++part) {
    absl::flat_hash_set<std::uint64_t> seen(size_ / parts * 8 / 7);
    Cursor cursor(key_hashes_);
    std::uint64_t hash = 0;
    for (std::uint64_t index = 0; Take(cursor, hash); ++index) {
      if (hash % parts != part) continue;
      const bool is_new = seen.insert(hash).second;
      if (is_new) continue;
      ++repeats.count;
      repeats.first = std::min(repeats.first.value_or(index), index);
    }
    if (!cursor.status().ok()) return cursor.status();
  }
  return repeats;
}

}  // namespace coppice::cli
