/* The command line: it finds the command, prints its help or its report, and gives the exit status.
 * `collect` is the service's command, which the caller passes in. */
#pragma once

#include "collector/commands/command.h"

extern const command demo_command;

/* Every command, sorted by name and ending in NULL. The caller frees the array. */
const command **cli_commands(const command *collect);

int cli_main(const command *collect, int argc, char **argv);
