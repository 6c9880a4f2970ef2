#include "storage/disk/log/logged_batch.h"

#include <utility>

#include "storage/disk/files/job_records.h"
#include "storage/disk/files/records.h"
#include "storage/disk/log/record_type.h"

namespace coppice {
namespace {

// Reads the records of one payload into a LoggedBatch that is empty, and at the revision `base`.
class BatchDecoder {
 public:
  BatchDecoder(std::string_view payload, Revision base, LoggedBatch& batch)
      : in_(payload), base_(base), batch_(batch) {}

  bool Decode() {
    while (!in_.done()) DecodeRecord();
    const bool revision_wrapped_around = batch_.revision < base_;
    return in_.ok() && !revision_wrapped_around;
  }

 private:
  using JobChange = LoggedBatch::JobChange;

  void DecodeRecord() {
    const RecordHead head = GetRecordHead(in_);
    const bool batch_is_closed = batch_.keyspace_effect || batch_.queue_effect;
    in_.Require(!batch_is_closed);
    if (head.begins_revision) ++batch_.revision;

    switch (head.type) {
      case RecordType::kTime:
        batch_.time = GetTime(in_);
        in_.Require(!head.begins_revision && batch_.time != kNever);
        break;

      case RecordType::kUseKeyspace:
        in_.Require(!head.begins_revision);
        keyspace_ = GetName(in_);
        break;
      case RecordType::kPut:
        DecodeKeyChange(KeyEffect::Kind::kPut);
        break;
      case RecordType::kDelete:
        DecodeKeyChange(KeyEffect::Kind::kDelete);
        break;
      case RecordType::kExpire:
        DecodeKeyChange(KeyEffect::Kind::kExpire);
        break;

      case RecordType::kInstall:
        DecodeKeyspaceEffect(head, KeyspaceEffect::Kind::kInstall);
        break;
      case RecordType::kDrop:
        DecodeKeyspaceEffect(head, KeyspaceEffect::Kind::kDrop);
        break;
      case RecordType::kEraseRange:
        DecodeKeyspaceEffect(head, KeyspaceEffect::Kind::kEraseRange);
        break;
      case RecordType::kAddIndex:
        DecodeKeyspaceEffect(head, KeyspaceEffect::Kind::kAddIndex);
        break;
      case RecordType::kDropIndex:
        DecodeKeyspaceEffect(head, KeyspaceEffect::Kind::kDropIndex);
        break;

      case RecordType::kUseQueue:
        in_.Require(!head.begins_revision);
        queue_ = GetName(in_);
        break;
      case RecordType::kCreateQueue:
        DecodeJobChange(JobChange::Kind::kCreateQueue);
        break;
      case RecordType::kPush:
        DecodeJobChange(JobChange::Kind::kPush);
        break;
      case RecordType::kUpdateJob:
        DecodeJobChange(JobChange::Kind::kUpdate);
        break;
      case RecordType::kMoveJob:
        DecodeJobChange(JobChange::Kind::kMove);
        break;
      case RecordType::kRemoveJob:
        DecodeJobChange(JobChange::Kind::kRemove);
        break;

      case RecordType::kMergeQueues:
        DecodeQueueEffect(head, QueueEffect::Kind::kMerge);
        break;
      case RecordType::kMoveJobs:
        DecodeQueueEffect(head, QueueEffect::Kind::kMove);
        break;
      case RecordType::kDropQueue:
        DecodeQueueEffect(head, QueueEffect::Kind::kDrop);
        break;
      case RecordType::kPause:
        DecodeQueueEffect(head, QueueEffect::Kind::kPause);
        break;
      case RecordType::kResume:
        DecodeQueueEffect(head, QueueEffect::Kind::kResume);
        break;

      default:
        in_.Fail();
    }
  }

  // A change is valid only once some record, perhaps its own, has begun a revision.
  bool has_begun_revision() const { return batch_.revision > base_; }

  void DecodeKeyChange(KeyEffect::Kind kind) {
    in_.Require(!keyspace_.empty() && has_begun_revision());
    const Revision revision = batch_.revision;
    const HashedKey key = HashKey(GetKey(in_));
    EntryRef entry = kind == KeyEffect::Kind::kPut ? GetValueAndExpiry(in_, key.bytes, revision)
                                                   : Entry::Make(key.bytes, /*value=*/{}, revision);
    batch_.keys.push_back({.keyspace = keyspace_,
                           .effect = {.kind = kind,
                                      .revision = revision,
                                      .keyspace = nullptr,
                                      .entry = std::move(entry),
                                      .hash = key.hash}});
  }

  void DecodeJobChange(JobChange::Kind kind) {
    in_.Require(has_begun_revision());
    JobChange change{.kind = kind, .revision = batch_.revision, .queue = queue_};
    switch (kind) {
      case JobChange::Kind::kCreateQueue:
        in_.Require(!queue_.empty());
        break;
      case JobChange::Kind::kPush:
        in_.Require(!queue_.empty());
        change.job = GetJob(in_);
        change.id = change.job->id();
        break;
      case JobChange::Kind::kUpdate:
        change.id = GetJobId(in_);
        change.job = Ref<Job>::Adopt(new Job);
        GetProgress(in_, *change.job);
        break;
      case JobChange::Kind::kMove:
        in_.Require(!queue_.empty());
        change.id = GetJobId(in_);
        break;
      case JobChange::Kind::kRemove:
        change.id = GetJobId(in_);
        break;
    }
    batch_.jobs.push_back(std::move(change));
  }

  void DecodeKeyspaceEffect(RecordHead head, KeyspaceEffect::Kind kind) {
    in_.Require(head.begins_revision);
    KeyspaceEffect effect{.kind = kind};
    switch (kind) {
      case KeyspaceEffect::Kind::kInstall:
        effect.info = GetKeyspaceInfo(in_);
        effect.copy_of = GetNameOrEmpty(in_);
        break;
      case KeyspaceEffect::Kind::kDrop:
        effect.info.name = GetName(in_);
        in_.Require(effect.info.name != kDefaultKeyspace);
        break;
      case KeyspaceEffect::Kind::kEraseRange:
        effect.info.name = GetName(in_);
        effect.range.start = in_.Bytes(kMaxBoundBytes);
        effect.range.end = in_.Bytes(kMaxBoundBytes);
        break;
      case KeyspaceEffect::Kind::kAddIndex:
        effect.info.name = GetName(in_);
        effect.index = GetIndex(in_);
        break;
      case KeyspaceEffect::Kind::kDropIndex:
        effect.info.name = GetName(in_);
        effect.index.name = GetName(in_);
        break;
    }
    batch_.keyspace_effect = std::move(effect);
  }

  void DecodeQueueEffect(RecordHead head, QueueEffect::Kind kind) {
    in_.Require(head.begins_revision);
    QueueEffect effect{.kind = kind};
    effect.queue = GetName(in_);
    if (effect.has_other()) effect.other = GetName(in_);
    batch_.queue_effect = std::move(effect);
  }

  Decoder in_;
  const Revision base_;
  LoggedBatch& batch_;

  // The names in the last kUseKeyspace and kUseQueue records. Each is empty before the first.
  std::string_view keyspace_;
  std::string_view queue_;
};

}  // namespace

bool LoggedBatch::Decode(std::string_view payload, Revision base) {
  keys.clear();
  jobs.clear();
  keyspace_effect.reset();
  queue_effect.reset();
  revision = base;
  time = {};
  return BatchDecoder(payload, base, *this).Decode();
}

}  // namespace coppice
