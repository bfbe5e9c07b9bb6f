#include <math.h>

#include "collector/report/planning/plans.h"
#include "collector/report/traffic.h"

static const char *const method_names[] = {"best", "local", "baseline", "milp"};

static const report_column share_columns[] = {
    {"class", "class", REPORT_TEXT},
    {"site", "site", REPORT_TEXT},
    {"share", "share", REPORT_RATE},
    {"load_bps", "load", REPORT_BPS},
    {"parent", "cluster", REPORT_TEXT},
    {"partition_bytes", "partition", REPORT_BYTES},
    {"margin_bps", NULL, REPORT_BPS},
    {"peak_bps", NULL, REPORT_BPS},
    {NULL},
};

static const report_column comparison_columns[] = {
    {"assignment", "assignment", REPORT_TEXT},    {"midgress_bps", "midgress", REPORT_BPS},
    {"miss_rate", "miss rate", REPORT_RATE},      {"saving", "the plan saves", REPORT_RATE},
    {"feasible", "keeps the rules", REPORT_FLAG}, {NULL},
};

static const report_column site_columns[] = {
    {"site", "site", REPORT_TEXT},
    {"parent", "cluster", REPORT_TEXT},
    {"cache_bytes", "cache", REPORT_BYTES},
    {"capacity_bps", NULL, REPORT_BPS},
    {"load_bps", "load", REPORT_BPS},
    {"margin_bps", "margin", REPORT_BPS},
    {"utilization", "of capacity", REPORT_RATE},
    {"peak_utilization", "at its peak", REPORT_RATE},
    {"over_capacity_at_peak", "over", REPORT_FLAG},
    {"peak_bps", NULL, REPORT_BPS},
    {"peak_margin_bps", NULL, REPORT_BPS},
    {"eviction_age_s", "eviction age", REPORT_SECONDS},
    {"request_hit_rate", "request hits", REPORT_RATE},
    {"byte_hit_rate", "byte hits", REPORT_RATE},
    {"midgress_bps", "midgress", REPORT_BPS},
    {NULL},
};

static const report_column standing_columns[] = {
    {"site", "site", REPORT_TEXT},
    {"load_bps", "load", REPORT_BPS},
    {"utilization", "of capacity", REPORT_RATE},
    {"peak_utilization", "at its peak", REPORT_RATE},
    {"over_capacity_at_peak", "over", REPORT_FLAG},
    {NULL},
};

static const report_column cluster_columns[] = {
    {"class", "class", REPORT_TEXT},
    {"cluster", "cluster", REPORT_TEXT},
    {"share", "share", REPORT_RATE},
    {NULL},
};

static const report_column class_columns[] = {
    {"class", "class", REPORT_TEXT},
    {"load_bps", "load", REPORT_BPS},
    {"sites", "sites", REPORT_COUNT},
    {"occupancy_bytes", "holds", REPORT_BYTES},
    {"request_hit_rate", "request hits", REPORT_RATE},
    {"byte_hit_rate", "byte hits", REPORT_RATE},
    {"today_byte_hit_rate", "today", REPORT_RATE},
    {"max_miss_rate", "may miss", REPORT_RATE},
    {"midgress_bps", "midgress", REPORT_BPS},
    {NULL},
};

static const report_column move_columns[] = {
    {"class", "class", REPORT_TEXT},
    {"from", "from", REPORT_TEXT},
    {"to", "to", REPORT_TEXT},
    {"share", "share", REPORT_RATE},
    {"load_bps", "load", REPORT_BPS},
    {"refill_bytes", "refill", REPORT_BYTES},
    {NULL},
};

static const report_column failure_columns[] = {
    {"site", "if this fails", REPORT_TEXT},         {"load_bps", "load", REPORT_BPS},
    {"classes", "classes", REPORT_COUNT},           {"sole_classes", "only here", REPORT_COUNT},
    {"unserved_bps", "unserved", REPORT_BPS},       {"spare_bps", "spare after", REPORT_BPS},
    {"midgress_bps", "midgress after", REPORT_BPS}, {"miss_rate", "miss rate", REPORT_RATE},
    {"refill_bytes", "refill", REPORT_BYTES},       {NULL},
};

static double hit_rate(double missed, double load)
{
    return load > 0 ? fmax(0, 1 - missed / load) : NAN;
}

