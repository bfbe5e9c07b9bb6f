#include <errno.h>
#include <math.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "collector/commands/command.h"
#include "collector/source/open.h"
#include "collector/source/sink.h"
#include "collector/tracegen/spans.h"
#include "collector/tracegen/writer.h"
#include "core/base/clock.h"
#include "core/base/mem.h"
#include "core/base/notice.h"
#include "core/base/units.h"

enum { BATCH_REQUESTS = 1024 };

#define MOST_REQUESTS 1e15
/* A trace's times fit oracleGeneral's 32 bits, in every format. */
#define LATEST_S 4294967295.0

typedef struct {
    int64_t requests, seed;
    double duration_s, rate, start_s;
    int format;
    bool pace, csv;
    const char *output;
} settings;

#define AT(field) offsetof(settings, field)

static const option_spec options[] = {
    {"requests", OPTION_INTEGER, AT(requests), "N", NULL,
     "The trace's length. By default that of the source.", 1, MOST_REQUESTS},
    {"duration", OPTION_DURATION, AT(duration_s), "DURATION", NULL,
     "The trace's length in time, in place of --requests.", 0.001, LATEST_S},
    {"seed", OPTION_INTEGER, AT(seed), "N", "1", "The same seed gives the same trace."},
    {"rate", OPTION_NUMBER, AT(rate), "REQUESTS_PER_S", NULL,
     "The mean request rate of all classes together. By default that of the source.", 1e-6, 1e9},
    {"start", OPTION_TIME, AT(start_s), "TIME", NULL,
     "When the trace starts. By default when the source does, or with --pace, now."},
    {"pace", OPTION_FLAG, AT(pace), NULL, NULL, "Write each request when its time comes."},
    {"output-format", OPTION_CHOICE, AT(format), TRACE_FORMATS, "csv",
     "time,key,size,class; libCacheSim's binary records; or a combined access log."},
    {"csv", OPTION_FLAG, AT(csv), NULL, NULL, "Write CSV, as is the default."},
    {"output", OPTION_TEXT, AT(output), "FILE", "-", "The file to write, or - for standard output.",
     .letter = 'o', .local = true},
    {NULL},
};

/* Writes each request once the steady clock, less `offset_us`, has reached its time. */
static void write_paced(trace_writer *w, FILE *file, const synthetic_request *requests,
                        size_t count, int64_t offset_us)
{
    for (size_t done = 0, due = 0; done < count && !ferror(file); done = due) {
        int64_t at_us = requests[done].time_us + offset_us;
        struct timespec at = {at_us / US_PER_S, at_us % US_PER_S * 1000};
        clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &at, NULL);
        for (at_us = (int64_t)(US_PER_S * clock_monotonic_s()) - offset_us;
             due < count && requests[due].time_us <= at_us;)
            due++;
        trace_write(w, requests + done, due - done);
        fflush(file);
    }
}

static void write_trace(const settings *s, const popularity_list *spans, uint64_t requests,
                        bool to_link, FILE *file)
{
    generator *g = generator_new(spans, (double)requests, (uint64_t)s->seed);
    trace_writer *w = trace_writer_new((trace_format)s->format, spans, to_link, file);
    int64_t offset_us = (int64_t)(US_PER_S * clock_monotonic_s()) - spans_times(spans).from_us;
    synthetic_request batch[BATCH_REQUESTS];
    for (size_t count; requests && !ferror(file); requests -= count) {
        count = requests < BATCH_REQUESTS ? requests : BATCH_REQUESTS;
        generator_fill(g, batch, count);
        if (s->pace)
            write_paced(w, file, batch, count, offset_us);
        else
            trace_write(w, batch, count);
    }
    trace_writer_free(w);
    generator_free(g);
}

