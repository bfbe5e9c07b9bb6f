/* The report on a plan. Every figure is the fine model's, but for the bound. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "collector/plan/provision/instance.h"
#include "core/base/mem.h"
#include "core/base/random.h"
#include "core/base/units.h"

enum { BASELINE_RUNS = 100, FEW_BASELINE_RUNS = 10, MANY_PAIRS = 5000 };

static const char *const method_names[] = {"best", "local", "baseline", "milp"};

static const report_column share_columns[] = {
    {"class", "class", REPORT_TEXT},
    {"site", "site", REPORT_TEXT},
    {"share", "share", REPORT_RATE},
    {"load_bps", "load", REPORT_BPS},
    {"parent", "cluster", REPORT_TEXT},
    {"partition_bytes", "partition", REPORT_BYTES},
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
    {"utilization", "of capacity", REPORT_RATE},
    {"peak_utilization", "at its peak", REPORT_RATE},
    {"eviction_age_s", "eviction age", REPORT_SECONDS},
    {"request_hit_rate", "request hits", REPORT_RATE},
    {"byte_hit_rate", "byte hits", REPORT_RATE},
    {"midgress_bps", "midgress", REPORT_BPS},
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

typedef struct {
    const prov_instance *in;
    const prov_problem *p;
    const prov_solution *solution;
    report *out;
    size_t *order;          /* the classes, as the plan lists them */
    prov_use *uses;         /* by pair */
    double *ages_s;         /* by site */
    double *today_miss_bps; /* by class */
    prov_score today;
} scene;

static double ratio(double part, double whole)
{
    return whole > 0 ? part / whole : NAN;
}

static double hit_rate(double missed, double load)
{
    return load > 0 ? fmax(0, 1 - missed / load) : NAN;
}

static void run_sites(scene *s)
{
    const prov_problem *p = s->p;
    prov_part *parts = mem_array(p->class_count, sizeof *parts);
    prov_use *uses = mem_array(p->class_count, sizeof *uses);
    for (size_t i = 0; i < p->site_count; i++) {
        size_t count = prov_parts_of(p, s->solution->shares, i, parts);
        s->ages_s[i] = prov_site_run(p, PROV_FINE, i, parts, count, uses);
        for (size_t k = 0; k < count; k++)
            s->uses[parts[k].class_index * p->site_count + i] = uses[k];
    }
    free(parts);
    free(uses);
}

static void show_shares(const scene *s)
{
    const prov_problem *p = s->p;
    report_table *table = report_add_table(s->out, "shares", "Plan", share_columns);
    for (size_t n = 0; n < p->class_count; n++) {
        const prov_class *c = &p->classes[s->order[n]];
        for (size_t i = 0, at = s->order[n] * p->site_count; i < p->site_count; i++, at++) {
            double share = s->solution->shares[at];
            if (share > PROV_SPECK)
                REPORT_ROW(table, {.text = c->name}, {.text = p->sites[i].name}, {share},
                           {share * c->load_bps}, {.text = p->sites[i].parent},
                           {p->partitioned ? floor(s->uses[at].bytes) : NAN});
        }
    }
}

static void show_clusters(const scene *s)
{
    const prov_problem *p = s->p;
    report_table *table = report_add_table(s->out, "clusters", "Metro level", cluster_columns);
    if (!prov_has_levels(p))
        return;
    prov_problem *metro = prov_metro_problem(p);
    double *held = mem_array(p->domain_count, sizeof *held);
    for (size_t n = 0; n < p->class_count; n++) {
        memset(held, 0, p->domain_count * sizeof *held);
        for (size_t i = 0; i < p->site_count; i++)
            held[p->sites[i].domain] += s->solution->shares[s->order[n] * p->site_count + i];
        for (size_t d = 0; d < p->domain_count; d++)
            if (held[d] > PROV_SPECK)
                REPORT_ROW(table, {.text = p->classes[s->order[n]].name},
                           {.text = metro->sites[d].name}, {held[d]});
    }
    free(held);
    prov_problem_free(metro);
}