static void add_summary(const provision_result *r, report *out)
{
    const provision_settings *settings = r->settings;
    bool by_users = settings->split == PROVISION_BY_USERS;
    report_set(out, "method", json_of_text(method_names[settings->method]));
    report_set(out, "split", json_of_text(by_users ? "users" : "hash"));
    report_set(out, "partitioned", json_boolean(settings->partitioned));
    report_set(out, "peak", json_boolean(settings->peak));
    report_set(out, "fits_peak", json_boolean(r->fits_peak));
    report_set(out, "headroom", json_boolean(settings->headroom));
    report_set(out, "peak_hour", json_of_number(r->peak_start_s));
    report_set(out, "load_bps", json_of_number(round(r->load_bps)));
    report_set(out, "midgress_bps", json_of_number(round(r->score.midgress_bps)));
    report_set(out, "miss_rate",
               json_of_number(round(1e6 * r->score.midgress_bps / r->load_bps) / 1e6));
    report_set(out, "moved_bps", json_of_number(round(r->score.moved_bps)));
    report_set(out, "refill_bytes", json_of_number(round(r->score.refill_bytes)));
    report_set(out, "milp_finished", r->milp_ran ? json_boolean(r->milp_finished) : json_null());
    report_note(out, "Classes: %zu. Sites: %zu. Load: %s, %s%s. Shares are %s.", r->class_count,
                r->sites->count, units_bps(r->load_bps).text,
                settings->peak ? "in the busiest hour, from " : "the mean",
                settings->peak ? units_time(r->peak_start_s).text : "",
                by_users ? "of each class's users" : "by URL hash");
    if (by_users)
        report_warn(out, "--split users follows the midgress paper's Eq. 4, in which fewer users "
                         "only slow a class down. A real share of the users also finds less of "
                         "what it wants in the cache, so split classes will miss more than shown");
    if (r->milp_ran && !r->milp_finished)
        report_warn(out,
                    "the MILP stopped at its --time-limit, so its plan may not be its optimum");
}

static void add_tables(const provision_result *r, report *out)
{
    report_table *table = report_add_table(out, "shares", "Plan", share_columns);
    for (size_t n = 0; n < r->plan.count; n++) {
        const provision_share *s = &r->plan.items[n];
        REPORT_ROW(table, {.text = s->class_name}, {.text = s->site}, {s->share},
                   {r->share_usage[n].load_bps},
                   {.text = r->sites->items[r->share_sites[n]].parent},
                   {r->settings->partitioned ? floor(r->share_usage[n].cached_bytes) : NAN},
                   {s->margin_bps}, {s->peak_bps});
    }
    table = report_add_table(out, "clusters", "Metro level", cluster_columns);
    for (size_t n = 0; n < r->cluster_plan.count; n++) {
        const provision_share *s = &r->cluster_plan.items[n];
        REPORT_ROW(table, {.text = s->class_name}, {.text = s->site}, {s->share});
    }
    table = report_add_table(out, "classes", "Classes", class_columns);
    for (const provision_class_result *c = r->classes; c < r->classes + r->class_count; c++) {
        provision_usage u = c->usage;
        REPORT_ROW(table, {.text = c->name}, {u.load_bps}, {(double)c->site_count},
                   {u.cached_bytes}, {hit_rate(u.miss_rps, u.load_rps)},
                   {hit_rate(u.load_bps - u.hit_bps, u.load_bps)},
                   {r->has_today ? hit_rate(c->today_miss_bps / c->fetch_ratio, u.load_bps) : NAN},
                   {traffic_share(c->miss_limit_bps, u.load_bps)}, {u.miss_bps});
    }
    table = report_add_table(out, "sites", "Sites", site_columns);
    for (size_t i = 0; i < r->sites->count; i++) {
        const provision_site *site = &r->sites->items[i];
        const provision_site_result *s = &r->by_site[i];
        provision_usage u = s->usage;
        REPORT_ROW(table, {.text = site->name}, {.text = site->parent}, {site->cache_bytes},
                   {site->capacity_bps}, {u.load_bps}, {s->margin_bps},
                   {traffic_share(u.load_bps, site->capacity_bps)},
                   {traffic_share(s->peak_bps, site->capacity_bps)},
                   {s->peak_bps > PROVISION_OVER_CAPACITY * site->capacity_bps}, {s->peak_bps},
                   {s->peak_margin_bps}, {s->eviction_age_s}, {hit_rate(u.miss_rps, u.load_rps)},
                   {hit_rate(u.load_bps - u.hit_bps, u.load_bps)}, {u.miss_bps});
    }
    table = report_add_table(out, "moves", "Moves", move_columns);
    for (size_t n = 0; n < r->move_count; n++) {
        const provision_move *m = &r->moves[n];
        REPORT_ROW(table, {.text = m->class_name}, {.text = m->from}, {.text = m->to}, {m->share},
                   {m->load_bps}, {m->refill_bytes});
    }
}