static bool write_output(const settings *s, const popularity_list *spans, uint64_t requests,
                         error *err)
{
    file_draft out;
    if (!file_draft_open(&out, s->output, s->pace ? FILE_GROWING : FILE_OUTPUT, err))
        return false;
    bool to_link = s->format == TRACE_ORACLE_GENERAL && out.draft_path;
    write_trace(s, spans, requests, to_link, out.file);
    bool ok = !to_link || fflush(out.file) != 0 || ferror(out.file) ||
              trace_link_records(out.draft_path, requests) ||
              error_set(err, "%s: %s. Check its disk", out.draft_path, strerror(errno));
    return file_draft_close(&out, ok, err);
}

/* Applies --rate and --start, and returns the requests in one pass over the source's time. */
static double set_times(const command_call *call, popularity_list *spans)
{
    const settings *s = call->settings;
    span_times all = spans_times(spans);
    double load = 0;
    for (size_t i = 0; i < spans->count; i++)
        load += span_load(&spans->items[i]);
    double factor = s->rate ? s->rate * (double)(all.until_us - all.from_us) / US_PER_S / load : 1;
    int64_t start_us = options_given(call->options, "start")
                           ? llround(fmin(fmax(s->start_s, 0), LATEST_S) * US_PER_S)
                       : s->pace ? (int64_t)(US_PER_S * clock_wall_s())
                                 : all.from_us;
    for (popularity_span *span = spans->items; span < spans->items + spans->count; span++) {
        span_scale(span, factor);
        span->from_us += start_us - all.from_us;
        span->until_us += start_us - all.from_us;
    }
    return load;
}

static bool generate(const command_call *call, popular_traffic *traffic, error *err)
{
    const settings *s = call->settings;
    popularity_list *spans = &traffic->spans;
    double own = set_times(call, spans);
    double requests = fmax(1, round(s->requests     ? (double)s->requests
                                    : s->duration_s ? generator_requests_in(spans, s->duration_s)
                                                    : own));
    double seconds = generator_seconds_for(spans, requests);
    if (requests > MOST_REQUESTS ||
        (double)spans_times(spans).from_us / US_PER_S + seconds > LATEST_S)
        return error_usage(
            err,
            "%.3g requests over %s are too long a trace: it must end before the year "
            "2106. Ask for fewer, or for a higher --rate",
            requests, units_duration(seconds).text);
    if (traffic->fitted.count)
        notice_info("%s%s: no popularity-size descriptor is used, so the trace keeps LRU's hit "
                    "rates but not the popularities. `scan --popularity` records one",
                    traffic->fitted.items[0], traffic->fitted.count > 1 ? " and others" : "");
    if (requests < 0.9 * own)
        notice_info("the source has %s requests. Like its own first %s, this trace leaves large "
                    "caches colder",
                    units_count(own).text, units_count(requests).text);
    return write_output(s, spans, (uint64_t)requests, err);
}

/* --format describes the logs that are read. With none to read, it can only mean the output. */
static bool take_log_format(const command_call *call, settings *s, error *err)
{
    static const char *const names[] = {"csv", "oracleGeneral", "nginx"};
    const char *format = call->subject.scan.log.format;
    for (size_t i = 0; i < call->subject.operands.count; i++)
        format = operand_is_log(call->subject.operands.items[i]) ? NULL : format;
    if (!format || options_given(call->options, "output-format"))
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
    if (s->requests && s->duration_s)
        return error_usage(err,
                           "--requests and --duration are two ways to give the length. Give one");
    if (s->format == TRACE_ORACLE_GENERAL && strcmp(s->output, "-") == 0 && isatty(STDOUT_FILENO))
        return error_usage(err, "oracleGeneral is not for a terminal. Name a file with -o");
    popular_traffic traffic = {0};
    bool ok = command_check_output(call, s->output, err) &&
              subject_popularity(&call->subject, &traffic, report_provenance(out), err) &&
              generate(call, &traffic, err);
    popular_clear(&traffic);
    return ok;
}

const command generate_command = {
    .name = "generate",
    .operands = "SOURCE... [--requests N]",
    .summary = "Write a synthetic trace that caches treat as they do the source's traffic.",
    .traits = COMMAND_SOURCES,
    .options = options,
    .settings_bytes = sizeof(settings),
    .answer = answer,
};
