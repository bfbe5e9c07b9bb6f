#include "collector/report/planning/plans.h"

static const report_column site_columns[] = {
    {"site", "site", REPORT_TEXT},
    {"load_bps", "load", REPORT_BPS},
    {"utilization", "of capacity", REPORT_RATE},
    {"peak_utilization", "at its peak", REPORT_RATE},
    {"margin_bps", "margin", REPORT_BPS},
    {"full_margin_bps", "if the hot objects change", REPORT_BPS},
    {NULL},
};

static void add_loads(const route_answer *a, report *out)
{
    report_table *table = report_add_table(
        out, "sites", a->has_logs ? "Mean load in the log" : "Mean load in the plan", site_columns);
    AUTO_FREE double *peaks = mem_array(a->sites->count, sizeof *peaks),
                     *with_margins = mem_array(a->sites->count, sizeof *with_margins);
    for (size_t i = 0; i < a->sites->count; i++) {
        const provision_site *s = &a->sites->items[i];
        site_load l = a->loads[i];
        REPORT_ROW(table, {.text = s->name}, {l.load_bps}, {l.load_bps / s->capacity_bps},
                   {l.peak_bps / s->capacity_bps}, {l.margin_bps},
                   {a->has_logs ? l.full_margin_bps : NAN});
        peaks[i] = l.peak_bps;
        with_margins[i] = l.load_bps + l.margin_bps;
    }
    AUTO_FREE char *at_peak = report_overloads(a->sites, peaks),
                   *with_margin = report_overloads(a->sites, with_margins);
    if (at_peak)
        report_warn(out, "over capacity in the busiest hour: %s. Plan with --fit-peak", at_peak);
    if (with_margin)
        report_warn(out,
                    "hot objects may put a site over its capacity: with its margin, %s. Plan with "
                    "--headroom",
                    with_margin);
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
    if (!a->has_logs && a->share_margin > 0.01)
        report_note(
            out,
            "With no log, the hash decides where the hot objects go, so a site's share of a "
            "class's bytes may be up to %.1f points off the plan. To even that out, name a "
            "recent access log after the plan.",
            100 * a->share_margin);
    if (a->loads)
        add_loads(a, out);
}
