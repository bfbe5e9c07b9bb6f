/* A placement as tables, a plot and advice. */
#include <math.h>
#include <stdlib.h>

#include "collector/report/planning/plans.h"
#include "collector/report/traffic.h"
#include "core/base/mem.h"

/* The most pairs, and the most sources or largest pairs, that a terminal is shown. */
enum { SHOWN_ROWS = 40, LARGEST_ROWS = 20 };

/* The choices of --table. */
enum { PLACEMENT, POPS, SOURCES, COMPARISON, BY_SERVERS, SWEEP, PAIRS, TABLES };

static void add_pair(const place_result *r, size_t index, size_t size, place_totals *t)
{
    place_totals_add(t, r->problem, &r->problem->pairs[index], size, &r->prices);
}

static double air_miles(const place_totals *t)
{
    return traffic_share(t->traffic.bps_miles, t->traffic.bps);
}

#define PAIR_COLUMNS                                                                    \
    {"pop", "POP", REPORT_TEXT}, {"source", "source", REPORT_TEXT},                     \
        {"load_bps", "load", REPORT_BPS}, {"byte_hit_rate", "byte hits", REPORT_RATE},  \
        {"disk_bytes", "disk", REPORT_BYTES}, {"air_miles", "air miles", REPORT_COUNT}, \
    {                                                                                   \
        "saving_usd", "saves", REPORT_USD                                               \
    }
static const report_column pair_columns[] = {
    PAIR_COLUMNS, {"origin_offload", NULL, REPORT_RATE}, {NULL}};
static const report_column flagged_columns[] = {
    PAIR_COLUMNS, {"cached", "cached", REPORT_FLAG}, {"origin_offload", NULL, REPORT_RATE}, {NULL}};

/* A pair that is not cached shows what its largest size would do. */
static void add_pair_row(const place_result *r, size_t index, bool flagged, report_table *table)
{
    const place_pair *pair = &r->problem->pairs[index];
    size_t size = r->plan.sizes[index];
    place_totals t = {0};
    add_pair(r, index, size ? size : pair->size_count, &t);
    double offload = traffic_share(t.saved_bps, t.traffic.bps);
    const report_cell cells[] = {{.text = r->problem->pops->names.items[pair->pop]},
                                 {.text = r->problem->sources.items[pair->source]},
                                 {t.traffic.bps},
                                 {traffic_share(t.hit_bps, t.traffic.bps)},
                                 {t.disk_bytes},
                                 {air_miles(&t)},
                                 {t.saving_usd},
                                 {flagged ? size > 0 : offload},
                                 {offload}};
    report_add_cells(table, cells, COUNT_OF(cells) - !flagged);
}

typedef struct {
    double key;
    size_t index;
} ranked;

COMPARATOR(by_falling_key, ranked, DESCENDING(key), ASCENDING(index));

static void add_placement(const place_result *r, report *out)
{
    ranked *cached = NULL;
    size_t count = 0;
    for (size_t i = 0; i < r->problem->pair_count; i++)
        if (r->plan.sizes[i])
            *MEM_PUSH(cached, count) = (ranked){
                place_saving_usd(r->problem, &r->problem->pairs[i], r->plan.sizes[i], &r->prices),
                i};
    report_table *table = report_add_table(
        out, "placement", count <= SHOWN_ROWS ? "What to cache" : NULL, pair_columns);
    for (size_t i = 0; i < count; i++)
        add_pair_row(r, cached[i].index, false, table);
    table = report_add_table(
        out, "largest", count <= SHOWN_ROWS ? NULL : "The pairs that save most (--csv lists all)",
        pair_columns);
    mem_sort(cached, count, sizeof *cached, by_falling_key);
    for (size_t i = 0; i < count && i < LARGEST_ROWS; i++)
        add_pair_row(r, cached[i].index, false, table);
    free(cached);
}

static void add_all_pairs(const place_result *r, report *out)
{
    if (r->settings->table != PAIRS && !r->settings->all_pairs)
        return;
    report_table *table = report_add_table(out, "pairs", "Every pair", flagged_columns);
    for (size_t i = 0; i < r->problem->pair_count; i++)
        add_pair_row(r, i, true, table);
}

