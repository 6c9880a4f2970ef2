// The file of a Unix domain socket, from the moment that the server listens there until it stops.
// For one thread at a time.
#pragma once

#include <absl/status/statusor.h>
#include <sys/types.h>

#include <memory>
#include <string>

namespace coppice::server {

class SocketFile {
 public:
  // Makes the socket `descriptor` listen at `path`, whose file gets the permissions `mode` whatever
  // the umask. A socket that is left there, and on which nothing listens, is replaced. Anything
  // else is kept, and is an error. The message of an error is only its cause.
  static absl::StatusOr<std::unique_ptr<SocketFile>> Listen(int descriptor, const std::string& path,
                                                            mode_t mode);

  // Only Listen makes one, for the file that it has just bound.
  explicit SocketFile(std::string path);
  SocketFile(const SocketFile&) = delete;
  // Removes the file, unless another has taken its place. The socket must still be open: until it
  // closes, no other server takes the file for stale, and no other file can get its inode.
  ~SocketFile();

 private:
  const std::string path_;
  dev_t device_ = 0;
  ino_t inode_ = 0;
};

}  // namespace coppice::server
