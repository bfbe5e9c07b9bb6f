/* `cacheprint collect`: the service as a command. */
#include "collector/commands/command.h"
#include "collector/service/service.h"

static void add_options(command_call *call)
{
    service_add_options(call->options, call->settings);
}

static bool answer(const command_call *call, report *out, error *err)
{
    (void)out;
    return service_main(call, err);
}

const command collect_command = {
    "collect",
    "--data-dir DIR",
    "Store and merge a fleet's snapshots, and answer questions about them over HTTP.",
    COMMAND_CONFIG,
    .settings_bytes = sizeof(service_settings),
    .add_options = add_options,
    .answer = answer,
};
