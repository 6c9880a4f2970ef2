// Turns a text file into UTF-8 without a byte-order mark, so that no reader knows of encodings.
#pragma once

#include <string>

#include "absl/status/statusor.h"
#include "client/cli/io/byte_file.h"

namespace coppice::cli {

// Whether ICU knows an encoding of this name.
bool IsEncoding(const std::string& name);

// Decodes what a byte-order mark declares, or else `encoding`. If that is empty too, UTF-16 is
// known by its zero bytes. All else passes unchecked, so that a reader can name the bad line.
absl::StatusOr<ByteFile> Decode(ByteFile file, const std::string& encoding = "");

struct EncodingGuess {
  // For Decode. Empty: the file is Unicode.
  std::string encoding;
  // What the user should know of the guess.
  std::string warning;
};

// Recognizes Windows-1252, and fails for what looks like another legacy code page or is no text.
absl::StatusOr<EncodingGuess> GuessEncoding(const ByteFile& file);

}  // namespace coppice::cli
