#include <string.h>
#include <unistd.h>

#include "collector/commands/command.h"
#include "collector/query/models/choose.h"
#include "collector/source/open.h"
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

static void add_options(command_call *call)
{
    options_add(call->options, "Sharing names", profile_name_options, &call->subject.scan.profile);
}

static bool check_operands(const text_list *logs, const char *output, error *err)
{
    if (!logs->count || !output)
        return error_usage(err, "scan needs a log and a file to write: cacheprint scan access.log "
                                "-o access.fd");
    if (strcmp(output, "-") == 0 && isatty(STDOUT_FILENO))
        return error_usage(err, "-o -: snapshots are not for a terminal. Name a file");
    for (size_t i = 0; i < logs->count; i++) {
        operand_kind kind = operand_kind_of(logs->items[i]);
        if (kind == OPERAND_FOREIGN || kind == OPERAND_SNAPSHOTS)
            return error_set(err, "%s: a %s file, not a log. Read it with `cacheprint curve`",
                             logs->items[i], kind == OPERAND_FOREIGN ? "descriptor" : "snapshot");
    }
    return true;
}

static bool answer(const command_call *call, report *out, error *err)
{
    const char *output = ((const settings *)call->settings)->output;
    const subject *s = &call->subject;
    file_draft file;
    scan_settings scan = s->scan;
    scan.profile.finds_causes = true;
    if (!check_operands(&s->operands, output, err) ||
        !model_choose(s, &scan, report_provenance(out), err) ||
        !command_open_output(call, output, FILE_OUTPUT, &file, err))
        return false;
    scan_sink sink = {file.file};
    if (!file_draft_close(&file, scan_logs(&s->operands, &scan, &sink, err), err))
        return false;
    double lines = (double)sink.lines;
    notice_info("%s: %s requests and %s in %s snapshot%s; %s of %s lines skipped", output,
                units_count(sink.total.requests).text, units_bytes(sink.total.bytes).text,
                units_count((double)sink.count).text, sink.count == 1 ? "" : "s",
                units_count(lines - sink.total.requests).text, units_count(lines).text);
    return true;
}

const command scan_command = {
    .name = "scan",
    .operands = "LOG... -o OUT.fd",
    .summary = "Profile access logs into a snapshot file, which holds no URL.",
    .traits = COMMAND_LOGS | COMMAND_PREDICTS | COMMAND_POPULARITY,
    .options = options,
    .settings_bytes = sizeof(settings),
    .add_options = add_options,
    .answer = answer,
};
