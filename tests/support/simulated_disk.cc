#include "tests/support/simulated_disk.h"

#include <algorithm>
#include <utility>

#include "storage/base/status_macros.h"

namespace coppice::testing {
namespace {

void Overwrite(std::string& file, uint64_t offset, std::string_view bytes) {
  file.resize(std::max(file.size(), offset + bytes.size()));
  file.replace(offset, bytes.size(), bytes);
}

std::string Tear(std::string bytes, std::mt19937_64& random) {
  const size_t begin = random() % bytes.size();
  const size_t end = begin + 1 + random() % (bytes.size() - begin);
  switch (random() % 6) {
    case 0:
      return {};
    case 1:
      return bytes.substr(0, begin);
    case 2:
      std::fill(&bytes[begin], &bytes[end], '\0');
      break;
    case 3:
      std::generate(&bytes[begin], &bytes[end], std::ref(random));
      break;
    case 4:
      bytes.assign(bytes.size(), '\0');
      break;
    default:
      break;
  }
  return bytes;
}

}  // namespace

class SimulatedDisk::OpenFile final : public File {
 public:
  OpenFile(SimulatedDisk& disk, const std::string& name, size_t inode)
      : disk_(disk), name_(name), path_(disk.PathOf(name)), inode_(inode) {}

  const std::string& path() const override { return path_; }

  absl::StatusOr<uint64_t> Size() const override {
    const std::lock_guard lock(disk_.mutex_);
    return inode().cached.size();
  }

  absl::Status Read(uint64_t offset, std::span<char> into) const override {
    const std::lock_guard lock(disk_.mutex_);
    if (offset + into.size() > inode().cached.size()) return absl::UnavailableError("short read");
    inode().cached.copy(into.data(), into.size(), offset);
    return absl::OkStatus();
  }

  absl::Status Write(uint64_t offset, std::string_view bytes) override {
    const std::lock_guard lock(disk_.mutex_);
    COPPICE_RETURN_IF_ERROR(disk_.hook_("write", name_));
    const std::string_view fitting =
        bytes.substr(0, disk_.capacity_ - std::min(disk_.capacity_, disk_.used_bytes()));
    if (!fitting.empty()) {
      Overwrite(inode().cached, offset, fitting);
      inode().unsynced.push_back({offset, std::string(fitting)});
    }
    return fitting.size() == bytes.size() ? absl::OkStatus()
                                          : absl::ResourceExhaustedError("No space left on device");
  }

  absl::Status Truncate(uint64_t size) override {
    const std::lock_guard lock(disk_.mutex_);
    COPPICE_RETURN_IF_ERROR(disk_.hook_("truncate", name_));
    inode().cached.resize(size);
    inode().unsynced.push_back({size, {}});
    return absl::OkStatus();
  }

  absl::Status Sync() override {
    const std::lock_guard lock(disk_.mutex_);
    COPPICE_RETURN_IF_ERROR(disk_.hook_("sync", name_));
    inode().durable = inode().cached;
    inode().unsynced.clear();
    return absl::OkStatus();
  }

 private:
  Inode& inode() const { return disk_.inodes_[inode_]; }

