// An image is everything that the database holds at one revision. A checkpoint is an image in the
// data directory, and a backup is a compressed one. This file has the image in memory, and the
// operation that takes it. image_format.h describes its file.
#pragma once

#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "storage/base/steady_clock.h"
#include "storage/commit/command.h"
#include "storage/state/keyspace/keyspace.h"

namespace coppice {

// It shares its memory with the store, but later writes do not change it. Any thread may read it.
struct Image {
  struct FrozenKeyspace {
    KeyspaceInfo info;
    Contents contents;
  };

  Revision revision = 0;
  std::vector<FrozenKeyspace> keyspaces;
  QueuesImage queues;
  ClockReading clock;
};

// Takes constant time for each keyspace. Call it in the combiner, or while nobody else uses the
// store.
inline Image ImageWithoutQueues(Store& store, Revision revision, ClockReading clock) {
  Image image{.revision = revision, .clock = clock};
  store.ForEach([&](Keyspace& keyspace) {
    image.keyspaces.push_back({.info = keyspace.info(), .contents = keyspace.Freeze()});
  });
  return image;
}

// The operation that takes an image of a running database. It works in steps: the image is of the
// revision at the first step, and further steps only copy the queues' names.
struct CaptureImage {
  // Other operations may be waiting for the room that a checkpoint makes.
  static constexpr bool kNeverWaitsForRoom = true;

  absl::Status Decide(Draft& draft) {
    const bool is_first_step = !image;
    if (is_first_step) {
      // Queues change as soon as a write is decided, but keyspaces only when it is durable. So the
      // queues are captured here and the keyspaces in Observe, and the batch ends in between, so
      // that both are at the same revision.
      queues = draft.queues().StartCapture();
      draft.EndBatch();
    }
    while (queues->Advance()) {
      if (!draft.TryWork()) return draft.ContinueLater();
    }
    return absl::OkStatus();
  }

  void Observe(const AppliedState& applied) {
    if (image) return;
    const ClockReading clock{.time = applied.time, .wall_offset = wall_offset};
    image = ImageWithoutQueues(applied.store, applied.revision, clock);
  }

  Image Finish() {
    image->queues = queues->TakeImage();
    return *std::move(image);
  }

  // The only argument: how far the system's clock is ahead of the server's.
  WallOffset wall_offset;

  // What the steps so far have captured.
  std::shared_ptr<QueuesCapture> queues;
  std::optional<Image> image;
};

}  // namespace coppice
