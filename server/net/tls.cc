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

// For TLS 1.2: forward secrecy and authenticated encryption, which all suites of TLS 1.3 have.
constexpr const char* kStrongSuites = "ECDHE+AESGCM:ECDHE+CHACHA20";
// 112 bits: no RSA key under 2,048 bits, and no signature with SHA-1.
constexpr int kSecurityLevel = 2;

// A session whose application data points here offers HTTP/2.
constexpr std::array<unsigned char, 3> kHttp2Offer = {2, 'h', '2'};

int SelectProtocol(SSL* session, const unsigned char** selected, unsigned char* selected_size,
                   const unsigned char* wanted, unsigned wanted_size, void*) {
  if (SSL_get_app_data(session) != kHttp2Offer.data()) return SSL_TLSEXT_ERR_NOACK;
  const int result =
      SSL_select_next_proto(const_cast<unsigned char**>(selected), selected_size,
                            kHttp2Offer.data(), kHttp2Offer.size(), wanted, wanted_size);
  return result == OPENSSL_NPN_NEGOTIATED ? SSL_TLSEXT_ERR_OK : SSL_TLSEXT_ERR_NOACK;
}

void SetRules(SSL_CTX* context) {
  SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
  SSL_CTX_set_cipher_list(context, kStrongSuites);
  SSL_CTX_set_security_level(context,
                             std::max(SSL_CTX_get_security_level(context), kSecurityLevel));
  // Our protocols show for themselves where a message ends.
  SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_IGNORE_UNEXPECTED_EOF);
  SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                                SSL_MODE_RELEASE_BUFFERS);
  SSL_CTX_set_read_ahead(context, 1);
  SSL_CTX_set_alpn_select_cb(context, SelectProtocol, nullptr);
  // Sessions resume by tickets, which cost no memory here. Each context has its own key for them,
  // so no client resumes across a reload.
  SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
  constexpr std::string_view kName = "coppice";
  SSL_CTX_set_session_id_context(context, reinterpret_cast<const unsigned char*>(kName.data()),
                                 kName.size());
  // Or OpenSSL would ask on the terminal for the password of an encrypted key.
  SSL_CTX_set_default_passwd_cb(context, [](char*, int, int, void*) { return 0; });
}

// `result` is what OpenSSL returned when it read the file.
absl::Status CheckLoaded(int result, const char* flag, const std::string& path,
                         const char* wanted) {
  const char* reason = ERR_reason_error_string(ERR_peek_error());
  ERR_clear_error();
  if (result == 1) return absl::OkStatus();
  if (!std::ifstream(path)) {
    return absl::InvalidArgumentError(
        fmt::format("{}: cannot read {}: {}", flag, path, std::strerror(errno)));
  }
  return absl::InvalidArgumentError(fmt::format("{}: {} must hold {} in PEM: {}", flag, path,
                                                wanted, reason ? reason : "it does not"));
}

absl::Status LoadFiles(const Config& config, SSL_CTX* context) {
  COPPICE_RETURN_IF_ERROR(
      CheckLoaded(SSL_CTX_use_certificate_chain_file(context, config.tls_cert.c_str()),
                  "--tls-cert", config.tls_cert, "a certificate"));
  COPPICE_RETURN_IF_ERROR(
      CheckLoaded(SSL_CTX_use_PrivateKey_file(context, config.tls_key.c_str(), SSL_FILETYPE_PEM),
                  "--tls-key", config.tls_key, "the certificate's key, without a password,"));
  if (SSL_CTX_check_private_key(context) != 1) {
    ERR_clear_error();
    return absl::InvalidArgumentError("--tls-key is not the key of --tls-cert");
  }
  if (config.tls_client_ca.empty()) return absl::OkStatus();
  SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, nullptr);
  return CheckLoaded(SSL_CTX_load_verify_file(context, config.tls_client_ca.c_str()),
                     "--tls-client-ca", config.tls_client_ca, "certificates");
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
  SetRules(context.get());
  COPPICE_RETURN_IF_ERROR(LoadFiles(config_, context.get()));
  if (HasExpired(context.get())) {
    const std::string complaint =
        fmt::format("--tls-cert: the certificate in {} has expired", config_.tls_cert);
    const bool has_better = context_ != nullptr && !HasExpired(context_.get());
    if (has_better) return absl::InvalidArgumentError(complaint);
    spdlog::warn("{}", complaint);
  }
  // Each session keeps its own context alive.
  context_ = std::move(context);
  return absl::OkStatus();
}

Tls::Session Tls::NewSession(Protocol protocol) const {
  if (!enabled()) return nullptr;
  Session session(SSL_new(context_.get()));
  if (session == nullptr) throw std::bad_alloc();
  if (protocol == Protocol::kHttp2)
    SSL_set_app_data(session.get(), const_cast<unsigned char*>(kHttp2Offer.data()));
  return session;
}

}  // namespace coppice::server
