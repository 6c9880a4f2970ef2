#include "server/net/connection_table.h"

#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

namespace coppice::server {
namespace {

// Connections must leave so many descriptors for the log, a checkpoint, and the files that a reload
// reads.
constexpr rlim_t kDescriptorsForFiles = 16;
// A connection is not evicted until it has been anonymous for this long, which gives an honest
// client the time to show its token.
constexpr auto kSafeFromEviction = std::chrono::seconds(1);

// A new descriptor is the lowest that is free, so its number says that all below are in use.
rlim_t DescriptorsLeftAfter(int descriptor) {
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  return limit.rlim_cur - descriptor - 1;
}

}  // namespace

std::unique_ptr<ConnectionTable::Socket> ConnectionTable::Admit(int descriptor) {
  const bool lacks_descriptors = DescriptorsLeftAfter(descriptor) < kDescriptorsForFiles;

  bool has_room = true;
  {
    const std::lock_guard lock(mutex_);
    const bool is_full = open_sockets_ - evicted_.size() >= max_connections_;
    if (is_full || lacks_descriptors) has_room = TryEvictOldestAnonymous();
  }

  // An eviction frees its descriptor only later. So if descriptors are short, this connection is
  // refused all the same, and the eviction serves the client's next attempt.
  if (!has_room || lacks_descriptors) {
    close(descriptor);
    return nullptr;
  }
  return std::make_unique<Socket>(*this, descriptor);
}

bool ConnectionTable::TryEvictOldestAnonymous() {
  if (anonymous_.empty()) return false;
  AnonymousConnection& oldest = anonymous_.front();
  if (std::chrono::steady_clock::now() - oldest.since < kSafeFromEviction) return false;

  // The thread that serves the connection will find that it has ended, and close it.
  shutdown(oldest.descriptor, SHUT_RDWR);
  oldest.evicted = true;
  evicted_.splice(evicted_.end(), anonymous_, anonymous_.begin());
  return true;
}

ConnectionTable::Socket::Socket(ConnectionTable& table, int descriptor)
    : table_(table),
      descriptor_(descriptor),
      account_(std::make_shared<BufferAccount>(table.memory_)) {
  MarkAnonymous();
  const std::lock_guard lock(table_.mutex_);
  ++table_.open_sockets_;
}

ConnectionTable::Socket::~Socket() {
  // This takes the socket off the table's lists. That must come before the close, or an eviction
  // could hit a descriptor that is in use again for something else.
  MarkAuthenticated();
  {
    const std::lock_guard lock(table_.mutex_);
    --table_.open_sockets_;
  }
  close(descriptor_);
}

void ConnectionTable::Socket::MarkAuthenticated() {
  if (!anonymous_entry_) return;

  const std::lock_guard lock(table_.mutex_);
  const AnonymousList::iterator entry = *anonymous_entry_;
  AnonymousList& list = entry->evicted ? table_.evicted_ : table_.anonymous_;
  list.erase(entry);
  anonymous_entry_.reset();
}

void ConnectionTable::Socket::MarkAnonymous() {
  if (anonymous_entry_) return;

  const std::lock_guard lock(table_.mutex_);
  anonymous_entry_ = table_.anonymous_.insert(
      table_.anonymous_.end(),
      {.descriptor = descriptor_, .since = std::chrono::steady_clock::now()});
}

}  // namespace coppice::server
