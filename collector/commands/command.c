#include "collector/commands/command.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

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

#define SELECTING "Selecting and mixing"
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
    call->subject.is_descriptive = !has(c, COMMAND_PREDICTS);
    if (has(c, COMMAND_PREDICTS))
        options_add(call->options, "Options", model_options, &call->subject.scan.profile.model);
    if (has(c, COMMAND_REPORT))
        options_add(call->options, "Options", output_options, call);
    if (has(c, COMMAND_SOURCES)) {
        options_add(call->options, SELECTING, selection_options, &call->subject.which);
        options_add(call->options, SELECTING, mix_options, &call->subject.mix);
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

static bool has_name(const char *names, const char *name)
{
    size_t length = strlen(name);
    for (const char *at = names; at && (at = strstr(at, name)); at += length)
        if ((at == names || at[-1] == ' ') && (!at[length] || at[length] == ' '))
            return true;
    return false;
}

static bool any_given(const command_call *call, const char *names)
{
    option_entry option;
    for (size_t i = 0; options_entry(call->options, i, &option); i++)
        if (has_name(names, option.spec->name) && options_given(call->options, option.spec->name))
            return true;
    return false;
}

static const unused_options *find_unused(const command_call *call, const char *name)
{
    for (const unused_options *row = call->command->unused; row && row->names; row++)
        if (has_name(row->names, name) && (!row->when || row->when(call)) &&
            (!row->with || any_given(call, row->with)) && !any_given(call, row->without))
            return row;
    return NULL;
}

/* Why an option of the shared tables does nothing in this call, or NULL. */
static const char *why_unused(const command_call *call, option_entry option, bool has_logs)
{
    const command *c = call->command;
    const subject *s = &call->subject;
    const char *name = option.spec->name;
    bool scans = scan_has_option(&option);
    if (has_name(c->also_obeys, name))
        return NULL;
    if (strcmp(name, "last") == 0 && s->which.since_s)
        return "--since gives the start";
    if (!s->store && !s->operands.count && (scans || strcmp(option.title, SELECTING) == 0))
        return "no SOURCE is named";
    if (!s->store && !s->operands.count && strcmp(name, "model") == 0)
        return "no SOURCE is named";
    if (!scans)
        return NULL;
    if (strcmp(name, "cache-size") == 0 && has(c, COMMAND_SOURCES))
        return "this answer does not depend on the size of today's cache";
    if (!has_logs)
        return "it is for reading a log. Give it to the scan or the agent that makes the snapshots";
    if (has_name("popularity popularity-every", name) && !has(c, COMMAND_POPULARITY))
        return "this answer does not use popularity-size descriptors";
    if (has_name("memory horizon", name) && s->scan.profile.exact)
        return "--exact keeps every object";
    return NULL;
}

static bool check_options(const command_call *call, report *out, error *err)
{
    const text_list *repeats = options_repeats(call->options);
    for (size_t i = 0; i < repeats->count; i++)
        if (has(call->command, COMMAND_REPORT))
            report_warn(out, "%s", repeats->items[i]);
        else
            notice_warn("%s", repeats->items[i]);
    bool has_logs = subject_has_logs(&call->subject);
    option_entry option;
    for (size_t i = 0; options_entry(call->options, i, &option); i++) {
        const char *name = option.spec->name;
        if (!options_given(call->options, name))
            continue;
        const unused_options *row = find_unused(call, name);
        const char *why = row ? row->why : why_unused(call, option, has_logs);
        if (row && !row->warn_only)
            return error_usage(err, "--%s does nothing here: %s", name, why);
        if (why)
            report_warn(out, "--%s does nothing here: %s", name, why);
    }
    const log_settings *log = &call->subject.scan.log;
    if (has_logs && log->ttls.count && log->directives != LOG_DIRECTIVES_TTL &&
        !options_given(call->options, "views") && !has_name(call->command->also_obeys, "ttl"))
        report_warn(out, "nothing expires at its --ttl unless you add --directives ttl");
    return true;
}

bool command_run(const command_call *call, report *out, error *err)
{
    /* A daemon has no report, and its warnings would add up without end. */
    bool reports = has(call->command, COMMAND_REPORT) || has(call->command, COMMAND_PREDICTS);
    notice_copy_warnings(reports ? report_printed_warnings(out) : NULL);
    bool ok = check_options(call, out, err) && call->command->answer(call, out, err);
    notice_copy_warnings(NULL);
    return ok;
}

bool command_open_output(const command_call *call, const char *path, file_kind kind,
                         file_draft *file, error *err)
{
    struct stat output, source;
    bool exists = stat(path, &output) == 0 && S_ISREG(output.st_mode);
    for (size_t i = 0; exists && i < call->subject.operands.count; i++)
        if (stat(call->subject.operands.items[i], &source) == 0 && source.st_dev == output.st_dev &&
            source.st_ino == output.st_ino)
            return error_usage(err, "-o %s: that is one of the sources. Give -o another name",
                               path);
    return file_draft_open(file, path, kind, err);
}
