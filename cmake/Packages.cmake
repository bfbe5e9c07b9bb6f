# The Debian packages, which `cpack` makes. Each is a program's component, and one more with what
# only a package should bring: its config under /etc and its systemd unit.
set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The Cacheprint project")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "cache telemetry and planning from access logs")
set(CPACK_PACKAGE_DIRECTORY ${PROJECT_BINARY_DIR}/packages)
set(CPACK_PRE_BUILD_SCRIPTS ${PROJECT_SOURCE_DIR}/deploy/debian/layout.cmake)
set(CPACK_STRIP_FILES ON)
set(CPACK_VERBATIM_VARIABLES ON)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
set(CPACK_DEB_COMPONENT_INSTALL ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION net)
set(CPACK_DEBIAN_PACKAGE_DEPENDS "adduser, init-system-helpers, tzdata")
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)

# The package, its service, its user and its directory in /var/lib all have the program's name.
macro(debian_package package component description)
  set(PACKAGE ${package})
  set(control ${PROJECT_BINARY_DIR}/debian/${package})
  file(WRITE ${control}/conffiles "/etc/cacheprint/${component}.yaml\n")
  foreach(script postinst prerm postrm)
    configure_file(deploy/debian/${script}.sh ${control}/${script} @ONLY)
  endforeach()
  install(FILES deploy/config/${component}.yaml DESTINATION /etc/cacheprint
          COMPONENT ${component}_service EXCLUDE_FROM_ALL)
  install(FILES deploy/systemd/${package}.service DESTINATION lib/systemd/system
          COMPONENT ${component}_service EXCLUDE_FROM_ALL)

  string(TOUPPER ${component} part)
  list(APPEND CPACK_COMPONENTS_ALL ${component} ${component}_service)
  set(CPACK_COMPONENT_${part}_GROUP ${component}_deb)
  set(CPACK_COMPONENT_${part}_SERVICE_GROUP ${component}_deb)
  set(CPACK_DEBIAN_${part}_DEB_PACKAGE_NAME ${package})
  set(CPACK_DEBIAN_${part}_DEB_DESCRIPTION ${description})
  set(CPACK_DEBIAN_${part}_DEB_PACKAGE_CONTROL_EXTRA
      ${control}/conffiles ${control}/postinst ${control}/prerm ${control}/postrm)
endmacro()

debian_package(cacheprint collector
  "The command that predicts a cache's hit rate at any size, and the collector\nfor a fleet's agents.")
debian_package(cacheprint-agent agent
  "The agent, which follows a cache server's access log and ships snapshots\nof its traffic to a collector.")
# `cacheprint demo` runs agents.
set(CPACK_DEBIAN_COLLECTOR_DEB_PACKAGE_RECOMMENDS cacheprint-agent)

install(DIRECTORY deploy/prometheus deploy/grafana DESTINATION ${CMAKE_INSTALL_DATADIR}/cacheprint
        COMPONENT collector PATTERN *_test.yml EXCLUDE)
install(DIRECTORY deploy/log-formats DESTINATION ${CMAKE_INSTALL_DATADIR}/cacheprint-agent
        COMPONENT agent)
install(DIRECTORY docs/ DESTINATION ${CMAKE_INSTALL_DOCDIR} COMPONENT collector)
install(FILES deploy/debian/copyright DESTINATION ${CMAKE_INSTALL_DOCDIR} COMPONENT collector)

include(CPack)
