// Replies on their way out, in RESP2 or RESP3. Long values are not copied but kept alive.
#pragma once

#include <absl/status/status.h>

#include <cstddef>
#include <cstdint>
#include <list>
#include <string>
#include <string_view>

#include "storage/keyspace/entry.h"

namespace coppice::resp {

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
  void ValueOrNull(const Entry* entry) { entry != nullptr ? Bulk(entry->value(), *entry) : Null(); }
  void Null() { open_ += resp3 ? "_\r\n" : "$-1\r\n"; }
  void NullArray() { open_ += resp3 ? "_\r\n" : "*-1\r\n"; }
  void Array(size_t size) { Header('*', size); }
  void Map(size_t size) { resp3 ? Header('%', size) : Array(2 * size); }

  // Leaves `later` empty.
  void Append(Replies& later);

  size_t size() const { return sealed_bytes_ + open_.size() - sent_; }
  // The next bytes to send. They stay valid until Consume only if `pin` is set, or nothing is
  // added.
  std::string_view Front(bool pin);
  void Consume(size_t bytes);

  bool resp3;

 private:
  struct Piece {
    std::string_view bytes() const { return owner ? borrowed : std::string_view(own); }

    std::string own;
    EntryRef owner;
    std::string_view borrowed;
  };

  void Header(char kind, int64_t number);
  void Seal();

  std::list<Piece> sealed_;
  size_t sealed_bytes_ = 0;
  std::string open_;  // Comes after them.
  size_t sent_ = 0;   // Of the first piece or, if there is none, of `open_`.
};

}  // namespace coppice::resp
