/* A placement as tables, a plot and advice. */
#include <math.h>
#include <stdlib.h>

#include "collector/plan/place/study.h"
#include "core/base/mem.h"
#include "core/base/units.h"

/* A terminal gets no longer table of pairs or sources than this. */
enum { SHOWN_ROWS = 40, LARGEST_ROWS = 20 };

/* Some pairs under some plan. */
typedef struct {
    double pairs, cached_pairs;
    place_flow traffic;
    double cached_bps, hit_bps, load_bps, disk_bytes;
    double backbone_usd, transit_usd, saving_usd; /* the first two are what is left to pay */
} total;

static void add_pair(const place_study *s, size_t index, size_t size, total *t)
{
    const place_pair *pair = &s->problem->pairs[index];
    place_flow left = pair->traffic;
    t->pairs++;
    place_flow_add(&t->traffic, pair->traffic, 1);
    if (size) {
        const place_size *chosen = place_size_of(s->problem, pair, size);
        place_flow_add(&left, pair->hits, -chosen->share);
        t->cached_pairs++;
        t->cached_bps += pair->traffic.bps;
        t->hit_bps += chosen->share * pair->hits.bps;
        t->load_bps += pair->load_bps;
        t->disk_bytes += chosen->disk_bytes;
        t->saving_usd += place_saving_usd(s->problem, pair, size, &s->prices);
    }
    t->backbone_usd += place_flow_usd((place_flow){.bps_miles = left.bps_miles}, &s->prices);
    t->transit_usd += place_flow_usd((place_flow){.transit_bps = left.transit_bps}, &s->prices);
}

/* `plan` is NULL for no caches. */
static total total_of(const place_study *s, const place_plan *plan)
{
    total t = {0};
    for (size_t i = 0; i < s->problem->pair_count; i++)
        add_pair(s, i, plan ? plan->sizes[i] : 0, &t);
    return t;
}

static double ratio(double part, double whole)
{
    return whole > 0 ? part / whole : NAN;
}

static double air_miles(const total *t)
{
    return ratio(t->traffic.bps_miles, t->traffic.bps);
}

#define PAIR_COLUMNS                                                                    \
    {"pop", "POP", REPORT_TEXT}, {"source", "source", REPORT_TEXT},                     \
        {"load_bps", "load", REPORT_BPS}, {"byte_hit_rate", "byte hits", REPORT_RATE},  \
        {"disk_bytes", "disk", REPORT_BYTES}, {"air_miles", "air miles", REPORT_COUNT}, \
    {                                                                                   \
        "saving_usd", "saves", REPORT_USD                                               \
    }
static const report_column pair_columns[] = {PAIR_COLUMNS, {NULL}};
static const report_column flagged_columns[] = {
    PAIR_COLUMNS, {"cached", "cached", REPORT_FLAG}, {NULL}};

/* A pair that is not cached shows what its largest size would do. */
static void add_pair_row(const place_study *s, size_t index, bool flagged, report_table *table)
{
    const place_pair *pair = &s->problem->pairs[index];
    size_t size = s->plan.sizes[index];
    total t = {0};
    add_pair(s, index, size ? size : pair->size_count, &t);
    const report_cell cells[] = {{.text = s->problem->pops->names.items[pair->pop]},
                                 {.text = s->problem->sources.items[pair->source]},
                                 {t.traffic.bps},
                                 {ratio(t.hit_bps, t.traffic.bps)},
                                 {t.disk_bytes},
                                 {air_miles(&t)},
                                 {t.saving_usd},
                                 {size > 0}};
    report_add_cells(table, cells, COUNT_OF(cells) - !flagged);
}

typedef struct {
    double key;
    size_t index;
} ranked;

static int by_falling_key(const void *left, const void *right)
{
    const ranked *a = left, *b = right;
    return a->key != b->key ? COMPARE(b->key, a->key) : COMPARE(a->index, b->index);
}

