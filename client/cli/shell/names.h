// Looks up the names that completion offers.
#pragma once

#include <string>

#include "client/cli/shell/completion.h"
#include "coppice/client.h"

namespace coppice::cli {

// The machine's files, and the server's keyspaces, queues and keys. It waits a second at most.
NameSource NamesAt(const client::Client& client, const std::string& keyspace);

}  // namespace coppice::cli
