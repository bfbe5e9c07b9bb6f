#include "collector/cli/command.h"

#include <stdlib.h>
#include <string.h>

#include "collector/source/open.h"
#include "collector/source/sink.h"
#include "collector/tracegen/spans.h"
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

static const option_spec selection_options[] = {
    {"since", OPTION_TIME, AT(which.since_s), "TIME", NULL, "Only windows that end after this."},
    {"until", OPTION_TIME, AT(which.until_s), "TIME", NULL, "Only windows that start before this."},
    {NULL},
};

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

const command *command_find(const char *name)
{
    const command *const *c = commands;
    while (*c && strcmp((*c)->name, name) != 0)
        c++;
    return *c;
}

static bool has(const command *c, unsigned trait)
{
    return (c->traits & trait) == trait;
}

command_call *command_call_new(const command *c)
{
    command_call *call = mem_array(1, sizeof *call);
    call->command = c;
    call->needs = WEIGHT_BYTES;
    call->options = options_new();
    call->settings = mem_array(1, c->settings_bytes);
    if (c->options)
        options_add(call->options, "Options", c->options, call->settings);
    if (has(c, COMMAND_CONFIG))
        options_add(call->options, "Options", config_options, call);
    if (has(c, COMMAND_REPORT))
        options_add(call->options, "Options", output_options, call);
    if (has(c, COMMAND_SOURCES)) {
        options_add(call->options, "Selecting and mixing", selection_options, call);
        options_add(call->options, "Selecting and mixing", mix_options, &call->mix);
    }
    if (has(c, COMMAND_LOGS))
        scan_add_options(call->options, &call->scan);
    if (c->add_options)
        c->add_options(call);
    return call;
}

void command_call_free(command_call *call)
{
    if (!call)
        return;
    if (call->feed)
        call->feed->close(call->feed);
    options_free(call->options);
    text_list_free(&call->operands);
    free(call->settings);
    free(call);
}

bool command_parse(command_call *call, int count, char *const *arguments, error *err)
{
    call->argument_count = count;
    call->arguments = arguments;
    text_list *operands = has(call->command, COMMAND_OPERANDS) ? &call->operands : NULL;
    if (!options_parse(call->options, count, arguments, operands, err) ||
        (call->config_path && !options_load(call->options, call->config_path, err)))
        return false;
    if (call->csv && call->json)
        return error_usage(err, "--csv and --json are two ways to print. Give one of them");
    return true;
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
    for (size_t i = 0; i < call->operands.count; i++)
        if (operand_is_log(call->operands.items[i]))
            return;
    for (const option_spec *spec = log_options; spec->name; spec++)
        warn_if_given(call, spec->name);
    warn_if_given(call, "idle-expiry");
    warn_if_given(call, "shard");
}

static void open_feed(command_call *call, error *err)
{
    call->which.pop = call->scan.profile.pop;
    call->which.server = call->scan.profile.server;
    call->which.by_server |= call->which.server || source_needs_servers(&call->mix);
    call->scan.logs_apart = call->mix.align;
    call->scan.by_cache |= call->mix.behind_bytes > 0;
    if (call->open_feed)
        call->feed = call->open_feed(call->feed_context, &call->which, err);
    else if (call->operands.count)
        call->feed = feed_open(&call->operands, &call->scan, &call->which, err);
    else
        error_usage(err,
                    "%s needs a SOURCE. Name an access log, a snapshot file, a directory of them "
                    "or a collector's URL",
                    call->command->name);
    if (call->feed && !call->open_feed)
        warn_of_idle_options(call);
}

feed *command_feed(command_call *call, error *err)
{
    if (!call->feed)
        open_feed(call, err);
    unsigned lacking = call->feed ? call->feed->guessed & call->needs : 0;
    if (!lacking)
        return call->feed;
    error_set(
        err,
        "this question needs hit rates by %s, and a file of Tragen's has only one weight. Add "
        "the class's %s, or name its directory",
        lacking & WEIGHT_BYTES ? "bytes" : "requests",
        lacking & WEIGHT_BYTES ? "bfd.txt" : "fd.txt");
    return NULL;
}

static void withhold_guesses(const command_call *call, report *out)
{
    unsigned guessed = call->feed ? call->feed->guessed : 0;
    if (guessed & WEIGHT_REQUESTS)
        report_withhold(out, "request", "a bfd.txt without its fd.txt");
    if (guessed & WEIGHT_BYTES)
        report_withhold(out, "byte", "an fd.txt without its bfd.txt");
}

bool command_each_window(command_call *call, source_window_fn *on_window, void *context,
                         report *out, error *err)
{
    feed *f = command_feed(call, err);
    if (out)
        withhold_guesses(call, out);
    return f && source_each_window(f, &call->mix, on_window, context, out, err);
}

bool command_popular(command_call *call, popular_traffic *traffic, report *out, error *err)
{
    call->scan.profile.popularity = call->which.by_server = true;
    call->needs = 0;
    feed *f = command_feed(call, err);
    if (f && f->guessed)
        report_warn(out,
                    "a class has only one of fd.txt and bfd.txt, so only those hit rates hold. "
                    "Name both, or their directory");
    return f && popular_read(f, &call->mix, traffic, out, err);
}

bool command_popular_sum(command_call *call, popularity_span *sum, report *out, error *err)
{
    popular_traffic traffic = {0};
    bool ok = command_popular(call, &traffic, out, err);
    if (ok && traffic.fitted.count)
        ok = error_set(err,
                       "%s has no popularity-size descriptor. Scan its log with --popularity, and "
                       "mix it only by +, * and share()",
                       traffic.fitted.items[0]);
    if (ok)
        *sum = spans_sum(&traffic.spans);
    popular_clear(&traffic);
    return ok;
}

bool command_check_output(const command_call *call, const char *path, error *err)
{
    for (size_t i = 0; i < call->operands.count; i++)
        if (sink_would_replace(path, call->operands.items[i]))
            return error_usage(err, "-o %s: that is one of the sources. Name another file", path);
    return true;
}
