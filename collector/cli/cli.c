#include "collector/cli/cli.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/mem.h"
#include "core/base/notice.h"

POINTER_COMPARATOR(by_name, command, strcmp(a->name, b->name));

const command **cli_commands(const command *collect)
{
    size_t count = 0;
    while (commands[count])
        count++;
    const command **all = mem_array(count + 3, sizeof *all);
    memcpy(all, commands, count * sizeof *all);
    all[count++] = collect;
    all[count++] = &demo_command;
    mem_sort(all, count, sizeof *all, by_name);
    return all;
}

enum { MOST_IN_GROUP = 8 };

/* A command that no group names is listed in the last. */
static const struct {
    const char *heading, *names[MOST_IN_GROUP];
} groups[] = {
    {"Start here", {"advise", "inspect", "curve", "report"}},
    {"One cache", {"fit", "size", "partition", "simulate", "depth", "heatmap", "popularity"}},
    {"Other traffic, other arrangements", {"mix", "overlap", "hierarchy"}},
    {"A fleet", {"collect", "provision", "route", "place", "drift", "backup", "migrate", "demo"}},
    {"Snapshots and traces", {NULL}},
};

static bool is_in_a_group(const command *c)
{
    for (size_t g = 0; g < COUNT_OF(groups); g++)
        for (const char *const *name = groups[g].names; *name; name++)
            if (strcmp(*name, c->name) == 0)
                return true;
    return false;
}

static void print_command(const command *c, FILE *out)
{
    if (c)
        fprintf(out, "  %-11s%s\n", c->name, c->summary);
}

static void print_commands(const command *const *all, FILE *out)
{
    fputs(
        "Cacheprint reads a cache's access log, and says why requests miss and what a change would "
        "gain.\n\nUsage: cacheprint COMMAND [OPTION]...\n",
        out);
    for (size_t g = 0; g < COUNT_OF(groups); g++) {
        fprintf(out, "\n%s\n", groups[g].heading);
        for (const char *const *name = groups[g].names; *name; name++)
            print_command(command_find(all, *name), out);
    }
    for (const command *const *c = all; *c; c++)
        print_command(is_in_a_group(*c) ? NULL : *c, out);
    fputs("\nStart with `cacheprint advise access.log`. `cacheprint COMMAND --help` says more.\n",
          out);
}

static void print_help(const command_call *call)
{
    const command *c = call->command;
    printf("Usage: cacheprint %s %s%s[OPTION]...\n\n%s\n", c->name, c->operands,
           *c->operands ? " " : "", c->summary);
    if ((c->traits & COMMAND_SOURCES) == COMMAND_SOURCES)
        puts("\nA SOURCE is an access log (plain, .gz, .zst or -), a snapshot file, a directory of "
             "them, or a\ncollector's URL.");
    options_print_help(call->options, stdout);
}

static bool unknown_command(const command *const *all, const char *name, error *err)
{
    for (const command *const *c = all; *c; c++)
        if (text_resembles(name, (*c)->name))
            return error_usage(err, "unknown command '%s'. Did you mean '%s'?", name, (*c)->name);
    return error_usage(err, "unknown command '%.80s'. `cacheprint --help` lists them", name);
}

static void print_report(const command_call *call, const report *out)
{
    if (call->json) {
        json_t *json = report_json(out);
        json_dumpf(json, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(12));
        json_decref(json);
        putchar('\n');
    } else if (call->csv) {
        report_print_csv(out, stdout);
    } else {
        report_print_terminal(out, stdout);
    }
}

static bool run(const command *c, int count, char *const *arguments, bool help, error *err)
{
    command_call *call = command_call_new(c);
    report *out = report_new();
    bool ok = true;
    if (help) {
        print_help(call);
    } else {
        ok = command_parse(call, count, arguments, err) && command_run(call, out, err);
        if ((c->traits & COMMAND_REPORT) && (ok || report_has_rows(out)))
            print_report(call, out);
        fflush(stdout);
        const text_list *warnings = &report_notes(out)->warnings;
        for (size_t i = 0; i < warnings->count; i++)
            notice_warn("%s", warnings->items[i]);
    }
    report_free(out);
    command_call_free(call);
    return ok;
}

static bool dispatch(const command *const *all, int argc, char **argv, error *err)
{
    bool help = strcmp(argv[1], "help") == 0 || options_want_help(1, argv + 1);
    if (strcmp(argv[1], "--version") == 0 || strcmp(argv[1], "version") == 0) {
        puts("cacheprint " CACHEPRINT_VERSION);
        return true;
    }
    if (help && argc == 2) {
        print_commands(all, stdout);
        return true;
    }
    const command *c = command_find(all, argv[1 + help]);
    return c ? run(c, argc - 2, argv + 2, help || options_want_help(argc - 2, argv + 2), err)
             : unknown_command(all, argv[1 + help], err);
}

int cli_main(const command *collect, int argc, char **argv)
{
    const command **all = cli_commands(collect);
    error err = {0};
    bool ok = argc > 1 && dispatch(all, argc, argv, &err);
    if (argc < 2)
        print_commands(all, stderr);
    free(all);
    if (argc < 2)
        return ERROR_USAGE;
    if (ok && (fflush(stdout) != 0 || ferror(stdout)))
        ok = error_set(&err, "standard output: cannot write. Check that its disk has room");
    return ok ? EXIT_SUCCESS : notice_failure(&err);
}
