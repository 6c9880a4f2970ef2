#include "storage/disk/log/batch_encoder.h"

#include <cstddef>
#include <span>
#include <string_view>

#include "storage/disk/files/job_records.h"
#include "storage/disk/files/records.h"
#include "storage/disk/log/record_type.h"

namespace coppice {
namespace {

// While one key effect is encoded, the entry of the one this far ahead is fetched into the cache.
constexpr size_t kPrefetchDistance = 12;

class BatchEncoder {
 public:
  BatchEncoder(const Batch& batch, std::string& out)
      : batch_(batch), out_(out), revision_(batch.base()), jobs_left_(batch.job_effects()) {}

  void Encode() {
    PutRecordHead(out_, {.type = RecordType::kTime});
    PutTime(out_, batch_.time());

    // The batch keeps key effects and job effects apart, so they are merged here by revision.
    const std::span<const KeyEffect> effects = batch_.key_effects();
    for (size_t i = 0; i < effects.size(); ++i) {
      EncodeJobEffectsBefore(effects[i].revision);
      if (i + kPrefetchDistance < effects.size()) {
        effects[i + kPrefetchDistance].entry->PrefetchMore();
      }
      EncodeKeyEffect(effects[i]);
    }
    EncodeJobEffectsBefore(batch_.revision() + 1);

    if (batch_.keyspace_effect()) EncodeKeyspaceEffect(*batch_.keyspace_effect());
    if (batch_.queue_effect()) EncodeQueueEffect(*batch_.queue_effect());
  }

 private:
  // Starts the record of an effect that may share its revision with the one before.
  void StartRecord(RecordType type, Revision revision) {
    PutRecordHead(out_, {.type = type, .begins_revision = revision != revision_});
    revision_ = revision;
  }

  // Starts the record of the effect that closes the batch, which always has a revision to itself.
  void StartClosingRecord(RecordType type) {
    PutRecordHead(out_, {.type = type, .begins_revision = true});
  }

  void EncodeKeyEffect(const KeyEffect& effect) {
    if (effect.keyspace != keyspace_) {
      keyspace_ = effect.keyspace;
      PutRecordHead(out_, {.type = RecordType::kUseKeyspace});
      PutBytes(out_, keyspace_->info().name);
    }

    switch (effect.kind) {
      case KeyEffect::Kind::kPut:
        StartRecord(RecordType::kPut, effect.revision);
        PutBytes(out_, effect.entry->key());
        PutValueAndExpiry(out_, *effect.entry);
        break;
      case KeyEffect::Kind::kDelete:
        StartRecord(RecordType::kDelete, effect.revision);
        PutBytes(out_, effect.entry->key());
        break;
      case KeyEffect::Kind::kExpire:
        StartRecord(RecordType::kExpire, effect.revision);
        PutBytes(out_, effect.entry->key());
        break;
    }
  }

  void EncodeJobEffectsBefore(Revision end) {
    while (!jobs_left_.empty() && jobs_left_.front().revision < end) {
      EncodeJobEffect(jobs_left_.front());
      jobs_left_ = jobs_left_.subspan(1);
    }
  }

  void EncodeJobEffect(const JobEffect& effect) {
    const bool names_queue = !effect.queue.empty();
    if (names_queue && effect.queue != queue_) {
      queue_ = effect.queue;
      PutRecordHead(out_, {.type = RecordType::kUseQueue});
      PutBytes(out_, queue_);
    }

    if (!effect.before && !effect.after) {
      StartRecord(RecordType::kCreateQueue, effect.revision);
    } else if (!effect.before) {
      StartRecord(RecordType::kPush, effect.revision);
      PutJob(out_, *effect.after);
    } else if (!effect.after) {
      StartRecord(RecordType::kRemoveJob, effect.revision);
      PutNumber(out_, effect.before->id());
    } else if (names_queue) {
      StartRecord(RecordType::kMoveJob, effect.revision);
      PutNumber(out_, effect.before->id());
    } else {
      StartRecord(RecordType::kUpdateJob, effect.revision);
      PutNumber(out_, effect.before->id());
      PutProgress(out_, *effect.after);
    }
  }

  void EncodeKeyspaceEffect(const KeyspaceEffect& effect) {
    switch (effect.kind) {
      case KeyspaceEffect::Kind::kInstall:
        StartClosingRecord(RecordType::kInstall);
        PutKeyspaceInfo(out_, effect.info);
        PutBytes(out_, effect.copy_of);
        break;
      case KeyspaceEffect::Kind::kDrop:
        StartClosingRecord(RecordType::kDrop);
        PutBytes(out_, effect.info.name);
        break;
      case KeyspaceEffect::Kind::kEraseRange:
        StartClosingRecord(RecordType::kEraseRange);
        PutBytes(out_, effect.info.name);
        PutBytes(out_, effect.range.start);
        PutBytes(out_, effect.range.end);
        break;
      case KeyspaceEffect::Kind::kAddIndex:
        StartClosingRecord(RecordType::kAddIndex);
        PutBytes(out_, effect.info.name);
        PutIndex(out_, effect.index);
        break;
      case KeyspaceEffect::Kind::kDropIndex:
        StartClosingRecord(RecordType::kDropIndex);
        PutBytes(out_, effect.info.name);
        PutBytes(out_, effect.index.name);
        break;
    }
  }

  void EncodeQueueEffect(const QueueEffect& effect) {
    switch (effect.kind) {
      case QueueEffect::Kind::kMerge:
        StartClosingRecord(RecordType::kMergeQueues);
        break;
      case QueueEffect::Kind::kMove:
        StartClosingRecord(RecordType::kMoveJobs);
        break;
      case QueueEffect::Kind::kDrop:
        StartClosingRecord(RecordType::kDropQueue);
        break;
      case QueueEffect::Kind::kPause:
        StartClosingRecord(RecordType::kPause);
        break;
      case QueueEffect::Kind::kResume:
        StartClosingRecord(RecordType::kResume);
        break;
    }
    PutBytes(out_, effect.queue);
    if (effect.has_other()) PutBytes(out_, effect.other);
  }

  const Batch& batch_;
  std::string& out_;

  // The revision, keyspace and queue that a reader is at after the records written so far.
  Revision revision_;
  const Keyspace* keyspace_ = nullptr;
  std::string_view queue_;

  std::span<const JobEffect> jobs_left_;
};

}  // namespace

void EncodeBatch(const Batch& batch, std::string& out) { BatchEncoder(batch, out).Encode(); }

}  // namespace coppice
