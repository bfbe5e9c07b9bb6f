# CORE is what both programs link. The agent gets nothing from COLLECTOR.
find_package(PkgConfig REQUIRED)
find_package(Threads REQUIRED)
pkg_check_modules(CORE REQUIRED IMPORTED_TARGET libuv rdkafka libprotobuf-c libxxhash zlib libzstd
                  libisal yaml-0.1 jansson libpcre2-8 libmicrohttpd libcurl)
pkg_check_modules(COLLECTOR REQUIRED IMPORTED_TARGET fftw3 sqlite3 libpq gnutls)
find_library(GLPK_LIBRARY glpk)
find_program(PROTOC_C protoc-c)
if(NOT GLPK_LIBRARY OR NOT PROTOC_C)
  message(FATAL_ERROR "GLPK or protoc-c is missing. scripts/packages.sh installs what is needed.")
endif()