static void add_pops(const place_result *r, report *out)
{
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
    const text_list *names = &r->problem->pops->names;
    place_totals *totals = mem_array(names->count, sizeof *totals);
    for (size_t i = 0; i < r->problem->pair_count; i++)
        add_pair(r, i, r->plan.sizes[i], &totals[r->problem->pairs[i].pop]);
    report_table *table = report_add_table(out, "pops", "At each POP", columns);
    for (size_t pop = 0; pop < names->count; pop++) {
        const place_totals *t = &totals[pop];
        double servers = r->plan.servers[pop];
        bool by_disk = t->disk_bytes / r->prices.server_bytes > t->load_bps / r->prices.server_bps;
        REPORT_ROW(table, {.text = names->items[pop]}, {servers},
                   {.text = !servers  ? NULL
                            : by_disk ? "disk"
                                      : "throughput"},
                   {t->cached_pairs}, {t->traffic.bps},
                   {traffic_share(t->cached_bps, t->traffic.bps)}, {t->load_bps}, {t->hit_bps},
                   {t->disk_bytes}, {air_miles(t)},
                   {t->saving_usd - servers * r->prices.server_usd});
    }
    free(totals);
}

static void add_sources(const place_result *r, report *out)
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
    const text_list *names = &r->problem->sources;
    place_totals *totals = mem_array(names->count, sizeof *totals);
    for (size_t i = 0; i < r->problem->pair_count; i++)
        add_pair(r, i, r->plan.sizes[i], &totals[r->problem->pairs[i].source]);
    bool shown = r->settings->table == SOURCES || names->count <= LARGEST_ROWS;
    report_table *table = report_add_table(out, "sources", shown ? "Each source" : NULL, columns);
    for (const place_totals *t = totals; t < totals + names->count; t++)
        REPORT_ROW(table, {.text = names->items[t - totals]}, {t->cached_pairs}, {t->traffic.bps},
                   {traffic_share(t->cached_bps, t->traffic.bps)}, {air_miles(t)}, {t->saving_usd});
    free(totals);
}

static void add_comparison(const place_result *r, report *out)
{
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
    } plans[] = {
        {"exact", &r->plan}, {"greedy", &r->greedy}, {"everywhere", &r->everywhere}, {"nowhere"}};
    report_table *table = report_add_table(out, "comparison", "A month's costs", columns);
    for (size_t i = r->settings->method == PLACE_GREEDY; i < COUNT_OF(plans); i++) {
        const place_plan *plan = plans[i].plan;
        place_totals t = place_totals_of(r->problem, &r->prices, plan);
        double servers = plan ? plan->server_count : 0;
        REPORT_ROW(table, {.text = plans[i].name}, {servers},
                   {traffic_share(t.cached_bps, t.traffic.bps)}, {t.backbone_usd}, {t.transit_usd},
                   {servers * r->prices.server_usd}, {plan ? plan->net_usd : 0},
                   {servers <= r->prices.max_servers});
    }
}

static void add_curve(const place_result *r, report *out)
{
    static const report_column columns[] = {
        {"servers", "servers", REPORT_COUNT},
        {"net_benefit_usd", "net benefit", REPORT_USD},
        {"bound_usd", "at most", REPORT_USD},
        {"greedy_usd", "greedy", REPORT_USD},
        {NULL},
    };
    report_table *table = report_add_table(
        out, "by_servers", r->settings->table == BY_SERVERS ? "With each number of servers" : NULL,
        columns);
    for (const place_curve_point *p = r->curve; p < r->curve + r->curve_count; p++)
        REPORT_ROW(table, {p->servers}, {p->net_usd}, {p->bound_usd}, {p->greedy_usd});
    if (r->curve_count < 3)
        return;
    report_plot plot = {"Net benefit a month, by servers", REPORT_COUNT, REPORT_USD,
                        .names = {r->settings->method == PLACE_GREEDY ? "greedy" : "exact"}};
    const place_curve_point *p = r->curve;
    for (int i = 0; i < REPORT_PLOT_POINTS; i++) {
        plot.x[i] = round(r->everywhere.server_count * i / (REPORT_PLOT_POINTS - 1));
        while (p[1].servers < plot.x[i])
            p++;
        double along = (plot.x[i] - p->servers) / (p[1].servers - p->servers);
        plot.y[0][i] = p->net_usd + along * (p[1].net_usd - p->net_usd);
    }
    report_add_plot(out, &plot);
}

static void add_sweep(const place_result *r, report *out)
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
    if (r->settings->table == SWEEP && !r->sweep_count)
        report_warn(out, "the sweep is empty. Ask for one, such as --sweep all");
    report_table *table = report_add_table(out, "sweep", "At other prices", columns);
    double all_bps = place_totals_of(r->problem, &r->prices, NULL).traffic.bps;
    for (const place_sweep_point *p = r->sweep; p < r->sweep + r->sweep_count; p++)
        REPORT_ROW(table, {.text = p->price}, {p->price_usd}, {p->servers},
                   {traffic_share(p->cached_bps, all_bps)}, {p->net_usd}, {p->bound_usd},
                   {p->everywhere_usd});
}

