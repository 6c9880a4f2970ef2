// A keyspace frozen at one revision, which is what long reads work on. Any thread may read a view,
// and writes to the keyspace go on meanwhile.
#pragma once

#include <memory>
#include <string>

#include "storage/base/types.h"
#include "storage/state/keyspace/keyspace.h"

namespace coppice {

struct View {
  Revision revision = 0;
  Time clock;  // An entry is live if its deadline is after this.
  Contents contents;
  std::string keyspace;                         // Its name.
  std::weak_ptr<const void> keyspace_lifetime;  // See Keyspace::lifetime.
};

}  // namespace coppice
