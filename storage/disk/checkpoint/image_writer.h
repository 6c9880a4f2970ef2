#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "storage/disk/checkpoint/base_finder.h"
#include "storage/disk/checkpoint/image.h"
#include "storage/disk/checkpoint/queue_frames.h"
#include "storage/state/keyspace/cursor.h"
#include "storage/structures/ctrie/diff.h"

namespace coppice {

// Turns an image into the bytes of its file, a piece at a time and at the caller's pace. A keyspace
// is written as its difference from a relative or, if they are far apart, as a list of its keys
// without the values that they share. For one thread at a time.
class ImageWriter {
 public:
  ImageWriter(Image image, bool compress);

  Revision revision() const { return image_.revision; }
  bool done() const { return stage_ == Stage::kDone; }

  // From 0 to 1. It takes each keyspace to cost its keys, though a relative costs less.
  double progress() const;

  // One frame, of less than 4 MiB. It is valid until the next call.
  std::string_view Next();

 private:
  enum class Stage { kPreamble, kStart, kKeyspace, kContents, kDone };

  void DescribeKeyspace();
  ImageFrame FillContents();
  std::string_view Seal(ImageFrame kind, uint64_t mark);

  Image image_;
  QueueFrameWriter queues_;
  bool compress_;
  Stage stage_ = Stage::kPreamble;
  size_t keyspace_ = 0;
  size_t total_keys_ = 0;
  size_t keys_before_ = 0;  // In the keyspaces that are done.
  size_t rows_ = 0;         // Of the present one.
  BaseFinder bases_;
  const Contents* base_ = nullptr;
  // The keyspace that is being written comes from one of these.
  std::optional<Cursor> entries_;
  std::optional<CtrieDiff<Entry>> changes_;

  uint64_t offset_ = kPreambleBytes;
  std::string frame_;
  std::string compressed_;
};

}  // namespace coppice
