// Replies on their way out, in RESP2 or RESP3. Long values are not copied but kept alive.
#pragma once

#include <absl/status/status.h>

#include <cstddef>
#include <cstdint>
#include <list>
#include <string>
#include <string_view>

#include "storage/state/keyspace/entry.h"

namespace coppice::redis {

class Replies {
 public:
  explicit Replies(bool resp3 = false) : resp3(resp3) {}

  void Ok() { Simple("OK"); }
  void Simple(std::string_view text);
  // `text` begins with its code, such as ERR.
  void Error(std::string_view text);
  void Error(const absl::Status& status);
  void Integer(int64_t number) { Header(':', number); }
  void Bulk(std::string_view bytes);
  // Part of an entry's value.
  void Bulk(std::string_view bytes, const Entry& owner);
  void ValueOrNull(const Entry* entry);
  void Null() { open_ += resp3 ? "_\r\n" : "$-1\r\n"; }
  void NullArray() { open_ += resp3 ? "_\r\n" : "*-1\r\n"; }
  void Array(size_t size) { Header('*', size); }
  void Map(size_t size) { Header(resp3 ? '%' : '*', resp3 ? size : 2 * size); }

  // Leaves `later` empty.
  void Append(Replies& later);

  size_t size() const { return sealed_bytes_ + open_.size() - sent_; }
  // The memory that they take, which leaves out the values that are kept alive.
  size_t held_bytes() const { return sealed_held_bytes_ + open_.size(); }
  // The next bytes to send. They stay valid until Consume only if `pin` is set, or nothing is
  // added.
  std::string_view Front(bool pin);
  void Consume(size_t bytes);

  // For the reply of one command, which may name thousands of values: past a megabyte, it keeps
  // all but the shortest alive in place of copying them.
  static Replies ThatCopyLittle(bool resp3);

  bool resp3;

 private:
  struct Piece {
    std::string_view bytes() const { return owner ? borrowed : std::string_view(own); }
    size_t held_bytes() const { return sizeof(Piece) + 2 * sizeof(void*) + own.capacity(); }

    std::string own;
    EntryRef owner;
    std::string_view borrowed;
  };

  void Header(char kind, int64_t number);
  void Seal();
  void SealIfLarge();
  void Push(Piece piece);

  size_t copy_limit_ = SIZE_MAX;
  std::list<Piece> sealed_;
  size_t sealed_bytes_ = 0;
  size_t sealed_held_bytes_ = 0;
  std::string open_;  // Comes after them.
  size_t sent_ = 0;   // Of the first piece or, if there is none, of `open_`.
};

}  // namespace coppice::redis
