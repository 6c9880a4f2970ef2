#include "storage/disk/checkpoint/checkpoint_file.h"

#include <string>
#include <utility>

#include "storage/base/status_macros.h"
#include "storage/disk/checkpoint/image_writer.h"
#include "storage/disk/log/manifest.h"

namespace coppice {
namespace {

// One sync of the whole file at the end would keep the log's syncs waiting behind it.
constexpr uint64_t kBytesBetweenSyncs = 8 << 20;

// Returns the size of the file.
absl::StatusOr<uint64_t> WriteAndSyncImage(ImageWriter writer, File& file,
                                           const std::stop_token& stop) {
  uint64_t size = 0;
  uint64_t synced = 0;
  while (!writer.done()) {
    if (stop.stop_requested()) return absl::CancelledError("the checkpoint was stopped");
    const std::string_view bytes = writer.Next();
    COPPICE_RETURN_IF_ERROR(file.Write(size, bytes));
    size += bytes.size();

    if (writer.done() || size - synced >= kBytesBetweenSyncs) {
      COPPICE_RETURN_IF_ERROR(file.Sync());
      synced = size;
    }
  }
  return size;
}

}  // namespace

absl::StatusOr<uint64_t> WriteCheckpoint(Image image, Directory& directory,
                                         const std::stop_token& stop) {
  const std::string name = CheckpointName(image.revision);
  const std::string temporary = name + kTemporarySuffix;
  COPPICE_ASSIGN_OR_RETURN(const auto file,
                           directory.Open(temporary, Directory::Mode::kCreateOrEmpty));

  absl::StatusOr<uint64_t> size =
      WriteAndSyncImage(ImageWriter(std::move(image), /*compress=*/false), *file, stop);
  absl::Status status = size.status();
  if (status.ok()) status = directory.Rename(temporary, name);
  if (!status.ok()) {
    directory.Remove(temporary).IgnoreError();
    return status;
  }

  COPPICE_RETURN_IF_ERROR(directory.Sync());
  return size;
}

}  // namespace coppice
