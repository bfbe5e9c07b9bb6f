# tests/unit/FOLDER/test_NAME.c is a cmocka program for that folder of the source.
# tests/e2e/AREA/test_NAME.py is an end-to-end script. tests/tools/NAME.c and bench/NAME.c are
# programs that tests and benchmarks run.
pkg_check_modules(CMOCKA REQUIRED IMPORTED_TARGET cmocka)
find_package(Python3 REQUIRED COMPONENTS Interpreter)

set(product collector agent)

sources_under(support_sources tests/support)
add_library(support STATIC ${support_sources})
target_link_libraries(support PUBLIC ${product} PkgConfig::CMOCKA)
target_compile_definitions(support PUBLIC TEST_DATA="${PROJECT_SOURCE_DIR}/tests/data"
                           PRIVATE SCRIPTS="${PROJECT_SOURCE_DIR}/scripts")

file(GLOB tools CONFIGURE_DEPENDS tests/tools/*.c bench/*.c)
foreach(file ${tools})
  get_filename_component(name ${file} NAME_WE)
  add_executable(${name} ${file})
  target_link_libraries(${name} PRIVATE ${product})
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY tools)
endforeach()
if(CACHEPRINT_SANITIZE)
  # The generator and the judge are not under test, and the judge's table is half a gigabyte.
  foreach(name workload lru-oracle)
    target_compile_options(${name} PRIVATE -fno-sanitize=all -O2)
    set_target_properties(${name} PROPERTIES LINK_OPTIONS "" LINK_LIBRARIES m)
  endforeach()
endif()

file(GLOB_RECURSE unit_tests CONFIGURE_DEPENDS tests/unit/test_*.c)
foreach(file ${unit_tests})
  string(REGEX REPLACE ".*/([^/]*)/test_(.*)\\.c" "\\1_\\2" name ${file})
  add_executable(test_${name} ${file})
  target_link_libraries(test_${name} PRIVATE support)
  set_target_properties(test_${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY unit)
  add_test(NAME ${name} COMMAND test_${name})
  set_tests_properties(${name} PROPERTIES LABELS unit TIMEOUT 600)
endforeach()

set(e2e_environment CACHEPRINT_BUILD=${PROJECT_BINARY_DIR} PYTHONPATH=${PROJECT_SOURCE_DIR}/tests/e2e)
file(GLOB e2e_tests CONFIGURE_DEPENDS tests/e2e/*/test_*.py)
foreach(file ${e2e_tests})
  string(REGEX REPLACE ".*/([^/]*)/test_(.*)\\.py" "e2e_\\1_\\2" name ${file})
  add_test(NAME ${name} COMMAND ${Python3_EXECUTABLE} -B ${file})
  set_tests_properties(${name} PROPERTIES LABELS e2e TIMEOUT 1200 SKIP_RETURN_CODE 77
                       ENVIRONMENT "${e2e_environment}")
endforeach()

# The browser tests use Chromium, or all of them Firefox with CACHEPRINT_BROWSER=firefox. These two
# open every view and the report, and always run in Firefox too.
foreach(name dashboard_states report)
  add_test(NAME e2e_web_${name}_firefox
           COMMAND ${Python3_EXECUTABLE} -B ${PROJECT_SOURCE_DIR}/tests/e2e/web/test_${name}.py)
  set_tests_properties(e2e_web_${name}_firefox PROPERTIES LABELS e2e TIMEOUT 1200 SKIP_RETURN_CODE 77
                       ENVIRONMENT "${e2e_environment};CACHEPRINT_BROWSER=firefox")
endforeach()

# The longest start first, so that the run does not end with one of them alone.
set_tests_properties(e2e_service_kafka e2e_service_tiers e2e_web_dashboard PROPERTIES COST 100)

include(tests/fuzz/Fuzz.cmake)
