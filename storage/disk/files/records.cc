#include "storage/disk/files/records.h"

#include <variant>

namespace coppice {
namespace {

// Each step in the path of an index starts with one of these numbers, which are on disk.
constexpr uint64_t kStepByName = 0;
constexpr uint64_t kStepByPosition = 1;

}  // namespace

void PutIndex(std::string& out, const IndexDefinition& index) {
  PutBytes(out, index.name);
  PutNumber(out, index.path.size());
  for (const auto& step : index.path) {
    if (const auto* name = std::get_if<std::string>(&step)) {
      PutNumber(out, kStepByName);
      PutBytes(out, *name);
    } else {
      PutNumber(out, kStepByPosition);
      PutNumber(out, std::get<size_t>(step));
    }
  }
}

IndexDefinition GetIndex(Decoder& in) {
  IndexDefinition index;
  index.name = GetName(in);
  const uint64_t steps = in.Number();
  in.Require(steps > 0 && steps <= kMaxQueryDepth);
  while (in.ok() && index.path.size() < steps) {
    const uint64_t step_kind = in.Number();
    if (step_kind == kStepByName) {
      index.path.emplace_back(std::string(in.Bytes(kMaxPathBytes)));
    } else {
      index.path.emplace_back(in.Number());
    }
  }
  return index;
}

void PutKeyspaceInfo(std::string& out, const KeyspaceInfo& info) {
  PutBytes(out, info.name);
  PutBytes(out, info.source);
  PutNumber(out, info.created_revision);
  PutTime(out, info.created_at);
  PutTime(out, info.clock_stopped_at.value_or(kNever));
  PutTime(out, info.expires_at);
}

KeyspaceInfo GetKeyspaceInfo(Decoder& in) {
  KeyspaceInfo info;
  info.name = GetName(in);
  info.source = GetNameOrEmpty(in);
  info.created_revision = in.Number();
  info.created_at = GetTime(in);
  const Time clock_stopped_at = GetTime(in);
  if (clock_stopped_at != kNever) info.clock_stopped_at = clock_stopped_at;
  info.expires_at = GetTime(in);

  in.Require(info.created_at != kNever);
  if (info.is_snapshot()) {
    in.Require(info.name != kDefaultKeyspace);
  } else {
    in.Require(info.expires_at == kNever);
  }
  return info;
}

}  // namespace coppice
