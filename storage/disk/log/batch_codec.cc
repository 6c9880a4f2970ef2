#include "storage/disk/log/batch_codec.h"

#include "storage/disk/files/job_records.h"
#include "storage/disk/files/records.h"

namespace coppice {
namespace {

constexpr size_t kPrefetchDistance = 8;

// These numbers are on disk. A record starts with twice its type, plus one if it opens a revision.
enum class Record : uint8_t {
  kUseKeyspace = 1,
  kPut = 2,
  kDelete = 3,
  kExpire = 4,
  kInstall = 5,
  kDrop = 6,
  kEraseRange = 7,
  kUseQueue = 8,
  // In the order of LoggedBatch::JobChange::Kind.
  kCreateQueue = 9,
  kPush = 10,
  kUpdateJob = 11,
  kMoveJob = 12,
  kRemoveJob = 13,
  // In the order of QueueEffect::Kind.
  kMergeQueues = 14,
  kMoveJobs = 15,
  kDropQueue = 16,
  kPause = 17,
  kResume = 18,
  kAddIndex = 19,
  kDropIndex = 20,
  kTime = 21,
};

void PutRecord(std::string& out, Record record, bool opens_revision) {
  PutNumber(out, 2 * static_cast<uint64_t>(record) + (opens_revision ? 1 : 0));
}

void Encode(const KeyEffect& effect, bool opens_revision, std::string& out) {
  const Record removal =
      effect.kind == KeyEffect::Kind::kExpire ? Record::kExpire : Record::kDelete;
  PutRecord(out, effect.result() ? Record::kPut : removal, opens_revision);
  PutBytes(out, effect.entry->key());
  if (effect.result()) PutValueAndExpiry(out, *effect.entry);
}

void Encode(const KeyspaceEffect& effect, std::string& out) {
  switch (effect.kind) {
    case KeyspaceEffect::Kind::kInstall:
      PutRecord(out, Record::kInstall, true);
      PutKeyspaceInfo(out, effect.info);
      return PutBytes(out, effect.copy_of);
    case KeyspaceEffect::Kind::kDrop:
      PutRecord(out, Record::kDrop, true);
      return PutBytes(out, effect.info.name);
    case KeyspaceEffect::Kind::kEraseRange:
      PutRecord(out, Record::kEraseRange, true);
      PutBytes(out, effect.info.name);
      PutBytes(out, effect.range.start);
      return PutBytes(out, effect.range.end);
    case KeyspaceEffect::Kind::kAddIndex:
      PutRecord(out, Record::kAddIndex, true);
      PutBytes(out, effect.info.name);
      return PutIndex(out, effect.index);
    case KeyspaceEffect::Kind::kDropIndex:
      PutRecord(out, Record::kDropIndex, true);
      PutBytes(out, effect.info.name);
      return PutBytes(out, effect.index.name);
  }
}

template <class To, class From>
To Shifted(From value, int by) {
  return static_cast<To>(static_cast<int>(value) + by);
}

void Encode(const JobEffect& effect, bool opens_revision, std::string& out) {
  if (!effect.before) {
    PutRecord(out, effect.after ? Record::kPush : Record::kCreateQueue, opens_revision);
    if (effect.after) PutJob(out, *effect.after);
    return;
  }
  const bool updates = effect.after && effect.queue.empty();
  const Record other = effect.after ? Record::kMoveJob : Record::kRemoveJob;
  PutRecord(out, updates ? Record::kUpdateJob : other, opens_revision);
  PutNumber(out, effect.before->id());
  if (updates) PutProgress(out, *effect.after);
}

void Encode(const QueueEffect& effect, std::string& out) {
  PutRecord(out, Shifted<Record>(effect.kind, static_cast<int>(Record::kMergeQueues)), true);
  PutBytes(out, effect.queue);
  if (effect.has_other()) PutBytes(out, effect.other);
}

LoggedBatch::JobChange DecodeJobChange(Record record, Revision revision, std::string_view queue,
                                       Decoder& in) {
  using Kind = LoggedBatch::JobChange::Kind;
  LoggedBatch::JobChange change{Shifted<Kind>(record, -static_cast<int>(Record::kCreateQueue)),
                                revision, queue};
  in.Require(!queue.empty() || change.kind == Kind::kUpdate || change.kind == Kind::kRemove);
  if (change.kind == Kind::kPush) change.job = GetJob(in);
  if (change.kind != Kind::kCreateQueue) change.id = change.job ? change.job->id() : GetJobId(in);
  if (change.kind == Kind::kUpdate) {
    change.job = Ref<Job>::Adopt(new Job);
    GetProgress(in, *change.job);
  }
  return change;
}

QueueEffect DecodeQueueEffect(Record record, Decoder& in) {
  QueueEffect effect{Shifted<QueueEffect::Kind>(record, -static_cast<int>(Record::kMergeQueues)),
                     std::string(GetName(in))};
  if (effect.has_other()) effect.other = GetName(in);
  return effect;
}

KeyEffect DecodeKeyEffect(Record record, Revision revision, Decoder& in) {
  using Kind = KeyEffect::Kind;
  const HashedKey key = HashKey(GetKey(in));
  if (record == Record::kPut) {
    return {Kind::kPut, revision, nullptr, GetValueAndExpiry(in, key.bytes, revision), key.hash};
  }
  return {record == Record::kExpire ? Kind::kExpire : Kind::kDelete, revision, nullptr,
          Entry::Make(key.bytes, {}, revision), key.hash};
}

KeyspaceEffect DecodeKeyspaceEffect(Record record, Decoder& in) {
  using Kind = KeyspaceEffect::Kind;
  if (record == Record::kInstall) {
    return {Kind::kInstall, GetKeyspaceInfo(in), std::string(GetName(in, /*may_be_empty=*/true))};
  }
  KeyspaceEffect effect{record == Record::kDrop ? Kind::kDrop : Kind::kEraseRange,
                        {std::string(GetName(in))}};
  if (record == Record::kDrop) {
    in.Require(effect.info.name != kDefaultKeyspace);
  } else if (record == Record::kAddIndex) {
    effect.kind = Kind::kAddIndex;
    effect.index = GetIndex(in);
  } else if (record == Record::kDropIndex) {
    effect.kind = Kind::kDropIndex;
    effect.index.name = GetName(in);
  } else {
    effect.range.start = in.Bytes(kMaxBoundBytes);
    effect.range.end = in.Bytes(kMaxBoundBytes);
  }
  return effect;
}

}  // namespace

void EncodeBatch(const Batch& batch, std::string& out) {
  PutRecord(out, Record::kTime, false);
  PutTime(out, batch.time());
  const Keyspace* keyspace = nullptr;
  Revision revision = batch.base();
  std::string_view queue;
  std::span<const JobEffect> jobs = batch.job_effects();
  const auto encode_jobs_before = [&](Revision end) {
    for (; !jobs.empty() && jobs.front().revision < end; jobs = jobs.subspan(1)) {
      const JobEffect& effect = jobs.front();
      if (!effect.queue.empty() && std::exchange(queue, effect.queue) != effect.queue) {
        PutRecord(out, Record::kUseQueue, false);
        PutBytes(out, queue);
      }
      Encode(effect, std::exchange(revision, effect.revision) != effect.revision, out);
    }
  };
  const std::span<const KeyEffect> effects = batch.key_effects();
  for (size_t i = 0; i < effects.size(); ++i) {
    const KeyEffect& effect = effects[i];
    encode_jobs_before(effect.revision);
    if (i + kPrefetchDistance < effects.size()) effects[i + kPrefetchDistance].entry->Prefetch();
    if (std::exchange(keyspace, effect.keyspace) != effect.keyspace) {
      PutRecord(out, Record::kUseKeyspace, false);
      PutBytes(out, keyspace->info().name);
    }
    Encode(effect, std::exchange(revision, effect.revision) != effect.revision, out);
  }
  encode_jobs_before(batch.revision() + 1);
  if (batch.keyspace_effect()) Encode(*batch.keyspace_effect(), out);
  if (batch.queue_effect()) Encode(*batch.queue_effect(), out);
}

bool LoggedBatch::Decode(std::string_view payload, Revision base) {
  keys.clear();
  jobs.clear();
  keyspace_effect.reset();
  queue_effect.reset();
  revision = base;
  time = {};
  std::string_view keyspace;
  std::string_view queue;
  Decoder in(payload);
  while (!in.done()) {
    const uint64_t head = in.Number();
    in.Require(head <= UINT8_MAX && !keyspace_effect && !queue_effect);
    const bool opens_revision = head % 2 == 1;
    revision += opens_revision ? 1 : 0;
    switch (const auto record = static_cast<Record>(head / 2)) {
      case Record::kTime:
        time = GetTime(in);
        in.Require(!opens_revision && time != kNever);
        break;
      case Record::kUseKeyspace:
        in.Require(!opens_revision);
        keyspace = GetName(in);
        break;
      case Record::kPut:
      case Record::kDelete:
      case Record::kExpire:
        in.Require(!keyspace.empty() && revision > base);
        keys.push_back({keyspace, DecodeKeyEffect(record, revision, in)});
        break;
      case Record::kInstall:
      case Record::kDrop:
      case Record::kEraseRange:
      case Record::kAddIndex:
      case Record::kDropIndex:
        in.Require(opens_revision);
        keyspace_effect = DecodeKeyspaceEffect(record, in);
        break;
      case Record::kUseQueue:
        in.Require(!opens_revision);
        queue = GetName(in);
        break;
      case Record::kCreateQueue:
      case Record::kPush:
      case Record::kUpdateJob:
      case Record::kMoveJob:
      case Record::kRemoveJob:
        in.Require(revision > base);
        jobs.push_back(DecodeJobChange(record, revision, queue, in));
        break;
      case Record::kMergeQueues:
      case Record::kMoveJobs:
      case Record::kDropQueue:
      case Record::kPause:
      case Record::kResume:
        in.Require(opens_revision);
        queue_effect = DecodeQueueEffect(record, in);
        break;
      default:
        in.Require(false);
    }
  }
  return in.ok() && revision >= base;
}

}  // namespace coppice
