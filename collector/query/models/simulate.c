#include "collector/query/models/simulate.h"

#include <math.h>
#include <unistd.h>

#include "collector/plan/provision/provision.h"
#include "collector/query/models/choose.h"
#include "collector/query/traffic.h"
#include "collector/source/modelled.h"
#include "core/base/mem.h"
#include "core/base/units.h"

enum { MOST_CACHES = 20000, MOST_THREADS = 16 };

/* The sizes are those of the sites. */
static routing *read_plan(const simulate_question *q, simulate_answer *a, notes *n, error *err)
{
    provision_sites *sites = a->listed = provision_sites_read((sheet_input){q->sites_path}, n, err);
    if (!sites)
        return NULL;
    for (size_t i = 0; i < sites->count; i++) {
        text_list_add(&a->sites, sites->items[i].name);
        *MEM_PUSH(a->sizes.items, a->sizes.count) = fmin(sites->items[i].cache_bytes, 0x1p60);
    }
    a->peak_bps = mem_array(sites->count, sizeof *a->peak_bps);
    return routing_read(q->plan_path, sites, n, err);
}

COMPARATOR(by_class, simulate_row, strcmp(a->class_name, b->class_name));

/* `fetch_ratio` is the logged one, which outranks the model's; or NAN. */
static void add_stats(cache_stats *sum, const cache *c, size_t class_id, double fetch_ratio)
{
    cache_stats before = *sum;
    cache_add_stats(c, class_id, sum);
    double missed = sum->total.bytes - before.total.bytes - (sum->hits.bytes - before.hits.bytes);
    if (!isnan(fetch_ratio))
        sum->fetched_bytes = before.fetched_bytes + fetch_ratio * missed;
}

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
            add_stats(&row.stats, caches[i], id, a->fetch_ratios[id]);
            add_stats(&r->rows[whole].stats, caches[i], id, a->fetch_ratios[id]);
        }
        if (row.stats.total.requests > 0)
            *MEM_PUSH(r->rows, r->row_count) = row;
    }
    mem_sort(r->rows + whole + 1, r->row_count - whole - 1, sizeof *r->rows, by_class);
}

COMPARATOR(by_score, simulate_result, DESCENDING(score), ASCENDING(what));

static void read_results(const simulation *s, bool trusts_log, simulate_answer *a)
{
    const simulation_step *steps = simulation_steps(s, &a->step_count);
    a->steps = mem_copy(steps, a->step_count, sizeof *steps);
    a->fetch_ratios = mem_array(class_table_count(a->classes), sizeof *a->fetch_ratios);
    for (size_t id = 0; id < class_table_count(a->classes); id++)
        a->fetch_ratios[id] = trusts_log ? simulation_logged_fetch_ratio(s, id) : NAN;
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
    const model_choice *choice = &s->scan.profile.model;
    bool is_ideal = choice->source == MODEL_IDEAL;
    cache_model model = is_ideal ? cache_model_ideal() : choice->given.model;
    if (s->scan.profile.idle_expiry_s > 0)
        model.idle_expiry_s = s->scan.profile.idle_expiry_s;
    /* The ideal cache has the conventions of `curve`. */
    cache_settings settings = {.sizes_have_overhead = choice->sizes_have_overhead,
                               .oversize_flushes = is_ideal && !q->bypass_oversize,
                               .idle_keeps_room = is_ideal,
                               .seed = (uint64_t)q->seed};
    simulation *run = simulation_new(
        &(simulation_plan){a->candidates, a->sizes, &model, settings, a->classes, routes,
                           q->split == PROVISION_BY_USERS, q->threads ? q->threads : (size_t)cores,
                           q->warm_up_s, q->step_s});
    bool ok = scan_requests(&s->operands, &s->scan, a->classes, simulation_add, run, err);
    a->summary = simulation_finish(run);
    read_results(run, !model_is_file(choice->name), a);
    for (size_t i = 0; i < a->sites.count; i++)
        a->peak_bps[i] = simulation_peak_bps(run, i);
    simulation_free(run);
    if (ok && a->summary.unrouted)
        return error_set(err,
                         "%s: the log has the class %s, and the plan does not. Add a row for it, "
                         "or give the --class-by that the plan was made with",
                         q->plan_path, a->summary.unrouted);
    if (ok && a->summary.has_too_many_steps)
        return error_usage(err, "--every: %s makes over %d rows. Give a longer step",
                           units_duration(q->step_s).text, SIMULATION_MOST_STEPS);
    if (ok && a->summary.total.requests == 0 && a->summary.warm_up_requests > 0)
        return error_usage(err, "--warm-up: the log ends within its first %s. Give a shorter one",
                           units_duration(q->warm_up_s).text);
    if (ok && a->summary.total.requests == 0)
        return error_set(err,
                         "%s: no request uses the cache. Name a log that has GETs answered 200",
                         s->operands.items[0]);
    return ok;
}