static void add_placement(const place_study *s, bool asked, report *out)
{
    (void)asked;
    ranked *cached = NULL;
    size_t count = 0;
    for (size_t i = 0; i < s->problem->pair_count; i++)
        if (s->plan.sizes[i])
            *MEM_PUSH(cached, count) = (ranked){
                place_saving_usd(s->problem, &s->problem->pairs[i], s->plan.sizes[i], &s->prices),
                i};
    report_table *table = report_add_table(
        out, "placement", count <= SHOWN_ROWS ? "What to cache" : NULL, pair_columns);
    for (size_t i = 0; i < count; i++)
        add_pair_row(s, cached[i].index, false, table);
    table = report_add_table(
        out, "largest", count <= SHOWN_ROWS ? NULL : "The pairs that save most (--csv lists all)",
        pair_columns);
    mem_sort(cached, count, sizeof *cached, by_falling_key);
    for (size_t i = 0; i < count && i < LARGEST_ROWS; i++)
        add_pair_row(s, cached[i].index, false, table);
    free(cached);
}

static void add_all_pairs(const place_study *s, bool asked, report *out)
{
    if (!asked && !s->settings->all_pairs)
        return;
    report_table *table = report_add_table(out, "pairs", "Every pair", flagged_columns);
    for (size_t i = 0; i < s->problem->pair_count; i++)
        add_pair_row(s, i, true, table);
}

static void add_pops(const place_study *s, bool asked, report *out)
{
    (void)asked;
    static const report_column columns[] = {
        {"pop", "POP", REPORT_TEXT},
        {"servers", "servers", REPORT_COUNT},
        {"bound_by", "bound by", REPORT_TEXT},
        {"cached_sources", "sources", REPORT_COUNT},
        {"load_bps", "load", REPORT_BPS},
        {"coverage", "coverage", REPORT_RATE},
        {"server_load_bps", NULL, REPORT_BPS},
        {"hit_bps", "hits", REPORT_BPS},
        {"disk_bytes", "disk", REPORT_BYTES},
        {"air_miles", "air miles", REPORT_COUNT},
        {"net_benefit_usd", "net benefit", REPORT_USD},
        {NULL},
    };
    const text_list *names = &s->problem->pops->names;
    total *totals = mem_array(names->count, sizeof *totals);
    for (size_t i = 0; i < s->problem->pair_count; i++)
        add_pair(s, i, s->plan.sizes[i], &totals[s->problem->pairs[i].pop]);
    report_table *table = report_add_table(out, "pops", "At each POP", columns);
    for (size_t pop = 0; pop < names->count; pop++) {
        const total *t = &totals[pop];
        double servers = s->plan.servers[pop];
        bool by_disk = t->disk_bytes / s->prices.server_bytes > t->load_bps / s->prices.server_bps;
        REPORT_ROW(table, {.text = names->items[pop]}, {servers},
                   {.text = !servers  ? NULL
                            : by_disk ? "disk"
                                      : "throughput"},
                   {t->cached_pairs}, {t->traffic.bps}, {ratio(t->cached_bps, t->traffic.bps)},
                   {t->load_bps}, {t->hit_bps}, {t->disk_bytes}, {air_miles(t)},
                   {t->saving_usd - servers * s->prices.server_usd});
    }
    free(totals);
}

static void add_sources(const place_study *s, bool asked, report *out)
{
    static const report_column columns[] = {
        {"source", "source", REPORT_TEXT},
        {"cached_pops", "POPs", REPORT_COUNT},
        {"load_bps", "load", REPORT_BPS},
        {"coverage", "coverage", REPORT_RATE},
        {"air_miles", "air miles", REPORT_COUNT},
        {"saving_usd", "saves", REPORT_USD},
        {NULL},
    };
    const text_list *names = &s->problem->sources;
    total *totals = mem_array(names->count, sizeof *totals);
    for (size_t i = 0; i < s->problem->pair_count; i++)
        add_pair(s, i, s->plan.sizes[i], &totals[s->problem->pairs[i].source]);
    bool shown = asked || names->count <= LARGEST_ROWS;
    report_table *table = report_add_table(out, "sources", shown ? "Each source" : NULL, columns);
    for (const total *t = totals; t < totals + names->count; t++)
        REPORT_ROW(table, {.text = names->items[t - totals]}, {t->cached_pairs}, {t->traffic.bps},
                   {ratio(t->cached_bps, t->traffic.bps)}, {air_miles(t)}, {t->saving_usd});
    free(totals);
}

