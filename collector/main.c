/* The `cacheprint` program: the command line, with the service as one of its commands. */
#include "collector/cli/cli.h"
#include "collector/service/service.h"

int main(int argc, char **argv)
{
    return cli_main(&collect_command, argc, argv);
}
