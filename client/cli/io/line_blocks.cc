#include "client/cli/io/line_blocks.h"

#include <algorithm>
#include <condition_variable>
#include <future>
#include <mutex>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#include "client/cli/io/line_reader.h"

namespace coppice::cli {
namespace {

// Reading and delivering take turns, so more threads would only wait.
constexpr int kMostThreads = 4;
// No block is read while those under way hold this much, so only one thread has a very long line.
constexpr std::size_t kMostBytesUnderWay = 2 << 20;

// The size of the whole lines at the start of `text`, which has no line ending before `from`.
std::size_t WholeLinesSize(std::string_view text, std::size_t from) {
  // A last CR may be the first half of a CRLF.
  if (text.ends_with('\r')) text.remove_suffix(1);
  for (std::size_t size = text.size(); size > from; --size) {
    if (text[size - 1] == '\n' || text[size - 1] == '\r') return size;
  }
  return 0;
}

// Returns false if it has stopped before a line that is too long.
bool SplitLines(std::string_view text, std::vector<std::string_view>& lines) {
  const bool only_line_feeds = text.find('\r') == text.npos;
  while (!text.empty()) {
    const std::size_t end = only_line_feeds ? text.find('\n') : FindLineEnding(text, 0);
    const std::string_view line = text.substr(0, end);
    if (line.size() > kMaxRecordBytes) return false;
    lines.push_back(line);
    text.remove_prefix(line.size());
    text.remove_prefix(LineEndingAt(text).size());
  }
  return true;
}

// What the threads share. Each reads a block, prepares it, and waits for its turn to deliver it.
class BlockRun {
 public:
  BlockRun(const ByteFile& file, const std::function<BlockDelivery(const LineBlock&)>& prepare,
           std::size_t block_bytes)
      : file_(file), prepare_(prepare), block_bytes_(block_bytes) {}

  // An exception, as for lack of memory, ends the program: the others would wait for ever.
  void Work() noexcept {
    std::vector<std::string_view> lines;
    std::unique_lock lock(mutex_);
    while (true) {
      delivered_.wait(lock, [&] { return bytes_under_way_ < kMostBytesUnderWay; });
      const std::string text = ReadBlock();
      if (text.empty()) return;
      const std::uint64_t turn = blocks_read_++;
      bytes_under_way_ += text.size();

      lock.unlock();
      lines.clear();
      const bool is_whole = SplitLines(text, lines);
      const BlockDelivery deliver = prepare_({.text = text, .lines = lines});
      lock.lock();

      delivered_.wait(lock, [&] { return blocks_delivered_ == turn; });
      if (delivery_status_.ok()) delivery_status_ = deliver(next_line_);
      next_line_ += lines.size();
      if (!is_whole) delivery_status_.Update(RecordTooLong(next_line_));
      ++blocks_delivered_;
      bytes_under_way_ -= text.size();
      delivered_.notify_all();
    }
  }

  // For when all threads are done. A failed read comes later in the file than any delivery.
  absl::Status status() const { return delivery_status_.ok() ? read_status_ : delivery_status_; }

 private:
  // Returns nothing at the end of the file, and after any failure.
  std::string ReadBlock() {
    if (!status().ok()) return "";
    std::string text = std::exchange(unfinished_line_, {});
    while (offset_ < file_.size()) {
      // The last byte so far may be a CR that was left undecided.
      const std::size_t searched = text.empty() ? 0 : text.size() - 1;
      if (searched > kMaxRecordBytes) break;
      read_status_ = file_.Read(offset_, block_bytes_, text);
      if (!read_status_.ok()) return "";
      offset_ += block_bytes_;

      if (const std::size_t size = WholeLinesSize(text, searched); size > 0) {
        unfinished_line_.assign(text, size);
        text.resize(size);
        break;
      }
    }
    return text;
  }

  const ByteFile& file_;
  const std::function<BlockDelivery(const LineBlock&)>& prepare_;
  const std::size_t block_bytes_;

  // Guards all the members below, and is held while reading and delivering.
  std::mutex mutex_;
  std::condition_variable delivered_;
  std::uint64_t offset_ = 0;
  // What was read after the last line ending.
  std::string unfinished_line_;
  std::uint64_t blocks_read_ = 0;
  std::uint64_t blocks_delivered_ = 0;
  std::size_t bytes_under_way_ = 0;
  std::uint64_t next_line_ = 1;
  absl::Status read_status_;
  absl::Status delivery_status_;
};

int UsefulThreads(std::uint64_t blocks) {
  const std::uint64_t cores = std::thread::hardware_concurrency();
  return static_cast<int>(std::clamp<std::uint64_t>(std::min(cores, blocks), 1, kMostThreads));
}

}  // namespace

absl::Status ForEachLineBlock(const ByteFile& file,
                              const std::function<BlockDelivery(const LineBlock&)>& prepare,
                              const BlockOptions& options) {
  const int threads =
      options.threads > 0 ? options.threads : UsefulThreads(file.size() / options.block_bytes);
  BlockRun run(file, prepare, options.block_bytes);
  // With this policy, a thread that the system refuses is no error: the others do its share.
  std::vector<std::future<void>> others;
  for (int i = 1; i < threads; ++i) {
    others.push_back(std::async(std::launch::async | std::launch::deferred, [&] { run.Work(); }));
  }
  run.Work();
  for (const std::future<void>& other : others) other.wait();
  return run.status();
}

}  // namespace coppice::cli
