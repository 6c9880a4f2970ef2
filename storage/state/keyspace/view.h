// What long reads work on: a keyspace, frozen. Any thread may read a view, and writes go on
// meanwhile.
#pragma once

#include "storage/base/types.h"
#include "storage/state/keyspace/keyspace.h"

namespace coppice {

// A keyspace at one revision. An entry is live if its deadline is after `clock`.
struct View {
  Revision revision = 0;
  Time clock;
  Contents contents;
};

}  // namespace coppice
