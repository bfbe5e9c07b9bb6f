# collector/cli/cmd_NAME.c defines NAME_command. This writes the list that command.c reads.
file(GLOB command_files CONFIGURE_DEPENDS collector/cli/cmd_*.c)
set(command_list "")
foreach(file ${command_files})
  string(REGEX REPLACE ".*/cmd_(.*)\\.c" "COMMAND(\\1)\n" row ${file})
  string(APPEND command_list ${row})
endforeach()
file(GENERATE OUTPUT ${PROJECT_BINARY_DIR}/generated/commands.inc CONTENT "${command_list}")

# Likewise collector/service/mod_NAME.c defines NAME_module, for service/settings.c.
file(GLOB module_files CONFIGURE_DEPENDS collector/service/mod_*.c)
set(module_list "")
foreach(file ${module_files})
  string(REGEX REPLACE ".*/mod_(.*)\\.c" "MODULE(\\1)\n" row ${file})
  string(APPEND module_list ${row})
endforeach()
file(GENERATE OUTPUT ${PROJECT_BINARY_DIR}/generated/modules.inc CONTENT "${module_list}")
