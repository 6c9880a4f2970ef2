// Implements File and Directory on the real file system, with POSIX calls.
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

// What to ask of the reserve for a call that adds a name to the directory, but no data.
constexpr uint64_t kNoDataBytes = 0;

bool IsDiskFull(int error) { return error == ENOSPC || error == EDQUOT; }

bool IsOutOfResources(int error) {
  return IsDiskFull(error) || error == EFBIG || error == EMFILE || error == ENFILE ||
         error == ENOMEM;
}

std::string DescribeFailure(std::string_view action, const std::string& path, int error) {
  return fmt::format("cannot {} {}: {}", action, path, std::generic_category().message(error));
}

// The status for any failed call but a sync.
absl::Status Failure(std::string_view action, const std::string& path, int error = errno) {
  const std::string message = DescribeFailure(action, path, error);
  if (IsOutOfResources(error)) return absl::ResourceExhaustedError(message);
  return absl::UnavailableError(message);
}

// A failed sync is DATA_LOSS whatever its cause, because the system may have dropped the bytes.
absl::Status SyncFailure(const std::string& path) {
  return absl::DataLossError(DescribeFailure("sync", path, errno));
}

// `call` makes a system call, which fails by returning a negative number and setting errno.
template <class Call>
auto RetryIfInterrupted(const Call& call) {
  while (true) {
    const auto result = call();
    if (result >= 0 || errno != EINTR) return result;
  }
}

// The same, for a call that needs `bytes` of the volume. While the volume is full, it takes room
// from `reserve`, which may be null, and tries again.
template <class Call>
auto RetryWithReserve(SpaceReserve* reserve, uint64_t bytes, const Call& call) {
  while (true) {
    const auto result = RetryIfInterrupted(call);
    const int error = errno;
    if (result >= 0 || !IsDiskFull(error) || reserve == nullptr) return result;

    const bool made_room = reserve->Release(bytes);
    if (!made_room) {
      errno = error;
      return result;
    }
  }
}

// Owns a descriptor, which may be that of a directory too.
class PosixFile final : public File {
 public:
  static absl::StatusOr<std::unique_ptr<PosixFile>> Open(std::string path, int flags,
                                                         SpaceReserve* reserve = nullptr) {
    const int descriptor = RetryWithReserve(
        reserve, kNoDataBytes, [&] { return open(path.c_str(), flags | O_CLOEXEC, kFileMode); });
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
          RetryIfInterrupted([&] { return pread(descriptor_, into.data(), into.size(), offset); });
      if (count <= 0) {
        // A count of 0 means that the file ends too early.
        const int error = count < 0 ? errno : ENODATA;
        return Failure(fmt::format("read at offset {} of", offset), path_, error);
      }
      into = into.subspan(count);
      offset += count;
    }
    return absl::OkStatus();
  }

  absl::Status Write(uint64_t offset, std::string_view bytes) override {
    while (!bytes.empty()) {
      const ssize_t count = RetryWithReserve(reserve_, bytes.size(), [&] {
        return pwrite(descriptor_, bytes.data(), bytes.size(), offset);
      });
      if (count < 0) return Failure("write", path_);
      bytes.remove_prefix(count);
      offset += count;
    }
    return absl::OkStatus();
  }

  absl::Status Truncate(uint64_t size) override {
    const int result = RetryIfInterrupted([&] { return ftruncate(descriptor_, size); });
    if (result != 0) return Failure("truncate", path_);
    return absl::OkStatus();
  }

  absl::Status Sync() override {
    if (fdatasync(descriptor_) != 0) return SyncFailure(path_);
    return absl::OkStatus();
  }

  // Unlike Sync, this covers all metadata too, such as the owner or a directory's names.
  absl::Status SyncWithMetadata() const {
    if (fsync(descriptor_) != 0) return SyncFailure(path_);
    return absl::OkStatus();
  }

 private:
  const int descriptor_;
  const std::string path_;
  SpaceReserve* const reserve_;  // May be null.
};

absl::Status SyncPath(const std::string& path) {
  COPPICE_ASSIGN_OR_RETURN(const auto file, PosixFile::Open(path, O_RDONLY));
  return file->SyncWithMetadata();
}

