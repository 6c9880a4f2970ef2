find_package(nlohmann_json REQUIRED)
find_package(spdlog REQUIRED)
find_path(GRPC_PROTOS grpc/health/v1/health.proto PATHS /usr/share/grpc-proto REQUIRED)
add_compile_definitions(COPPICE_VERSION="${PROJECT_VERSION}")

# The layers, from the bottom up.
add_subdirectory(config)
add_subdirectory(auth)
add_subdirectory(net)
add_subdirectory(engine)
add_subdirectory(grpc)
add_subdirectory(redis)
add_subdirectory(http)
add_subdirectory(app)
