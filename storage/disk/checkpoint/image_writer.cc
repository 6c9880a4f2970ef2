#include "storage/disk/checkpoint/image_writer.h"

#include <zstd.h>

#include <algorithm>
#include <cassert>
#include <utility>

#include "storage/disk/files/records.h"

namespace coppice {
namespace {

constexpr int kCompressionLevel = 1;

// A bare key has revision 0, and nothing after it. Among changes it is a removal, and among entries
// it stands for the base's entry.
void PutRow(std::string& out, std::string_view key, const Entry* entry) {
  PutBytes(out, key);
  PutNumber(out, entry ? entry->revision() : 0);
  if (entry) PutValueAndExpiry(out, *entry);
}

}  // namespace

ImageWriter::ImageWriter(Image image, bool compress)
    : image_(std::move(image)), queues_(std::move(image_.queues)), compress_(compress) {
  // Oldest first, so that a source comes before its copies.
  std::ranges::sort(image_.keyspaces, {},
                    [](const Image::Member& member) { return member.info.created_revision; });
  for (const Image::Member& member : image_.keyspaces)
    total_keys_ += member.contents.index.order.size();
}

double ImageWriter::progress() const {
  const size_t keys = keys_before_ + rows_;
  return keys >= total_keys_ ? 1 : static_cast<double>(keys) / static_cast<double>(total_keys_);
}

std::string_view ImageWriter::Next() {
  assert(!done());
  if (stage_ == Stage::kPreamble) {
    stage_ = Stage::kStart;
    return frame_ = Preamble(kImageMagic, 0);
  }
  BeginFrame(frame_);
  if (stage_ == Stage::kStart) {
    stage_ = Stage::kKeyspace;
    PutClockReading(frame_, image_.clock);
    return Seal(ImageFrame::kStart, image_.revision);
  }
  if (stage_ == Stage::kContents) {
    const size_t keyspace = keyspace_;
    return Seal(FillContents(), keyspace);
  }
  if (keyspace_ < image_.keyspaces.size()) {
    DescribeKeyspace();
    return Seal(ImageFrame::kKeyspace, keyspace_);
  }
  if (const auto kind = queues_.Fill(frame_)) return Seal(*kind, queues_.last_id());
  stage_ = Stage::kDone;
  queues_ = QueueFrameWriter({});
  image_.keyspaces.clear();
  return Seal(ImageFrame::kEnd, image_.revision);
}

void ImageWriter::DescribeKeyspace() {
  const auto& [info, contents] = image_.keyspaces[keyspace_];
  const std::optional<BaseFinder::Base> base = bases_.BaseOf(image_, keyspace_);
  const bool as_changes = base && base->is_near;
  base_ = base ? &image_.keyspaces[base->index].contents : nullptr;
  PutKeyspaceInfo(frame_, info);
  PutNumber(frame_, base ? base->index + 1 : 0);
  PutNumber(frame_, as_changes ? 1 : 0);
  for (const FieldIndex& index : contents.fields) PutIndex(frame_, *index.definition);
  if (as_changes) {
    changes_.emplace(base_->entries, contents.entries);
  } else {
    entries_.emplace(contents);
  }
  stage_ = Stage::kContents;
}

ImageFrame ImageWriter::FillContents() {
  const ImageFrame kind = entries_ ? ImageFrame::kEntries : ImageFrame::kChanges;
  while (frame_.size() < kImageFrameBytes) {
    if (const Entry* entry = entries_ ? entries_->Peek() : nullptr) {
      const bool shared = base_ != nullptr && base_->entries.Find(HashKey(entry->key())) == entry;
      PutRow(frame_, entry->key(), shared ? nullptr : entry);
      entries_->Next();
      ++rows_;
    } else if (const auto change = changes_ ? changes_->Next() : std::nullopt) {
      PutRow(frame_, (change->after ? change->after : change->before)->key(), change->after);
    } else {
      entries_.reset();
      changes_.reset();
      keys_before_ += image_.keyspaces[keyspace_++].contents.index.order.size();
      rows_ = 0;
      stage_ = Stage::kKeyspace;
      break;
    }
  }
  return kind;
}

std::string_view ImageWriter::Seal(ImageFrame kind, uint64_t mark) {
  auto tag = static_cast<uint32_t>(kind);
  if (compress_) {
    // With no more room than the payload takes now, what would not shrink fails and stays as it is.
    const size_t plain_bytes = frame_.size() - kFrameHeaderBytes;
    compressed_.resize(frame_.size());
    const size_t bytes =
        ZSTD_compress(compressed_.data() + kFrameHeaderBytes, plain_bytes,
                      frame_.data() + kFrameHeaderBytes, plain_bytes, kCompressionLevel);
    if (ZSTD_isError(bytes) == 0) {
      compressed_.resize(kFrameHeaderBytes + bytes);
      frame_.swap(compressed_);
      tag += kCompressedFrame;
    }
  }
  SealFrame(frame_, {tag, mark}, 0, offset_);
  offset_ += frame_.size();
  return frame_;
}

}  // namespace coppice
