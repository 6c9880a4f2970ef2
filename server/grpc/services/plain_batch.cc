#include "server/grpc/services/plain_batch.h"

#include "coppice/v1/kv.pb.h"
#include "server/grpc/services/translate.h"
#include "server/grpc/services/wire.h"
#include "storage/base/limits.h"

namespace coppice::server {
namespace {

google::protobuf::Timestamp ExpiryOf(const Entry& entry, WallOffset offset) {
  google::protobuf::Timestamp expiry;
  Fill(entry.expires_at(), offset, expiry);
  return expiry;
}

size_t EntrySize(const Entry& entry, WallOffset offset) {
  return NestedSize(entry.value().size()) + 1 + Wire::VarintSize64(entry.revision()) +
         (entry.expires_at() == kNever ? 0 : NestedSize(ExpiryOf(entry, offset).ByteSizeLong()));
}

uint8_t* EncodeEntry(const Entry& entry, WallOffset offset, uint8_t* out) {
  out = WriteBytes(v1::Entry::kValueFieldNumber, entry.value(), out);
  out = WriteVarint(v1::Entry::kRevisionFieldNumber, entry.revision(), out);
  if (entry.expires_at() == kNever) return out;
  const google::protobuf::Timestamp expiry = ExpiryOf(entry, offset);
  out = BeginNested(v1::Entry::kExpiresAtFieldNumber, expiry.ByteSizeLong(), out);
  return expiry.SerializeWithCachedSizesToArray(out);
}

size_t GetSize(const Entry* entry, WallOffset offset) {
  return NestedSize(NestedSize(entry ? NestedSize(EntrySize(*entry, offset)) : 0));
}

uint8_t* EncodeGet(const Entry* entry, WallOffset offset, uint8_t* out) {
  const size_t entry_size = entry ? EntrySize(*entry, offset) : 0;
  const size_t get_size = entry ? NestedSize(entry_size) : 0;
  out = BeginNested(v1::PipelineResponse::kResultsFieldNumber, NestedSize(get_size), out);
  out = BeginNested(v1::Result::kGetFieldNumber, get_size, out);
  if (entry == nullptr) return out;
  return EncodeEntry(*entry, offset,
                     BeginNested(v1::GetResult::kEntryFieldNumber, entry_size, out));
}

size_t PutResponseSize(Revision revision) { return 1 + Wire::VarintSize64(revision); }

uint8_t* EncodePut(Revision revision, uint8_t* out) {
  const size_t size = PutResponseSize(revision);
  out = BeginNested(v1::PipelineResponse::kResultsFieldNumber, NestedSize(size), out);
  out = BeginNested(v1::Result::kPutFieldNumber, size, out);
  return WriteVarint(v1::PutResponse::kRevisionFieldNumber, revision, out);
}

}  // namespace

bool PlainBatch::Parse(std::string_view request) {
  static_assert(int{v1::GetOperation::kKeyFieldNumber} == v1::PutOperation::kKeyFieldNumber);
  keyspace = TakeBytes(v1::PipelineRequest::kKeyspaceFieldNumber, request).value_or("");
  if (!keyspace.empty() && !CheckName(keyspace).ok()) return false;
  while (!request.empty()) {
    auto operation = TakeBytes(v1::PipelineRequest::kOperationsFieldNumber, request);
    if (!operation || keys.size() == kMaxOperations) return false;
    auto fields = TakeBytes(v1::Operation::kPutFieldNumber, *operation);
    const bool is_put = fields.has_value();
    if (!is_put) fields = TakeBytes(v1::Operation::kGetFieldNumber, *operation);
    if (!fields || !operation->empty()) return false;
    keys.push_back(HashKey(TakeBytes(v1::PutOperation::kKeyFieldNumber, *fields).value_or("")));
    values.emplace_back();
    if (is_put)
      values.back() = TakeBytes(v1::PutOperation::kValueFieldNumber, *fields).value_or("");
    if (!fields->empty()) return false;
    writes |= is_put;
  }
  return true;
}

size_t ResultsSize(std::span<const Entry* const> gets, WallOffset offset) {
  size_t size = 0;
  for (const Entry* entry : gets) size += GetSize(entry, offset);
  return size;
}

void EncodeResults(std::span<const Entry* const> gets, WallOffset offset, uint8_t* out) {
  for (const Entry* entry : gets) out = EncodeGet(entry, offset, out);
}

size_t ResultsSize(std::span<const Outcome> outcomes, WallOffset offset) {
  size_t size = 0;
  for (const Outcome& outcome : outcomes) {
    size += outcome.kind == Step::Kind::kGet
                ? GetSize(outcome.entry.get(), offset)
                : NestedSize(NestedSize(PutResponseSize(outcome.revision)));
  }
  return size;
}

void EncodeResults(std::span<const Outcome> outcomes, WallOffset offset, uint8_t* out) {
  for (const Outcome& outcome : outcomes) {
    out = outcome.kind == Step::Kind::kGet ? EncodeGet(outcome.entry.get(), offset, out)
                                           : EncodePut(outcome.revision, out);
  }
}

}  // namespace coppice::server