static void show_classes(const scene *s)
{
    const prov_problem *p = s->p;
    report_table *table = report_add_table(s->out, "classes", "Classes", class_columns);
    for (size_t n = 0; n < p->class_count; n++) {
        size_t j = s->order[n];
        const prov_class *c = &p->classes[j];
        prov_use sum = {0};
        double sites = 0;
        for (size_t at = j * p->site_count; at < (j + 1) * p->site_count; at++) {
            sites += s->solution->shares[at] > PROV_SPECK;
            sum.bytes += s->uses[at].bytes;
            sum.miss_bps += s->uses[at].miss_bps;
            sum.miss_rps += s->uses[at].miss_rps;
        }
        REPORT_ROW(table, {.text = c->name}, {c->load_bps}, {sites}, {sum.bytes},
                   {hit_rate(sum.miss_rps, c->load_rps)}, {hit_rate(sum.miss_bps, c->load_bps)},
                   {p->has_today ? hit_rate(s->today_miss_bps[j], c->load_bps) : NAN},
                   {ratio(c->miss_limit_bps, c->load_bps)}, {sum.miss_bps});
    }
}

/* Returns the site that is fullest in its busiest hour, and how full in `*most`. */
static size_t show_sites(const scene *s, double *most)
{
    const prov_problem *p = s->p;
    report_table *table = report_add_table(s->out, "sites", "Sites", site_columns);
    prov_problem hourly = *p;
    hourly.demand_bps = s->in->hourly_bps;
    hourly.hour_count = s->in->hour_count;
    size_t fullest = 0;
    *most = 0;
    for (size_t i = 0; i < p->site_count; i++) {
        const provision_site *site = &s->in->request->sites->items[i];
        prov_use load = {0}, missed = {0};
        for (size_t j = 0, at = i; j < p->class_count; j++, at += p->site_count) {
            load.miss_bps += s->solution->shares[at] * p->classes[j].load_bps;
            load.miss_rps += s->solution->shares[at] * p->classes[j].load_rps;
            missed.miss_bps += s->uses[at].miss_bps;
            missed.miss_rps += s->uses[at].miss_rps;
        }
        double peak =
            ratio(prov_site_load_bps(&hourly, s->solution->shares, i), site->capacity_bps);
        REPORT_ROW(table, {.text = site->name}, {.text = site->parent}, {site->cache_bytes},
                   {site->capacity_bps}, {load.miss_bps},
                   {ratio(load.miss_bps, site->capacity_bps)}, {peak}, {s->ages_s[i]},
                   {hit_rate(missed.miss_rps, load.miss_rps)},
                   {hit_rate(missed.miss_bps, load.miss_bps)}, {missed.miss_bps});
        if (peak > *most) {
            *most = peak;
            fullest = i;
        }
    }
    return fullest;
}

static size_t show_moves(const scene *s, const provision_plan *plan)
{
    const prov_problem *p = s->p;
    report_table *table = report_add_table(s->out, "moves", "Moves", move_columns);
    if (!p->has_today)
        return 0;
    size_t count;
    provision_plan *today = prov_plan_of_shares(p, p->today);
    provision_move *moves = provision_plan_moves(today, plan, &count);
    for (size_t n = 0; n < count; n++) {
        const provision_move *m = &moves[n];
        const prov_class *c = &p->classes[prov_find_class(p, m->class_name)];
        REPORT_ROW(table, {.text = m->class_name}, {.text = m->from}, {.text = m->to}, {m->share},
                   {m->share * c->load_bps}, {m->from ? m->share * c->refill_bytes : NAN});
    }
    free(moves);
    provision_plan_free(today);
    return count;
}

/* The mean over many rings, as the paper reports it. It is marked as broken if any run is. */
static prov_score mean_baseline(const prov_problem *p, uint64_t seed)
{
    int runs = p->class_count * p->site_count > MANY_PAIRS ? FEW_BASELINE_RUNS : BASELINE_RUNS;
    prov_score mean = {0};
    for (int run = 0; run < runs; run++) {
        double *shares = prov_baseline_fit(p, random_next(&seed));
        prov_score score = prov_assess(p, PROV_FINE, shares, NULL);
        mean.midgress_bps += score.midgress_bps / runs;
        mean.broken = mean.broken ? mean.broken : score.broken;
        free(shares);
    }
    return mean;
}

