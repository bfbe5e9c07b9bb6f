#include "collector/cli/views.h"

#include <stdlib.h>
#include <sys/stat.h>

#include "collector/report/curves.h"
#include "collector/source/open.h"
#include "core/base/mem.h"

/* In the order of LOG_DIRECTIVES_*. */
static const char *const names[] = {"ignore", "no-cache", "ttl"};

#define VIEWS COUNT_OF(names)

static bool check_logs(const command_call *call, error *err)
{
    if (options_given(call->options, "directives"))
        return error_usage(err, "--views shows every value of --directives. Give one of the two");
    if (!call->operands.count)
        return error_usage(err, "--views needs log files. Name them on the command line");
    for (size_t i = 0; i < call->operands.count; i++) {
        const char *path = call->operands.items[i];
        struct stat status;
        if (stat(path, &status) != 0 || !S_ISREG(status.st_mode) || operand_is_snapshots(path))
            return error_set(err, "%s: --views reads a log three times. Name a log file", path);
    }
    return true;
}

static bool read_view(command_call *call, int directives, traffic *t, error *err)
{
    call->scan.log.directives = directives;
    bool ok = command_each_window(call, traffic_add, t, NULL, err);
    if (call->feed)
        call->feed->close(call->feed);
    call->feed = NULL;
    return ok;
}

/* What a stricter view cannot store counts as its misses. */
static volume rates_in(traffic *const *views, size_t view, double cache_bytes)
{
    return curve_rates(curve_at(traffic_curve(views[view]), CURVE_ALL, cache_bytes).hits,
                       curve_sum(traffic_curve(views[LOG_DIRECTIVES_IGNORE]))->total);
}

static void report_views(traffic *const *views, const number_list *sizes, report *out)
{
    static const report_column columns[] = {
        CURVES_FIRST_COLUMNS,
        {"directives", NULL, REPORT_TEXT},
        {NULL},
    };
    static const report_column shown_columns[] = {
        {"", "size", REPORT_BYTES}, {"", "ignore: requests", REPORT_RATE},
        {"", "bytes", REPORT_RATE}, {"", "no-cache: requests", REPORT_RATE},
        {"", "bytes", REPORT_RATE}, {"", "ttl: requests", REPORT_RATE},
        {"", "bytes", REPORT_RATE}, {NULL},
    };
    report_table *rows = report_add_table(out, "rows", NULL, columns);
    report_table *shown =
        report_add_table(out, NULL, "Hit rates, by how far directives are obeyed", shown_columns);
    for (const double *size = sizes->items; size < sizes->items + sizes->count; size++) {
        report_cell side_by_side[1 + 2 * VIEWS] = {{*size}};
        for (size_t view = 0; view < VIEWS; view++) {
            curve_point p = curve_at(traffic_curve(views[view]), CURVE_ALL, *size);
            volume rates = rates_in(views, view, *size);
            REPORT_ROW(rows, {*size}, {.text = "*"}, {rates.requests}, {rates.bytes},
                       {p.eviction_age_s}, {p.occupancy_bytes}, {.text = names[view]});
            side_by_side[1 + 2 * view].number = rates.requests;
            side_by_side[2 + 2 * view].number = rates.bytes;
        }
        report_add_cells(shown, side_by_side, COUNT_OF(side_by_side));
    }
    report_advise(
        out,
        "With no limit on its size, a cache would serve %.1f%% of the bytes if it ignored "
        "directives, %.1f%% if it honoured no-cache, and %.1f%% if it honoured TTLs too.",
        100 * rates_in(views, LOG_DIRECTIVES_IGNORE, 0x1p60).bytes,
        100 * rates_in(views, LOG_DIRECTIVES_NO_CACHE, 0x1p60).bytes,
        100 * rates_in(views, LOG_DIRECTIVES_TTL, 0x1p60).bytes);
}

bool views_answer(command_call *call, const number_list *sizes, report *out, error *err)
{
    traffic *views[VIEWS] = {0};
    bool ok = check_logs(call, err);
    for (int view = 0; ok && view < (int)VIEWS; view++)
        ok = read_view(call, view, views[view] = traffic_new(), err);
    traffic *all = views[LOG_DIRECTIVES_IGNORE];
    ok = ok && traffic_require_requests(all, err);
    if (ok) {
        number_list round = curves_round_sizes(traffic_curve(all), call->scan.profile.cache_bytes);
        traffic_report_totals(all, out);
        report_views(views, sizes->count ? sizes : &round, out);
        traffic_report_tables(views[LOG_DIRECTIVES_TTL], out);
        free(round.items);
    }
    for (size_t view = 0; view < VIEWS; view++)
        traffic_free(views[view]);
    return ok;
}
