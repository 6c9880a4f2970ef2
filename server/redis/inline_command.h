// Inline commands: the form that people type, with spaces between the words and perhaps quotes.
#pragma once

#include <span>
#include <string_view>

#include "server/redis/words.h"

namespace coppice::redis {

// Appends the line's words. It takes their quotes and escapes out in place, and they point into the
// line. Returns false if a quote is not closed, or if its word goes on after it.
bool SplitInlineCommand(std::span<char> line, Words& words);

// Whether the line ends as the first line of an HTTP request does.
bool IsHttpRequestLine(std::string_view line);

}  // namespace coppice::redis
