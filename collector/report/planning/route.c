#include "collector/report/planning/plans.h"

static const report_column site_columns[] = {
    {"site", "site", REPORT_TEXT},
    {"load_bps", "load", REPORT_BPS},
    {"utilization", "of capacity", REPORT_RATE},
    {"margin_bps", "margin", REPORT_BPS},
    {"full_margin_bps", "if the hot objects change", REPORT_BPS},
    {NULL},
};

static void add_loads(const route_answer *a, report *out)
{
    report_table *table = report_add_table(out, "sites", "Mean load in the log", site_columns);
    const provision_site *tightest = NULL;
    double least_room = INFINITY;
    for (size_t i = 0; i < a->sites->count; i++) {
        const provision_site *s = &a->sites->items[i];
        site_load l = a->loads[i];
        REPORT_ROW(table, {.text = s->name}, {l.load_bps}, {l.load_bps / s->capacity_bps},
                   {l.margin_bps}, {l.full_margin_bps});
        double room = 1 - l.margin_bps / s->capacity_bps;
        if (l.load_bps + l.margin_bps > s->capacity_bps && room < least_room) {
            tightest = s;
            least_room = room;
        }
    }
    if (tightest)
        report_warn(out,
                    "with its margin, '%s' is over its capacity. Leave room by planning with "
                    "--max-utilization %.2f",
                    tightest->name, fmax(0.01, floor(100 * least_room) / 100));
}

static void add_step(const route_answer *a, report *out)
{
    const rollout *r = &a->state;
    if (a->moved == 0 && r->step == r->steps) {
        report_note(out, "No bucket moves.");
        return;
    }
    bool knows_load = !isnan(a->moved_bps);
    report_note(out, "Step %d of %d moves up to %.2f%% of a class's URLs%s%s%s.", (int)r->step,
                (int)r->steps, 100 * a->moved, knows_load ? ", and " : "",
                knows_load ? units_bps(a->moved_bps).text : "",
                knows_load ? " of the mean load" : "");
    if (r->step < r->steps)
        report_advise(out, "Load this file, wait until the origin's traffic has fallen back, and "
                           "run the same command again.");
}

void report_route(const route_answer *a, report *out)
{
    if (a->had_table)
        add_step(a, out);
    if (a->hot_buckets)
        report_note(out, "Hot buckets, which are spread over their class's sites: %zu.",
                    a->hot_buckets);
    if (a->loads)
        add_loads(a, out);
}
