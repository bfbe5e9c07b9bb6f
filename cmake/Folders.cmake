# Each folder is a target, with the folders that it may include. A folder can use only those that
# are declared above it, so includes cannot form a cycle. scripts/check_includes.py enforces this.
#
#   folder(PATH [USES FOLDER...] [OWNS HEADER...])
#
# PATH covers its subfolders, except those that have a row of their own. Using a folder allows what
# that folder uses too. A system header after OWNS may be included by this folder alone.
function(folder path)
  cmake_parse_arguments(PARSE_ARGV 1 row "" "" "USES;OWNS")
  set(allowed ${path})
  foreach(used ${row_USES})
    get_property(inherited GLOBAL PROPERTY allowed/${used})
    if(NOT inherited)
      message(FATAL_ERROR "${path} uses ${used}, which is not declared above it.")
    endif()
    list(APPEND allowed ${inherited})
  endforeach()
  list(REMOVE_DUPLICATES allowed)
  set_property(GLOBAL PROPERTY allowed/${path} ${allowed})
  set_property(GLOBAL APPEND PROPERTY folders ${path})
  string(REPLACE ";" " " line "${path}:${allowed}:${row_OWNS}")
  set_property(GLOBAL APPEND_STRING PROPERTY folder_rules "${line}\n")
endfunction()

folder(proto)

folder(core/base)
folder(core/log USES core/base)
folder(core/stream USES core/log)
folder(core/descriptor USES core/base proto)
folder(core/model USES core/stream core/descriptor)
folder(core/net USES core/base OWNS librdkafka/rdkafka.h microhttpd.h curl/curl.h)

folder(agent USES core/model core/net)

folder(collector/calculus USES core/descriptor core/stream OWNS fftw3.h)
folder(collector/plan USES collector/calculus OWNS glpk.h)
folder(collector/drift USES collector/calculus core/model)
folder(collector/routing USES collector/plan OWNS gnutls/crypto.h)
folder(collector/advice USES core/model)
folder(collector/tracegen USES core/model)
folder(collector/simulation USES core/model collector/routing)
folder(collector/source USES collector/calculus collector/tracegen core/net)
folder(collector/store USES collector/source collector/drift)
folder(collector/store/sqlite USES collector/store OWNS sqlite3.h)
folder(collector/query USES collector/store collector/simulation collector/advice)
folder(collector/web USES core/base)
folder(collector/report USES collector/query collector/web)
folder(collector/commands USES collector/report)
folder(collector/service USES collector/commands)
folder(collector/demo USES core/net)
folder(collector/cli USES collector/commands collector/demo)
# The program's entry point, which alone knows both front ends.
folder(collector USES collector/cli collector/service)

folder(tools/manual USES collector agent)

get_property(folder_rules GLOBAL PROPERTY folder_rules)
file(GENERATE OUTPUT ${PROJECT_BINARY_DIR}/folders.txt CONTENT "${folder_rules}")

# Makes a target of each folder under `top`, and the library `top` of them all.
function(library_of_folders top)
  add_library(${top} STATIC)
  target_link_libraries(${top} PUBLIC ${ARGN})
  sources_under(unclaimed ${top})
  get_property(folders GLOBAL PROPERTY folders)
  list(FILTER folders INCLUDE REGEX "^${top}(/|$)")
  # A subfolder takes its files before its parent does.
  list(SORT folders ORDER DESCENDING)
  foreach(path ${folders})
    set(sources ${unclaimed})
    list(FILTER sources INCLUDE REGEX "^${path}/")
    list(FILTER unclaimed EXCLUDE REGEX "^${path}/")
    if(sources)
      string(REPLACE "/" "-" target ${path}-folder)
      add_library(${target} OBJECT ${sources})
      target_link_libraries(${target} PRIVATE ${ARGN})
      target_sources(${top} PRIVATE $<TARGET_OBJECTS:${target}>)
    endif()
  endforeach()
  if(unclaimed)
    message(FATAL_ERROR "${unclaimed}: no folder in cmake/Folders.cmake holds this. Add its row.")
  endif()
endfunction()
