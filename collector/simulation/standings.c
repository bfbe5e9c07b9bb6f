#include "collector/simulation/standings.h"

#include <math.h>
#include <stdlib.h>

#include "collector/report/curves.h"
#include "collector/report/traffic.h"
#include "core/base/mem.h"
#include "core/model/cache/policy.h"

#define EVERY SIZE_MAX

/* A terminal gets the classes only while they come to no more rows than this. */
enum { MOST_SHOWN_ROWS = 60 };

static const report_column row_columns[] = {
    CURVES_FIRST_COLUMNS,        {"policy", NULL, REPORT_TEXT},        {"rank", NULL, REPORT_COUNT},
    {"site", NULL, REPORT_TEXT}, {"missed_bytes", NULL, REPORT_BYTES}, {NULL},
};

static const report_column shown_columns[] = {
    {"", "policy", REPORT_TEXT},       {"", "site", REPORT_TEXT},
    {"", "size", REPORT_BYTES},        {"", "class", REPORT_TEXT},
    {"", "request hits", REPORT_RATE}, {"", "byte hits", REPORT_RATE},
    {"", "midgress", REPORT_BYTES},    {"", "eviction age", REPORT_SECONDS},
    {"", "occupancy", REPORT_BYTES},   {NULL},
};

static const report_column ranking_columns[] = {
    {"rank", "rank", REPORT_COUNT},
    {"policy", "policy", REPORT_TEXT},
    {"request_hit_rate", "request hits", REPORT_RATE},
    {"byte_hit_rate", "byte hits", REPORT_RATE},
    {NULL},
};

typedef struct {
    size_t index;
    const candidate *what;
    volume rates;
    double score;
} standing;

typedef struct {
    const char *name;
    size_t id;
} named_class;

typedef struct {
    const simulation *simulation;
    const simulation_plan *plan;
    const text_list *sites;
    named_class *classes; /* by name, after one for them all */
    size_t class_count;
    report_table *rows, *shown;
} printer;

/* Either index may be EVERY. */
static cache_stats outcome_of(const printer *p, size_t candidate_index, size_t size_index,
                              size_t class_id)
{
    cache_stats sum = {0};
    size_t sizes_end = size_index == EVERY ? p->plan->sizes.count : size_index + 1;
    size_t classes_end = class_id == EVERY ? p->class_count : class_id + 1;
    for (size_t size = size_index == EVERY ? 0 : size_index; size < sizes_end; size++)
        for (size_t id = class_id == EVERY ? 0 : class_id; id < classes_end; id++)
            cache_add_stats(simulation_cache(p->simulation, candidate_index, size), id, &sum);
    return sum;
}

static volume rates_of(const cache_stats *o)
{
    return (volume){traffic_share(o->hits.requests, o->total.requests),
                    traffic_share(o->hits.bytes, o->total.bytes)};
}

static void add_rows(const printer *p, const standing *s, size_t rank, size_t size_index)
{
    const simulation_plan *plan = p->plan;
    double size = 0;
    for (size_t i = 0; i < plan->sizes.count; i++)
        size += size_index == EVERY || i == size_index ? plan->sizes.items[i] : 0;
    const char *site = !plan->routing        ? NULL
                       : size_index == EVERY ? "*"
                                             : p->sites->items[size_index];
    bool alone = plan->candidates.count == 1;
    bool shows_classes =
        alone && p->class_count > 1 && p->class_count * plan->sizes.count <= MOST_SHOWN_ROWS;
    for (size_t i = 0; i <= p->class_count; i++) {
        cache_stats o = outcome_of(p, s->index, size_index, p->classes[i].id);
        if (i && o.total.requests == 0)
            continue;
        volume rates = rates_of(&o);
        double age_s = o.evicted_bytes > 0 ? o.idle_byte_seconds / o.evicted_bytes : 0;
        double missed = o.total.bytes - o.hits.bytes, held = fmax(o.occupancy_bytes, 0);
        REPORT_ROW(p->rows, {size}, {.text = p->classes[i].name}, {rates.requests}, {rates.bytes},
                   {age_s}, {held}, {.text = s->what->name}, {(double)rank}, {.text = site},
                   {missed});
        if (i ? shows_classes : alone || (!plan->routing && plan->sizes.count > 1))
            REPORT_ROW(p->shown, {.text = alone || size_index ? NULL : s->what->name},
                       {.text = i ? NULL : site}, {i ? NAN : size},
                       {.text = shows_classes ? p->classes[i].name : NULL}, {rates.requests},
                       {rates.bytes}, {missed}, {age_s > 0 ? age_s : NAN}, {held});
    }
}

static int by_score(const void *left, const void *right)
{
    const standing *a = left, *b = right;
    return a->score != b->score ? COMPARE(b->score, a->score) : COMPARE(a->index, b->index);
}

static int by_name(const void *left, const void *right)
{
    return strcmp(((const named_class *)left)->name, ((const named_class *)right)->name);
}

static void report_ranking(const printer *p, const standing *standings, bool by_requests,
                           report *out)
{
    const char *title = p->plan->routing           ? "All sites together"
                        : p->plan->sizes.count > 1 ? "The mean over the sizes"
                                                   : "";
    report_table *t = report_add_table(out, "ranking", title, ranking_columns);
    const standing *lru = NULL;
    for (size_t i = 0; i < p->plan->candidates.count; i++) {
        const standing *s = &standings[i];
        REPORT_ROW(t, {(double)i + 1}, {.text = s->what->name}, {s->rates.requests},
                   {s->rates.bytes});
        lru = s->what->policy == &lru_policy && !s->what->rule_count ? s : lru;
    }
    const char *weight = by_requests ? "request" : "byte";
    report_advise(out, "%s has the best %s hit rate on this log, %.1f%%.", standings->what->name,
                  weight, 100 * standings->score);
    if (lru && lru->score < standings->score)
        report_advise(out, "That is %.1f points above LRU, and %.1f%% fewer %ss missed.",
                      100 * (standings->score - lru->score),
                      100 * (standings->score - lru->score) / (1 - lru->score), weight);
}

void standings_report(const simulation *s, const simulation_plan *plan, const text_list *sites,
                      bool by_requests, report *out)
{
    size_t class_count = class_table_count(plan->classes), count = plan->candidates.count;
    printer p = {s,
                 plan,
                 sites,
                 mem_array(class_count + 1, sizeof *p.classes),
                 class_count,
                 report_add_table(out, "rows", NULL, row_columns),
                 report_add_table(out, NULL, "", shown_columns)};
    p.classes[0] = (named_class){"*", EVERY};
    for (size_t id = 0; id < class_count; id++)
        p.classes[id + 1] = (named_class){class_table_name(plan->classes, (uint16_t)id), id};
    mem_sort(p.classes + 1, class_count, sizeof *p.classes, by_name);

    standing *standings = mem_array(count, sizeof *standings);
    for (size_t i = 0; i < count; i++) {
        cache_stats all = outcome_of(&p, i, EVERY, EVERY);
        volume rates = rates_of(&all);
        standings[i] = (standing){i, &plan->candidates.items[i], rates,
                                  fmax(0, by_requests ? rates.requests : rates.bytes)};
    }
    mem_sort(standings, count, sizeof *standings, by_score);
    for (size_t i = 0; i < count; i++) {
        if (plan->routing)
            add_rows(&p, &standings[i], i + 1, EVERY);
        for (size_t size = 0; size < plan->sizes.count; size++)
            add_rows(&p, &standings[i], i + 1, size);
    }
    if (count > 1)
        report_ranking(&p, standings, by_requests, out);
    free(standings);
    free(p.classes);
}
