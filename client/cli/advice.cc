#include "client/cli/advice.h"

#include <algorithm>
#include <initializer_list>
#include <string_view>

#include "absl/strings/ascii.h"
#include "client/cpp/target.h"

namespace coppice::cli {
namespace {

// gRPC tells why a connection failed only in words: its own, OpenSSL's or the system's.
bool Mentions(const absl::Status& error, std::initializer_list<std::string_view> phrases) {
  const std::string message = absl::AsciiStrToLower(error.message());
  return std::ranges::any_of(
      phrases, [&](std::string_view phrase) { return message.find(phrase) != message.npos; });
}

bool ServerHungUp(const absl::Status& error) {
  return Mentions(error, {"socket closed", "end of tcp stream", "reset by peer", "broken pipe",
                          "alert", "unwrap failed", "decryption error", "endpoint read failed"});
}

bool NamesAnotherHost(const absl::Status& error) {
  return Mentions(error, {"not in peer certificate", "hostname verification"});
}

// Empty unless the failure looks like one of TLS.
std::string_view TlsAdvice(const absl::Status& error, const client::TlsOptions& tls) {
  if (Mentions(error, {"wrong version number", "wrong_version_number"})) {
    return "It does not use TLS. Leave out the --tls options, and unset their variables.";
  }
  if (Mentions(error, {"verify failed", "verify_failed", "self-signed certificate", "local issuer",
                       "certificate has expired"})) {
    return "Its certificate is not trusted, or has expired. Name its authority with --tls-ca.";
  }
  if (NamesAnotherHost(error)) {
    return "Give --address a host that its certificate names.";
  }
  if (!ServerHungUp(error)) return "";
  if (tls.certificate.empty()) {
    return "It hung up, as it does if it wants a client certificate. Give one with --tls-cert and "
           "--tls-key.";
  }
  return "It hung up, as it does if it refuses the client certificate. Check that --tls-cert has "
         "not expired, and is signed by the server's --tls-client-ca.";
}

// Empty unless the failure is one that only a Unix domain socket has.
std::string_view SocketAdvice(const absl::Status& error) {
  if (Mentions(error, {"permission denied"})) {
    return "This user may not use the socket, or its directory. See the server's --socket-mode.";
  }
  if (NamesAnotherHost(error)) return "On a socket, its certificate must name localhost.";
  return "";
}

std::string ConnectionAdvice(const absl::Status& error, const client::ClientOptions& connection) {
  if (client::internal::IsSocketAddress(connection.address)) {
    const std::string_view advice = SocketAdvice(error);
    if (!advice.empty()) return std::string(advice);
  }
  if (connection.tls) {
    const std::string_view advice = TlsAdvice(error, *connection.tls);
    if (!advice.empty()) return std::string(advice);
  } else if (ServerHungUp(error)) {
    return "It hung up. If it uses TLS, give --tls-ca or --tls.";
  }
  return "Start one with `coppice-server`, or name another with --address HOST:PORT or "
         "COPPICE_ADDRESS.";
}

}  // namespace

std::string AdviceOn(const absl::Status& error, const client::ClientOptions& connection) {
  if (error.GetPayload(client::kUnreachable)) return "\n" + ConnectionAdvice(error, connection);
  // gRPC drops every address if it cannot load the client's own key.
  if (absl::IsUnavailable(error) && connection.tls && Mentions(error, {"empty address list"})) {
    return "\nCheck that --tls-key is the key of --tls-cert, and has no password.";
  }
  if (absl::IsUnauthenticated(error)) return "\nGive one with COPPICE_TOKEN or --token.";
  if (absl::IsDeadlineExceeded(error)) {
    return "\nA write may or may not have happened. --timeout allows more time.";
  }
  if (absl::IsUnimplemented(error)) return "\nThe server may be older than this program.";
  return "";
}

}  // namespace coppice::cli
