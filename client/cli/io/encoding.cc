#include "client/cli/io/encoding.h"

#include <fmt/core.h>
#include <unicode/ucnv.h>

#include <algorithm>
#include <array>
#include <memory>
#include <string_view>

#include "client/cli/io/line_reader.h"
#include "client/cli/io/text.h"

namespace coppice::cli {
namespace {

constexpr std::size_t kHeadBytes = 256;

// How files that are not text begin.
constexpr std::string_view kZipSignature = "PK\3\4";
constexpr std::string_view kOldOfficeSignature = "\xD0\xCF\x11\xE0";
constexpr std::string_view kGzipSignature = "\x1F\x8B";
constexpr std::string_view kZstandardSignature = "\x28\xB5\x2F\xFD";

constexpr std::string_view kUnassignedInWindows1252 = "\x81\x8D\x8F\x90\x9D";

using Converter = std::unique_ptr<UConverter, decltype(&ucnv_close)>;

// Null for an unknown name. It stops at bytes that it cannot decode.
Converter OpenConverter(const std::string& name) {
  UErrorCode error = U_ZERO_ERROR;
  Converter converter(ucnv_open(name.c_str(), &error), &ucnv_close);
  ucnv_setToUCallBack(converter.get(), UCNV_TO_U_CALLBACK_STOP, nullptr, nullptr, nullptr, &error);
  return converter;
}

struct Mark {
  std::string encoding;  // Empty: there is no mark.
  std::int32_t bytes = 0;
};

Mark FindMark(std::string_view head) {
  UErrorCode error = U_ZERO_ERROR;
  std::int32_t bytes = 0;
  const char* name = ucnv_detectUnicodeSignature(head.data(), head.size(), &bytes, &error);
  // The mark of UTF-7 is ordinary text.
  if (name == nullptr || std::string_view(name) == "UTF-7") return {};
  return {name, bytes};
}

// The delimiters, digits and line endings of UTF-16 text have a zero byte, always on one side.
std::string FindUnmarkedUtf16(std::string_view head) {
  std::array<std::size_t, 2> zeros = {};
  for (std::size_t i = 0; i < head.size(); ++i) zeros[i % 2] += head[i] == '\0' ? 1 : 0;
  if (zeros[1] > head.size() / 8 + zeros[0] * 4) return "UTF-16LE";
  if (zeros[0] > head.size() / 8 + zeros[1] * 4) return "UTF-16BE";
  return "";
}

absl::StatusOr<ByteFile> Transcode(const ByteFile& file, const std::string& encoding) {
  const Converter from = OpenConverter(encoding);
  const Converter to = OpenConverter("UTF-8");
  std::array<UChar, 4096> pivot;
  UChar* pivot_source = pivot.data();
  UChar* pivot_target = pivot.data();
  std::string buffer(64 << 10, '\0');
  ByteFile decoded;
  std::uint64_t line = 1;
  Cursor cursor(file);
  for (bool last = false; !last;) {
    last = !cursor.Extend();
    if (!cursor.status().ok()) return cursor.status();
    const std::string_view window = cursor.window();
    const char* source = window.data();
    UErrorCode error = U_BUFFER_OVERFLOW_ERROR;
    while (error == U_BUFFER_OVERFLOW_ERROR) {
      error = U_ZERO_ERROR;
      char* target = buffer.data();
      ucnv_convertEx(to.get(), from.get(), &target, buffer.data() + buffer.size(), &source,
                     window.data() + window.size(), pivot.data(), &pivot_source, &pivot_target,
                     pivot.data() + pivot.size(), /*reset=*/false, /*flush=*/last, &error);
      const std::string_view text(buffer.data(), target);
      line += std::ranges::count(text, '\n');
      if (absl::Status status = decoded.Append(text); !status.ok()) return status;
    }
    if (U_FAILURE(error)) {
      return absl::InvalidArgumentError(
          fmt::format("line {}: the text is not valid {}", line, encoding));
    }
    cursor.Consume(window.size());
  }
  return decoded;
}

// The bytes above ASCII in a file.
struct HighBytes {
  std::uint64_t utf8_characters = 0;
  std::uint64_t others = 0;
  // Those of the others that follow two more. Western words have accents here and there, while
  // Cyrillic, Greek and Asian ones consist of such bytes.
  std::uint64_t in_runs = 0;
  bool outside_windows_1252 = false;
  std::uint64_t first_other_line = 0;

