// Random bytes would never pass a checksum, so an input is a list of frames, which get right ones.
#include <absl/strings/str_split.h>

#include <filesystem>
#include <fstream>

#include "storage/database.h"
#include "storage/disk/checkpoint/image_writer.h"
#include "storage/disk/log/segment.h"
#include "storage/disk/recovery.h"
#include "storage/operations/queues/lease.h"
#include "storage/operations/queues/queues.h"
#include "tests/fuzz/target.h"
#include "tests/support/simulated_disk.h"

namespace coppice::fuzz {
namespace {

using testing::Files;
using testing::SimulatedDisk;

// A frame is this, two bytes of tag, one of mark, and the payload. An odd first byte of the input
// leaves the last frame's checksum wrong.
constexpr const char* kFrameStart = "<FRAME>";

std::string Sealed(std::string_view input, Magic magic) {
  std::string file = Preamble(magic, 0);
  for (const absl::string_view part :
       absl::StrSplit(absl::string_view(input.data(), input.size()), kFrameStart)) {
    if (part.size() < 3) continue;
    const auto byte = [&](size_t i) -> uint32_t { return static_cast<uint8_t>(part[i]); };
    std::string frame;
    BeginFrame(frame);
    frame.append(part.begin() + 3, part.end());
    SealFrame(frame, {byte(0) | byte(1) << 8, byte(2)}, 0, file.size());
    file += frame;
  }
  if (!input.empty() && input[0] % 2 == 1) file.back() ^= 1;
  return file;
}

std::string Unsealed(const std::string& bytes, Magic magic) {
  SimulatedDisk disk(Files{{"file", bytes}});
  const auto file = disk.Open("file", Directory::Mode::kRead);
  auto reader = FrameReader::Open(**file, magic, 0);
  std::string input = "0";
  for (auto frame = *reader->FrameAt(kPreambleBytes); frame;
       frame = *reader->FrameAt(frame->end())) {
    input += kFrameStart;
    for (const uint64_t byte :
         {uint64_t{frame->label.tag}, uint64_t{frame->label.tag >> 8}, frame->label.mark}) {
      input += static_cast<char>(byte);
    }
    input += **reader->Payload(*frame);
  }
  return input;
}

std::string Slurp(const std::filesystem::path& path) {
  std::ifstream file(path);
  return {std::istreambuf_iterator<char>(file), {}};
}

// The newest sample's files, in the order of their names: checkpoint, segment, manifest.
const Files& Sample() {
  static const Files kFiles = [] {
    Files files;
    for (const auto& entry : std::filesystem::directory_iterator(COPPICE_SAMPLE_PATH "/data")) {
      files[entry.path().filename()] = Slurp(entry);
    }
    return files;
  }();
  return kFiles;
}

const RecoveryOptions& Recovery() {
  static Scheduler scheduler(1);
  static const RecoveryOptions kOptions{scheduler};
  return kOptions;
}

absl::StatusOr<Recovered> FromBackup(const std::string& bytes) {
  SimulatedDisk disk(Files{{"backup", bytes}});
  return ReadBackup(**disk.Open("backup", Directory::Mode::kRead), Recovery());
}

// What was accepted must work, and be fit to save.
void Exercise(Recovered recovered) {
  Database database(std::move(recovered.store), recovered.revision, {});
  const absl::StatusOr<DescribeQueues::Result> list = database.Run(DescribeQueues());
  for (const DescribeQueues::Item& queue : list->queues) {
    std::ignore = database.Run(LeaseJobs{queue.name, 100});
  }
  ImageWriter writer(*database.Run(CaptureImage()), /*compress=*/false);
  std::string backup;
  while (!writer.done()) backup += writer.Next();
  const absl::Status status = FromBackup(backup).status();
  Require(status.ok(), "its own backup loads: " + status.ToString());
}

template <int Index>
void ReplaceSampleFile(std::string_view input) {
  Files files = Sample();
  std::next(files.begin(), Index)->second = Sealed(input, Index == 0 ? kImageMagic : kSegmentMagic);
  SimulatedDisk disk(files);
  absl::StatusOr<Recovered> recovered = ReadDirectory(disk, Recovery());
  if (!recovered.ok() && RepairDirectory(disk, Recovery()).ok()) {
    recovered = ReadDirectory(disk, Recovery());
    Require(recovered.ok(), "a repaired directory opens: " + recovered.status().ToString());
  }
  if (recovered.ok()) Exercise(*std::move(recovered));
  epoch::Collect(SIZE_MAX);
}

void RestoreBackup(std::string_view input) {
  if (auto recovered = FromBackup(Sealed(input, kImageMagic)); recovered.ok()) {
    Exercise(*std::move(recovered));
  }
  epoch::Collect(SIZE_MAX);
}

}  // namespace

std::vector<Target> FileTargets() {
  const std::string checkpoint = Unsealed(Sample().begin()->second, kImageMagic);
  return {
      {"checkpoint", ReplaceSampleFile<0>, {checkpoint}},
      {"log", ReplaceSampleFile<1>, {Unsealed(std::next(Sample().begin())->second, kSegmentMagic)}},
      {"backup",
       RestoreBackup,
       {checkpoint, Unsealed(Slurp(COPPICE_SAMPLE_PATH "/backup"), kImageMagic)}}};
}

}  // namespace coppice::fuzz
