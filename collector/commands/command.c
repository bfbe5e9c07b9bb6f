#include "collector/commands/command.h"

#include <stdlib.h>
#include <string.h>

#include "collector/source/sink.h"
#include "core/base/mem.h"
#include "core/base/notice.h"

#define COMMAND(name) extern const command name##_command;
#include "commands.inc"
#undef COMMAND

const command *const commands[] = {
#define COMMAND(name) &name##_command,
#include "commands.inc"
    NULL,
};

#define AT(field) offsetof(command_call, field)

static const option_spec output_options[] = {
    {"csv", OPTION_FLAG, AT(csv), .help = "Print CSV, with plain numbers."},
    {"json", OPTION_FLAG, AT(json), .help = "Print JSON, with plain numbers."},
    {NULL},
};

static const option_spec config_options[] = {
    {"config", OPTION_TEXT, AT(config_path), "FILE", NULL,
     "A YAML file whose keys are these options. A flag overrides it.", .letter = 'c',
     .local = true},
    {NULL},
};

const command *command_find(const command *const *list, const char *name)
{
    while (*list && strcmp((*list)->name, name) != 0)
        list++;
    return *list;
}

static bool has(const command *c, unsigned trait)
{
    return (c->traits & trait) == trait;
}

command_call *command_call_new(const command *c)
{
    command_call *call = mem_array(1, sizeof *call);
    call->command = c;
    call->options = options_new();
    call->settings = mem_array(1, c->settings_bytes);
    if (c->options)
        options_add(call->options, "Options", c->options, call->settings);
    if (has(c, COMMAND_CONFIG))
        options_add(call->options, "Options", config_options, call);
    if (has(c, COMMAND_REPORT))
        options_add(call->options, "Options", output_options, call);
    if (has(c, COMMAND_SOURCES)) {
        options_add(call->options, "Selecting and mixing", selection_options, &call->subject.which);
        options_add(call->options, "Selecting and mixing", mix_options, &call->subject.mix);
    }
    if (has(c, COMMAND_LOGS))
        scan_add_options(call->options, &call->subject.scan);
    if (has(c, COMMAND_LOGS) && !has(c, COMMAND_SOURCES))
        options_add(call->options, "Profiling", profile_label_options, &call->subject.scan.profile);
    if (c->add_options)
        c->add_options(call);
    return call;
}

void command_call_free(command_call *call)
{
    if (!call)
        return;
    options_free(call->options);
    text_list_free(&call->subject.operands);
    free(call->settings);
    free(call);
}

bool command_parse(command_call *call, int count, char *const *arguments, error *err)
{
    call->argument_count = count;
    call->arguments = arguments;
    text_list *operands = has(call->command, COMMAND_OPERANDS) ? &call->subject.operands : NULL;
    if (!options_parse(call->options, count, arguments, operands, err) ||
        (call->config_path && !options_load(call->options, call->config_path, err)))
        return false;
    if (call->csv && call->json)
        return error_usage(err, "--csv and --json are two ways to print. Give one of them");
    return true;
}

static bool check_unused(const command_call *call, const unused_options *row, report *out,
                         error *err)
{
    char *names = mem_text(row->names), *rest = names;
    bool ok = true;
    for (const char *name; ok && (name = strsep(&rest, " "));) {
        if (!options_given(call->options, name) || (row->when && !row->when(call)))
            continue;
        if (row->warn_only)
            report_warn(out, "--%s does nothing here: %s", name, row->why);
        else
            ok = error_usage(err, "--%s does nothing here: %s", name, row->why);
    }
    free(names);
    return ok;
}

static void warn_if_given(const command_call *call, const char *name)
{
    /* These commands have a second use for a log's option. */
    static const char *const uses[][2] = {{"generate", "format"}, {"place", "directives"}};
    for (size_t i = 0; i < COUNT_OF(uses); i++)
        if (strcmp(call->command->name, uses[i][0]) == 0 && strcmp(name, uses[i][1]) == 0)
            return;
    if (options_given(call->options, name))
        notice_warn("--%s is for reading a log, and does nothing to snapshots. Give it to the scan "
                    "or the agent that makes them, or name the log here",
                    name);
}

static void warn_of_idle_options(const command_call *call)
{
    if (!has(call->command, COMMAND_SOURCES) || !call->subject.operands.count ||
        subject_has_logs(&call->subject))
        return;
    for (const option_spec *spec = log_options; spec->name; spec++)
        warn_if_given(call, spec->name);
    warn_if_given(call, "idle-expiry");
    warn_if_given(call, "shard");
}

bool command_run(const command_call *call, report *out, error *err)
{
    for (const unused_options *row = call->command->unused; row && row->names; row++)
        if (!check_unused(call, row, out, err))
            return false;
    warn_of_idle_options(call);
    return call->command->answer(call, out, err);
}

bool command_check_output(const command_call *call, const char *path, error *err)
{
    for (size_t i = 0; i < call->subject.operands.count; i++)
        if (sink_would_replace(path, call->subject.operands.items[i]))
            return error_usage(err, "-o %s: that is one of the sources. Name another file", path);
    return true;
}