static void add_comparison(const place_study *s, bool asked, report *out)
{
    (void)asked;
    static const report_column columns[] = {
        {"plan", "plan", REPORT_TEXT},
        {"servers", "servers", REPORT_COUNT},
        {"coverage", "coverage", REPORT_RATE},
        {"backbone_usd", "backbone cost", REPORT_USD},
        {"transit_usd", "transit cost", REPORT_USD},
        {"server_usd", "server cost", REPORT_USD},
        {"net_benefit_usd", "net benefit", REPORT_USD},
        {"within_budget", NULL, REPORT_FLAG},
        {NULL},
    };
    const struct {
        const char *name;
        const place_plan *plan;
    } rivals[] = {
        {"exact", &s->plan}, {"greedy", &s->greedy}, {"everywhere", &s->everywhere}, {"nowhere"}};
    report_table *table = report_add_table(out, "comparison", "A month's costs", columns);
    for (size_t i = s->settings->method == PLACE_GREEDY; i < COUNT_OF(rivals); i++) {
        const place_plan *plan = rivals[i].plan;
        total t = total_of(s, plan);
        double servers = plan ? plan->server_count : 0;
        REPORT_ROW(table, {.text = rivals[i].name}, {servers}, {ratio(t.cached_bps, t.traffic.bps)},
                   {t.backbone_usd}, {t.transit_usd}, {servers * s->prices.server_usd},
                   {plan ? plan->net_usd : 0}, {servers <= s->prices.max_servers});
    }
}

static void add_curve(const place_study *s, bool asked, report *out)
{
    static const report_column columns[] = {
        {"servers", "servers", REPORT_COUNT},
        {"net_benefit_usd", "net benefit", REPORT_USD},
        {"bound_usd", "at most", REPORT_USD},
        {"greedy_usd", "greedy", REPORT_USD},
        {NULL},
    };
    report_table *table =
        report_add_table(out, "by_servers", asked ? "With each number of servers" : NULL, columns);
    for (const place_curve_point *p = s->curve; p < s->curve + s->curve_count; p++)
        REPORT_ROW(table, {p->servers}, {p->net_usd}, {p->bound_usd}, {p->greedy_usd});
    if (s->curve_count < 3)
        return;
    report_plot plot = {"Net benefit a month, by servers", REPORT_COUNT, REPORT_USD,
                        .names = {s->settings->method == PLACE_GREEDY ? "greedy" : "exact"}};
    const place_curve_point *p = s->curve;
    for (int i = 0; i < REPORT_PLOT_POINTS; i++) {
        plot.x[i] = round(s->everywhere.server_count * i / (REPORT_PLOT_POINTS - 1));
        while (p[1].servers < plot.x[i])
            p++;
        double along = (plot.x[i] - p->servers) / (p[1].servers - p->servers);
        plot.y[0][i] = p->net_usd + along * (p[1].net_usd - p->net_usd);
    }
    report_add_plot(out, &plot);
}

static void add_sweep(const place_study *s, bool asked, report *out)
{
    static const report_column columns[] = {
        {"price", "price of", REPORT_TEXT},
        {"price_usd", "at", REPORT_USD},
        {"servers", "servers", REPORT_COUNT},
        {"coverage", "coverage", REPORT_RATE},
        {"net_benefit_usd", "net benefit", REPORT_USD},
        {"bound_usd", NULL, REPORT_USD},
        {"everywhere_usd", "if everywhere", REPORT_USD},
        {NULL},
    };
    if (asked && !s->sweep_count)
        report_warn(out, "the sweep is empty. Ask for one, such as --sweep all");
    report_table *table = report_add_table(out, "sweep", "At other prices", columns);
    double all_bps = total_of(s, NULL).traffic.bps;
    for (const place_sweep_point *p = s->sweep; p < s->sweep + s->sweep_count; p++)
        REPORT_ROW(table, {.text = p->price}, {p->price_usd}, {p->servers},
                   {ratio(p->cached_bps, all_bps)}, {p->net_usd}, {p->bound_usd},
                   {p->everywhere_usd});
}

static double gap_of(const place_proof *proof)
{
    return proof->bound_usd <= proof->net_usd ? 0 : 1 - proof->net_usd / proof->bound_usd;
}

