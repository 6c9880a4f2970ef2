#include "client/cli/import/json_converter.h"

#include <fmt/core.h>

#include <algorithm>
#include <span>

#include "absl/strings/escaping.h"
#include "client/cli/io/text.h"

namespace coppice::cli {
namespace {

using Type = JsonField::Type;

template <typename... Arguments>
absl::Status Bad(fmt::format_string<Arguments...> format, Arguments&&... arguments) {
  return absl::InvalidArgumentError(fmt::format(format, std::forward<Arguments>(arguments)...));
}

std::string ListNames(std::span<const JsonField> fields) {
  constexpr std::size_t kShownNames = 10;
  std::string names;
  for (const JsonField& field : fields.first(std::min(fields.size(), kShownNames))) {
    names += (names.empty() ? "" : ", ") + Quote(field.name);
  }
  if (fields.size() > kShownNames) names += ", ...";
  return names.empty() ? "none" : names;
}

absl::Status TakeExpiry(const JsonField& field, Record& record) {
  if (field.type == Type::kNull) return absl::OkStatus();
  constexpr absl::Time kYear10000 = absl::FromUnixSeconds(253'402'300'800);
  absl::Time time;
  if (field.type != Type::kString ||
      !absl::ParseTime(absl::RFC3339_full, std::string(field.text), &time, nullptr) ||
      time < absl::UnixEpoch() || time >= kYear10000) {
    return Bad("'expires_at' is not a time from 1970 to 9999, such as 2030-01-31T12:00:00Z");
  }
  record.expires_at = time;
  return absl::OkStatus();
}

// Takes the field NAME or NAME_base64. `decoded` holds the bytes of the latter.
absl::Status TakeBytes(const JsonField& field, std::optional<std::string_view>& bytes,
                       std::string& decoded) {
  if (bytes) return Bad("{} is given twice", Quote(field.name.substr(0, field.name.find('_'))));
  if (field.type != Type::kString) {
    return Bad("{} is not a string; to store whole records, give --key", Quote(field.name));
  }
  bytes = field.text;
  if (!field.name.ends_with("_base64")) return absl::OkStatus();
  if (!absl::Base64Unescape({field.text.data(), field.text.size()}, &decoded)) {
    return Bad("{} is not base64", Quote(field.name));
  }
  bytes = decoded;
  return absl::OkStatus();
}

}  // namespace

absl::Status JsonConverter::Convert(std::string_view text, Record& record) {
  if (absl::Status status = parser_.Parse(text); !status.ok()) return status;
  return key_ ? TakeObject(record) : TakeEntry(record);
}

absl::Status JsonConverter::AddTo(RecordSink& sink, std::string_view text, std::uint64_t line) {
  Record record{.line = line};
  const absl::Status status = Convert(text, record);
  if (status.ok()) return sink.Add(record);
  sink.Reject(line, std::string(status.message()));
  return absl::OkStatus();
}

absl::Status JsonConverter::TakeObject(Record& record) {
  const JsonField* found = nullptr;
  // A field with nearly the name counts only if none has exactly the name.
  for (const bool exact : {true, false}) {
    for (const JsonField& field : parser_.fields()) {
      const bool matches = exact ? field.name == *key_ : SameName(field.name, *key_);
      if (!matches) continue;
      if (found != nullptr) return Bad("two fields are called {}", Quote(*key_));
      found = &field;
    }
    if (found != nullptr) break;
  }
  if (found == nullptr) {
    return Bad("no field is called {}; it has {}", Quote(*key_), ListNames(parser_.fields()));
  }
  if (found->type == Type::kOther) return Bad("the key {} is no string or number", Quote(*key_));
  if (found->text.empty()) return Bad("the key {} is empty", Quote(*key_));
  record.key = found->text;
  record.value = parser_.Minified();
  return absl::OkStatus();
}

absl::Status JsonConverter::TakeEntry(Record& record) {
  std::optional<std::string_view> key;
  std::optional<std::string_view> value;
  bool foreign = false;
  for (const JsonField& field : parser_.fields()) {
    absl::Status status;
    if (field.name == "key" || field.name == "key_base64") {
      status = TakeBytes(field, key, decoded_key_);
    } else if (field.name == "value" || field.name == "value_base64") {
      status = TakeBytes(field, value, decoded_value_);
    } else if (field.name == "expires_at") {
      status = TakeExpiry(field, record);
    } else if (field.name != "revision") {
      foreign = true;
    }
    if (!status.ok()) return status;
  }
  if (foreign || !key || !value) {
    return Bad("it is not what export writes, so name its key with --key; it has {}",
               ListNames(parser_.fields()));
  }
  if (key->empty()) return Bad("the key is empty");
  record.key = *key;
  record.value = *value;
  return absl::OkStatus();
}

}  // namespace coppice::cli
