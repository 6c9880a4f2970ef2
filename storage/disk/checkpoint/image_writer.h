// Turns an image into the bytes of its file, a piece at a time and at the caller's pace.
//
// A keyspace that has an earlier relative is written as its changes from that base. If the two are
// far apart, it is written as a list of all its keys, but without the entries that they share.
//
// For one thread at a time.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "storage/disk/checkpoint/base_finder.h"
#include "storage/disk/checkpoint/image.h"
#include "storage/disk/checkpoint/image_format.h"
#include "storage/disk/checkpoint/queue_frames.h"
#include "storage/state/keyspace/cursor.h"
#include "storage/structures/ctrie/diff.h"

namespace coppice {

class ImageWriter {
 public:
  ImageWriter(Image image, bool compress);

  Revision revision() const { return image_.revision; }
  bool done() const { return stage_ == Stage::kDone; }

  // An estimate from 0 to 1. It weighs each keyspace by its keys, though a relative costs less.
  double progress() const;

  // Returns the preamble, and then one frame for each call, of less than 4 MiB. The bytes are valid
  // until the next call. Do not call it once done() is true.
  std::string_view Next();

 private:
  // What Next returns next. The stages come in this order, except that each keyspace has its own
  // kKeyspaceHeader and kKeyspaceRows.
  enum class Stage {
    kPreamble,
    kStart,
    kKeyspaceHeader,
    kKeyspaceRows,  // One frame or more.
    kQueuesAndEnd,  // The queues' frames, if any, and then the last frame.
    kDone,
  };

  // Each of these makes one frame in `frame_`, and moves on to the next stage when its own is over.
  void MakeStartFrame();
  void MakeKeyspaceHeaderFrame();
  void MakeKeyspaceRowsFrame();
  void MakeQueuesOrEndFrame();

  // These append rows until the frame is full. They return true if they ran out of rows before
  // that.
  bool AppendEntries();
  bool AppendChanges();

  void FinishKeyspace();
  Stage StageForNextKeyspace() const;

  // Compresses the payload if that is wanted, and fills in the header.
  void FinishFrame(ImageFrame kind, uint64_t mark);
  // Returns false, and leaves the frame as it is, if its payload would grow.
  bool TryCompressFrame();

  Image image_;
  QueueFrameWriter queues_;
  bool compress_;
  Stage stage_ = Stage::kPreamble;
  size_t keyspace_number_ = 0;  // The keyspace that is being written, or comes next.

  // For progress().
  size_t total_keys_ = 0;
  size_t keys_in_finished_keyspaces_ = 0;
  size_t keys_in_this_keyspace_ = 0;

  BaseFinder base_finder_;
  const Contents* base_ = nullptr;  // The base of the keyspace that is being written, or null.
  // During kKeyspaceRows, exactly one of these is set, and the rows come from it.
  std::optional<Cursor> entries_;
  std::optional<CtrieDiff<Entry>> changes_;

  uint64_t offset_ = kPreambleBytes;  // Where in the file the next frame starts.
  std::string frame_;
  std::string compressed_;
};

}  // namespace coppice
