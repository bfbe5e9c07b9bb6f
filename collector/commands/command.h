/* A command of `cacheprint`. commands/NAME.c defines `const command NAME_command`, and the build
 * lists it. The command line and the collector's route /v1/NAME both run it by command_run().
 *
 * A command holds its options, fills a question, calls query/ and hands the answer to report/.
 * commands/curve.c is an example. */
#pragma once

#include "collector/query/subject.h"
#include "collector/report/report.h"
#include "core/base/file.h"

/* One run of a command: what the user gave. */
typedef struct command_call {
    const struct command *command;
    option_set *options;
    void *settings; /* the command's own, which is often its question */
    subject subject;
    bool csv, json;
    const char *config_path;
    int argument_count; /* the words after the command's name, for a daemon that reloads */
    char *const *arguments;
} command_call;

/* What a command takes beside its own options. */
enum {
    COMMAND_OPERANDS = 1,
    /* Operands, and the options that read and profile logs. --pop and --server are labels. */
    COMMAND_LOGS = 3,
    /* Those, and the options that select and mix. --pop and --server are filters. */
    COMMAND_SOURCES = 7,
    COMMAND_REPORT = 8,      /* --csv and --json; its report is printed */
    COMMAND_CONFIG = 16,     /* -c FILE.yaml */
    COMMAND_ROUTE = 32,      /* a collector serves it, on its own store, as /v1/NAME */
    COMMAND_POPULARITY = 64, /* it uses or saves what --popularity records */
    COMMAND_PREDICTS = 128,  /* it takes --model */
};

/* Options that a command takes, mostly from a shared table, and cannot obey. A call that gives one
 * is refused: "--window does nothing here: WHY". An array of these ends with NULL names.
 * command_run() itself warns of the common cases, such as an option for logs with no log. */
typedef struct {
    const char *names; /* with spaces between: "window memory" */
    const char *why;
    bool warn_only; /* version 0.1.0 accepted them, so the call goes on */
    /* The row applies only if all of these hold. Each may be NULL. */
    bool (*when)(const command_call *call);
    const char *with, *without; /* one of the first options is given, and none of the second */
} unused_options;

typedef struct command {
    const char *name;
    const char *operands; /* for the usage line: "SOURCE... --size SIZE" */
    const char *summary;  /* one line */
    unsigned traits;
    const option_spec *options; /* or NULL */
    size_t settings_bytes;
    /* For options that are in other modules' tables, and for other defaults. May be NULL. */
    void (*add_options)(command_call *call);
    const unused_options *unused; /* or NULL */
    /* Options for logs that it also obeys on snapshots, such as "cache-size"; or NULL. */
    const char *also_obeys;
    /* A report that has rows is printed even if this fails, as when no answer is feasible. */
    bool (*answer)(const command_call *call, report *out, error *err);
} command;

/* Those of this folder, ending in NULL. */
extern const command *const commands[];

/* The command of that name in a list that ends in NULL, or NULL. */
const command *command_find(const command *const *list, const char *name);

/* A call with every option at its default. Fill it by command_parse() or options_assign_remote().
 */
command_call *command_call_new(const command *c);
void command_call_free(command_call *call);

/* Reads the words after the command's name, and the config file if they name one. */
bool command_parse(command_call *call, int count, char *const *arguments, error *err);

/* Refuses, or warns of, the options that the call cannot obey, and then answers it. */
bool command_run(const command_call *call, report *out, error *err);

/* file_draft_open() for -o. It refuses a file that is one of the operands. */
bool command_open_output(const command_call *call, const char *path, file_kind kind,
                         file_draft *file, error *err);
