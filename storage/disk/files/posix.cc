// The real file system.
#include <fcntl.h>
#include <fmt/core.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <filesystem>
#include <system_error>
#include <utility>

#include "storage/base/status_macros.h"
#include "storage/disk/files/directory.h"
#include "storage/disk/files/space_reserve.h"

namespace coppice {
namespace {

namespace fs = std::filesystem;

// The data is for the server's user alone.
constexpr mode_t kFileMode = 0600;
constexpr mode_t kDirectoryMode = 0700;

bool IsFull(int error) { return error == ENOSPC || error == EDQUOT; }

absl::Status Failure(std::string_view action, const std::string& path, int error = errno) {
  absl::StatusCode code = absl::StatusCode::kUnavailable;
  if (IsFull(error) || error == EFBIG || error == EMFILE || error == ENFILE || error == ENOMEM) {
    code = absl::StatusCode::kResourceExhausted;
  }
  if (action == "sync") code = absl::StatusCode::kDataLoss;
  return {code,
          fmt::format("cannot {} {}: {}", action, path, std::generic_category().message(error))};
}

template <class Call>
auto Uninterrupted(const Call& call) {
  auto result = call();
  while (result < 0 && errno == EINTR) result = call();
  return result;
}

// For a call that needs `bytes` of the volume. `reserve` may be null.
template <class Call>
auto WithReserve(SpaceReserve* reserve, uint64_t bytes, const Call& call) {
  while (true) {
    const auto result = Uninterrupted(call);
    const int error = errno;
    if (result < 0 && IsFull(error) && reserve != nullptr && reserve->GiveUp(bytes)) continue;
    errno = error;
    return result;
  }
}

class PosixFile final : public File {
 public:
  static absl::StatusOr<std::unique_ptr<PosixFile>> Open(std::string path, int flags,
                                                         SpaceReserve* reserve = nullptr) {
    const int descriptor =
        WithReserve(reserve, 0, [&] { return open(path.c_str(), flags | O_CLOEXEC, kFileMode); });
    if (descriptor < 0) return Failure("open", path);
    return std::make_unique<PosixFile>(descriptor, std::move(path), reserve);
  }

  PosixFile(int descriptor, std::string path, SpaceReserve* reserve)
      : descriptor_(descriptor), path_(std::move(path)), reserve_(reserve) {}
  ~PosixFile() override { close(descriptor_); }

  int descriptor() const { return descriptor_; }
  const std::string& path() const override { return path_; }

  absl::StatusOr<uint64_t> Size() const override {
    struct stat status{};
    if (fstat(descriptor_, &status) != 0) return Failure("measure", path_);
    if (!S_ISREG(status.st_mode)) return absl::UnavailableError(path_ + " is not a regular file");
    return status.st_size;
  }

  absl::Status Read(uint64_t offset, std::span<char> into) const override {
    while (!into.empty()) {
      const ssize_t count =
          Uninterrupted([&] { return pread(descriptor_, into.data(), into.size(), offset); });
      if (count <= 0) {
        return Failure(fmt::format("read at offset {} of", offset), path_,
                       count < 0 ? errno : ENODATA);
      }
      into = into.subspan(count);
      offset += count;
    }
    return absl::OkStatus();
  }

  absl::Status Write(uint64_t offset, std::string_view bytes) override {
    while (!bytes.empty()) {
      const ssize_t count = WithReserve(reserve_, bytes.size(), [&] {
        return pwrite(descriptor_, bytes.data(), bytes.size(), offset);
      });
      if (count < 0) return Failure("write", path_);
      bytes.remove_prefix(count);
      offset += count;
    }
    return absl::OkStatus();
  }

  absl::Status Truncate(uint64_t size) override {
    const bool done = Uninterrupted([&] { return ftruncate(descriptor_, size); }) == 0;
    return done ? absl::OkStatus() : Failure("truncate", path_);
  }

  absl::Status Sync() override {
    return fdatasync(descriptor_) == 0 ? absl::OkStatus() : Failure("sync", path_);
  }

 private:
  const int descriptor_;
  const std::string path_;
  SpaceReserve* const reserve_;
};

absl::Status SyncAll(const PosixFile& file) {
  return fsync(file.descriptor()) == 0 ? absl::OkStatus() : Failure("sync", file.path());
}

absl::Status SyncPath(const std::string& path) {
  COPPICE_ASSIGN_OR_RETURN(const auto file, PosixFile::Open(path, O_RDONLY));
  return SyncAll(*file);
}

// With the directories above it, each made durable in its parent.
absl::Status MakeDirectory(const fs::path& path) {
  if (access(path.c_str(), F_OK) == 0) return absl::OkStatus();
  const fs::path parent = path.has_parent_path() ? path.parent_path() : ".";
  if (parent != path) COPPICE_RETURN_IF_ERROR(MakeDirectory(parent));
  if (mkdir(path.c_str(), kDirectoryMode) != 0 && errno != EEXIST) return Failure("make", path);
  return SyncPath(parent);
}

struct Owner {
  uid_t user;
  gid_t group;
};

// For root: the user whose data this is, if it is another. A volume's top folder is often root's,
// with only the files the service's.
std::optional<Owner> OtherOwnerOf(const std::string& directory) {
  if (geteuid() != 0) return std::nullopt;
  struct stat status{};
  if (stat(directory.c_str(), &status) == 0 && status.st_uid != 0) {
    return Owner{status.st_uid, status.st_gid};
  }
  std::error_code error;
  for (fs::directory_iterator entry(directory, error), end; entry != end; entry.increment(error)) {
    const fs::path& file = entry->path();
    const bool is_data = file.extension() == ".log" || file.extension() == ".checkpoint";
    if (is_data && lstat(file.c_str(), &status) == 0 && status.st_uid != 0) {
      return Owner{status.st_uid, status.st_gid};
    }
  }
  return std::nullopt;
}

class PosixDirectory final : public Directory {
 public:
  explicit PosixDirectory(std::unique_ptr<PosixFile> self)
      : self_(std::move(self)),
        owner_(OtherOwnerOf(self_->path())),
        reserve_(self_->descriptor()) {}