// Makes the directory and any that are missing above it, and syncs each one's name in its parent.
absl::Status MakeDirectory(const fs::path& path) {
  if (access(path.c_str(), F_OK) == 0) return absl::OkStatus();

  const fs::path parent = path.has_parent_path() ? path.parent_path() : ".";
  if (parent != path) COPPICE_RETURN_IF_ERROR(MakeDirectory(parent));
  const int result = mkdir(path.c_str(), kDirectoryMode);
  if (result != 0 && errno != EEXIST) return Failure("make", path);
  return SyncPath(parent);
}

struct Owner {
  uid_t user;
  gid_t group;
};

constexpr uid_t kRootUser = 0;

// If this process runs as root and the data belongs to another user, returns that user. The top
// folder of a volume is often root's while the files in it are the service's, so those count too.
std::optional<Owner> OtherOwnerOf(const std::string& directory) {
  if (geteuid() != kRootUser) return std::nullopt;

  struct stat status{};
  if (stat(directory.c_str(), &status) == 0 && status.st_uid != kRootUser) {
    return Owner{.user = status.st_uid, .group = status.st_gid};
  }

  std::error_code error;
  for (fs::directory_iterator entry(directory, error), end; entry != end; entry.increment(error)) {
    const fs::path& file = entry->path();
    const bool is_data = file.extension() == ".log" || file.extension() == ".checkpoint";
    if (!is_data) continue;
    if (lstat(file.c_str(), &status) == 0 && status.st_uid != kRootUser) {
      return Owner{.user = status.st_uid, .group = status.st_gid};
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

    int flags = O_RDWR | SymlinkFlag();
    if (mode == Mode::kCreateOrEmpty) flags |= O_CREAT | O_TRUNC;
    COPPICE_ASSIGN_OR_RETURN(auto file, PosixFile::Open(PathOf(name), flags, &reserve_));
    GiveToOwner(*file);
    return std::unique_ptr<File>(std::move(file));
  }

  absl::Status Rename(const std::string& from, const std::string& to) override {
    const auto call = [&] { return rename(PathOf(from).c_str(), PathOf(to).c_str()); };
    const int result = RetryWithReserve(&reserve_, kNoDataBytes, call);
    if (result != 0) return Failure("rename", PathOf(from));
    return absl::OkStatus();
  }

  absl::Status Remove(const std::string& name) override {
    if (unlink(PathOf(name).c_str()) != 0) return Failure("remove", PathOf(name));
    return absl::OkStatus();
  }

  absl::Status Sync() override { return self_->SyncWithMetadata(); }

  std::optional<Volume> MeasureVolume() const override { return reserve_.Measure(); }
  void Reserve(uint64_t bytes) override { reserve_.Resize(bytes); }

  absl::StatusOr<std::string> Preserve(std::span<const std::string> names) override {
    std::string folder = PathOf("before-repair-XXXXXX");
    if (mkdtemp(folder.data()) == nullptr) return Failure("make", folder);

    for (const std::string& name : names) {
      const fs::path kept = fs::path(folder) / name;
      // A hard link takes no room, but not every file system allows one.
      std::error_code error;
      fs::create_hard_link(PathOf(name), kept, error);
      if (error) fs::copy_file(PathOf(name), kept, error);
      if (error) return Failure("copy", PathOf(name), error.value());
      COPPICE_RETURN_IF_ERROR(GiveToOwnerAndSync(kept));
    }

    COPPICE_RETURN_IF_ERROR(GiveToOwnerAndSync(folder));
    COPPICE_RETURN_IF_ERROR(Sync());
    return folder;
  }

 private:
  // In another user's directory, root must not follow symbolic links. That user could otherwise
  // make it overwrite a file somewhere else, and give that file away.
  int SymlinkFlag() const { return owner_ ? O_NOFOLLOW : 0; }

  // In some containers root may not change owners. It then keeps the file, and can go on using it.
  void GiveToOwner(const PosixFile& file) const {
    if (!owner_) return;
    [[maybe_unused]] const int ignored = fchown(file.descriptor(), owner_->user, owner_->group);
  }

  absl::Status GiveToOwnerAndSync(const std::string& path) const {
    COPPICE_ASSIGN_OR_RETURN(const auto file, PosixFile::Open(path, O_RDONLY | SymlinkFlag()));
    GiveToOwner(*file);
    return file->SyncWithMetadata();
  }

  const std::unique_ptr<PosixFile> self_;  // The open directory, which holds the lock.
  const std::optional<Owner> owner_;       // Set only if root works in another user's directory.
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
  // Without O_NONBLOCK, opening a named pipe would wait for a writer.
  return PosixFile::Open(path, O_RDONLY | O_NONBLOCK);
}

}  // namespace coppice
