cmake_minimum_required(VERSION 3.16)
project(cacheprint VERSION 0.2.0 LANGUAGES C)

include(CTest)
include(GNUInstallDirs)
include(cmake/Compiler.cmake)
include(cmake/Libraries.cmake)

# Every .c file under the given directories, but for a program's main.c.
function(sources_under variable)
  list(TRANSFORM ARGN APPEND "/*.c")
  file(GLOB_RECURSE found RELATIVE ${PROJECT_SOURCE_DIR} CONFIGURE_DEPENDS ${ARGN})
  list(FILTER found EXCLUDE REGEX "/main\\.c$")
  set(${variable} ${found} PARENT_SCOPE)
endfunction()

include(cmake/Proto.cmake)
include(cmake/Folders.cmake)

library_of_folders(core proto PkgConfig::CORE Threads::Threads m)

library_of_folders(collector core PkgConfig::COLLECTOR ${GLPK_LIBRARY})
include(cmake/Commands.cmake)
include(cmake/Web.cmake)
add_executable(cacheprint collector/main.c)
target_link_libraries(cacheprint PRIVATE collector)
install(TARGETS cacheprint COMPONENT collector)

library_of_folders(agent core)
add_executable(cacheprint-agent agent/main.c)
target_link_libraries(cacheprint-agent PRIVATE agent)
install(TARGETS cacheprint-agent COMPONENT agent)

include(cmake/Manual.cmake)
include(cmake/Packages.cmake)

if(BUILD_TESTING)
  include(cmake/Tests.cmake)
endif()
