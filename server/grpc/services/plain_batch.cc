#include "server/grpc/services/plain_batch.h"

#include "coppice/v1/kv.pb.h"
#include "server/grpc/services/translate.h"
#include "server/grpc/services/wire.h"
#include "storage/base/limits.h"

namespace coppice::server {
namespace {

// A string field that is absent is empty.
std::string_view TakeStringField(int field, std::string_view& in) {
  return wire::TakeDelimitedField(field, in).value_or("");
}

// Adds the v1::Operation to the batch. Returns false unless it is a plain get or put.
bool ParsePlainOperation(std::string_view operation, PlainBatch& batch) {
  std::optional<std::string_view> fields =
      wire::TakeDelimitedField(v1::Operation::kPutFieldNumber, operation);
  const bool is_put = fields.has_value();
  if (!is_put) fields = wire::TakeDelimitedField(v1::Operation::kGetFieldNumber, operation);
  if (!fields || !operation.empty()) return false;

  static_assert(int{v1::GetOperation::kKeyFieldNumber} == v1::PutOperation::kKeyFieldNumber);
  const std::string_view key = TakeStringField(v1::PutOperation::kKeyFieldNumber, *fields);
  batch.keys.push_back(HashKey(key));
  batch.values.emplace_back();
  if (is_put) {
    batch.values.back() = TakeStringField(v1::PutOperation::kValueFieldNumber, *fields);
    ++batch.put_count;
  }

  // Any further field, such as an expiry or an expectation, makes the operation not plain.
  return fields->empty();
}

// The response is nested like this, and each message follows its size:
//
//   PipelineResponse.results > Result.get > GetResult.entry > Entry
//   PipelineResponse.results > Result.put > PutResponse

google::protobuf::Timestamp ExpiryOf(const Entry& entry, WallOffset offset) {
  google::protobuf::Timestamp expiry;
  Fill(entry.expires_at(), offset, expiry);
  return expiry;
}

// Few entries expire, so these two are kept out of the loops over all entries.
[[gnu::noinline]] size_t ExpiryFieldSize(const Entry& entry, WallOffset offset) {
  return wire::DelimitedFieldSize(ExpiryOf(entry, offset).ByteSizeLong());
}

[[gnu::noinline]] uint8_t* EncodeExpiryField(const Entry& entry, WallOffset offset, uint8_t* out) {
  const google::protobuf::Timestamp expiry = ExpiryOf(entry, offset);
  out = wire::BeginDelimitedField(v1::Entry::kExpiresAtFieldNumber, expiry.ByteSizeLong(), out);
  return expiry.SerializeWithCachedSizesToArray(out);
}

// An entry as the message v1::Entry. It reads the entry's fields once, since the compiler must
// assume that any byte of output may change them.
class EntryMessage {
 public:
  EntryMessage(const Entry& entry, WallOffset offset)
      : entry_(entry),
        offset_(offset),
        value_(entry.value()),
        revision_(entry.revision()),
        expires_(entry.expires_at() != kNever) {}

  size_t size() const {
    const size_t expiry_size = expires_ ? ExpiryFieldSize(entry_, offset_) : 0;
    return wire::DelimitedFieldSize(value_.size()) + wire::VarintFieldSize(revision_) + expiry_size;
  }

  uint8_t* Encode(uint8_t* out) const {
    out = wire::WriteBytesField(v1::Entry::kValueFieldNumber, value_, out);
    out = wire::WriteVarintField(v1::Entry::kRevisionFieldNumber, revision_, out);
    return expires_ ? EncodeExpiryField(entry_, offset_, out) : out;
  }

