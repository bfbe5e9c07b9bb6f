# Compiles each schema in proto/, to be included as "proto/NAME.pb-c.h".
file(GLOB schemas CONFIGURE_DEPENDS RELATIVE ${PROJECT_SOURCE_DIR} proto/*.proto)
file(MAKE_DIRECTORY ${PROJECT_BINARY_DIR}/generated)
foreach(schema ${schemas})
  string(REGEX REPLACE "\\.proto$" ".pb-c" stem ${PROJECT_BINARY_DIR}/generated/${schema})
  add_custom_command(OUTPUT ${stem}.c ${stem}.h
                     COMMAND ${PROTOC_C} --c_out=${PROJECT_BINARY_DIR}/generated ${schema}
                     WORKING_DIRECTORY ${PROJECT_SOURCE_DIR} DEPENDS ${schema})
  list(APPEND proto_sources ${stem}.c)
endforeach()
add_library(proto STATIC ${proto_sources})
target_link_libraries(proto PUBLIC PkgConfig::CORE)