/* Returns the part of the rival's midgress that the plan saves. */
static double compare(const scene *s, report_table *table, const char *name, prov_score rival)
{
    double saving = ratio(rival.midgress_bps - s->solution->score.midgress_bps, rival.midgress_bps);
    REPORT_ROW(table, {.text = name}, {rival.midgress_bps},
               {rival.midgress_bps / prov_load_bps(s->p)}, {strcmp(name, "plan") ? saving : NAN},
               {!rival.broken});
    return isfinite(saving) ? saving : 0;
}

static void show_comparison(const scene *s)
{
    const prov_problem *p = s->p;
    report_table *table = report_add_table(s->out, "comparison", "Midgress", comparison_columns);
    double *even = prov_even_spread(p), midgress_bps = s->solution->score.midgress_bps;
    compare(s, table, "plan", s->solution->score);
    if (p->has_today)
        compare(s, table, "today", s->today);
    double on_baseline =
        compare(s, table, "baseline", mean_baseline(p, (uint64_t)s->in->request->settings->seed));
    double on_even = compare(s, table, "even", prov_assess(p, PROV_FINE, even, NULL));
    report_advise(s->out,
                  "The plan's midgress is %s, a miss rate of %.2f%%: %.1f%% %s than baseline fit's "
                  "and %.1f%% %s than an even spread's.",
                  units_bps(midgress_bps).text, 100 * midgress_bps / prov_load_bps(p),
                  100 * fabs(on_baseline), on_baseline < 0 ? "more" : "less", 100 * fabs(on_even),
                  on_even < 0 ? "more" : "less");
    free(even);
}

/* The bound is proven in the search model, which may read the plan a little differently from the
 * report. Each difference counts against the plan: a miss-rate limit that it seems just over is
 * widened, and the bound is lowered by as much as the reported cost is lower. */
static void show_bound(const scene *s)
{
    prov_problem *p = prov_problem_copy(s->p);
    double *miss_bps = mem_array(p->class_count, sizeof *miss_bps);
    double search_bps = prov_assess(p, PROV_SEARCH, s->solution->shares, miss_bps).cost_bps;
    double cost_bps = s->solution->score.cost_bps, bound_bps = cost_bps;
    double pooled_bps = fmin(prov_pooled_bound(p), cost_bps);
    for (size_t j = 0; j < p->class_count; j++)
        p->classes[j].miss_limit_bps = fmax(p->classes[j].miss_limit_bps, miss_bps[j]);
    if (p->site_count > 1 && search_bps > 0) {
        bound_bps = fmin(prov_lower_bound(p, search_bps), search_bps);
        bound_bps = fmax(bound_bps * fmin(1, cost_bps / search_bps), pooled_bps);
    }
    double gap = cost_bps > 0 ? ratio(cost_bps, bound_bps) - 1 : 0;
    report_set(s->out, "cost_bps", report_number(round(cost_bps)));
    report_set(s->out, "search_cost_bps", report_number(round(search_bps)));
    report_set(s->out, "lower_bound_bps", report_number(floor(bound_bps)));
    report_set(s->out, "pooled_bound_bps", report_number(floor(pooled_bps)));
    report_set(s->out, "gap", report_number(round(gap * 1e6) / 1e6));
    if (isfinite(gap))
        report_advise(s->out, "%s is within %.2f%% of the lower bound of %s.",
                      s->solution->score.refill_bytes > 0 ? "With its refill it" : "It", 100 * gap,
                      units_bps(bound_bps).text);
    free(miss_bps);
    prov_problem_free(p);
}

