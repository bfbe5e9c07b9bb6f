/* `cacheprint collect`: gives the service its settings, and the commands that it serves. */
#include "collector/cli/command.h"
#include "collector/service/service.h"

static void unload(void *call)
{
    command_call_free(call);
}

static service_settings *load(void *context, void **owner, error *err)
{
    const command_call *first = context;
    command_call *call = *owner = command_call_new(first->command);
    if (command_parse(call, first->argument_count, first->arguments, err))
        return call->settings;
    unload(call);
    return NULL;
}

static bool knows(const char *name)
{
    const command *c = command_find(name);
    return c && (c->traits & COMMAND_ROUTE);
}

static bool ask(const char *name, const http_parameter *options, service_feed_fn *open,
                void *context, report *out, error *err)
{
    command_call *call = command_call_new(command_find(name));
    call->open_feed = open;
    call->feed_context = context;
    bool ok = true;
    for (; ok && options->name; options++)
        ok = options_assign_remote(call->options, options->name, options->value, err);
    if (ok && call->csv)
        ok = error_usage(err, "a route answers in JSON. For CSV, give the command this URL");
    call->json = true;
    ok = ok && call->command->answer(call, out, err);
    command_call_free(call);
    return ok;
}

static void add_options(command_call *call)
{
    service_add_options(call->options, call->settings);
}

static bool answer(command_call *call, report *out, error *err)
{
    (void)out;
    return service_main(&(const service_host){load, unload, call, knows, ask}, err);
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
