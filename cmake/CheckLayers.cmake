# Fails if a file includes a header that its layer may not.
#
#   cmake -DROOT=<checkout> -DRULES=<build>/layers.txt -P CheckLayers.cmake
#
# A line of the rules is a layer's folder, and then the other folders that it may include.
cmake_minimum_required(VERSION 3.25)

file(STRINGS ${RULES} rules)
foreach(rule IN LISTS rules)
  string(REPLACE " " ";" folders ${rule})
  list(GET folders 0 layer)
  list(APPEND layers ${layer})
  set(may_include_${layer} ${folders})
  string(REGEX MATCH "^[^/]+" top_folder ${layer})
  list(APPEND patterns ${ROOT}/${top_folder}/*.h ${ROOT}/${top_folder}/*.cc)
endforeach()
list(REMOVE_DUPLICATES patterns)

# The nearest layer around the path. Outside all layers, its top folder.
function(find_layer path result)
  cmake_path(GET path PARENT_PATH folder)
  while(NOT folder IN_LIST layers AND folder MATCHES "/")
    cmake_path(GET folder PARENT_PATH folder)
  endwhile()
  set(${result} "${folder}" PARENT_SCOPE)
endfunction()

function(check_file file)
  find_layer(${file} layer)
  if(NOT layer IN_LIST layers)
    message(SEND_ERROR "${file} is in no layer. Declare its folder with coppice_layer.")
    return()
  endif()

  file(READ ${ROOT}/${file} text)
  string(REGEX MATCHALL "#[ \t]*include[ \t]*[\"<][^\">\n]+" includes "${text}")
  list(TRANSFORM includes REPLACE "^[^\"<]*[\"<]" "" OUTPUT_VARIABLE headers)
  foreach(header IN LISTS headers)
    if(header MATCHES "(^|/)\\.\\.?/")
      message(SEND_ERROR "${file} includes ${header}. Give its path from the project's root.")
    elseif(EXISTS ${ROOT}/${header})
      find_layer(${header} included_layer)
      if(NOT included_layer IN_LIST may_include_${layer})
        message(SEND_ERROR "${file} includes ${header}, but ${included_layer} is not below ${layer}.")
      endif()
    endif()
  endforeach()
endfunction()

file(GLOB_RECURSE files RELATIVE ${ROOT} ${patterns})
foreach(file IN LISTS files)
  check_file(${file})
endforeach()
