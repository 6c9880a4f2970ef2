# find_package(Coppice) gives the target Coppice::client, and the protos in Coppice_PROTO_DIR.
include(CMakeFindDependencyMacro)
find_dependency(Threads)
find_dependency(absl)
find_dependency(fmt)
find_dependency(Protobuf)
find_dependency(PkgConfig)
pkg_check_modules(GRPC REQUIRED QUIET IMPORTED_TARGET grpc++)

include(${CMAKE_CURRENT_LIST_DIR}/CoppiceTargets.cmake)
get_target_property(Coppice_PROTO_DIR Coppice::client INTERFACE_INCLUDE_DIRECTORIES)