static void advise_on_moves(const scene *s, size_t count)
{
    const prov_score *score = &s->solution->score;
    double saved_bps = s->today.midgress_bps - score->midgress_bps;
    if (s->today.broken) {
        char breach[512];
        prov_describe_breach(s->p, &s->today, breach, sizeof breach);
        report_advise(s->out, "Today's plan breaks a rule: %s.", breach);
    }
    if (!count) {
        report_advise(s->out, "Keep today's plan: no move that is allowed would pay.");
        return;
    }
    report_advise(s->out, "Make %zu move%s, of %.1f%% of the traffic, at the cost of a %s refill.",
                  count, count == 1 ? "" : "s", 100 * score->moved_bps / prov_load_bps(s->p),
                  units_bytes(score->refill_bytes).text);
    if (saved_bps > 0)
        report_advise(s->out, "That saves %s, and pays back in %s.", units_bps(saved_bps).text,
                      units_duration(8 * score->refill_bytes / saved_bps).text);
}

static void show_summary(const scene *s)
{
    const provision_settings *settings = s->in->request->settings;
    const prov_score *score = &s->solution->score;
    double load_bps = prov_load_bps(s->p);
    bool by_users = settings->split == PROVISION_BY_USERS;
    report_set(s->out, "method", report_text(method_names[settings->method]));
    report_set(s->out, "split", report_text(by_users ? "users" : "hash"));
    report_set(s->out, "partitioned", json_boolean(settings->partitioned));
    report_set(s->out, "peak", json_boolean(settings->peak));
    report_set(s->out, "peak_hour", report_number(s->in->peak_start_s));
    report_set(s->out, "load_bps", report_number(round(load_bps)));
    report_set(s->out, "midgress_bps", report_number(round(score->midgress_bps)));
    report_set(s->out, "miss_rate",
               report_number(round(1e6 * score->midgress_bps / load_bps) / 1e6));
    report_set(s->out, "moved_bps", report_number(round(score->moved_bps)));
    report_set(s->out, "refill_bytes", report_number(round(score->refill_bytes)));
    report_set(s->out, "milp_finished",
               s->solution->milp_ran ? json_boolean(s->solution->milp_finished) : json_null());
    report_note(s->out, "Classes: %zu. Sites: %zu. Load: %s, %s%s. Shares are %s.",
                s->p->class_count, s->p->site_count, units_bps(load_bps).text,
                settings->peak ? "in the busiest hour, from " : "the mean",
                settings->peak ? units_time(s->in->peak_start_s).text : "",
                by_users ? "of each class's users" : "by URL hash");
    if (by_users)
        report_warn(s->out,
                    "--split users follows the midgress paper's Eq. 4, in which fewer users "
                    "only slow a class down. A real share of the users also finds less of "
                    "what it wants in the cache, so split classes will miss more than shown");
    if (s->solution->milp_ran && !s->solution->milp_finished)
        report_warn(s->out,
                    "the MILP stopped at its --time-limit, so its plan may not be its optimum");
}

void prov_present(const prov_instance *in, const prov_solution *solution,
                  const provision_plan *plan, report *out)
{
    const prov_problem *p = in->problem;
    scene s = {in,
               p,
               solution,
               out,
               mem_array(p->class_count, sizeof *s.order),
               mem_array(p->class_count * p->site_count, sizeof *s.uses),
               mem_array(p->site_count, sizeof *s.ages_s),
               mem_array(p->class_count, sizeof *s.today_miss_bps)};
    for (size_t n = 0, count = 0; n < plan->count; n++)
        if (!n || strcmp(plan->items[n].class_name, plan->items[n - 1].class_name) != 0)
            s.order[count++] = prov_find_class(p, plan->items[n].class_name);
    if (p->has_today) {
        double *today = prov_shares_completed(p, p->today);
        s.today = prov_assess(p, PROV_FINE, today, s.today_miss_bps);
        free(today);
    }
    run_sites(&s);
    show_summary(&s);
    show_shares(&s);
    show_clusters(&s);
    show_classes(&s);
    double peak;
    size_t fullest = show_sites(&s, &peak), moves = show_moves(&s, plan);
    show_comparison(&s);
    show_bound(&s);
    if (p->has_today)
        advise_on_moves(&s, moves);
    if (peak > 1.001)
        report_advise(out,
                      "In its busiest hour %s would be at %.0f%% of its capacity; --peak plans "
                      "for that.",
                      p->sites[fullest].name, 100 * peak);
    prov_present_failures(p, solution, out);
    free(s.order);
    free(s.uses);
    free(s.ages_s);
    free(s.today_miss_bps);
}
