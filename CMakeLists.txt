cmake_minimum_required(VERSION 3.16)
project(cacheprint VERSION 0.1.0 LANGUAGES C)

include(CTest)
include(GNUInstallDirs)
include(cmake/Compiler.cmake)
include(cmake/Libraries.cmake)

# Every .c file under the given directories, but for a program's main.c.
function(sources_under variable)
  list(TRANSFORM ARGN APPEND "/*.c")
  file(GLOB_RECURSE found CONFIGURE_DEPENDS ${ARGN})
  list(FILTER found EXCLUDE REGEX "/main\\.c$")
  set(${variable} ${found} PARENT_SCOPE)
endfunction()

include(cmake/Proto.cmake)

sources_under(core_sources core)
add_library(core STATIC ${core_sources})
target_link_libraries(core PUBLIC proto PkgConfig::CORE Threads::Threads m)

sources_under(collector_sources collector)
add_library(collector STATIC ${collector_sources})
target_link_libraries(collector PUBLIC core PkgConfig::COLLECTOR ${GLPK_LIBRARY})
include(cmake/Commands.cmake)
include(cmake/Web.cmake)
add_executable(cacheprint collector/main.c)
target_link_libraries(cacheprint PRIVATE collector)
install(TARGETS cacheprint COMPONENT collector)

include(agent/Agent.cmake OPTIONAL)
include(cmake/Manual.cmake)
include(cmake/Packages.cmake)

if(BUILD_TESTING)
  include(cmake/Tests.cmake)
endif()
