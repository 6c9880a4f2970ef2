#include "client/cli/io/text.h"

#include <fmt/core.h>
#include <simdjson.h>
#include <unicode/uchar.h>
#include <unicode/unorm.h>
#include <unicode/ustring.h>
#include <unicode/utf8.h>

#include <algorithm>

namespace coppice::cli {
namespace {

bool IsControl(std::int32_t character) {
  if (character < 0x7F) return character < ' ';
  const auto type = u_charType(character);
  return type == U_CONTROL_CHAR || type == U_LINE_SEPARATOR || type == U_PARAGRAPH_SEPARATOR ||
         u_hasBinaryProperty(character, UCHAR_BIDI_CONTROL);
}

std::string EscapeExcept(std::string_view bytes, std::string_view kept) {
  // The bytes that have a short escape, and the character after the backslash for each.
  constexpr std::string_view kNamed = "\n\t\r\\";
  constexpr std::string_view kNames = "ntr\\";
  std::string text;
  text.reserve(bytes.size());
  for (std::size_t position = 0; position < bytes.size();) {
    const std::size_t start = position;
    const std::int32_t character = NextCharacter(bytes, position);
    const std::string_view encoded = bytes.substr(start, position - start);
    if ((!IsControl(character) && character != '\\') || kept.find(encoded) != kept.npos) {
      text += encoded;
    } else if (const std::size_t named = kNamed.find(encoded); named != kNamed.npos) {
      text += {'\\', kNames[named]};
    } else {
      for (const char byte : encoded) {
        text += fmt::format("\\x{:02x}", static_cast<unsigned char>(byte));
      }
    }
  }
  return text;
}

std::u16string ToUtf16(std::string_view text) {
  std::u16string wide(text.size(), u'\0');
  std::int32_t size = 0;
  UErrorCode error = U_ZERO_ERROR;
  u_strFromUTF8WithSub(wide.data(), wide.size(), &size, text.data(), text.size(), 0xFFFD, nullptr,
                       &error);
  wide.resize(size);
  return wide;
}

}  // namespace

std::int32_t NextCharacter(std::string_view text, std::size_t& position) {
  const auto* bytes = reinterpret_cast<const std::uint8_t*>(text.data());
  UChar32 character = 0;
  // NOLINTNEXTLINE(bugprone-inc-dec-in-conditions): inside ICU's macro.
  U8_NEXT(bytes, position, text.size(), character);
  return character;
}

bool IsUtf8(std::string_view bytes) {
  // simdjson works on blocks of this size, with the processor's vector instructions.
  constexpr std::size_t kVectorBytes = 64;
  if (bytes.size() >= kVectorBytes) return simdjson::validate_utf8(bytes.data(), bytes.size());

  unsigned char all_bits = 0;
  for (const char byte : bytes) all_bits |= byte;
  const bool is_ascii = all_bits < 0x80;
  if (is_ascii) return true;

  for (std::size_t position = 0; position < bytes.size();) {
    if (NextCharacter(bytes, position) < 0) return false;
  }
  return true;
}

std::string Escape(std::string_view bytes) { return EscapeExcept(bytes, ""); }

std::string EscapeControls(std::string_view bytes) { return EscapeExcept(bytes, "\n\t\\"); }

std::string Quote(std::string_view bytes) {
  constexpr std::size_t kShownBytes = 60;
  std::size_t end = 0;
  while (end < std::min(bytes.size(), kShownBytes)) NextCharacter(bytes, end);
  return fmt::format("'{}{}'", Escape(bytes.substr(0, end)), end < bytes.size() ? "..." : "");
}

std::size_t DisplayWidth(std::string_view text) {
  std::size_t width = 0;
  for (std::size_t position = 0; position < text.size();) {
    const std::int32_t character = NextCharacter(text, position);
    if (character < 0x300) {
      ++width;
    } else if ((U_GET_GC_MASK(character) & (U_GC_MN_MASK | U_GC_ME_MASK | U_GC_CF_MASK)) == 0) {
      const std::int32_t east_asian = u_getIntPropertyValue(character, UCHAR_EAST_ASIAN_WIDTH);
      width += east_asian == U_EA_WIDE || east_asian == U_EA_FULLWIDTH ? 2 : 1;
    }
  }
  return width;
}

std::string_view Trim(std::string_view text) {
  static constexpr std::string_view kSpaces[] = {" ",      "\t",     "\r",     "\n",
                                                 "\u00A0", "\u200B", "\u3000", kByteOrderMark};
  const auto visible = [](char byte) { return byte > ' ' && byte < 0x7F; };
  while (!text.empty() && !(visible(text.front()) && visible(text.back()))) {
    const std::size_t size = text.size();
    for (const std::string_view space : kSpaces) {
      if (text.starts_with(space)) text.remove_prefix(space.size());
      if (text.ends_with(space)) text.remove_suffix(space.size());
    }
    if (text.size() == size) break;
  }
  return text;
}

bool IsInvisible(std::int32_t character) {
  if (character < 0x7F) return character <= ' ';
  return (U_GET_GC_MASK(character) & (U_GC_Z_MASK | U_GC_CC_MASK | U_GC_CF_MASK)) != 0;
}

bool IsBlank(std::string_view text) {
  text = Trim(text);
  for (std::size_t position = 0; position < text.size();) {
    if (!u_isUWhiteSpace(NextCharacter(text, position))) return false;
  }
  return true;
}

bool SameName(std::string_view a, std::string_view b) {
  const std::u16string wide_a = ToUtf16(Trim(a));
  const std::u16string wide_b = ToUtf16(Trim(b));
  UErrorCode error = U_ZERO_ERROR;
  const std::int32_t order = unorm_compare(wide_a.data(), wide_a.size(), wide_b.data(),
                                           wide_b.size(), U_COMPARE_IGNORE_CASE, &error);
  return U_SUCCESS(error) && order == 0;
}

std::string Plural(std::uint64_t count, std::string_view noun) {
  std::string digits = std::to_string(count);
  for (std::size_t end = digits.size(); end > 3; end -= 3) digits.insert(end - 3, 1, ',');
  return fmt::format("{} {}{}", digits, noun, count == 1 ? "" : "s");
}

}  // namespace coppice::cli
