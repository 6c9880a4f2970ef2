// The types of the records in a frame of the log, as in the table under "Log" in docs/formats.md.
// batch_encoder.cc writes the records, and logged_batch.cc reads them.
#pragma once

#include <cstdint>
#include <string>

#include "storage/disk/files/coding.h"

namespace coppice {

// These numbers are on disk.
enum class RecordType : uint8_t {
  // Changes to keys. kUseKeyspace names the keyspace of those that follow.
  kUseKeyspace = 1,
  kPut = 2,
  kDelete = 3,
  kExpire = 4,

  // Changes to a whole keyspace. Such a record has its own revision, and ends its frame.
  kInstall = 5,
  kDrop = 6,
  kEraseRange = 7,

  // Changes to jobs. kUseQueue names the queue of the kCreateQueue, kPush and kMoveJob that follow.
  kUseQueue = 8,
  kCreateQueue = 9,
  kPush = 10,
  kUpdateJob = 11,
  kMoveJob = 12,
  kRemoveJob = 13,

  // Changes to whole queues. Such a record has its own revision, and ends its frame.
  kMergeQueues = 14,
  kMoveJobs = 15,
  kDropQueue = 16,
  kPause = 17,
  kResume = 18,

  // Two more changes to a whole keyspace.
  kAddIndex = 19,
  kDropIndex = 20,

  // When the batch was decided. It comes first in its frame.
  kTime = 21,
};

// What each record starts with. On disk it is one number: twice the type, plus 1 if the record
// begins the next revision.
struct RecordHead {
  RecordType type;
  bool begins_revision = false;
};

inline void PutRecordHead(std::string& out, RecordHead head) {
  PutNumber(out, 2 * static_cast<uint64_t>(head.type) + (head.begins_revision ? 1 : 0));
}

// The type that it returns may be none of those above.
inline RecordHead GetRecordHead(Decoder& in) {
  const uint64_t number = in.Number();
  in.Require(number <= UINT8_MAX);
  return {.type = static_cast<RecordType>(number / 2), .begins_revision = number % 2 == 1};
}

}  // namespace coppice
