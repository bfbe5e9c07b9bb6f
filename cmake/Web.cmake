# Compiles collector/web, and Chart.js from the system's package, into the collector.
find_file(CHART_JS NAMES chart.umd.min.js chart.min.js chart.umd.js
          PATHS /usr/share/javascript/chart.js /usr/share/nodejs/chart.js/dist
          DOC "The browser build of Chart.js 3 or 4")
if(NOT EXISTS "${CHART_JS}")
  message(FATAL_ERROR "Chart.js 3 or 4 is missing. Install libjs-chart.js, as scripts/packages.sh "
                      "does, or name its file with -DCHART_JS=/path/to/chart.min.js.")
endif()

file(GLOB_RECURSE web_files CONFIGURE_DEPENDS collector/web/*.js collector/web/*.css
     collector/web/*.html collector/web/*.svg)
set(web_assets ${PROJECT_BINARY_DIR}/generated/web_assets.c)
add_custom_command(OUTPUT ${web_assets}
                   COMMAND ${CMAKE_COMMAND} -DWEB=${PROJECT_SOURCE_DIR}/collector/web
                           -DCHART_JS=${CHART_JS} -DOUTPUT=${web_assets}
                           -P ${CMAKE_CURRENT_LIST_DIR}/WebAssets.cmake
                   DEPENDS ${web_files} ${CHART_JS} ${CMAKE_CURRENT_LIST_DIR}/WebAssets.cmake
                   VERBATIM)
target_sources(collector PRIVATE ${web_assets})
