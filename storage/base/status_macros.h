// Early returns for absl::Status and absl::StatusOr.
#pragma once

#include <absl/status/status.h>
#include <absl/status/statusor.h>

#include <utility>

#define COPPICE_RETURN_IF_ERROR(expression)                                    \
  do {                                                                         \
    if (absl::Status if_error = (expression); !if_error.ok()) return if_error; \
  } while (false)

// COPPICE_ASSIGN_OR_RETURN(const Time deadline, DeadlineAfter(now, ttl));
#define COPPICE_ASSIGN_OR_RETURN(target, expression) \
  COPPICE_ASSIGN_THROUGH(COPPICE_PASTE(status_or_, __LINE__), target, expression)

// NOLINTBEGIN(bugprone-macro-parentheses): `target` may be a declaration.
#define COPPICE_ASSIGN_THROUGH(temporary, target, expression) \
  auto temporary = (expression);                              \
  if (!temporary.ok()) return std::move(temporary).status();  \
  target = *std::move(temporary)
// NOLINTEND(bugprone-macro-parentheses)

#define COPPICE_PASTE(a, b) COPPICE_PASTE_EXPANDED(a, b)
#define COPPICE_PASTE_EXPANDED(a, b) a##b