static json_t *cents(double usd)
{
    return report_number(round(usd * 100) / 100);
}

static void add_fields(const place_study *s, const total *t, report *out)
{
    static const char *const statuses[] = {"optimal", "within_tolerance", "time_limit",
                                           "memory_limit"};
    bool greedy = s->settings->method == PLACE_GREEDY;
    const place_prices *prices = &s->prices;
    report_set(out, "method", report_text(greedy ? "greedy" : "exact"));
    report_set(out, "status",
               report_text(greedy && !s->proof.status ? "heuristic" : statuses[s->proof.status]));
    report_set(out, "net_benefit_usd", cents(s->plan.net_usd));
    report_set(out, "bound_usd", cents(s->proof.bound_usd));
    report_set(out, "gap", report_number(gap_of(&s->proof)));
    report_set(out, "saving_usd", cents(t->saving_usd));
    report_set(out, "servers", report_number(s->plan.server_count));
    report_set(out, "coverage", report_number(ratio(t->cached_bps, t->traffic.bps)));
    report_set(out, "prices",
               json_pack("{so so so so so so}", "backbone_usd", report_number(prices->backbone_usd),
                         "transit_usd", report_number(prices->transit_usd), "server_usd",
                         report_number(prices->server_usd), "server_bps",
                         report_number(prices->server_bps), "server_bytes",
                         report_number(prices->server_bytes), "max_servers",
                         report_number(isfinite(prices->max_servers) ? prices->max_servers : NAN)));
}

static units_text dollars(double usd)
{
    units_text out = units_count(fabs(usd));
    if (fabs(usd) < 100)
        snprintf(out.text, sizeof out.text, "%.2f", fabs(usd));
    return out;
}

static const char *plural(double count)
{
    return count == 1 ? "" : "s";
}

static void advise(const place_study *s, const total *t, report *out)
{
    double pops = 0, servers = s->plan.server_count, rival = s->everywhere.net_usd;
    for (size_t pop = 0; pop < s->problem->pops->names.count; pop++)
        pops += s->plan.servers[pop] > 0;
    if (t->cached_pairs > 0)
        report_advise(out,
                      "Cache %.0f%% of the traffic on %s server%s at %.0f POP%s, for a net benefit "
                      "of $%s a month.",
                      100 * t->cached_bps / t->traffic.bps, units_count(servers).text,
                      plural(servers), pops, plural(pops), dollars(s->plan.net_usd).text);
    else if (s->prices.max_servers < 1)
        report_advise(out, "Cache nothing: the budget buys no server.");
    else
        report_advise(out, "Cache nothing: no server was found to save its $%s a month.",
                      dollars(s->prices.server_usd).text);
    report_advise(out, "Caching everything would take %s server%s and %s $%s.",
                  units_count(s->everywhere.server_count).text, plural(s->everywhere.server_count),
                  rival < 0 ? "lose" : "gain", dollars(rival).text);
    bool cut_short = s->proof.status >= PLACE_TIME_LIMIT;
    if (s->settings->method == PLACE_GREEDY) {
        if (cut_short)
            report_warn(out, "the time limit cut the greedy short. Raise --time-limit");
    } else if (s->proof.status == PLACE_OPTIMAL) {
        report_advise(out, "This is the optimum.");
    } else {
        report_advise(out, "No plan gains more than $%s, a gap of %.2g%%.",
                      dollars(s->proof.bound_usd).text, 100 * gap_of(&s->proof));
        if (cut_short)
            report_warn(out, "the search reached its %s, with a gap of %.2g%% to the bound",
                        s->proof.status == PLACE_TIME_LIMIT ? "time limit" : "limit on memory",
                        100 * gap_of(&s->proof));
    }
}

void place_describe(const place_study *study, report *out)
{
    /* In the order of --table's choices. */
    static void (*const tables[])(const place_study *, bool asked, report *) = {
        add_placement, add_pops, add_sources, add_comparison, add_curve, add_sweep, add_all_pairs};
    total t = total_of(study, &study->plan);
    add_fields(study, &t, out);
    tables[study->settings->table](study, true, out);
    for (int i = 0; i < (int)COUNT_OF(tables); i++)
        if (i != study->settings->table)
            tables[i](study, false, out);
    advise(study, &t, out);
}
