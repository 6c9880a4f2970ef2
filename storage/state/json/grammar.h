// The grammar of JSON, and where in a text some wanted paths lead.
//
// A text is seen as scalars with a *gap* before, between and after them. A gap has everything else:
// brackets, commas, names, colons and spaces. Here, carets mark the gaps:
//
//   {"id":7,"tags":["a","b"],"owner":{"name":null}}
//   ^^^^^^ ^^^^^^^^^   ^   ^^^^^^^^^^^^^^^^^^    ^^
//
// Whether a gap is valid, and what it means, depends only on its bytes and on the Place where it
// begins. A grammar is for one thread at a time.
#pragma once

#include <absl/container/btree_map.h>
#include <absl/container/flat_hash_map.h>

#include <cstddef>
#include <cstdint>
#include <limits>
#include <span>
#include <string>
#include <vector>

#include "storage/state/json/path.h"
#include "storage/state/json/scanner.h"

namespace coppice {

class JsonGrammar {
 public:
  // The wanted paths form a tree, which has a node for each of their distinct prefixes.
  using NodeId = uint32_t;

  // All that matters about the text before some point. The default is the start of a text.
  struct Place {
    friend auto operator<=>(const Place&, const Place&) = default;

    // A bit for each open container, which is set for an object. The innermost is the lowest.
    uint64_t objects = 0;
    uint32_t depth = 0;  // How many containers are open.
    NodeId node = 0;     // The innermost open container that is on a wanted path.
    // If that is an array, the index of its next element. It stops growing once none is wanted.
    size_t next_index = 0;
    bool finished = false;  // The outermost container has been closed.
  };

  // Says that the value at a node of the tree begins at `start`.
  struct Arrival {
    NodeId node;
    const char* start;
  };

  // No more containers than this can be open.
  static constexpr uint32_t kMaxDepth = std::numeric_limits<decltype(Place::objects)>::digits;

  explicit JsonGrammar(std::span<const JsonPath> paths);

  size_t node_count() const { return nodes_.size(); }
  NodeId NodeOfPath(size_t path_index) const { return nodes_of_paths_[path_index]; }

  // Moves `place` across the gap that begins at `next`, and appends to `arrivals`. Returns the end
  // of the gap, or null if it is not valid or `place.depth` went above kMaxDepth. The
  // outermost value must be an array or an object.
  const char* CrossGap(const JsonScanner& scanner, const char* next, Place& place,
                       std::vector<Arrival>& arrivals);

  // Crosses gaps and scalars in turn until `place` is finished. Otherwise it is like CrossGap.
  const char* CrossRest(const JsonScanner& scanner, const char* next, Place& place,
                        std::vector<Arrival>& arrivals);

 private:
  static constexpr NodeId kRoot = 0;
  static constexpr NodeId kNoNode = std::numeric_limits<NodeId>::max();

  struct Node {
    NodeId parent = kRoot;
    uint32_t depth = 1;  // The depth of a Place directly inside this node's value.
    JsonPath::value_type step;
    // The children, by their steps. A query can want thousands, and a value can have far more.
    absl::flat_hash_map<std::string, NodeId> members;
    absl::btree_map<size_t, NodeId> elements;
  };

  class Walk;

  NodeId AddChild(NodeId parent, const JsonPath::value_type& step);

  std::vector<Node> nodes_;
  std::vector<NodeId> nodes_of_paths_;
  std::string name_buffer_;
};

}  // namespace coppice
