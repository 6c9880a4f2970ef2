// The way from the top of a JSON document to one of its fields.
#pragma once

#include <cstddef>
#include <string>
#include <variant>
#include <vector>

namespace coppice {

// Each step is the name of an object's member or the index of an array's element. A path has at
// least one step.
using JsonPath = std::vector<std::variant<std::string, size_t>>;

}  // namespace coppice