  SimulatedDisk& disk_;
  const std::string name_;
  const std::string path_;
  const size_t inode_;
};

SimulatedDisk::SimulatedDisk(const Files& files) {
  for (const auto& [name, bytes] : files) {
    names_[name] = inodes_.size();
    durable_names_[name] = inodes_.size();
    inodes_.push_back({bytes, bytes});
  }
}

void SimulatedDisk::SetHook(Hook hook) {
  const std::lock_guard lock(mutex_);
  hook_ = std::move(hook);
}

void SimulatedDisk::SetCapacity(size_t bytes) {
  const std::lock_guard lock(mutex_);
  capacity_ = bytes;
}

void SimulatedDisk::SetVolumeSize(size_t bytes) {
  const std::lock_guard lock(mutex_);
  capacity_ = bytes;
  tells_capacity_ = true;
}

std::optional<Volume> SimulatedDisk::MeasureVolume() const {
  const std::lock_guard lock(mutex_);
  if (!tells_capacity_) return std::nullopt;
  return Volume{.total_bytes = capacity_,
                .free_bytes = capacity_ - std::min(capacity_, used_bytes())};
}

Files SimulatedDisk::files() const {
  const std::lock_guard lock(mutex_);
  Files files;
  for (const auto& [name, inode] : names_) files[name] = inodes_[inode].cached;
  return files;
}

size_t SimulatedDisk::used_bytes() const {
  const std::lock_guard lock(mutex_);
  size_t bytes = 0;
  for (const auto& [name, inode] : names_) bytes += inodes_[inode].cached.size();
  return bytes;
}

Files SimulatedDisk::AfterPowerCut(std::mt19937_64& random) const {
  const std::lock_guard lock(mutex_);
  Names names = durable_names_;
  for (const NameChange& change : unsynced_names_) {
    if (random() % 2 == 0) Apply(change, names);
  }
  Files files;
  for (const auto& [name, inode] : names) {
    std::string& file = files[name] = inodes_[inode].durable;
    for (const auto& [offset, bytes] : inodes_[inode].unsynced) {
      if (bytes.empty()) {
        if (random() % 2 == 0) file.resize(offset);
      } else if (const std::string torn = Tear(bytes, random); !torn.empty()) {
        Overwrite(file, offset, torn);
      }
    }
  }
  return files;
}

std::unique_ptr<SimulatedDisk> SimulatedDisk::AfterKill() const {
  const std::lock_guard lock(mutex_);
  auto copy = std::make_unique<SimulatedDisk>();
  copy->inodes_ = inodes_;
  copy->names_ = names_;
  copy->durable_names_ = durable_names_;
  copy->unsynced_names_ = unsynced_names_;
  return copy;
}

absl::StatusOr<std::vector<std::string>> SimulatedDisk::List() const {
  const std::lock_guard lock(mutex_);
  std::vector<std::string> names;
  names.reserve(names_.size());
  for (const auto& [name, inode] : names_) names.push_back(name);
  return names;
}

absl::StatusOr<std::unique_ptr<File>> SimulatedDisk::Open(const std::string& name, Mode mode) {
  const std::lock_guard lock(mutex_);
  if (names_.contains(name)) {
    auto file = std::make_unique<OpenFile>(*this, name, names_[name]);
    if (mode == Mode::kCreateOrEmpty) COPPICE_RETURN_IF_ERROR(file->Truncate(0));
    return file;
  }
  if (mode != Mode::kCreateOrEmpty) return absl::UnavailableError("no such file: " + name);
  COPPICE_RETURN_IF_ERROR(hook_("create", name));
  inodes_.emplace_back();
  Change({"", name, inodes_.size() - 1});
  return std::make_unique<OpenFile>(*this, name, inodes_.size() - 1);
}

absl::Status SimulatedDisk::Rename(const std::string& from, const std::string& to) {
  const std::lock_guard lock(mutex_);
  COPPICE_RETURN_IF_ERROR(hook_("rename", from));
  Change({from, to, names_.at(from)});
  return absl::OkStatus();
}

absl::Status SimulatedDisk::Remove(const std::string& name) {
  const std::lock_guard lock(mutex_);
  COPPICE_RETURN_IF_ERROR(hook_("remove", name));
  Change({name, "", names_.at(name)});
  return absl::OkStatus();
}

absl::Status SimulatedDisk::Sync() {
  const std::lock_guard lock(mutex_);
  COPPICE_RETURN_IF_ERROR(hook_("sync", "."));
  durable_names_ = names_;
  unsynced_names_.clear();
  return absl::OkStatus();
}

absl::StatusOr<std::string> SimulatedDisk::Preserve(std::span<const std::string> names) {
  for (const std::string& name : names) preserved_[name] = files().at(name);
  return PathOf("originals");
}

void SimulatedDisk::Apply(const NameChange& change, Names& names) {
  names.erase(change.from);
  if (!change.to.empty()) names[change.to] = change.inode;
}

void SimulatedDisk::Change(const NameChange& change) {
  Apply(change, names_);
  unsynced_names_.push_back(change);
}

}  // namespace coppice::testing
