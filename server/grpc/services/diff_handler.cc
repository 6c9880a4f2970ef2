#include "server/grpc/services/diff_handler.h"

#include <span>
#include <utility>

#include "server/grpc/services/page_writer.h"
#include "server/grpc/services/translate.h"
#include "storage/base/limits.h"
#include "storage/base/status_macros.h"
#include "storage/query/diff.h"

namespace coppice::server {
namespace {

using DiffWriter = PageWriter<v1::DiffResponse>;

// What goes into one v1::Change.
struct ChangeFields {
  v1::Change::Type type;
  std::string_view key;
  const Entry* before = nullptr;
  const Entry* after = nullptr;
  bool more = false;
};

size_t ValueBytesOf(const Entry* entry) { return entry != nullptr ? entry->value().size() : 0; }

v1::Change::Type ChangeTypeOf(const Entry* before, const Entry* after) {
  if (before == nullptr) return v1::Change::TYPE_ADDED;
  if (after == nullptr) return v1::Change::TYPE_REMOVED;
  return v1::Change::TYPE_CHANGED;
}

absl::Status WriteChange(const ChangeFields& fields, DiffWriter& writer) {
  const size_t bytes = 2 * kResultOverheadBytes + fields.key.size() + ValueBytesOf(fields.before) +
                       ValueBytesOf(fields.after);
  COPPICE_RETURN_IF_ERROR(writer.MakeRoom(bytes));

  v1::Change& change = *writer.page().add_changes();
  change.set_type(fields.type);
  change.set_key(fields.key.data(), fields.key.size());
  if (fields.before != nullptr) FillValue(*fields.before, *change.mutable_before());
  if (fields.after != nullptr) FillValue(*fields.after, *change.mutable_after());
  change.set_more(fields.more);
  return absl::OkStatus();
}

// One of the entries may be null, if the key is in only one of the keyspaces.
absl::Status WriteDifference(const Entry* before, const Entry* after, DiffWriter& writer) {
  const v1::Change::Type type = ChangeTypeOf(before, after);
  const std::string_view key = before != nullptr ? before->key() : after->key();
  if (ValueBytesOf(before) + ValueBytesOf(after) <= kMaxRowBytes) {
    return WriteChange({.type = type, .key = key, .before = before, .after = after}, writer);
  }

  // The two values would not fit in one message, so each gets a change of its own.
  COPPICE_RETURN_IF_ERROR(
      WriteChange({.type = type, .key = key, .before = before, .more = true}, writer));
  return WriteChange({.type = type, .key = key, .after = after}, writer);
}

}  // namespace

void HandleDiff(Engine& engine, const v1::DiffRequest& request, Exchange& exchange) {
  absl::StatusOr<KeyRange> range = ToRange(request.range());
  if (!range.ok()) {
    exchange.Fail(range.status());
    return;
  }

  auto write = [range = *std::move(range)](std::span<const View> views, DiffWriter& writer,
                                           const query::Work& work) {
    const View& before_view = views[0];
    const View& after_view = views[1];
    const auto write_difference = [&](const Entry* before, const Entry* after) {
      return WriteDifference(before, after, writer);
    };
    return query::Diff(before_view, after_view, range, work, write_difference);
  };
  StreamFromViews<v1::DiffResponse>(engine, exchange,
                                    {KeyspaceName(request.before()), KeyspaceName(request.after())},
                                    std::move(write));
}

}  // namespace coppice::server
