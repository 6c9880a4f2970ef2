// Early returns for absl::Status and absl::StatusOr.
#pragma once

#include <absl/status/status.h>
#include <absl/status/statusor.h>

#include <utility>

// Evaluates an absl::Status, and returns it from the enclosing function unless it is OK.
#define COPPICE_RETURN_IF_ERROR(expression)                                    \
  do {                                                                         \
    if (absl::Status if_error = (expression); !if_error.ok()) return if_error; \
  } while (false)

// Evaluates an absl::StatusOr. Returns its error from the enclosing function, or else moves its
// value to `target`, which may be a declaration:
//
//   COPPICE_ASSIGN_OR_RETURN(const Time deadline, DeadlineAfter(now, ttl));
//
// It expands to several statements, so it needs braces around it as the body of an `if` or a loop.
#define COPPICE_ASSIGN_OR_RETURN(target, expression) \
  COPPICE_ASSIGN_THROUGH(COPPICE_PASTE(status_or_, __LINE__), target, expression)

// The macros below serve only COPPICE_ASSIGN_OR_RETURN.

// NOLINTBEGIN(bugprone-macro-parentheses): `target` may be a declaration.
#define COPPICE_ASSIGN_THROUGH(temporary, target, expression) \
  auto temporary = (expression);                              \
  if (!temporary.ok()) return std::move(temporary).status();  \
  target = *std::move(temporary)
// NOLINTEND(bugprone-macro-parentheses)

// Pasting takes two steps, so that __LINE__ is expanded first.
#define COPPICE_PASTE(a, b) COPPICE_PASTE_EXPANDED(a, b)
#define COPPICE_PASTE_EXPANDED(a, b) a##b
