# The HTTP front end: health, metrics and the dashboard.
find_package(simdjson REQUIRED)
pkg_check_modules(PROMETHEUS REQUIRED IMPORTED_TARGET prometheus-cpp-core)

# The dashboard's files are compiled into the server.
foreach(kind html css js)
  file(READ dashboard/dashboard.${kind} ${kind})
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS dashboard/dashboard.${kind})
endforeach()
configure_file(dashboard_files.h.in
               ${PROJECT_BINARY_DIR}/generated/server/http/dashboard_files.h @ONLY)

coppice_layer(coppice_http
  USES coppice_auth coppice_engine coppice_net
  SOURCES dashboard_api.cc
          http_server.cc
          metrics.cc
          pages.cc
          site.cc)
target_include_directories(coppice_http SYSTEM PRIVATE ${PROJECT_BINARY_DIR}/generated)
target_link_libraries(coppice_http
  PRIVATE absl::strings absl::time nlohmann_json::nlohmann_json simdjson::simdjson
          ${HTTPLIB_TARGET} PkgConfig::PROMETHEUS)
