#include "storage/disk/checkpoint/image_format.h"

#include <utility>

#include "storage/disk/files/records.h"

namespace coppice {
namespace {

// A base is stored as one more than its number, or as this if there is none.
constexpr uint64_t kNoBase = 0;

// No entry has this revision, so it marks a row that ends after its key and revision.
constexpr Revision kBareKeyRevision = 0;

}  // namespace

void PutKeyspaceHeader(std::string& out, const KeyspaceHeader& header) {
  PutKeyspaceInfo(out, header.info);
  PutNumber(out, header.base_number ? *header.base_number + 1 : kNoBase);
  PutFlag(out, header.stored_as_changes);
  for (const IndexDefinition& index : header.indexes) PutIndex(out, index);
}

KeyspaceHeader GetKeyspaceHeader(Decoder& in) {
  KeyspaceHeader header;
  header.info = GetKeyspaceInfo(in);
  const uint64_t base = in.Number();
  if (base != kNoBase) header.base_number = base - 1;
  header.stored_as_changes = GetFlag(in);
  while (!in.done()) header.indexes.push_back(GetIndex(in));
  in.Require(header.indexes.size() <= kMaxIndexes);
  return header;
}

void PutImageRow(std::string& out, std::string_view key, const Entry* entry) {
  PutBytes(out, key);
  if (entry == nullptr) {
    PutNumber(out, kBareKeyRevision);
  } else {
    PutNumber(out, entry->revision());
    PutValueAndExpiry(out, *entry);
  }
}

bool DecodeImageRows(std::optional<std::string_view> payload, std::vector<ImageRow>& rows) {
  rows.clear();
  if (!payload) return false;

  Decoder in(*payload);
  while (!in.done()) {
    ImageRow row{.key = HashKey(GetKey(in))};
    const Revision revision = in.Number();
    if (revision != kBareKeyRevision) row.entry = GetValueAndExpiry(in, row.key.bytes, revision);
    rows.push_back(std::move(row));
  }
  return in.ok();
}

}  // namespace coppice
