// cpp-httplib parses requests and writes responses. The connections are ours, since its own have no
// bound on a request's headers or on its time, and each takes a thread.
#include "server/http/site.h"

#include <absl/strings/str_cat.h>
#include <absl/strings/str_split.h>
#include <httplib.h>
#include <re2/re2.h>

#include <exception>
#include <ranges>
#include <utility>
#include <vector>

#include "server/http/dashboard_files.h"
#include "server/http/observations.h"
#include "storage/base/status_macros.h"

namespace coppice::server {
namespace {

constexpr const char* kPlainText = "text/plain; charset=utf-8";

int HttpStatusOf(const absl::Status& status) {
  if (absl::IsUnauthenticated(status)) return 401;
  if (absl::IsPermissionDenied(status)) return 403;
  if (absl::IsNotFound(status)) return 404;
  return absl::IsUnavailable(status) || absl::IsResourceExhausted(status) ? 503 : 400;
}

// As it was sent. cpp-httplib would decode it as if it were part of a URL.
std::string AuthorizationIn(std::string_view head) {
  static const RE2 kField(R"((?i)\r\nauthorization:[ \t]*([^\r\n]*))", RE2::Latin1);
  std::string value;
  RE2::PartialMatch({head.data(), head.size()}, kField, &value);
  return value;
}

// The part of a request that cpp-httplib gets to see. It refuses any line of more than 8 KiB, so it
// gets the query apart, and a path cut short: none of ours is that long. It gets only the fields
// that matter here, since it would act on others. A long Range, for one, overflows its stack.
struct ShortenedHead {
  explicit ShortenedHead(std::string_view head) {
    constexpr size_t kLongestPath = 8000;
    constexpr size_t kLongestField = 300;
    static const RE2 kRequestLine(R"((\S+ [^ ?]*)(?:\?([^ #]*))?\S*( .*))", RE2::Latin1);
    static const RE2 kWantedField("(?i)^(?:host|x-coppice-dashboard):", RE2::Latin1);
    const std::vector<std::string> given = absl::StrSplit(std::string(head), "\r\n");

    std::string method_and_path;
    std::string version;
    if (RE2::FullMatch(given.front(), kRequestLine, &method_and_path, &query, &version))
      absl::StrAppend(&lines, method_and_path.substr(0, kLongestPath), version);
    lines += "\r\n";
    for (const std::string& field : given | std::views::drop(1)) {
      if (RE2::PartialMatch(field, kWantedField))
        absl::StrAppend(&lines, field.substr(0, kLongestField), "\r\n");
    }
    lines += "\r\n";
  }

  std::string lines;
  std::string query;
};

// One request, which has been read already, and its response.
struct MemoryStream final : httplib::Stream {
  bool is_readable() const override { return true; }
#ifdef CPPHTTPLIB_VERSION_NUM  // Debian 12's is too old to have it.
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

struct Content {
  std::string body;
  std::string type = kPlainText;
};

}  // namespace

class Site::Pages final : httplib::Server {
 public:
  explicit Pages(HttpServer::Parts parts) : parts_(std::move(parts)) {
    set_default_headers({{"Content-Security-Policy",
                          "default-src 'none'; script-src 'self'; style-src 'self'; connect-src "
                          "'self'; img-src data:; "
                          "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"},
                         {"Cross-Origin-Resource-Policy", "same-origin"},
                         {"X-Content-Type-Options", "nosniff"},
                         {"Cache-Control", "no-store"}});
    set_pre_routing_handler([this](const httplib::Request& request, httplib::Response& response) {
      const absl::StatusOr<Content> content = Respond(request);
      if (content.ok()) {
        response.status = 200;
        response.set_content(content->body, content->type);
      } else {
        response.status = HttpStatusOf(content.status());
        response.set_content(std::string(content.status().message()) + "\n", kPlainText);
      }
      if (response.status == 401)
        response.set_header("WWW-Authenticate",
                            R"(Basic realm="Coppice: give the token as the password")");
      return HandlerResponse::Handled;
    });
    // By default the caller, who may be a stranger, would get the exception's text.
    set_exception_handler([](const httplib::Request&, httplib::Response& response,
                             const std::exception_ptr&) { response.status = 500; });
  }