static void add_standing_sites(const provision_result *r, report *out)
{
    report_table *table = report_add_table(out, "standing_sites", NULL, standing_columns);
    for (size_t i = 0; i < r->sites->count; i++) {
        const provision_site *site = &r->sites->items[i];
        provision_site_load l = r->standing_by_site[i];
        REPORT_ROW(table, {.text = site->name}, {l.load_bps},
                   {traffic_share(l.load_bps, site->capacity_bps)},
                   {traffic_share(l.peak_bps, site->capacity_bps)},
                   {l.peak_bps > PROVISION_OVER_CAPACITY * site->capacity_bps});
    }
}

/* Returns the share of the other assignment's midgress that the plan saves. */
static double compare(const provision_result *r, report_table *table, const char *name,
                      const provision_score *other)
{
    double saving = traffic_share(other->midgress_bps - r->score.midgress_bps, other->midgress_bps);
    REPORT_ROW(table, {.text = name}, {other->midgress_bps}, {other->midgress_bps / r->load_bps},
               {other == &r->score ? NAN : saving}, {other->feasible});
    return isfinite(saving) ? saving : 0;
}

static void add_comparison(const provision_result *r, report *out)
{
    report_table *table = report_add_table(out, "comparison", "Midgress", comparison_columns);
    compare(r, table, "plan", &r->score);
    if (r->has_today)
        compare(r, table, "today", &r->today_score);
    double on_baseline = compare(r, table, "baseline", &r->baseline_score);
    double on_even = compare(r, table, "even", &r->even_score);
    report_advise(out,
                  "The plan's midgress is %s, a miss rate of %.2f%%: %.1f%% %s than baseline fit's "
                  "and %.1f%% %s than an even spread's.",
                  units_bps(r->score.midgress_bps).text, 100 * r->score.midgress_bps / r->load_bps,
                  100 * fabs(on_baseline), on_baseline < 0 ? "more" : "less", 100 * fabs(on_even),
                  on_even < 0 ? "more" : "less");
    if (on_even < 0 && !r->even_score.feasible)
        report_advise(out, "An even spread does not keep the rules.");
}

static void add_bounds(const provision_result *r, report *out)
{
    double gap = r->cost_bps > 0 ? traffic_share(r->cost_bps, r->lower_bound_bps) - 1 : 0;
    report_set(out, "cost_bps", json_of_number(round(r->cost_bps)));
    report_set(out, "search_cost_bps", json_of_number(round(r->search_cost_bps)));
    report_set(out, "lower_bound_bps", json_of_number(floor(r->lower_bound_bps)));
    report_set(out, "pooled_bound_bps", json_of_number(floor(r->pooled_bound_bps)));
    report_set(out, "gap", json_of_number(round(gap * 1e6) / 1e6));
    if (isfinite(gap))
        report_advise(out, "%s is within %.2f%% of the lower bound of %s.",
                      r->score.refill_bytes > 0 ? "With its refill it" : "It", 100 * gap,
                      units_bps(r->lower_bound_bps).text);
}

static void advise_on_moves(const provision_result *r, report *out)
{
    double saved_bps = r->today_score.midgress_bps - r->score.midgress_bps;
    if (!r->today_score.feasible)
        report_advise(out, "Today's plan breaks a rule: %s.", r->today_score.broken);
    if (!r->move_count) {
        report_advise(out, "Keep today's plan: no move that is allowed would pay.");
        return;
    }
    report_advise(out, "Make %zu move%s, of %.1f%% of the traffic, at the cost of a %s refill.",
                  r->move_count, r->move_count == 1 ? "" : "s",
                  100 * r->score.moved_bps / r->load_bps, units_bytes(r->score.refill_bytes).text);
    if (saved_bps > 0)
        report_advise(out, "That saves %s, and pays back in %s.", units_bps(saved_bps).text,
                      units_duration(8 * r->score.refill_bytes / saved_bps).text);
}