  const std::string& path() const override { return self_->path(); }

  absl::StatusOr<std::vector<std::string>> List() const override {
    std::vector<std::string> names;
    std::error_code error;
    for (fs::directory_iterator entry(path(), error), end; entry != end; entry.increment(error)) {
      names.push_back(entry->path().filename());
    }
    if (error) return Failure("list", path(), error.value());
    return names;
  }

  absl::StatusOr<std::unique_ptr<File>> Open(const std::string& name, Mode mode) override {
    if (mode == Mode::kRead) return PosixFile::Open(PathOf(name), O_RDONLY);
    // Or the directory's owner could have root overwrite, and hand over, a file somewhere else.
    int flags = O_RDWR | (owner_ ? O_NOFOLLOW : 0);
    if (mode == Mode::kCreateOrEmpty) flags |= O_CREAT | O_TRUNC;
    COPPICE_ASSIGN_OR_RETURN(auto file, PosixFile::Open(PathOf(name), flags, &reserve_));
    HandOver(*file);
    return std::unique_ptr<File>(std::move(file));
  }

  absl::Status Rename(const std::string& from, const std::string& to) override {
    const auto call = [&] { return rename(PathOf(from).c_str(), PathOf(to).c_str()); };
    const bool done = WithReserve(&reserve_, 0, call) == 0;
    return done ? absl::OkStatus() : Failure("rename", PathOf(from));
  }

  absl::Status Remove(const std::string& name) override {
    return unlink(PathOf(name).c_str()) == 0 ? absl::OkStatus() : Failure("remove", PathOf(name));
  }

  absl::Status Sync() override { return SyncAll(*self_); }

  std::optional<Volume> MeasureVolume() const override { return reserve_.Measure(); }
  void Reserve(uint64_t bytes) override { reserve_.Resize(bytes); }

  absl::StatusOr<std::string> Preserve(std::span<const std::string> names) override {
    std::string folder = PathOf("before-repair-XXXXXX");
    if (mkdtemp(folder.data()) == nullptr) return Failure("make", folder);
    for (const std::string& name : names) {
      const fs::path kept = fs::path(folder) / name;
      std::error_code error;
      fs::create_hard_link(PathOf(name), kept, error);
      if (error) fs::copy_file(PathOf(name), kept, error);
      if (error) return Failure("copy", PathOf(name), error.value());
      COPPICE_RETURN_IF_ERROR(HandOverAndSync(kept));
    }
    COPPICE_RETURN_IF_ERROR(HandOverAndSync(folder));
    COPPICE_RETURN_IF_ERROR(Sync());
    return folder;
  }

 private:
  // A root that may not, as in some containers, keeps the file and can go on using it.
  void HandOver(const PosixFile& file) const {
    if (!owner_) return;
    [[maybe_unused]] const int ignored = fchown(file.descriptor(), owner_->user, owner_->group);
  }

  absl::Status HandOverAndSync(const std::string& path) const {
    COPPICE_ASSIGN_OR_RETURN(const auto file,
                             PosixFile::Open(path, O_RDONLY | (owner_ ? O_NOFOLLOW : 0)));
    HandOver(*file);
    return SyncAll(*file);
  }

  const std::unique_ptr<PosixFile> self_;  // Holds the lock.
  const std::optional<Owner> owner_;
  SpaceReserve reserve_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<Directory>> LockDirectory(const std::string& path, bool create) {
  if (create) COPPICE_RETURN_IF_ERROR(MakeDirectory(path));
  COPPICE_ASSIGN_OR_RETURN(auto self, PosixFile::Open(path, O_RDONLY | O_DIRECTORY));
  if (flock(self->descriptor(), LOCK_EX | LOCK_NB) != 0) {
    if (errno != EWOULDBLOCK) return Failure("lock", path);
    return absl::FailedPreconditionError(fmt::format(
        "{} is in use by another coppice-server; stop that one, or choose another --data-dir",
        path));
  }
  return std::make_unique<PosixDirectory>(std::move(self));
}

absl::StatusOr<std::unique_ptr<File>> OpenForReading(const std::string& path) {
  return PosixFile::Open(path, O_RDONLY | O_NONBLOCK);
}

}  // namespace coppice
