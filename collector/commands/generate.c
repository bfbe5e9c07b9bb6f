#include <string.h>
#include <unistd.h>

#include "collector/commands/command.h"
#include "collector/report/answers.h"
#include "core/base/mem.h"
#include "core/base/notice.h"
#include "core/base/units.h"

typedef struct {
    generate_question question;
    int format;
    bool pace, csv;
    const char *output;
} settings;

#define AT(field) offsetof(settings, field)

static const option_spec options[] = {
    {"requests", OPTION_INTEGER, AT(question.requests), "N", NULL,
     "The trace's length. By default that of the source.", 1, GENERATE_MOST_REQUESTS},
    {"duration", OPTION_DURATION, AT(question.duration_s), "DURATION", NULL,
     "The trace's length in time, in place of --requests.", 0.001, GENERATE_LATEST_S},
    {"seed", OPTION_INTEGER, AT(question.seed), "N", "1", "The same seed gives the same trace."},
    {"rate", OPTION_NUMBER, AT(question.rate), "REQUESTS_PER_S", NULL,
     "The mean request rate of all classes together. By default that of the source.", 1e-6, 1e9},
    {"start", OPTION_TIME, AT(question.start_s), "TIME", NULL,
     "When the trace starts. By default when the source does, or with --pace, now."},
    {"pace", OPTION_FLAG, AT(pace), NULL, NULL, "Write each request when its time comes."},
    {"output-format", OPTION_CHOICE, AT(format), TRACE_FORMATS, "csv",
     "time,key,size,class; libCacheSim's binary records; or a combined access log."},
    {"csv", OPTION_FLAG, AT(csv), NULL, NULL, "Write CSV, as is the default."},
    {"output", OPTION_TEXT, AT(output), "FILE", "-", "The file to write, or - for standard output.",
     .letter = 'o', .local = true},
    {NULL},
};

static void print_caveats(const generate_answer *a)
{
    const text_list *fitted = &a->traffic.fitted;
    if (fitted->count)
        notice_info("%s%s: no popularity-size descriptor is used, so the trace keeps LRU's hit "
                    "rates but not the popularities. `scan --popularity` records one",
                    fitted->items[0], fitted->count > 1 ? " and others" : "");
    if (a->requests < 0.9 * a->source_requests)
        notice_info("the source has %s requests. Like its own first %s, this trace leaves large "
                    "caches colder",
                    units_count(a->source_requests).text, units_count(a->requests).text);
}

/* --format describes the logs that are read. With none to read, it can only mean the output. */
static bool take_log_format(const command_call *call, settings *s, error *err)
{
    static const char *const names[] = {"csv", "oracleGeneral", "nginx"};
    const char *format = call->subject.scan.log.format;
    if (!format || subject_has_logs(&call->subject) ||
        options_given(call->options, "output-format"))
        return true;
    for (s->format = 0; s->format < (int)COUNT_OF(names); s->format++)
        if (strcasecmp(format, names[s->format]) == 0)
            return true;
    return error_usage(err, "--format is for reading logs. Give --output-format " TRACE_FORMATS);
}

static bool answer(const command_call *call, report *out, error *err)
{
    settings *s = call->settings;
    if (!take_log_format(call, s, err))
        return false;
    if (s->csv && s->format != TRACE_CSV)
        return error_usage(err, "--csv and another format are two ways to write. Give one");
    if (s->question.requests && s->question.duration_s)
        return error_usage(err,
                           "--requests and --duration are two ways to give the length. Give one");
    if (s->format == TRACE_ORACLE_GENERAL && strcmp(s->output, "-") == 0 && isatty(STDOUT_FILENO))
        return error_usage(err, "oracleGeneral is not for a terminal. Name a file with -o");
    s->question.start = options_given(call->options, "start") ? START_AT
                        : s->pace                             ? START_NOW
                                                              : START_WITH_SOURCE;
    generate_answer a = {0};
    file_draft file;
    bool ok =
        generate_query(&call->subject, &s->question, &a, report_provenance(out), err) &&
        command_open_output(call, s->output, s->pace ? FILE_GROWING : FILE_OUTPUT, &file, err);
    if (ok) {
        print_caveats(&a);
        ok = file_draft_close(
            &file, generate_write(&a, (trace_format)s->format, s->pace, &file, err), err);
    }
    popular_clear(&a.traffic);
    return ok;
}

const command generate_command = {
    .name = "generate",
    .operands = "SOURCE... [--requests N]",
    .summary = "Write a synthetic trace that caches treat as they do the source's traffic.",
    .traits = COMMAND_SOURCES | COMMAND_POPULARITY,
    .options = options,
    .settings_bytes = sizeof(settings),
    .also_obeys = "format",
    .answer = answer,
};