/* With no --policy, it is the model's own. */
static bool choose_candidates(const simulate_question *q, const model_choice *choice,
                              candidate_list *out, error *err)
{
    AUTO(text_list) own = {0};
    if (choice->source == MODEL_GIVEN)
        text_list_add(&own, choice->given.model.eviction.name);
    return candidates_parse(q->policies.count ? &q->policies : &own, &q->rules, out, err);
}

static void compare_with_log(const simulate_answer *a, double today_bytes, notes *messages)
{
    const simulation_summary *sum = &a->summary;
    if (a->sites.count || sum->logged.requests < 0.99 * sum->total.requests)
        return;
    for (const simulate_result *r = a->results; r < a->results + a->candidates.count; r++)
        for (const simulate_row *row = r->rows; row < r->rows + r->row_count; row++)
            if (strcmp(r->what->name, "lru") == 0 && strcmp(row->class_name, "*") == 0 &&
                row->cache_bytes == today_bytes)
                model_warn_of_ideal(
                    (hit_comparison){sum->logged, row->stats.hits, sum->logged_hits}, messages);
}

static bool settle_model(subject *s, provenance *p, error *err)
{
    subject given = *s;
    const model_choice *choice = &s->scan.profile.model;
    if (!model_choose(&given, &s->scan, p, err))
        return false;
    if (choice->source == MODEL_LEARNED)
        return error_usage(err,
                           "--model auto reads the log twice, which a pipe does not allow. Save "
                           "it to a file first");
    if (p && choice->source == MODEL_GIVEN)
        model_note(&p->model, &choice->given.model, 1, &p->notes);
    return true;
}

bool simulate_query(const subject *given, const simulate_question *q, simulate_answer *a,
                    provenance *p, error *err)
{
    subject settled = *given, *s = &settled;
    const profile_settings *profile = &s->scan.profile;
    a->by_requests = q->by_requests;
    if (!settle_model(s, p, err) || !choose_candidates(q, &profile->model, &a->candidates, err))
        return false;
    double own_bytes =
        profile->cache_bytes > 0 ? profile->cache_bytes : profile->model.given.model.cache_bytes;
    if (!q->plan_path && !q->sizes.count && own_bytes < 1)
        return error_usage(err, "simulate needs cache sizes. Give such as --sizes 1GB,10GB");
    routing *routes = q->plan_path ? read_plan(q, a, p ? &p->notes : NULL, err) : NULL;
    if (q->plan_path && !routes)
        return false;
    for (size_t i = 0; i < q->sizes.count; i++)
        *MEM_PUSH(a->sizes.items, a->sizes.count) = q->sizes.items[i];
    if (!a->sizes.count)
        *MEM_PUSH(a->sizes.items, a->sizes.count) = own_bytes;
    bool ok = replay(s, q, routes, a, err);
    routing_free(routes);
    if (ok && p && profile->model.source == MODEL_IDEAL)
        compare_with_log(a, profile->cache_bytes, &p->notes);
    return ok;
}

void simulate_answer_clear(simulate_answer *a)
{
    for (size_t i = 0; a->results && i < a->candidates.count; i++)
        free(a->results[i].rows);
    free(a->results);
    free(a->candidates.items);
    free(a->sizes.items);
    MEM_FREE(a->fetch_ratios, a->steps);
    text_list_free(&a->sites);
    provision_sites_free(a->listed);
    free(a->peak_bps);
    class_table_free(a->classes);
    *a = (simulate_answer){0};
}
