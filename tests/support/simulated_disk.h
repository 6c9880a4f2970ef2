// A disk for tests of crashes, power cuts, failed writes and lack of space.
#pragma once

#include <cstdint>
#include <functional>
#include <limits>
#include <map>
#include <memory>
#include <mutex>
#include <random>
#include <string>
#include <vector>

#include "storage/disk/files/directory.h"

namespace coppice::testing {

using Files = std::map<std::string, std::string>;

// A directory in memory that knows what has been synced, and so what a crash could leave.
class SimulatedDisk final : public Directory {
 public:
  // Called before each change and each sync, with no other under way. It may use AfterPowerCut and
  // AfterKill. An error that it returns becomes the operation's.
  using Hook = std::function<absl::Status(std::string_view operation, const std::string& name)>;

  // With these files, all synced.
  explicit SimulatedDisk(const Files& files = {});

  void SetHook(Hook hook);
  // Writes past this many bytes in all are cut short, and fail.
  void SetCapacity(size_t bytes);
  // The same, but MeasureVolume tells of it.
  void SetVolumeSize(size_t bytes);

  Files files() const;
  size_t used_bytes() const;
  const Files& preserved() const { return preserved_; }

  // Each unsynced change to a name happens or not. Each unsynced write is kept, dropped, cut short,
  // or has pieces of zeros or of garbage.
  Files AfterPowerCut(std::mt19937_64& random) const;
  // All that was written is there, and what was not synced still is not.
  std::unique_ptr<SimulatedDisk> AfterKill() const;

  const std::string& path() const override { return path_; }
  absl::StatusOr<std::vector<std::string>> List() const override;
  absl::StatusOr<std::unique_ptr<File>> Open(const std::string& name, Mode mode) override;
  absl::Status Rename(const std::string& from, const std::string& to) override;
  absl::Status Remove(const std::string& name) override;
  absl::Status Sync() override;
  std::optional<Volume> MeasureVolume() const override;
  // No other program writes to it.
  void Reserve(uint64_t) override {}
  absl::StatusOr<std::string> Preserve(std::span<const std::string> names) override;

 private:
  class OpenFile;

  struct Write {
    uint64_t offset;
    std::string bytes;  // None: a truncation.
  };

  struct Inode {
    std::string cached;
    std::string durable;
    std::vector<Write> unsynced;
  };

  // Removes `from` and makes `to` name the inode; either may be empty.
  struct NameChange {
    std::string from;
    std::string to;
    size_t inode;
  };

  using Names = std::map<std::string, size_t>;

  static void Apply(const NameChange& change, Names& names);
  void Change(const NameChange& change);

  const std::string path_ = "disk";
  mutable std::recursive_mutex mutex_;
  Hook hook_ = [](std::string_view, const std::string&) { return absl::OkStatus(); };
  size_t capacity_ = std::numeric_limits<size_t>::max();
  bool tells_capacity_ = false;
  std::vector<Inode> inodes_;
  Names names_;
  Names durable_names_;
  std::vector<NameChange> unsynced_names_;
  Files preserved_;
};

}  // namespace coppice::testing
