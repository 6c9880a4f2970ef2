// Turns the bytes of an HTTP request into the bytes of its response, with the content that pages.h
// gives. It knows no socket. Any thread may call it.
//
// A `head` is a request's first line and its headers, up to and including the blank line.
#pragma once

#include <memory>
#include <string>
#include <string_view>

#include "server/http/http_server.h"

namespace coppice::server {

class Site {
 public:
  explicit Site(HttpServer::Parts parts);
  ~Site();

  // Returns the whole response. It may wait for the database, unless the request is a health check
  // or has no valid token.
  std::string Answer(std::string_view head);

  // On a server that needs no tokens, this is true of every request.
  bool HasValidToken(std::string_view head) const;

  static bool IsHealthCheck(std::string_view head);

 private:
  class LibraryServer;
  const std::unique_ptr<LibraryServer> server_;
};

}  // namespace coppice::server
