# What `cmake --install` installs, and the Debian package that CPack makes of it.
include(GNUInstallDirs)
include(CMakePackageConfigHelpers)

set(data ${CMAKE_INSTALL_DATADIR})
set(config ${CMAKE_INSTALL_LIBDIR}/cmake/Coppice)

if(CMAKE_SYSTEM_PROCESSOR STREQUAL "x86_64")
  target_sources(coppice PRIVATE processor_check.cc)
  target_sources(coppice-server PRIVATE processor_check.cc)
endif()

install(TARGETS coppice coppice-server COMPONENT programs)

function(install_manual program summary)
  set(page ${CMAKE_CURRENT_BINARY_DIR}/${program}.1.gz)
  install(CODE "execute_process(COMMAND_ERROR_IS_FATAL ANY COMMAND bash
    [[${CMAKE_CURRENT_SOURCE_DIR}/manual.sh]] [[$<TARGET_FILE:${program}>]] [[${summary}]] [[${page}]])")
  install(FILES ${page} DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
  install(FILES completions/${program}.bash DESTINATION ${data}/bash-completion/completions
          RENAME ${program})
endfunction()

install_manual(coppice "client of the Coppice key-value server")
install_manual(coppice-server "key-value server with forks, queries and job queues")
install(FILES completions/_coppice DESTINATION ${data}/zsh/vendor-completions)
install(FILES completions/coppice.fish DESTINATION ${data}/fish/vendor_completions.d)
install(FILES ../README.md ../CONTRIBUTING.md DESTINATION ${data}/doc/coppice)
install(DIRECTORY ../docs ../examples DESTINATION ${data}/doc/coppice PATTERN node_modules EXCLUDE)

set_target_properties(coppice_client PROPERTIES EXPORT_NAME client)
set_target_properties(coppice_proto PROPERTIES EXPORT_NAME proto)
install(TARGETS coppice_client coppice_proto EXPORT CoppiceTargets INCLUDES DESTINATION include)
install(DIRECTORY ../client/cpp/include/coppice ../proto/coppice ${PROJECT_BINARY_DIR}/generated/coppice
        DESTINATION include FILES_MATCHING PATTERN *.h PATTERN *.proto PATTERN *.grpc.pb.h EXCLUDE)
install(EXPORT CoppiceTargets NAMESPACE Coppice:: DESTINATION ${config})
write_basic_package_version_file(CoppiceConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
configure_file(CoppiceConfig.cmake.in CoppiceConfig.cmake @ONLY)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/CoppiceConfig.cmake
              ${CMAKE_CURRENT_BINARY_DIR}/CoppiceConfigVersion.cmake
        DESTINATION ${config})

# These have fixed paths in them, so only the package has them.
install(FILES debian/coppice.service DESTINATION /lib/systemd/system COMPONENT service EXCLUDE_FROM_ALL)
install(FILES debian/coppice.conf DESTINATION /etc/coppice COMPONENT service EXCLUDE_FROM_ALL)

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_NAME coppice)
set(CPACK_PACKAGE_CONTACT "The Coppice maintainers")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "key-value server with forks, queries and job queues")
set(CPACK_PACKAGE_DESCRIPTION "The server, its command line, the protos and the C++ client library.")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEB_COMPONENT_INSTALL ON)
set(CPACK_COMPONENTS_ALL programs service Unspecified)
set(CPACK_COMPONENTS_GROUPING ALL_COMPONENTS_IN_ONE)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION database)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS "adduser, init-system-helpers (>= 1.54~)")
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "libabsl-dev, libfmt-dev, libgrpc++-dev, libprotobuf-dev, pkgconf")
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA conffiles postinst postrm prerm)
list(TRANSFORM CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA PREPEND ${CMAKE_CURRENT_SOURCE_DIR}/debian/)
include(CPack)
