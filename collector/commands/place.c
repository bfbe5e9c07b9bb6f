#include <stdlib.h>
#include <string.h>
#include <uv.h>

#include "collector/commands/command.h"
#include "collector/plan/place/place.h"
#include "collector/plan/place/traffic.h"
#include "collector/source/by_pop.h"
#include "core/base/mem.h"

#define SNAPSHOT_MEMORY_BYTES 256e6

typedef struct {
    const char *pops_path, *flows_path, *ingress_path;
    place_settings place;
} settings;

static const option_spec options[] = {
    {"pops", OPTION_TEXT, offsetof(settings, pops_path), "FILE", NULL,
     "A table of pop,latitude,longitude.", .local = true},
    {"flows", OPTION_TEXT, offsetof(settings, flows_path), "FILE", NULL,
     "In place of a SOURCE, a table of pop,ingress,source,transit,mbps,miss_mbps,disk_bytes.",
     .local = true},
    {"ingress", OPTION_TEXT, offsetof(settings, ingress_path), "FILE", NULL,
     "With a SOURCE, a table of class,ingress,transit[,pop][,share]: where each class enters the "
     "network. By default it comes from a provider at each POP.",
     .local = true},
    {NULL},
};

static void add_options(command_call *call)
{
    settings *s = call->settings;
    options_add(call->options, "Prices, limits and tables", place_options, &s->place);
    options_default(call->options, "directives", "ttl");
}

typedef struct {
    const command_call *call;
    const settings *settings;
    report *out;
    place_pops pops;
    place_problem problem;
    place_traffic *traffic;
    bool *seen; /* for each POP */
} job;

static void pass_on(const text_list *warnings, report *out)
{
    for (size_t i = 0; i < warnings->count; i++)
        report_warn(out, "%s", warnings->items[i]);
}

static sheet *open_sheet(const char *path, const sheet_column *columns, report *out, error *err)
{
    sheet *s = sheet_read(path, columns, err);
    if (s)
        pass_on(sheet_warnings(s), out);
    return s;
}

static bool read_pops(job *j, error *err)
{
    sheet *s = open_sheet(j->settings->pops_path, place_pop_columns, j->out, err);
    bool ok = s && place_read_pops(s, &j->pops, err);
    sheet_free(s);
    return ok;
}

static bool read_flows(job *j, error *err)
{
    text_list warnings = {0};
    sheet *s = open_sheet(j->settings->flows_path, place_flow_columns, j->out, err);
    bool ok = s && place_read_flows(s, &j->problem, &warnings, err);
    pass_on(&warnings, j->out);
    text_list_free(&warnings);
    sheet_free(s);
    return ok;
}

static bool read_one_pop(void *context, const char *name, feed *snapshots, error *err)
{
    job *j = context;
    size_t pop = text_list_find(&j->pops.names, name);
    if (pop == j->pops.names.count && (!*name || strcmp(name, "default") == 0)) {
        pop = 0;
        if (j->pops.names.count > 1)
            report_warn(j->out,
                        "traffic that names no POP is assumed to be delivered at %s. Name its POP "
                        "with --pop when the log is scanned",
                        j->pops.names.items[pop]);
    }
    if (pop == j->pops.names.count)
        return error_set(err,
                         "%s: unknown POP '%.80s' in the snapshots. Add a row for it, or select "
                         "another with --pop",
                         j->settings->pops_path, name);
    if (j->seen[pop])
        return error_set(err, "some snapshots name their POP and some do not. Scan the logs of the "
                              "second kind again, with --pop");
    j->seen[pop] = true;
    if (!source_each_window(snapshots, &j->call->subject.mix, place_traffic_add, j->traffic,
                            report_provenance(j->out), err))
        return error_at(err, "POP %s", j->pops.names.items[pop]);
    place_traffic_end_pop(j->traffic, pop);
    return true;
}

static bool read_snapshots(job *j, error *err)
{
    place_ingress *ingress = NULL;
    if (j->settings->ingress_path) {
        sheet *s = open_sheet(j->settings->ingress_path, place_ingress_columns, j->out, err);
        ingress = s ? place_read_ingress(s, &j->pops, err) : NULL;
        sheet_free(s);
        if (!ingress)
            return false;
    }
    unsigned flags =
        (j->settings->place.peak ? PLACE_PEAK : 0) |
        (j->call->subject.scan.log.directives == LOG_DIRECTIVES_TTL ? 0 : PLACE_IGNORE_TTLS);
    j->traffic = place_traffic_new(&j->problem, ingress, flags);
    j->seen = mem_array(j->pops.names.count, sizeof *j->seen);
    feed *f = subject_open(&j->call->subject, (subject_needs){WEIGHT_BYTES}, NULL, err);
    bool ok = f && by_pop_each(f, SNAPSHOT_MEMORY_BYTES, read_one_pop, j, err);
    if (ok)
        place_traffic_explain(j->traffic, j->out);
    feed_close(f);
    free(j->seen);
    place_traffic_free(j->traffic);
    place_ingress_free(ingress);
    return ok;
}

static bool check_usage(const command_call *call, const settings *s, error *err)
{
    static const char *const for_snapshots[] = {"ingress", "peak",  "pop",  "server",
                                                "mix",     "since", "until"};
    if (!s->pops_path)
        return error_usage(err, "place needs --pops FILE, a table of pop,latitude,longitude");
    if (!s->flows_path == !call->subject.operands.count)
        return error_usage(err, "place takes its traffic from --flows FILE or from a SOURCE. Give "
                                "one of the two");
    for (size_t i = 0; s->flows_path && i < COUNT_OF(for_snapshots); i++)
        if (options_given(call->options, for_snapshots[i]))
            return error_usage(err, "--%s applies to a SOURCE, not to --flows. Leave it out",
                               for_snapshots[i]);
    return true;
}

static double now_s(void *context)
{
    (void)context;
    return (double)uv_hrtime() / 1e9;
}

static bool answer(const command_call *call, report *out, error *err)
{
    settings *s = call->settings;
    job j = {call, s, out, .problem.pops = &j.pops};
    bool ok = check_usage(call, s, err) && place_check_settings(call->options, &s->place, err) &&
              read_pops(&j, err) &&
              (s->flows_path ? read_flows(&j, err) : read_snapshots(&j, err)) &&
              place_solve(&j.problem, &s->place, (place_clock){now_s}, out, err);
    place_problem_clear(&j.problem);
    place_pops_clear(&j.pops);
    return ok;
}

const command place_command = {
    .name = "place",
    .operands = "--pops FILE (--flows FILE | SOURCE...)",
    .summary = "Find where forward caches pay for themselves, and what to cache there.",
    .traits = COMMAND_SOURCES | COMMAND_REPORT,
    .options = options,
    .settings_bytes = sizeof(settings),
    .add_options = add_options,
    .answer = answer,
};
