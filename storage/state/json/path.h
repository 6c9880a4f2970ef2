#pragma once

#include <cstddef>
#include <string>
#include <variant>
#include <vector>

namespace coppice {

// Members by name and elements by index, from the top of a document down. Never empty.
using JsonPath = std::vector<std::variant<std::string, size_t>>;

}  // namespace coppice
