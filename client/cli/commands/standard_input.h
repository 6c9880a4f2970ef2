// Reads a value or a payload that the command line gives as "-".
#pragma once

#include <string>

#include "client/cli/io/byte_file.h"
#include "client/cli/session.h"

namespace coppice::cli {

// Reads all of standard input, unless it is longer than the server lets a value or payload be.
inline absl::Status ReadValue(const Session& session, std::string& value) {
  const auto info = session.client.Info();
  if (!info.ok()) return info.status();
  const auto input = ByteFile::Open("-", info->limits().value_bytes());
  value.clear();
  return AboutInput("-", input.ok() ? input->Read(0, input->size(), value) : input.status());
}

}  // namespace coppice::cli
