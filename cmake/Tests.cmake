# tests/unit/DIR/test_NAME.c is a cmocka program, tests/e2e/test_NAME.py an end-to-end script, and
# tests/tools/NAME.c or bench/NAME.c a program that tests and benchmarks run.
pkg_check_modules(CMOCKA REQUIRED IMPORTED_TARGET cmocka)
find_package(Python3 REQUIRED COMPONENTS Interpreter)

set(product collector)
if(TARGET agent)
  list(APPEND product agent)
endif()

sources_under(support_sources tests/support)
add_library(support STATIC ${support_sources})
target_link_libraries(support PUBLIC ${product} PkgConfig::CMOCKA)
target_compile_definitions(support PUBLIC TEST_DATA="${PROJECT_SOURCE_DIR}/tests/data")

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

file(GLOB unit_tests CONFIGURE_DEPENDS tests/unit/*/test_*.c)
foreach(file ${unit_tests})
  string(REGEX REPLACE ".*/unit/(.*)/test_(.*)\\.c" "\\1_\\2" name ${file})
  add_executable(test_${name} ${file})
  target_link_libraries(test_${name} PRIVATE support)
  set_target_properties(test_${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY unit)
  add_test(NAME ${name} COMMAND test_${name})
  set_tests_properties(${name} PROPERTIES LABELS unit TIMEOUT 600)
endforeach()

file(GLOB e2e_tests CONFIGURE_DEPENDS tests/e2e/test_*.py)
foreach(file ${e2e_tests})
  string(REGEX REPLACE ".*/test_(.*)\\.py" "e2e_\\1" name ${file})
  add_test(NAME ${name} COMMAND ${Python3_EXECUTABLE} -B ${file})
  set_tests_properties(${name} PROPERTIES LABELS e2e TIMEOUT 1200 SKIP_RETURN_CODE 77
                       ENVIRONMENT CACHEPRINT_BUILD=${PROJECT_BINARY_DIR})
endforeach()

include(tests/fuzz/Fuzz.cmake)
