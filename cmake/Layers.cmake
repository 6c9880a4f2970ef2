# A layer is a folder with one library. Its files may include the headers of the layers that it
# uses, and of the layers that those use, and no others: CheckLayers.cmake fails the build otherwise.

# coppice_layer(<target> [USES <layer>...] SOURCES <file>...)
#
# Makes the current folder a layer. The layers that it uses must be declared first, so there can be
# no cycle.
function(coppice_layer target)
  cmake_parse_arguments(ARG "" "" "USES;SOURCES" ${ARGN})
  file(RELATIVE_PATH folder ${PROJECT_SOURCE_DIR} ${CMAKE_CURRENT_SOURCE_DIR})

  set(may_include ${folder})
  foreach(lower ${ARG_USES})
    get_target_property(lower_may_include ${lower} COPPICE_MAY_INCLUDE)
    if(NOT lower_may_include)
      message(FATAL_ERROR "${target} uses ${lower}, which is not a layer.")
    endif()
    list(APPEND may_include ${lower_may_include})
  endforeach()
  list(REMOVE_DUPLICATES may_include)

  add_library(${target} STATIC ${ARG_SOURCES})
  target_link_libraries(${target} PUBLIC ${ARG_USES})
  set_target_properties(${target} PROPERTIES COPPICE_MAY_INCLUDE "${may_include}")
  add_dependencies(${target} check_layers)

  list(JOIN may_include " " rule)
  set_property(GLOBAL APPEND_STRING PROPERTY COPPICE_LAYER_RULES "${rule}\n")
endfunction()

# Call it once, after the last layer.
function(coppice_add_layer_check)
  get_property(rules GLOBAL PROPERTY COPPICE_LAYER_RULES)
  set(rules_file ${PROJECT_BINARY_DIR}/layers.txt)
  file(CONFIGURE OUTPUT ${rules_file} CONTENT "${rules}")

  # It takes a fraction of a second, so it runs at every build and cannot miss a new file.
  add_custom_target(check_layers
                    COMMAND ${CMAKE_COMMAND} -DROOT=${PROJECT_SOURCE_DIR} -DRULES=${rules_file}
                            -P ${CMAKE_CURRENT_FUNCTION_LIST_DIR}/CheckLayers.cmake
                    COMMENT "Checking that no include runs against the layers" VERBATIM)
endfunction()
