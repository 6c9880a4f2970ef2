#include "server/services/get_results.h"

#include <google/protobuf/io/coded_stream.h>

#include "coppice/v1/kv.pb.h"
#include "server/services/translate.h"

namespace coppice::server {
namespace {

using Wire = google::protobuf::io::CodedOutputStream;

// Every field here is below 16, so its tag is one byte.
constexpr uint8_t VarintTag(int field) { return field << 3; }
constexpr uint8_t NestedTag(int field) { return field << 3 | 2; }

size_t NestedSize(size_t contents) { return 1 + Wire::VarintSize64(contents) + contents; }

uint8_t* BeginNested(int field, size_t contents, uint8_t* out) {
  *out++ = NestedTag(field);
  return Wire::WriteVarint64ToArray(contents, out);
}

google::protobuf::Timestamp ExpiryOf(const Entry& entry) {
  google::protobuf::Timestamp expiry;
  Fill(entry.expires_at(), expiry);
  return expiry;
}

size_t EntrySize(const Entry& entry) {
  return NestedSize(entry.value().size()) + 1 + Wire::VarintSize64(entry.revision()) +
         (entry.expires_at() == kNever ? 0 : NestedSize(ExpiryOf(entry).ByteSizeLong()));
}

uint8_t* EncodeEntry(const Entry& entry, uint8_t* out) {
  out = BeginNested(v1::Entry::kValueFieldNumber, entry.value().size(), out);
  out = Wire::WriteRawToArray(entry.value().data(), entry.value().size(), out);
  *out++ = VarintTag(v1::Entry::kRevisionFieldNumber);
  out = Wire::WriteVarint64ToArray(entry.revision(), out);
  if (entry.expires_at() == kNever) return out;
  const google::protobuf::Timestamp expiry = ExpiryOf(entry);
  out = BeginNested(v1::Entry::kExpiresAtFieldNumber, expiry.ByteSizeLong(), out);
  return expiry.SerializeWithCachedSizesToArray(out);
}

}  // namespace

size_t GetResultsSize(std::span<const Entry* const> entries) {
  size_t size = 0;
  for (const Entry* entry : entries) {
    size += NestedSize(NestedSize(entry ? NestedSize(EntrySize(*entry)) : 0));
  }
  return size;
}

void EncodeGetResults(std::span<const Entry* const> entries, uint8_t* out) {
  for (const Entry* entry : entries) {
    const size_t entry_size = entry ? EntrySize(*entry) : 0;
    const size_t get_size = entry ? NestedSize(entry_size) : 0;
    out = BeginNested(v1::PipelineResponse::kResultsFieldNumber, NestedSize(get_size), out);
    out = BeginNested(v1::Result::kGetFieldNumber, get_size, out);
    if (entry == nullptr) continue;
    out = EncodeEntry(*entry, BeginNested(v1::GetResult::kEntryFieldNumber, entry_size, out));
  }
}

}  // namespace coppice::server
