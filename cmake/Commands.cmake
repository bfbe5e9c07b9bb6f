# collector/commands/NAME.c defines NAME_command. This writes the list that command.c reads.
file(GLOB command_files CONFIGURE_DEPENDS collector/commands/*.c)
list(FILTER command_files EXCLUDE REGEX "/command\\.c$")
set(command_list "")
foreach(file ${command_files})
  string(REGEX REPLACE ".*/(.*)\\.c" "COMMAND(\\1)\n" row ${file})
  string(APPEND command_list ${row})
endforeach()
file(GENERATE OUTPUT ${PROJECT_BINARY_DIR}/generated/commands.inc CONTENT "${command_list}")
