#include "server/net/tls.h"

#include <fmt/core.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <spdlog/spdlog.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <fstream>
#include <new>
#include <string_view>

#include "storage/base/status_macros.h"

namespace coppice::server {
namespace {

// The suites of TLS 1.2 that have forward secrecy and authenticated encryption, as all suites of
// TLS 1.3 do.
constexpr const char* kStrongSuites = "ECDHE+AESGCM:ECDHE+CHACHA20";
// OpenSSL's level for 112 bits of security: no RSA key under 2,048 bits, and no signature with
// SHA-1.
constexpr int kSecurityLevel = 2;

// The list of protocols that a gRPC port offers, in ALPN's form: a length, and then "h2". A session
// is marked as one of that port by having its application data point here.
constexpr std::array<unsigned char, 3> kHttp2Offer = {2, 'h', '2'};

// OpenSSL calls this during a handshake, with the protocols that the client wants.
int SelectProtocol(SSL* session, const unsigned char** selected, unsigned char* selected_size,
                   const unsigned char* wanted, unsigned wanted_size, void*) {
  if (SSL_get_app_data(session) != kHttp2Offer.data()) return SSL_TLSEXT_ERR_NOACK;

  const int result =
      SSL_select_next_proto(const_cast<unsigned char**>(selected), selected_size,
                            kHttp2Offer.data(), kHttp2Offer.size(), wanted, wanted_size);
  return result == OPENSSL_NPN_NEGOTIATED ? SSL_TLSEXT_ERR_OK : SSL_TLSEXT_ERR_NOACK;
}

void SetSecurityRules(SSL_CTX* context) {
  SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
  SSL_CTX_set_cipher_list(context, kStrongSuites);
  SSL_CTX_set_security_level(context,
                             std::max(SSL_CTX_get_security_level(context), kSecurityLevel));
}

void SetTransportRules(SSL_CTX* context) {
  // A peer may close without TLS's own notice. That hides no truncation, since our protocols show
  // for themselves where a message ends.
  SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_IGNORE_UNEXPECTED_EOF);
  SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                                SSL_MODE_RELEASE_BUFFERS | SSL_MODE_AUTO_RETRY);
  SSL_CTX_set_read_ahead(context, /*yes=*/1);
  SSL_CTX_set_alpn_select_cb(context, SelectProtocol, /*arg=*/nullptr);
}

// Sessions resume by tickets, which cost the server no memory. Each context has its own key for
// them, so no client resumes across a reload.
void SetResumptionRules(SSL_CTX* context) {
  constexpr std::string_view kName = "coppice";
  SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
  SSL_CTX_set_session_id_context(context, reinterpret_cast<const unsigned char*>(kName.data()),
                                 kName.size());
}

// By default OpenSSL asks on the terminal for the password of an encrypted key. With a callback
// that gives none, loading such a key fails instead.
void RefuseToAskForPasswords(SSL_CTX* context) {
  SSL_CTX_set_default_passwd_cb(context, [](char*, int, int, void*) { return 0; });
}

// A file that OpenSSL reads, as an error message describes it.
struct PemFile {
  const char* flag;
  const std::string& path;
  const char* must_hold;
};

// `result` is what OpenSSL has just returned from reading the file.
absl::Status CheckLoaded(int result, const PemFile& file) {
  const char* reason = ERR_reason_error_string(ERR_peek_error());
  ERR_clear_error();
  if (result == kOpenSslSuccess) return absl::OkStatus();

  if (!std::ifstream(file.path)) {
    return absl::InvalidArgumentError(
        fmt::format("{}: cannot read {}: {}", file.flag, file.path, std::strerror(errno)));
  }
  if (reason == nullptr) reason = "it does not";
  return absl::InvalidArgumentError(
      fmt::format("{}: {} must hold {} in PEM: {}", file.flag, file.path, file.must_hold, reason));
}

absl::Status LoadCertificate(const std::string& path, SSL_CTX* context) {
  const int result = SSL_CTX_use_certificate_chain_file(context, path.c_str());
  return CheckLoaded(result, {.flag = "--tls-cert", .path = path, .must_hold = "a certificate"});
}

// The certificate must have been loaded first.
absl::Status LoadPrivateKey(const std::string& path, SSL_CTX* context) {
  const PemFile file{
      .flag = "--tls-key", .path = path, .must_hold = "the certificate's key, without a password,"};
  const int result = SSL_CTX_use_PrivateKey_file(context, path.c_str(), SSL_FILETYPE_PEM);
  COPPICE_RETURN_IF_ERROR(CheckLoaded(result, file));

  if (SSL_CTX_check_private_key(context) != kOpenSslSuccess) {
    ERR_clear_error();
    return absl::InvalidArgumentError("--tls-key is not the key of --tls-cert");
  }
  return absl::OkStatus();
}

absl::Status RequireClientCertificates(const std::string& authority_path, SSL_CTX* context) {
  SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, nullptr);
  const int result = SSL_CTX_load_verify_file(context, authority_path.c_str());
  return CheckLoaded(
      result, {.flag = "--tls-client-ca", .path = authority_path, .must_hold = "certificates"});
}

absl::Status LoadFiles(const Config& config, SSL_CTX* context) {
  COPPICE_RETURN_IF_ERROR(LoadCertificate(config.tls_cert, context));
  COPPICE_RETURN_IF_ERROR(LoadPrivateKey(config.tls_key, context));
  if (config.tls_client_ca.empty()) return absl::OkStatus();
  return RequireClientCertificates(config.tls_client_ca, context);
}

bool HasExpired(const SSL_CTX* context) {
  return X509_cmp_current_time(X509_get0_notAfter(SSL_CTX_get0_certificate(context))) < 0;
}

}  // namespace

void Tls::Free::operator()(SSL* session) const { SSL_free(session); }
void Tls::Free::operator()(SSL_CTX* context) const { SSL_CTX_free(context); }

absl::Status Tls::Load() {
  if (!enabled()) return absl::OkStatus();

  std::unique_ptr<SSL_CTX, Free> context(SSL_CTX_new(TLS_server_method()));
  if (context == nullptr) return absl::InternalError("OpenSSL cannot start");
  SetSecurityRules(context.get());
  SetTransportRules(context.get());
  SetResumptionRules(context.get());
  RefuseToAskForPasswords(context.get());
  COPPICE_RETURN_IF_ERROR(LoadFiles(config_, context.get()));

  if (HasExpired(context.get())) {
    const std::string complaint =
        fmt::format("--tls-cert: the certificate in {} has expired", config_.tls_cert);
    // An expired certificate is better than none, but it must not replace one that is still valid.
    const bool has_valid_certificate = context_ != nullptr && !HasExpired(context_.get());
    if (has_valid_certificate) return absl::InvalidArgumentError(complaint);
    spdlog::warn("{}", complaint);
  }

  // Open sessions are not affected, since each keeps the context that it was made from alive.
  context_ = std::move(context);
  return absl::OkStatus();
}

Tls::Session Tls::NewSession(Protocol protocol) const {
  if (!enabled()) return nullptr;

  Session session(SSL_new(context_.get()));
  if (session == nullptr) throw std::bad_alloc();
  if (protocol == Protocol::kHttp2) {
    SSL_set_app_data(session.get(), const_cast<unsigned char*>(kHttp2Offer.data()));
  }
  return session;
}

}  // namespace coppice::server
