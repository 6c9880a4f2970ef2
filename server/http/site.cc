// cpp-httplib parses requests and writes responses, but does not get to handle connections. Its own
// have no bound on a request's headers or on its time, and each of them takes a thread.
#include "server/http/site.h"

#include <absl/strings/str_cat.h>
#include <absl/strings/str_split.h>
#include <httplib.h>
#include <re2/re2.h>

#include <exception>
#include <ranges>
#include <utility>
#include <vector>

#include "server/http/pages.h"

namespace coppice::server {
namespace {

enum HttpStatus {
  kHttpOk = 200,
  kHttpBadRequest = 400,
  kHttpUnauthorized = 401,
  kHttpForbidden = 403,
  kHttpNotFound = 404,
  kHttpInternalError = 500,
  kHttpUnavailable = 503,
};

HttpStatus HttpStatusOf(const absl::Status& error) {
  switch (error.code()) {
    case absl::StatusCode::kUnauthenticated:
      return kHttpUnauthorized;
    case absl::StatusCode::kPermissionDenied:
      return kHttpForbidden;
    case absl::StatusCode::kNotFound:
      return kHttpNotFound;
    case absl::StatusCode::kUnavailable:
    case absl::StatusCode::kResourceExhausted:
      return kHttpUnavailable;
    default:
      return kHttpBadRequest;
  }
}

// Every response of the Site has these headers. They keep a browser from running or loading
// anything but the dashboard's own files, from showing a response to another site, and from storing
// one.
httplib::Headers SecurityHeaders() {
  return {{"Content-Security-Policy",
           "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
           "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"},
          {"Cross-Origin-Resource-Policy", "same-origin"},
          {"X-Content-Type-Options", "nosniff"},
          {"Cache-Control", "no-store"}};
}

// Returns the value of the Authorization header as it was sent, or an empty string. cpp-httplib
// cannot be asked for it, because it would decode the value as if it were part of a URL.
std::string AuthorizationIn(std::string_view head) {
  static const RE2 kHeader(R"((?i)\r\nauthorization:[ \t]*([^\r\n]*))", RE2::Latin1);
  std::string value;
  RE2::PartialMatch({head.data(), head.size()}, kHeader, &value);
  return value;
}

// The part of a request that cpp-httplib gets to parse.
struct ShortenedRequest {
  // The head without the URL's query. If the first line was malformed, it is left empty.
  std::string head;
  // What followed the question mark in the URL.
  std::string query;
};

// cpp-httplib refuses any line of more than 8 KiB. So it gets the query apart, and a path that is
// cut short, which does no harm since no page has so long a path. It also gets only the headers
// that matter here, because it would act on others. A long Range, for one, overflows its stack.
ShortenedRequest ShortenRequest(std::string_view head) {
  constexpr size_t kMaxMethodAndPathBytes = 8000;
  constexpr size_t kMaxHeaderBytes = 300;
  // The groups are the method with the path, the query, and the version with the space before it.
  static const RE2 kRequestLine(R"((\S+ [^ ?]*)(?:\?([^ #]*))?\S*( .*))", RE2::Latin1);
  static const RE2 kWantedHeader("(?i)^(?:host|x-coppice-dashboard):", RE2::Latin1);
  const std::vector<std::string> lines = absl::StrSplit(std::string(head), "\r\n");

  ShortenedRequest shortened;
  std::string method_and_path;
  std::string version;
  if (RE2::FullMatch(lines.front(), kRequestLine, &method_and_path, &shortened.query, &version)) {
    absl::StrAppend(&shortened.head, method_and_path.substr(0, kMaxMethodAndPathBytes), version);
  }
  shortened.head += "\r\n";

  for (const std::string& header : lines | std::views::drop(1)) {
    if (RE2::PartialMatch(header, kWantedHeader)) {
      absl::StrAppend(&shortened.head, header.substr(0, kMaxHeaderBytes), "\r\n");
    }
  }
  shortened.head += "\r\n";
  return shortened;
}

// Stands in for a socket: cpp-httplib reads one request from `input`, and writes its response to
// `output`.
struct MemoryStream final : httplib::Stream {
  bool is_readable() const override { return true; }
#ifdef CPPHTTPLIB_VERSION_NUM  // Debian 12's version has the older interface, and lacks this macro.
  bool wait_readable() const override { return true; }
  bool wait_writable() const override { return true; }
  time_t duration() const override { return 0; }
#else
  bool is_writable() const override { return true; }
#endif

