// Replies on their way out, encoded in RESP2 or RESP3.
//
// They are a list of sealed pieces, whose bytes never move, and then an open buffer that takes what
// is added. A long value is not copied: it becomes a piece that keeps its entry alive.
#pragma once

#include <absl/status/status.h>

#include <cstddef>
#include <cstdint>
#include <list>
#include <span>
#include <string>
#include <string_view>

#include "storage/state/keyspace/entry.h"

namespace coppice::redis {

enum class Protocol : uint8_t { kResp2 = 2, kResp3 = 3 };

inline int64_t VersionOf(Protocol protocol) { return static_cast<int64_t>(protocol); }

class Replies {
 public:
  Replies() = default;
  explicit Replies(Protocol protocol) : protocol_(protocol) {}

  // For the reply of one command, which may name thousands of values: past a megabyte, it keeps
  // all but the shortest alive in place of copying them.
  static Replies ThatCopyLittle(Protocol protocol);

  Protocol protocol() const { return protocol_; }
  void set_protocol(Protocol protocol) { protocol_ = protocol; }

  void Ok() { open_ += "+OK\r\n"; }
  void Simple(std::string_view text);
  // `text` begins with its code, such as ERR.
  void Error(std::string_view text);
  void Error(const absl::Status& status);
  void Integer(int64_t number) { Header(':', number); }
  void OneOrZero(bool is_one) { Integer(is_one ? 1 : 0); }
  void Bulk(std::string_view bytes);
  // For bytes that are part of `owner`'s value.
  void Bulk(std::string_view bytes, const Entry& owner);
  void ValueOrNull(const Entry* entry);
  // ValueOrNull for each entry in turn, until those replies hold `enough_bytes`. Returns how many
  // it has added.
  size_t ValuesOrNulls(std::span<const Entry* const> entries, size_t enough_bytes);
  void Null() { open_ += null_reply(); }
  void NullArray() { open_ += is_resp3() ? "_\r\n" : "*-1\r\n"; }
  // The elements follow as replies of their own. In a map, names and values alternate.
  void Array(size_t size) { Header('*', size); }
  void Map(size_t size);

  // Leaves `later` empty.
  void Append(Replies& later);

  // The bytes that are still to be sent.
  size_t size() const { return sealed_bytes_ + open_.size() - sent_bytes_; }
  // The memory that they take, which leaves out the values that are kept alive.
  size_t held_bytes() const { return sealed_held_bytes_ + open_.size(); }

  // The next bytes to send. They are valid until a reply is added.
  std::string_view Front() const;
  // The same, but they stay valid until Consume.
  std::string_view PinFront();
  // So many bytes of the front were sent.
  void Consume(size_t bytes);

 private:
  // Either bytes of its own, or a part of an entry's value.
  struct Piece {
    std::string_view bytes() const { return owner ? borrowed : std::string_view(own); }
    size_t held_bytes() const {
      constexpr size_t kListLinkBytes = 2 * sizeof(void*);
      return sizeof(Piece) + kListLinkBytes + own.capacity();
    }

    std::string own;
    EntryRef owner;
    std::string_view borrowed;
  };

  bool is_resp3() const { return protocol_ == Protocol::kResp3; }
  std::string_view null_reply() const { return is_resp3() ? "_\r\n" : "$-1\r\n"; }
  size_t longest_copied() const;

  // As ValuesOrNulls, but it also stops at a value that is not to be copied, and at a piece's end.
  size_t CopyShortValues(std::span<const Entry* const> entries, size_t enough_bytes);
  void Header(char kind, int64_t number);
  void Seal();
  void SealIfLarge();
  void Push(Piece piece);

  Protocol protocol_ = Protocol::kResp2;
  size_t copy_limit_ = SIZE_MAX;  // Once it holds this much, it copies only short values.
  std::list<Piece> sealed_;
  size_t sealed_bytes_ = 0;
  size_t sealed_held_bytes_ = 0;
  std::string open_;
  size_t sent_bytes_ = 0;  // Of the first piece or, if there is none, of `open_`.
};

}  // namespace coppice::redis