  const Tokens& tokens() const { return parts_.tokens; }

  std::string Answer(std::string_view head) {
    const ShortenedHead shortened(head);
    MemoryStream stream;
    stream.input = shortened.lines;
    bool closed = false;
    const auto prepare = [&](httplib::Request& request) {
      httplib::detail::parse_query_text(shortened.query, request.params);
      request.headers.emplace("Authorization", AuthorizationIn(head));
    };
#ifdef CPPHTTPLIB_VERSION_NUM
    process_request(stream, /*remote_addr=*/"", /*remote_port=*/0, /*local_addr=*/"",
                    /*local_port=*/0, /*close_connection=*/true, closed, prepare);
#else
    process_request(stream, /*close_connection=*/true, closed, prepare);
#endif
    return std::move(stream.output);
  }

 private:
  absl::StatusOr<Content> Respond(const httplib::Request& request) const {
    if (request.method != "GET" && request.method != "HEAD")
      return absl::InvalidArgumentError("only GET is served");
    if (request.path == "/healthz") return Content{"ok\n"};
    if (request.path == "/readyz") {
      if (!parts_.is_ready()) return absl::UnavailableError("not ready");
      return Content{"ok\n"};
    }
    Bearer bearer(parts_.tokens, TokenInHeader(request.get_header_value("Authorization")));
    const std::shared_ptr<const Grant> grant = bearer.Refresh();
    if (!grant) return bearer.Refusal();
    const bool metrics = request.path == "/metrics";
    if (MayBeRebound(request) && (parts_.on_loopback || !metrics)) {
      return absl::PermissionDeniedError(
          "without tokens or TLS, use the server's IP address or localhost, not a name");
    }
    for (const DashboardFile& file : kDashboardFiles) {
      if (request.path == file.path)
        return Content{std::string(file.contents), std::string(file.type)};
    }
    const auto api = DashboardApi().find(request.path);
    if (!metrics && api == DashboardApi().end())
      return absl::NotFoundError("there is no such page");
    Engine* engine = parts_.engine.load();
    if (engine == nullptr) return absl::UnavailableError("the server is still recovering its data");
    if (metrics) {
      COPPICE_RETURN_IF_ERROR(grant->CheckWholeServer(Role::kRead));
      COPPICE_ASSIGN_OR_RETURN(std::string text, Metrics(*engine, parts_.traffic));
      return Content{std::move(text), "text/plain; version=0.0.4; charset=utf-8"};
    }
    // Another site's page cannot add a header without leave, which it is never given.
    if (!request.has_header("X-Coppice-Dashboard"))
      return absl::PermissionDeniedError("this is only for the dashboard");
    COPPICE_ASSIGN_OR_RETURN(std::string json,
                             api->second({*engine, parts_.traffic, *grant, request.params}));
    return Content{std::move(json), "application/json"};
  }

  // Another site can point its own name at our address, and its pages would then count as ours.
  bool MayBeRebound(const httplib::Request& request) const {
    static const RE2 kNoName(R"((?i)(localhost|[0-9.]+|\[[0-9a-f:.]+\])(:[0-9]+)?|)");
    return !parts_.tokens.required() && !parts_.has_tls &&
           !RE2::FullMatch(request.get_header_value("Host"), kNoName);
  }

  const HttpServer::Parts parts_;
};

Site::Site(HttpServer::Parts parts) : pages_(std::make_unique<Pages>(std::move(parts))) {}

Site::~Site() = default;

std::string Site::Answer(std::string_view head) { return pages_->Answer(head); }

bool Site::HasValidToken(std::string_view head) const {
  return Bearer(pages_->tokens(), TokenInHeader(AuthorizationIn(head))).Refresh() != nullptr;
}

bool Site::IsHealthCheck(std::string_view head) {
  static const RE2 kHealthCheck(R"(^(?:GET|HEAD) /(?:healthz|readyz)[ ?])", RE2::Latin1);
  return RE2::PartialMatch({head.data(), head.size()}, kHealthCheck);
}

}  // namespace coppice::server