  ssize_t read(char* bytes, size_t size) override {
    const size_t count = input.copy(bytes, size);
    input.remove_prefix(count);
    return count;
  }

  ssize_t write(const char* bytes, size_t size) override {
    output.append(bytes, size);
    return size;
  }

  void get_remote_ip_and_port(std::string&, int&) const override {}
  void get_local_ip_and_port(std::string&, int&) const override {}
  socket_t socket() const override { return 0; }

  std::string_view input;
  std::string output;
};

void FillResponse(const absl::StatusOr<PageContent>& content, httplib::Response& response) {
  if (content.ok()) {
    response.status = kHttpOk;
    response.set_content(content->body, content->type);
    return;
  }

  response.status = HttpStatusOf(content.status());
  response.set_content(std::string(content.status().message()) + "\n", kPlainTextType);
  if (response.status == kHttpUnauthorized) {
    // This makes a browser ask its user for a password.
    response.set_header("WWW-Authenticate",
                        R"(Basic realm="Coppice: give the token as the password")");
  }
}

}  // namespace

// cpp-httplib's server, which never listens. Only a derived class may have it process a request
// from a stream.
class Site::LibraryServer final : httplib::Server {
 public:
  explicit LibraryServer(HttpServer::Parts parts) : parts_(std::move(parts)) {
    set_default_headers(SecurityHeaders());

    // This handler answers every request, so the library's own routing is never reached.
    set_pre_routing_handler([this](const httplib::Request& request, httplib::Response& response) {
      FillResponse(ContentFor(request), response);
      return HandlerResponse::Handled;
    });

    // By default the client, who may have no token, would get the exception's text.
    set_exception_handler([](const httplib::Request&, httplib::Response& response,
                             const std::exception_ptr&) { response.status = kHttpInternalError; });
  }

  const Tokens& tokens() const { return parts_.tokens; }

  std::string Answer(std::string_view head) {
    const ShortenedRequest shortened = ShortenRequest(head);
    MemoryStream stream;
    stream.input = shortened.head;

    // Once the library has parsed the head, this adds the parts that were kept from it.
    const auto complete_request = [&](httplib::Request& request) {
      httplib::detail::parse_query_text(shortened.query, request.params);
      request.headers.emplace("Authorization", AuthorizationIn(head));
    };
    bool closed = false;
#ifdef CPPHTTPLIB_VERSION_NUM
    process_request(stream, /*remote_addr=*/"", /*remote_port=*/0, /*local_addr=*/"",
                    /*local_port=*/0, /*close_connection=*/true, closed, complete_request);
#else
    process_request(stream, /*close_connection=*/true, closed, complete_request);
#endif
    return std::move(stream.output);
  }

 private:
  absl::StatusOr<PageContent> ContentFor(const httplib::Request& request) const {
    return ServePage(parts_, {.method = request.method,
                              .path = request.path,
                              .parameters = request.params,
                              .authorization = request.get_header_value("Authorization"),
                              .host = request.get_header_value("Host"),
                              .has_dashboard_header = request.has_header("X-Coppice-Dashboard")});
  }

  const HttpServer::Parts parts_;
};

Site::Site(HttpServer::Parts parts) : server_(std::make_unique<LibraryServer>(std::move(parts))) {}

Site::~Site() = default;

std::string Site::Answer(std::string_view head) { return server_->Answer(head); }

bool Site::HasValidToken(std::string_view head) const {
  Bearer bearer(server_->tokens(), TokenInHeader(AuthorizationIn(head)));
  return bearer.Refresh() != nullptr;
}

bool Site::IsHealthCheck(std::string_view head) {
  static const RE2 kHealthCheck(R"(^(?:GET|HEAD) /(?:healthz|readyz)[ ?])", RE2::Latin1);
  return RE2::PartialMatch({head.data(), head.size()}, kHealthCheck);
}

}  // namespace coppice::server
