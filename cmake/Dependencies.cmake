# Libraries that several directories use. `./dev` names the Debian package of each.

find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)
find_package(absl REQUIRED)
find_package(fmt REQUIRED)

# Linking this makes mimalloc the program's malloc. Sanitizers bring their own.
add_library(coppice_allocator INTERFACE)
if(NOT COPPICE_SANITIZE)
  find_library(MIMALLOC mimalloc REQUIRED)
  target_link_libraries(coppice_allocator INTERFACE
                        -Wl,--push-state,--no-as-needed ${MIMALLOC} -Wl,--pop-state)
endif()

if(COPPICE_PROGRAMS)
  find_package(Protobuf REQUIRED)
  find_package(CLI11 REQUIRED)
  pkg_check_modules(GRPC REQUIRED IMPORTED_TARGET grpc++)
  include(${CMAKE_CURRENT_LIST_DIR}/Protos.cmake)
endif()