  void Add(std::string_view line, std::uint64_t number) {
    const auto high = [&](std::size_t i) { return static_cast<unsigned char>(line[i]) >= 0x80; };
    for (std::size_t position = 0; position < line.size();) {
      const std::size_t start = position;
      const std::int32_t character = NextCharacter(line, position);
      if (character >= 0x80) ++utf8_characters;
      if (character >= 0) continue;
      if (others == 0) first_other_line = number;
      ++others;
      if (start >= 2 && high(start - 1) && high(start - 2)) ++in_runs;
      if (kUnassignedInWindows1252.find(line[start]) != line.npos) outside_windows_1252 = true;
    }
  }
};

// Reads whole chunks, because nearly every file passes and one line may be a whole JSON array.
absl::StatusOr<bool> IsUtf8File(const ByteFile& file) {
  Cursor cursor(file);
  while (cursor.Extend()) {
    const std::string_view window = cursor.window();
    // The last character may go on in the next chunk.
    std::size_t end = window.size() - 1;
    while (end > 0 && window.size() - end < 4 && (window[end] & 0xC0) == 0x80) --end;
    if (!IsUtf8(window.substr(0, end))) return false;
    cursor.Consume(end);
  }
  if (!cursor.status().ok()) return cursor.status();
  return IsUtf8(cursor.window());
}

}  // namespace

bool IsEncoding(const std::string& name) { return !name.empty() && OpenConverter(name) != nullptr; }

absl::StatusOr<ByteFile> Decode(ByteFile file, const std::string& encoding) {
  std::string head;
  if (absl::Status status = file.Read(0, kHeadBytes, head); !status.ok()) return status;
  Mark mark = FindMark(head);
  file.Skip(mark.bytes);
  if (mark.encoding.empty()) mark.encoding = encoding.empty() ? FindUnmarkedUtf16(head) : encoding;
  if (mark.encoding.empty() || ucnv_compareNames(mark.encoding.c_str(), "UTF-8") == 0) return file;
  return Transcode(file, mark.encoding);
}

absl::StatusOr<EncodingGuess> GuessEncoding(const ByteFile& file) {
  std::string head;
  if (absl::Status status = file.Read(0, kHeadBytes, head); !status.ok()) return status;
  if (head.starts_with(kZipSignature) || head.starts_with(kOldOfficeSignature)) {
    return absl::InvalidArgumentError("it is a workbook or an archive; save it as CSV");
  }
  if (head.starts_with(kGzipSignature) || head.starts_with(kZstandardSignature)) {
    return absl::InvalidArgumentError("it is compressed; unpack it into `coppice import -`");
  }
  if (!FindMark(head).encoding.empty() || !FindUnmarkedUtf16(head).empty()) return EncodingGuess();
  const absl::StatusOr<bool> utf8 = IsUtf8File(file);
  if (!utf8.ok()) return utf8.status();
  if (*utf8) return EncodingGuess();

  HighBytes high;
  LineReader lines(file);
  while (lines.Next()) high.Add(lines.line(), lines.number());
  if (!lines.status().ok()) return lines.status();
  // Legacy text is hardly ever UTF-8 by chance, so this is UTF-8 with some bad records.
  if (high.utf8_characters * 20 >= high.others) return EncodingGuess();
  if (high.outside_windows_1252 || high.in_runs * 10 > high.others) {
    return absl::InvalidArgumentError(
        fmt::format("line {}: the text is neither UTF-8 nor Windows-1252; name its encoding with "
                    "--encoding, such as windows-1251 or shift_jis",
                    high.first_other_line));
  }
  return EncodingGuess{"windows-1252",
                       fmt::format("line {} is not UTF-8, so the text is read as Windows-1252; "
                                   "--encoding names another encoding",
                                   high.first_other_line)};
}

}  // namespace coppice::cli
