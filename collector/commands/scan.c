#include <string.h>
#include <unistd.h>

#include "collector/commands/command.h"
#include "collector/source/foreign/foreign.h"
#include "collector/source/open.h"
#include "collector/source/sink.h"
#include "core/base/notice.h"
#include "core/base/units.h"

typedef struct {
    const char *output;
} settings;

static const option_spec options[] = {
    {"output", OPTION_TEXT, offsetof(settings, output), "OUT.fd", NULL,
     "The snapshot file to write, or - for standard output.", .letter = 'o', .local = true},
    {NULL},
};

typedef struct {
    FILE *file;
    double snapshots, lines;
    volume total;
} progress;

static void write_snapshot(void *context, snapshot *s)
{
    progress *p = context;
    p->snapshots++;
    p->lines += (double)s->lines;
    volume_add(&p->total, s->total, 1);
    sink_take(p->file, s);
}

static bool check_operands(const text_list *logs, const char *output, error *err)
{
    if (!logs->count || !output)
        return error_usage(err, "scan needs a log and a file to write: cacheprint scan access.log "
                                "-o access.fd");
    if (strcmp(output, "-") == 0 && isatty(STDOUT_FILENO))
        return error_usage(err, "-o -: snapshots are not for a terminal. Name a file");
    for (size_t i = 0; i < logs->count; i++) {
        if (sink_would_replace(output, logs->items[i]))
            return error_usage(err, "-o %s: that is the log itself. Name another file", output);
        if (foreign_is_file(logs->items[i]))
            return error_set(err,
                             "%s: a descriptor file, not a log. Read it with `cacheprint curve`",
                             logs->items[i]);
        if (operand_is_snapshots(logs->items[i]))
            return error_set(err, "%s: a snapshot file, not a log. Read it with `cacheprint curve`",
                             logs->items[i]);
    }
    return true;
}

static bool answer(const command_call *call, report *out, error *err)
{
    (void)out;
    const char *output = ((const settings *)call->settings)->output;
    file_draft file;
    if (!check_operands(&call->subject.operands, output, err) ||
        !file_draft_open(&file, output, FILE_OUTPUT, err))
        return false;
    progress p = {file.file};
    if (!file_draft_close(
            &file, scan_logs(&call->subject.operands, &call->subject.scan, write_snapshot, &p, err),
            err))
        return false;
    notice_info("%s: %s requests and %s in %s snapshot%s; %s of %s lines skipped", output,
                units_count(p.total.requests).text, units_bytes(p.total.bytes).text,
                units_count(p.snapshots).text, p.snapshots == 1 ? "" : "s",
                units_count(p.lines - p.total.requests).text, units_count(p.lines).text);
    return true;
}

const command scan_command = {
    .name = "scan",
    .operands = "LOG... -o OUT.fd",
    .summary = "Profile access logs into a snapshot file, which holds no URL.",
    .traits = COMMAND_LOGS,
    .options = options,
    .settings_bytes = sizeof(settings),
    .answer = answer,
};
