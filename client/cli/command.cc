#include "client/cli/command.h"

#include "coppice/options.h"

namespace coppice::cli {

Outcome Failed(const absl::Status& status) {
  if (status.ok()) return Done();
  std::string message(status.message());
  if (status.GetPayload(client::kUnreachable)) {
    message +=
        "\nStart one with `coppice-server`, or name another with --address HOST:PORT or "
        "COPPICE_ADDRESS. If it uses TLS, give --tls-ca or --tls.";
  } else if (absl::IsUnauthenticated(status)) {
    message += "\nGive one with COPPICE_TOKEN or --token.";
  } else if (absl::IsDeadlineExceeded(status)) {
    message += "\nA write may or may not have happened. --timeout allows more time.";
  }
  return {ExitStatus::kError, std::move(message)};
}

}  // namespace coppice::cli