static double gap_of(const place_proof *proof)
{
    return proof->bound_usd <= proof->net_usd ? 0 : 1 - proof->net_usd / proof->bound_usd;
}

static json_t *cents(double usd)
{
    return json_of_number(round(usd * 100) / 100);
}

static void add_fields(const place_result *r, const place_totals *t, report *out)
{
    static const char *const statuses[] = {"optimal", "within_tolerance", "time_limit",
                                           "memory_limit"};
    bool greedy = r->settings->method == PLACE_GREEDY;
    const place_prices *prices = &r->prices;
    report_set(out, "method", json_of_text(greedy ? "greedy" : "exact"));
    report_set(out, "status",
               json_of_text(greedy && !r->proof.status ? "heuristic" : statuses[r->proof.status]));
    report_set(out, "net_benefit_usd", cents(r->plan.net_usd));
    report_set(out, "bound_usd", cents(r->proof.bound_usd));
    report_set(out, "gap", json_of_number(gap_of(&r->proof)));
    report_set(out, "saving_usd", cents(t->saving_usd));
    report_set(out, "servers", json_of_number(r->plan.server_count));
    report_set(out, "coverage", json_of_number(traffic_share(t->cached_bps, t->traffic.bps)));
    report_set(
        out, "prices",
        json_pack("{so so so so so so}", "backbone_usd", json_of_number(prices->backbone_usd),
                  "transit_usd", json_of_number(prices->transit_usd), "server_usd",
                  json_of_number(prices->server_usd), "server_bps",
                  json_of_number(prices->server_bps), "server_bytes",
                  json_of_number(prices->server_bytes), "max_servers",
                  json_of_number(isfinite(prices->max_servers) ? prices->max_servers : NAN)));
}

static units_text dollars(double usd)
{
    return units_usd(round(fabs(usd) * 100) / 100);
}

static const char *plural(double count)
{
    return count == 1 ? "" : "s";
}

static void advise(const place_result *r, const place_totals *t, report *out)
{
    double pops = 0, servers = r->plan.server_count, everywhere_usd = r->everywhere.net_usd;
    for (size_t pop = 0; pop < r->problem->pops->names.count; pop++)
        pops += r->plan.servers[pop] > 0;
    if (t->cached_pairs > 0)
        report_advise(out,
                      "Cache %.0f%% of the traffic on %s server%s at %.0f POP%s, for a net benefit "
                      "of %s a month.",
                      100 * t->cached_bps / t->traffic.bps, units_count(servers).text,
                      plural(servers), pops, plural(pops), dollars(r->plan.net_usd).text);
    else if (r->prices.max_servers < 1)
        report_advise(out, "Cache nothing: the budget buys no server.");
    else
        report_advise(out, "Cache nothing: no server was found to save its %s a month.",
                      dollars(r->prices.server_usd).text);
    report_advise(out, "Caching everything would take %s server%s and %s %s.",
                  units_count(r->everywhere.server_count).text, plural(r->everywhere.server_count),
                  everywhere_usd < 0 ? "lose" : "gain", dollars(everywhere_usd).text);
    bool cut_short = r->proof.status >= PLACE_TIME_LIMIT;
    if (r->settings->method == PLACE_GREEDY) {
        if (cut_short)
            report_warn(out, "the time limit cut the greedy short. Raise --time-limit");
    } else if (r->proof.status == PLACE_OPTIMAL) {
        report_advise(out, "This is the optimum.");
    } else {
        report_advise(out, "No plan gains more than %s, a gap of %.2g%%.",
                      dollars(r->proof.bound_usd).text, 100 * gap_of(&r->proof));
        if (cut_short)
            report_warn(out, "the search reached its %s, with a gap of %.2g%% to the bound",
                        r->proof.status == PLACE_TIME_LIMIT ? "time limit" : "limit on memory",
                        100 * gap_of(&r->proof));
    }
}

void report_place(const place_result *r, report *out)
{
    static void (*const tables[TABLES])(const place_result *, report *) = {
        add_placement, add_pops, add_sources, add_comparison, add_curve, add_sweep, add_all_pairs};
    place_totals t = place_totals_of(r->problem, &r->prices, &r->plan);
    add_fields(r, &t, out);
    tables[r->settings->table](r, out);
    for (int i = 0; i < TABLES; i++)
        if (i != r->settings->table)
            tables[i](r, out);
    advise(r, &t, out);
}