 private:
  const Entry& entry_;
  const WallOffset offset_;
  const std::string_view value_;
  const Revision revision_;
  const bool expires_;
};

// The size of one of the response's results, whose GetResult or PutResponse has `contents_size`.
size_t ResultFieldSize(size_t contents_size) {
  const size_t result_size = wire::DelimitedFieldSize(contents_size);
  return wire::DelimitedFieldSize(result_size);
}

// Writes such a result up to its contents. `kind_field` is the field of v1::Result that has them.
uint8_t* BeginResultField(int kind_field, size_t contents_size, uint8_t* out) {
  const size_t result_size = wire::DelimitedFieldSize(contents_size);
  out = wire::BeginDelimitedField(v1::PipelineResponse::kResultsFieldNumber, result_size, out);
  return wire::BeginDelimitedField(kind_field, contents_size, out);
}

size_t EncodedGetSize(const Entry* entry, WallOffset offset) {
  if (entry == nullptr) return ResultFieldSize(/*contents_size=*/0);
  return ResultFieldSize(wire::DelimitedFieldSize(EntryMessage(*entry, offset).size()));
}

uint8_t* EncodeGet(const Entry* entry, WallOffset offset, uint8_t* out) {
  if (entry == nullptr) {
    return BeginResultField(v1::Result::kGetFieldNumber, /*contents_size=*/0, out);
  }

  const EntryMessage message(*entry, offset);
  const size_t entry_size = message.size();
  out = BeginResultField(v1::Result::kGetFieldNumber, wire::DelimitedFieldSize(entry_size), out);
  out = wire::BeginDelimitedField(v1::GetResult::kEntryFieldNumber, entry_size, out);
  return message.Encode(out);
}

size_t EncodedPutSize(Revision revision) {
  return ResultFieldSize(wire::VarintFieldSize(revision));
}

uint8_t* EncodePut(Revision revision, uint8_t* out) {
  out = BeginResultField(v1::Result::kPutFieldNumber, wire::VarintFieldSize(revision), out);
  return wire::WriteVarintField(v1::PutResponse::kRevisionFieldNumber, revision, out);
}

}  // namespace

[[gnu::flatten]] bool PlainBatch::Parse(std::string_view request) {
  keyspace = TakeStringField(v1::PipelineRequest::kKeyspaceFieldNumber, request);
  if (!keyspace.empty() && !CheckName(keyspace).ok()) return false;

  while (!request.empty()) {
    const std::optional<std::string_view> operation =
        wire::TakeDelimitedField(v1::PipelineRequest::kOperationsFieldNumber, request);
    if (!operation || keys.size() == kMaxOperations) return false;
    if (!ParsePlainOperation(*operation, *this)) return false;
  }
  return true;
}

[[gnu::flatten]] size_t ResultsSize(std::span<const Entry* const> found, WallOffset offset) {
  size_t size = 0;
  for (const Entry* entry : found) size += EncodedGetSize(entry, offset);
  return size;
}

[[gnu::flatten]] void EncodeResults(std::span<const Entry* const> found, WallOffset offset,
                                    uint8_t* out) {
  for (const Entry* entry : found) out = EncodeGet(entry, offset, out);
}

size_t GetResponseSize(const Entry* found, Revision revision, WallOffset offset) {
  const size_t revision_size = wire::VarintFieldSize(revision);
  if (found == nullptr) return revision_size;
  return wire::DelimitedFieldSize(EntryMessage(*found, offset).size()) + revision_size;
}

void EncodeGetResponse(const Entry* found, Revision revision, WallOffset offset, uint8_t* out) {
  if (found != nullptr) {
    const EntryMessage message(*found, offset);
    out = wire::BeginDelimitedField(v1::GetResponse::kEntryFieldNumber, message.size(), out);
    out = message.Encode(out);
  }
  wire::WriteVarintField(v1::GetResponse::kRevisionFieldNumber, revision, out);
}

size_t ResultsSize(std::span<const Outcome> outcomes, WallOffset offset) {
  size_t size = 0;
  for (const Outcome& outcome : outcomes) {
    if (outcome.kind == Step::Kind::kGet) {
      size += EncodedGetSize(outcome.entry.get(), offset);
    } else {
      size += EncodedPutSize(outcome.revision);
    }
  }
  return size;
}

void EncodeResults(std::span<const Outcome> outcomes, WallOffset offset, uint8_t* out) {
  for (const Outcome& outcome : outcomes) {
    if (outcome.kind == Step::Kind::kGet) {
      out = EncodeGet(outcome.entry.get(), offset, out);
    } else {
      out = EncodePut(outcome.revision, out);
    }
  }
}

size_t PutResultsSize(Revision first, size_t count) {
  const bool have_one_size = EncodedPutSize(first) == EncodedPutSize(first + count);
  if (have_one_size) return count * EncodedPutSize(first);

  size_t size = 0;
  for (size_t i = 0; i < count; ++i) size += EncodedPutSize(first + i);
  return size;
}

[[gnu::flatten]] void EncodePutResults(Revision first, size_t count, uint8_t* out) {
  for (size_t i = 0; i < count; ++i) out = EncodePut(first + i, out);
}

}  // namespace coppice::server
