#include "server/net/socket_file.h"

#include <absl/cleanup/cleanup.h>
#include <fcntl.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <utility>

#include "storage/base/status_macros.h"

namespace coppice::server {
namespace {

constexpr const char* kLockSuffix = ".coppice-lock";

absl::Status LastSystemError() {
  if (errno == ENOENT) return absl::UnavailableError("its directory does not exist");
  return absl::UnavailableError(std::strerror(errno));
}

// Calls `bind` or `connect`, and returns whether that has succeeded. Address has checked that the
// path fits.
bool CallWithPath(int (*call)(int, const sockaddr*, socklen_t), int descriptor,
                  const std::string& path) {
  sockaddr_un address{.sun_family = AF_UNIX};
  path.copy(address.sun_path, sizeof address.sun_path - 1);
  return call(descriptor, reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0;
}

// Succeeds if nothing is at the path afterwards.
absl::Status RemoveIfStale(const std::string& path) {
  struct stat facts = {};
  if (lstat(path.c_str(), &facts) != 0) {
    return errno == ENOENT ? absl::OkStatus() : LastSystemError();
  }
  if (!S_ISSOCK(facts.st_mode)) return absl::UnavailableError("a file that is no socket is there");

  const int probe = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (probe < 0) return LastSystemError();
  const absl::Cleanup close_probe = [probe] { close(probe); };
  // EAGAIN comes from a listener that has too many connections waiting.
  if (CallWithPath(connect, probe, path) || errno == EAGAIN) {
    return absl::UnavailableError("a server is listening there");
  }
  // Only a refusal proves that nothing listens.
  if (errno != ECONNREFUSED || unlink(path.c_str()) != 0) return LastSystemError();
  return absl::OkStatus();
}

// Fails if another process has the lock, or has had it and has since removed its file.
absl::Status TryLock(int descriptor) {
  const bool is_locked = flock(descriptor, LOCK_EX | LOCK_NB) == 0;
  if (!is_locked && errno != EWOULDBLOCK) return LastSystemError();
  struct stat facts = {};
  if (is_locked && fstat(descriptor, &facts) == 0 && facts.st_nlink > 0) return absl::OkStatus();
  return absl::UnavailableError("another server is starting there");
}

}  // namespace

absl::StatusOr<std::unique_ptr<SocketFile>> SocketFile::Listen(int descriptor,
                                                               const std::string& path,
                                                               mode_t mode) {
  // A socket that is bound and does not listen yet looks stale. So servers that start together
  // would remove each other's, if these steps were not under a lock. The directory cannot be that
  // lock, since it may be the data directory, which has its own.
  const std::string lock_path = path + kLockSuffix;
  const int lock =
      open(lock_path.c_str(), O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, S_IRUSR | S_IWUSR);
  if (lock < 0) return LastSystemError();
  const absl::Cleanup unlock = [lock] { close(lock); };
  COPPICE_RETURN_IF_ERROR(TryLock(lock));
  const absl::Cleanup remove_lock = [&lock_path] { unlink(lock_path.c_str()); };

  COPPICE_RETURN_IF_ERROR(RemoveIfStale(path));
  if (!CallWithPath(bind, descriptor, path)) return LastSystemError();
  auto file = std::make_unique<SocketFile>(path);
  // Nobody can connect before `listen`, so the permissions that the file began with do no harm.
  if (chmod(path.c_str(), mode) != 0 || listen(descriptor, SOMAXCONN) != 0) {
    return LastSystemError();
  }
  return file;
}

SocketFile::SocketFile(std::string path) : path_(std::move(path)) {
  struct stat facts = {};
  if (lstat(path_.c_str(), &facts) != 0) return;
  device_ = facts.st_dev;
  inode_ = facts.st_ino;
}

SocketFile::~SocketFile() {
  struct stat facts = {};
  const bool is_ours =
      lstat(path_.c_str(), &facts) == 0 && facts.st_dev == device_ && facts.st_ino == inode_;
  if (is_ours) unlink(path_.c_str());
}

}  // namespace coppice::server
