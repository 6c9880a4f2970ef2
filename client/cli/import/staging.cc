#include "client/cli/import/staging.h"

#include <algorithm>
#include <cstring>
#include <utility>
#include <vector>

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

// As much as a ByteFile writes without copying it first.
constexpr std::size_t kSpoolBufferBytes = 256 << 10;

template <typename T>
T Load(const char* bytes) {
  T object;
  std::memcpy(&object, bytes, sizeof(object));
  return object;
}

// Never 0, which marks a HashSet's empty slots.
std::uint64_t HashOf(std::string_view key) {
  return std::max<std::uint64_t>(std::hash<std::string_view>()(key), 1);
}

// A set of hashes in one array, so that an insertion waits for one cache line, and not even for
// that if it was announced.
class HashSet {
 public:
  explicit HashSet(std::size_t expected) : slots_(expected * 3 / 2 + kSpareSlots) {}

  void Announce(std::uint64_t hash) const { __builtin_prefetch(&slots_[HomeOf(hash)]); }

  // Returns false if it was there.
  bool Insert(std::uint64_t hash) {
    // A run of full slots does not wrap around, but goes on in `overflow_`.
    for (std::size_t i = HomeOf(hash); i < slots_.size(); ++i) {
      if (slots_[i] == hash) return false;
      if (slots_[i] != 0) continue;
      slots_[i] = hash;
      return true;
    }
    return overflow_.insert(hash).second;
  }

 private:
  static constexpr std::size_t kSpareSlots = 64;

  // Scales the hash's upper half to the number of slots.
  std::size_t HomeOf(std::uint64_t hash) const { return ((hash >> 32) * slots_.size()) >> 32; }

  std::vector<std::uint64_t> slots_;
  absl::flat_hash_set<std::uint64_t> overflow_;
};

}  // namespace

char* Staging::Spool::Extend(std::size_t bytes) {
  const std::size_t start = buffered_;
  buffered_ += bytes;
  if (buffered_ > buffer_.size()) buffer_.resize(std::max(buffered_, 2 * start));
  return &buffer_[start];
}

absl::Status Staging::Spool::FlushIfFull() {
  if (buffered_ < kSpoolBufferBytes) return absl::OkStatus();
  return file_.Append({buffer_.data(), std::exchange(buffered_, 0)});
}

absl::Status Staging::Spool::Read(
    const std::function<absl::Status(std::string_view&)>& take) const {
  Cursor cursor(file_);
  while (cursor.Extend()) {
    std::string_view rest = cursor.window();
    if (absl::Status status = take(rest); !status.ok()) return status;
    cursor.Consume(cursor.window().size() - rest.size());
  }
  if (!cursor.status().ok()) return cursor.status();
  // The file ends with a whole item, so nothing is left of it.
  std::string_view buffered(buffer_.data(), buffered_);
  return take(buffered);
}

absl::Status Staging::Add(const Record& record) {
  const Header header = {record.line,
                         record.expires_at ? absl::ToUnixMicros(*record.expires_at) : -1,
                         static_cast<std::uint32_t>(record.key.size()),
                         static_cast<std::uint32_t>(record.value.size())};
  char* out = records_.Extend(sizeof(header) + header.key_bytes + header.value_bytes);
  std::memcpy(out, &header, sizeof(header));
  record.key.copy(out + sizeof(header), header.key_bytes);
  record.value.copy(out + sizeof(header) + header.key_bytes, header.value_bytes);

  const std::uint64_t hash = HashOf(record.key);
  std::memcpy(key_hashes_.Extend(sizeof(hash)), &hash, sizeof(hash));
  ++size_;
  if (absl::Status status = records_.FlushIfFull(); !status.ok()) return status;
  return key_hashes_.FlushIfFull();
}

absl::Status Staging::ForEach(const std::function<absl::Status(const Record&)>& visit) const {
  return records_.Read([&](std::string_view& bytes) {
    while (bytes.size() >= sizeof(Header)) {
      const auto header = Load<Header>(bytes.data());
      const std::size_t size = sizeof(header) + header.key_bytes + header.value_bytes;
      if (bytes.size() < size) break;
      const char* key = bytes.data() + sizeof(header);
      Record record{.line = header.line,
                    .key = {key, header.key_bytes},
                    .value = {key + header.key_bytes, header.value_bytes}};
      if (header.expires_at_micros >= 0) {
        record.expires_at = absl::FromUnixMicros(header.expires_at_micros);
      }
      if (absl::Status status = visit(record); !status.ok()) return status;
      bytes.remove_prefix(size);
    }
    return absl::OkStatus();
  });
}

absl::StatusOr<Staging::Repeats> Staging::FindRepeats(std::uint64_t keys_in_memory) const {
  constexpr std::size_t kHashBytes = sizeof(std::uint64_t);
  constexpr std::size_t kLookAheadBytes = 32 * kHashBytes;
  Repeats repeats;
  // Each pass over the hashes looks at one part of them, which is small enough for memory.
  const std::uint64_t parts = size_ / keys_in_memory + 1;
  for (std::uint64_t part = 0; part < parts; ++part) {
    // Scales the hash's lower half to the number of parts.
    const auto is_in_part = [&](std::uint64_t hash) {
      return (static_cast<std::uint32_t>(hash) * parts) >> 32 == part;
    };
    HashSet seen(size_ / parts);
    std::uint64_t index = 0;
    absl::Status status = key_hashes_.Read([&](std::string_view& bytes) {
      for (; bytes.size() >= kHashBytes; bytes.remove_prefix(kHashBytes)) {
        if (bytes.size() >= kLookAheadBytes + kHashBytes) {
          const auto later = Load<std::uint64_t>(bytes.data() + kLookAheadBytes);
          if (is_in_part(later)) seen.Announce(later);
        }
        const auto hash = Load<std::uint64_t>(bytes.data());
        if (is_in_part(hash) && !seen.Insert(hash)) repeats.Add(index);
        ++index;
      }
      return absl::OkStatus();
    });
    if (!status.ok()) return status;
  }
  return repeats;
}

}  // namespace coppice::cli
