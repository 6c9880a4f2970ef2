// The statuses with which coppice-server exits. docs/server.md promises them to users.
#pragma once

namespace coppice::server {

inline constexpr int kExitSuccess = 0;
// The flags were right, but something else went wrong: a port is in use, say, or the disk failed.
inline constexpr int kExitFailure = 1;
// A flag is wrong, or a file that a flag names.
inline constexpr int kExitWrongUsage = 2;

}  // namespace coppice::server
