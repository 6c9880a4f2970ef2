#include "client/cli/io/byte_file.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdlib>
#include <cstring>

#include "client/cli/io/interrupt.h"
#include "client/cli/io/text.h"

namespace coppice::cli {
namespace {

constexpr std::size_t kChunkBytes = 256 << 10;
constexpr std::size_t kMemoryBytes = 4 << 20;

absl::Status ReadError() {
  return absl::UnknownError(fmt::format("cannot read it: {}", std::strerror(errno)));
}

std::string TemporaryDirectory() {
  const char* directory = std::getenv("TMPDIR");
  return directory != nullptr && *directory != '\0' ? directory : "/tmp";
}

absl::Status SpillError() {
  const int error = errno;
  return absl::ResourceExhaustedError(
      fmt::format("cannot write a temporary file in {}: {}; set TMPDIR to a directory with room",
                  TemporaryDirectory(), std::strerror(error)));
}

}  // namespace

void ByteFile::Closer::operator()(std::FILE* file) const {
  if (file != stdin) std::fclose(file);
}

absl::StatusOr<ByteFile> ByteFile::Open(const std::string& path, std::uint64_t max_bytes) {
  std::unique_ptr<std::FILE, Closer> source(path == "-" ? stdin : std::fopen(path.c_str(), "rbe"));
  struct stat facts = {};
  if (!source || fstat(fileno(source.get()), &facts) != 0) return ReadError();
  const int descriptor = fileno(source.get());
  ByteFile file;
  // The kernel's own files are regular, and take no blocks whatever size they claim.
  if (S_ISREG(facts.st_mode) && facts.st_blocks > 0) {
    file.file_bytes_ = facts.st_size;
    file.start_ = std::clamp<off_t>(lseek(descriptor, 0, SEEK_CUR), 0, facts.st_size);
    file.file_ = std::move(source);
  } else if (absl::Status status = file.AppendAll(descriptor, max_bytes); !status.ok()) {
    return status;
  }
  if (file.size() > max_bytes) {
    return absl::OutOfRangeError(
        fmt::format("it is larger than the limit of {}", Plural(max_bytes, "byte")));
  }
  return file;
}

absl::Status ByteFile::AppendAll(int descriptor, std::uint64_t max_bytes) {
  std::string chunk(kChunkBytes, '\0');
  absl::Status status;
  while (status.ok() && size() <= max_bytes) {
    const ssize_t count = read(descriptor, chunk.data(), chunk.size());
    if (count == 0) break;
    if (count < 0 && errno != EINTR) return ReadError();
    if (count > 0) status = Append(std::string_view(chunk).substr(0, count));
    status.Update(CheckInterrupt());
  }
  return status;
}

absl::Status ByteFile::Append(std::string_view bytes) {
  const std::size_t most_held_bytes = file_ ? kChunkBytes : kMemoryBytes;
  if (tail_.size() + bytes.size() >= most_held_bytes) return Spill(bytes);
  tail_ += bytes;
  return absl::OkStatus();
}

absl::Status ByteFile::Spill(std::string_view bytes) {
  if (!file_) {
    std::string path = TemporaryDirectory() + "/coppice-XXXXXX";
    const int descriptor = mkostemp(path.data(), O_CLOEXEC);
    if (descriptor < 0) return SpillError();
    unlink(path.c_str());
    file_.reset(fdopen(descriptor, "w+b"));
    if (!file_) {
      close(descriptor);
      return SpillError();
    }
  }
  for (std::string_view rest : {std::string_view(tail_), bytes}) {
    while (!rest.empty()) {
      const ssize_t count = write(fileno(file_.get()), rest.data(), rest.size());
      if (count < 0) return SpillError();
      rest.remove_prefix(count);
    }
  }
  file_bytes_ += tail_.size() + bytes.size();
  tail_.clear();
  return absl::OkStatus();
}

absl::Status ByteFile::Read(std::uint64_t offset, std::size_t count, std::string& bytes) const {
  offset = std::min(offset, size());
  const std::size_t old_size = bytes.size();
  bytes.resize(old_size + std::min<std::uint64_t>(count, size() - offset));
  return Fill(offset, std::span(bytes).subspan(old_size));
}

absl::Status ByteFile::Fill(std::uint64_t offset, std::span<char> room) const {
  if (observer_) observer_(offset);
  std::uint64_t position = start_ + offset;
  while (!room.empty() && position < file_bytes_) {
    const std::size_t wanted = std::min<std::uint64_t>(room.size(), file_bytes_ - position);
    const ssize_t got = pread(fileno(file_.get()), room.data(), wanted, position);
    if (got < 0) return ReadError();
    if (got == 0) return absl::DataLossError("it shrank while it was being read");
    room = room.subspan(got);
    position += got;
  }
  if (!room.empty()) tail_.copy(room.data(), room.size(), position - file_bytes_);
  return CheckInterrupt();
}

bool Cursor::Extend() {
  if (offset_ >= file_.size() || !status_.ok()) return false;
  if (consumed_ > 0) std::memmove(buffer_.data(), window().data(), window().size());
  filled_ -= consumed_;
  consumed_ = 0;

  const std::size_t count = std::min<std::uint64_t>(kChunkBytes, file_.size() - offset_);
  if (buffer_.size() < filled_ + count) buffer_.resize(filled_ + count);
  status_ = file_.Fill(offset_, std::span(buffer_).subspan(filled_, count));
  if (!status_.ok()) return false;
  filled_ += count;
  offset_ += count;
  return true;
}

bool Cursor::Require(std::size_t count) {
  while (window().size() < count) {
    if (!Extend()) return false;
  }
  return true;
}

std::string InputName(const std::string& path) {
  return path == "-" ? "standard input" : Escape(path);
}

absl::Status AboutInput(const std::string& path, const absl::Status& status) {
  if (status.ok()) return status;
  return {status.code(), InputName(path) + ": " + std::string(status.message())};
}

}  // namespace coppice::cli