static void advise_on_peak(const provision_result *r, report *out)
{
    const char *fullest = NULL;
    double most = PROVISION_OVER_CAPACITY;
    for (size_t i = 0; i < r->sites->count; i++) {
        double peak = traffic_share(r->by_site[i].peak_bps, r->sites->items[i].capacity_bps);
        if (peak > most) {
            most = peak;
            fullest = r->sites->items[i].name;
        }
    }
    if (fullest)
        report_advise(
            out,
            "In its busiest hour %s would be at %.0f%% of its capacity; --peak plans for that.",
            fullest, 100 * most);
}

char *report_overloads(const provision_sites *sites, const double *load_bps)
{
    enum { MOST_NAMED = 8 };
    buffer list = {0};
    size_t count = 0;
    for (size_t i = 0; i < sites->count; i++) {
        const provision_site *s = &sites->items[i];
        if (load_bps[i] > PROVISION_OVER_CAPACITY * s->capacity_bps && count++ < MOST_NAMED)
            buffer_printf(&list, "%s%.80s at %.0f%%", list.length ? ", " : "", s->name,
                          fmax(101, 100 * load_bps[i] / s->capacity_bps));
    }
    if (count > MOST_NAMED)
        buffer_printf(&list, " and %zu more", count - MOST_NAMED);
    return list.data;
}

static void warn_of_overloads(const provision_result *r, report *out)
{
    AUTO_FREE double *peaks = mem_array(r->sites->count, sizeof *peaks),
                     *with_margins = mem_array(r->sites->count, sizeof *with_margins);
    bool lacks_margins = false;
    for (size_t i = 0; i < r->sites->count; i++) {
        const provision_site_result *s = &r->by_site[i];
        peaks[i] = s->peak_bps;
        with_margins[i] =
            r->fits_peak ? s->peak_bps + s->peak_margin_bps : s->usage.load_bps + s->margin_bps;
        lacks_margins |= isnan(s->margin_bps);
    }
    AUTO_FREE char *at_peak = report_overloads(r->sites, peaks),
                   *with_margin = report_overloads(r->sites, with_margins);
    if (at_peak)
        report_warn(out, "over capacity in the busiest hour: %s. %s", at_peak,
                    r->settings->fit_peak ? "Add capacity, or relax a rule"
                                          : "Plan with --fit-peak");
    if (with_margin)
        report_warn(out,
                    "hot objects may put a site over its capacity: with its margin, %s. Give "
                    "`route` a recent log, so that it spreads them, or %s",
                    with_margin, r->settings->headroom ? "add capacity" : "plan with --headroom");
    if (lacks_margins)
        notes_put(report_notes(out), r->settings->headroom,
                  "Some margins are not known%s. They need shares by hash, no --behind, and "
                  "snapshots that have a count sketch, which version 0.1.0 did not write.",
                  r->settings->headroom ? ", and no room is left for those" : "");
}

static void add_failures(const provision_result *r, report *out)
{
    report_table *table = report_add_table(out, "failures", "Failures", failure_columns);
    const provision_failure *worst = r->failures;
    for (const provision_failure *f = r->failures; f < r->failures + r->failure_count; f++) {
        double served_bps = r->load_bps - f->unserved_bps;
        REPORT_ROW(table, {.text = f->name}, {f->load_bps}, {f->classes}, {f->sole_classes},
                   {f->unserved_bps}, {f->spare_bps}, {f->midgress_bps},
                   {served_bps > 1e-6 * f->load_bps ? f->midgress_bps / served_bps : NAN},
                   {f->refill_bytes});
        worst = f->unserved_bps > worst->unserved_bps ? f : worst;
    }
    if (r->sites->count > 1 && worst->unserved_bps > 1e-4 * r->load_bps)
        report_advise(out, "If %s fails, %s has nowhere to go.", worst->name,
                      units_bps(worst->unserved_bps).text);
}

void report_provision(const provision_result *r, report *out)
{
    add_summary(r, out);
    add_tables(r, out);
    if (r->standing_by_site)
        add_standing_sites(r, out);
    add_comparison(r, out);
    add_bounds(r, out);
    if (r->has_today)
        advise_on_moves(r, out);
    advise_on_peak(r, out);
    warn_of_overloads(r, out);
    add_failures(r, out);
}
