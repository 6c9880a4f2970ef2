#include "storage/disk/checkpoint/image_writer.h"

#include <zstd.h>

#include <algorithm>
#include <cassert>
#include <utility>

#include "storage/disk/files/records.h"

namespace coppice {
namespace {

constexpr int kCompressionLevel = 1;

}  // namespace

ImageWriter::ImageWriter(Image image, bool compress)
    : image_(std::move(image)), queues_(std::move(image_.queues)), compress_(compress) {
  // The oldest go first, so that a source comes before its copies.
  std::ranges::sort(
      image_.keyspaces, std::ranges::less(),
      [](const Image::FrozenKeyspace& keyspace) { return keyspace.info.created_revision; });
  for (const Image::FrozenKeyspace& keyspace : image_.keyspaces) {
    total_keys_ += keyspace.contents.index.order.size();
  }
}

double ImageWriter::progress() const {
  const size_t keys = keys_in_finished_keyspaces_ + keys_in_this_keyspace_;
  if (keys >= total_keys_) return 1;
  return static_cast<double>(keys) / static_cast<double>(total_keys_);
}

std::string_view ImageWriter::Next() {
  assert(!done());
  switch (stage_) {
    case Stage::kPreamble:
      stage_ = Stage::kStart;
      frame_ = Preamble(kImageMagic, kNoSalt);
      break;
    case Stage::kStart:
      MakeStartFrame();
      break;
    case Stage::kKeyspaceHeader:
      MakeKeyspaceHeaderFrame();
      break;
    case Stage::kKeyspaceRows:
      MakeKeyspaceRowsFrame();
      break;
    case Stage::kQueuesAndEnd:
      MakeQueuesOrEndFrame();
      break;
    case Stage::kDone:
      break;
  }
  return frame_;
}

void ImageWriter::MakeStartFrame() {
  BeginFrame(frame_);
  PutClockReading(frame_, image_.clock);
  stage_ = StageForNextKeyspace();
  FinishFrame(ImageFrame::kStart, image_.revision);
}

void ImageWriter::MakeKeyspaceHeaderFrame() {
  const auto& [info, contents] = image_.keyspaces[keyspace_number_];
  const std::optional<BaseFinder::Base> base = base_finder_.BaseOf(image_, keyspace_number_);
  base_ = base ? &image_.keyspaces[base->number].contents : nullptr;

  KeyspaceHeader header{.info = info};
  if (base) {
    header.base_number = base->number;
    header.stored_as_changes = base->is_near;
  }
  for (const FieldIndex& index : contents.fields) header.indexes.push_back(*index.definition);
  BeginFrame(frame_);
  PutKeyspaceHeader(frame_, header);

  if (header.stored_as_changes) {
    changes_.emplace(base_->entries, contents.entries);
  } else {
    entries_.emplace(contents);
  }
  stage_ = Stage::kKeyspaceRows;
  FinishFrame(ImageFrame::kKeyspace, keyspace_number_);
}

void ImageWriter::MakeKeyspaceRowsFrame() {
  const size_t number = keyspace_number_;
  const ImageFrame kind = entries_ ? ImageFrame::kEntries : ImageFrame::kChanges;

  BeginFrame(frame_);
  const bool ran_out_of_rows = entries_ ? AppendEntries() : AppendChanges();
  if (ran_out_of_rows) FinishKeyspace();
  FinishFrame(kind, number);
}

void ImageWriter::MakeQueuesOrEndFrame() {
  BeginFrame(frame_);
  const std::optional<ImageFrame> kind = queues_.AppendNextPayload(frame_);
  if (kind) {
    FinishFrame(*kind, queues_.last_id());
    return;
  }

  // The image's memory is released here, since the caller may keep the writer for a while.
  stage_ = Stage::kDone;
  queues_ = QueueFrameWriter(QueuesImage());
  image_.keyspaces.clear();
  FinishFrame(ImageFrame::kEnd, image_.revision);
}

bool ImageWriter::AppendEntries() {
  while (frame_.size() < kImageFrameBytes) {
    const Entry* entry = entries_->Peek();
    if (entry == nullptr) return true;

    const bool base_has_it =
        base_ != nullptr && base_->entries.Find(HashKey(entry->key())) == entry;
    PutImageRow(frame_, entry->key(), base_has_it ? nullptr : entry);
    entries_->Next();
    ++keys_in_this_keyspace_;
  }
  return false;
}

bool ImageWriter::AppendChanges() {
  while (frame_.size() < kImageFrameBytes) {
    const auto change = changes_->Next();
    if (!change) return true;

    const std::string_view key = change->after ? change->after->key() : change->before->key();
    PutImageRow(frame_, key, change->after);
  }
  return false;
}

void ImageWriter::FinishKeyspace() {
  entries_.reset();
  changes_.reset();
  keys_in_finished_keyspaces_ += image_.keyspaces[keyspace_number_].contents.index.order.size();
  keys_in_this_keyspace_ = 0;
  ++keyspace_number_;
  stage_ = StageForNextKeyspace();
}

ImageWriter::Stage ImageWriter::StageForNextKeyspace() const {
  return keyspace_number_ < image_.keyspaces.size() ? Stage::kKeyspaceHeader : Stage::kQueuesAndEnd;
}

void ImageWriter::FinishFrame(ImageFrame kind, uint64_t mark) {
  auto tag = static_cast<uint32_t>(kind);
  if (compress_) {
    const bool is_compressed = TryCompressFrame();
    if (is_compressed) tag += kCompressedFrame;
  }
  SealFrame(frame_, {.tag = tag, .mark = mark}, kNoSalt, offset_);
  offset_ += frame_.size();
}

bool ImageWriter::TryCompressFrame() {
  // Zstandard gets only as much room as the payload takes now, so it fails on one that would grow.
  const size_t plain_bytes = frame_.size() - kFrameHeaderBytes;
  compressed_.resize(frame_.size());
  const size_t compressed_bytes =
      ZSTD_compress(compressed_.data() + kFrameHeaderBytes, plain_bytes,
                    frame_.data() + kFrameHeaderBytes, plain_bytes, kCompressionLevel);
  if (ZSTD_isError(compressed_bytes) != 0) return false;

  compressed_.resize(kFrameHeaderBytes + compressed_bytes);
  frame_.swap(compressed_);
  return true;
}

}  // namespace coppice
