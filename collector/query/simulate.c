#include "collector/query/simulate.h"

#include <math.h>
#include <unistd.h>

#include "collector/plan/provision/provision.h"
#include "collector/query/traffic.h"
#include "core/base/mem.h"

enum { MOST_CACHES = 20000, MOST_THREADS = 16 };

/* The sizes are those of the sites. */
static routing *read_plan(const simulate_question *q, simulate_answer *a, notes *n, error *err)
{
    provision_sites *sites = provision_sites_read((sheet_input){q->sites_path}, n, err);
    if (!sites)
        return NULL;
    for (size_t i = 0; i < sites->count; i++) {
        text_list_add(&a->sites, sites->items[i].name);
        *MEM_PUSH(a->sizes.items, a->sizes.count) = fmin(sites->items[i].cache_bytes, 0x1p60);
    }
    routing *r = routing_read(q->plan_path, sites, n, err);
    provision_sites_free(sites);
    return r;
}

COMPARATOR(by_class, simulate_row, strcmp(a->class_name, b->class_name));

/* Adds the rows of a candidate's caches from `first` to before `end`, taken together. */
static void add_rows(simulate_result *r, const simulate_answer *a, cache *const *caches,
                     size_t first, size_t end, const char *site)
{
    size_t whole = r->row_count;
    simulate_row all = {site, 0, "*"};
    for (size_t i = first; i < end; i++)
        all.cache_bytes += a->sizes.items[i];
    *MEM_PUSH(r->rows, r->row_count) = all;
    for (size_t id = 0; id < class_table_count(a->classes); id++) {
        simulate_row row = {site, all.cache_bytes, class_table_name(a->classes, (uint16_t)id)};
        for (size_t i = first; i < end; i++) {
            cache_add_stats(caches[i], id, &row.stats);
            cache_add_stats(caches[i], id, &r->rows[whole].stats);
        }
        if (row.stats.total.requests > 0)
            *MEM_PUSH(r->rows, r->row_count) = row;
    }
    mem_sort(r->rows + whole + 1, r->row_count - whole - 1, sizeof *r->rows, by_class);
}

COMPARATOR(by_score, simulate_result, DESCENDING(score), ASCENDING(what));

static void read_results(const simulation *s, simulate_answer *a)
{
    a->results = mem_array(a->candidates.count, sizeof *a->results);
    for (size_t c = 0; c < a->candidates.count; c++) {
        simulate_result *r = &a->results[c];
        cache *const *caches = simulation_caches(s, c);
        add_rows(r, a, caches, 0, a->sizes.count, "*");
        r->what = &a->candidates.items[c];
        r->rates = traffic_hit_rates(
            (curve_point){.total = r->rows->stats.total, .hits = r->rows->stats.hits});
        r->score = fmax(0, a->by_requests ? r->rates.requests : r->rates.bytes);
        /* Only sites add up. Caches of several sizes each had the whole log. */
        r->row_count = a->sites.count ? r->row_count : 0;
        for (size_t i = 0; i < a->sizes.count; i++)
            add_rows(r, a, caches, i, i + 1, a->sites.count ? a->sites.items[i] : NULL);
    }
    mem_sort(a->results, a->candidates.count, sizeof *a->results, by_score);
}

static bool replay(const subject *s, const simulate_question *q, const routing *routes,
                   simulate_answer *a, error *err)
{
    if (a->candidates.count * a->sizes.count > MOST_CACHES)
        return error_usage(err, "%zu policies at %zu sizes are too many caches. Ask for at most %d",
                           a->candidates.count, a->sizes.count, MOST_CACHES);
    a->classes = class_table_new((size_t)s->scan.log.max_classes);
    double cores = fmin(fmax((double)sysconf(_SC_NPROCESSORS_ONLN), 1), MOST_THREADS);
    cache_model model = cache_model_ideal();
    model.idle_expiry_s = s->scan.profile.idle_expiry_s;
    cache_settings as_in_curve = {.oversize_flushes = !q->bypass_oversize,
                                  .idle_keeps_room = true,
                                  .seed = (uint64_t)q->seed};
    simulation *run = simulation_new(&(simulation_plan){
        a->candidates, a->sizes, &model, as_in_curve, a->classes, routes,
        q->split == PROVISION_BY_USERS, q->threads ? q->threads : (size_t)cores});
    bool ok = scan_requests(&s->operands, &s->scan, a->classes, simulation_add, run, err);
    a->summary = simulation_finish(run);
    read_results(run, a);
    simulation_free(run);
    if (ok && a->summary.unrouted)
        return error_set(err,
                         "%s: the log has the class %s, and the plan does not. Add a row for it, "
                         "or give the --class-by that the plan was made with",
                         q->plan_path, a->summary.unrouted);
    if (ok && a->summary.total.requests == 0)
        return error_set(err,
                         "%s: no request uses the cache. Name a log that has GETs answered 200",
                         s->operands.items[0]);
    return ok;
}

bool simulate_query(const subject *s, const simulate_question *q, simulate_answer *a, provenance *p,
                    error *err)
{
    a->by_requests = q->by_requests;
    if (!candidates_parse(&q->policies, &q->rules, &a->candidates, err))
        return false;
    routing *routes = q->plan_path ? read_plan(q, a, p ? &p->notes : NULL, err) : NULL;
    if (q->plan_path && !routes)
        return false;
    for (size_t i = 0; i < q->sizes.count; i++)
        *MEM_PUSH(a->sizes.items, a->sizes.count) = q->sizes.items[i];
    if (!a->sizes.count)
        *MEM_PUSH(a->sizes.items, a->sizes.count) = s->scan.profile.cache_bytes;
    bool ok = replay(s, q, routes, a, err);
    routing_free(routes);
    return ok;
}

void simulate_answer_clear(simulate_answer *a)
{
    for (size_t i = 0; a->results && i < a->candidates.count; i++)
        free(a->results[i].rows);
    free(a->results);
    free(a->candidates.items);
    free(a->sizes.items);
    text_list_free(&a->sites);
    class_table_free(a->classes);
    *a = (simulate_answer){0};
}
