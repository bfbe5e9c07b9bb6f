# Man pages, completion, the reference page and part of the OpenAPI file, from the option tables.
sources_under(manual_sources tools/manual)
add_executable(manual tools/manual/main.c ${manual_sources})
target_link_libraries(manual PRIVATE collector agent)
set_target_properties(manual PROPERTIES RUNTIME_OUTPUT_DIRECTORY tools)

set(pages ${PROJECT_BINARY_DIR}/pages)
set(documents ${pages}/reference.md ${pages}/openapi.yaml)
add_custom_command(OUTPUT ${documents}
                   COMMAND ${CMAKE_COMMAND} -E remove_directory ${pages}
                   COMMAND ${CMAKE_COMMAND} -E make_directory ${pages}
                   COMMAND manual ${PROJECT_SOURCE_DIR}/docs/openapi.yaml ${pages}
                   DEPENDS manual docs/openapi.yaml VERBATIM)
add_custom_target(manual-pages ALL DEPENDS ${documents})

# The two documents are committed, and a test fails while they are stale.
add_custom_target(docs COMMAND ${CMAKE_COMMAND} -E copy_if_different ${documents}
                               ${PROJECT_SOURCE_DIR}/docs VERBATIM)
add_dependencies(docs manual-pages)

function(install_completion program component)
  install(FILES ${pages}/${program}.bash RENAME ${program} COMPONENT ${component}
          DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
  install(FILES ${pages}/${program}.zsh RENAME _${program} COMPONENT ${component}
          DESTINATION ${CMAKE_INSTALL_DATADIR}/zsh/site-functions)
endfunction()

install_completion(cacheprint collector)
install_completion(cacheprint-agent agent)
install(DIRECTORY ${pages}/ DESTINATION ${CMAKE_INSTALL_MANDIR}/man1 COMPONENT collector
        FILES_MATCHING PATTERN *.1 PATTERN cacheprint-agent.1 EXCLUDE)
install(FILES ${pages}/cacheprint-agent.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1 COMPONENT agent)
