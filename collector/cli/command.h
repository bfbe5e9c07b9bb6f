/* A command of `cacheprint`. cli/cmd_NAME.c defines `const command NAME_command`, and the build
 * lists it. The command line and the collector's routes run the same `answer`. */
#pragma once

#include "collector/report/report.h"
#include "collector/source/popular.h"
#include "collector/source/scan.h"
#include "collector/source/source.h"

/* Opens what a route's question is about, in place of operands. */
typedef feed *command_feed_fn(void *context, const selection *which, error *err);

/* One run of a command. */
typedef struct {
    const struct command *command;
    option_set *options;
    void *settings; /* the command's own */
    text_list operands;
    scan_settings scan;
    selection which;
    mix_settings mix;
    bool csv, json;
    const char *config_path;
    int argument_count; /* the words after the command's name, for a daemon that reloads */
    char *const *arguments;
    command_feed_fn *open_feed; /* set by a route, else NULL */
    void *feed_context;
    feed *feed;
    /* The WEIGHT_ bits without which a source is refused: bytes, unless the command says otherwise
     * before it opens the feed. Hit rates by a weight that is missing are left out of a report. */
    unsigned needs;
} command_call;

/* What a command takes beside its own options. */
enum {
    COMMAND_OPERANDS = 1,
    COMMAND_LOGS = 3,    /* operands, and the options for reading and profiling logs */
    COMMAND_SOURCES = 7, /* those, and the options that select and mix */
    COMMAND_REPORT = 8,  /* --csv and --json; its report is printed */
    COMMAND_CONFIG = 16, /* -c FILE.yaml */
    COMMAND_ROUTE = 32,  /* a collector serves it, on its own store, as /v1/NAME */
};

typedef struct command {
    const char *name;
    const char *operands; /* for the usage line: "SOURCE... --size SIZE" */
    const char *summary;  /* one line */
    unsigned traits;
    const option_spec *options; /* or NULL */
    size_t settings_bytes;
    /* For options that are in other modules' tables, and for other defaults. May be NULL. */
    void (*add_options)(command_call *call);
    /* A report that has rows is printed even if this fails, as when no answer is feasible. */
    bool (*answer)(command_call *call, report *out, error *err);
} command;

/* Sorted by name, and ending in NULL. */
extern const command *const commands[];
const command *command_find(const char *name);

/* A call with every option at its default. Fill it by command_parse() or options_assign_remote().
 */
command_call *command_call_new(const command *c);
void command_call_free(command_call *call);

/* Reads the words after the command's name, and the config file if they name one. */
bool command_parse(command_call *call, int count, char *const *arguments, error *err);

/* The call's feed, which it owns, opened at the first use. Set `which.by_server` before that. */
feed *command_feed(command_call *call, error *err);

/* source_each_window() on that feed, with the call's mix. */
bool command_each_window(command_call *call, source_window_fn *on_window, void *context,
                         report *out, error *err);

/* popular_read() likewise. Logs among the operands are scanned with --popularity. */
bool command_popular(command_call *call, popular_traffic *traffic, report *out, error *err);

/* The sum of that, of which no class may be fitted. */
bool command_popular_sum(command_call *call, popularity_span *sum, report *out, error *err);

/* Refuses to write to a file that is one of the operands. */
bool command_check_output(const command_call *call, const char *path, error *err);
