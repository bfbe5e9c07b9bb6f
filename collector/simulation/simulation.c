#include "collector/simulation/simulation.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "core/base/mem.h"
#include "core/base/random.h"
#include "core/base/units.h"
#include "core/model/profiler.h"
#include "core/model/upstream.h"

/* Long enough that a cache's objects are worth bringing into the processor's own cache. */
enum { BATCH_REQUESTS = 1 << 18 };

#define HOUR_US (3600 * US_PER_S)

/* The hour in which a site last had a request. */
typedef struct {
    int64_t number;
    double bytes, peak_bytes;
} site_hour;

struct simulation {
    simulation_plan plan;
    simulation_summary summary;
    profiler *driver;
    cache_model *models; /* by candidate */
    cache **caches;      /* by candidate, then by size */
    size_t cache_count;

    bool counts_uses;
    number_table uses;
    size_t *routed_classes, class_count; /* the routing's number for each class so far */
    uint64_t random;
    site_hour *hours;          /* by site */
    int64_t first_us, last_us; /* of the requests that those count */

    /* The batch that is being filled, and each request's site. */
    cache_request *filling;
    uint32_t *sites;
    size_t filled;

    /* The batch that the workers have. A site's requests are from starts[site] to the next. */
    cache_request *running;
    size_t *starts, running_count;
    atomic_size_t next_cache;
    pthread_t *workers;
    size_t worker_count;

    int64_t counts_from_us, step_start_us, step_end_us; /* all 0 before the first request */
    bool is_counting;
    simulation_step *steps, *so_far; /* the second is each cache's sum of its steps */
    size_t step_count;
    upstream_sums *fetches; /* by class */
    size_t fetch_count;
};

static void *work(void *context)
{
    simulation *s = context;
    for (size_t i; (i = atomic_fetch_add(&s->next_cache, 1)) < s->cache_count;) {
        const size_t *range = s->plan.routing ? &s->starts[i % s->plan.sizes.count]
                                              : (const size_t[]){0, s->running_count};
        cache_run(s->caches[i], s->running + range[0], range[1] - range[0]);
    }
    return NULL;
}

/* The reading thread runs the caches that are left, which is all of them if no thread could be
 * started. */
static void finish_batch(simulation *s)
{
    work(s);
    while (s->worker_count)
        pthread_join(s->workers[--s->worker_count], NULL);
}

static void sort_by_site(simulation *s)
{
    size_t sites = s->plan.sizes.count;
    memset(s->starts, 0, (sites + 2) * sizeof *s->starts);
    for (size_t i = 0; i < s->filled; i++)
        s->starts[s->sites[i] + 2]++;
    for (size_t site = 0; site < sites; site++)
        s->starts[site + 2] += s->starts[site + 1];
    for (size_t i = 0; i < s->filled; i++)
        s->running[s->starts[s->sites[i] + 1]++] = s->filling[i];
}

static void start_batch(simulation *s)
{
    finish_batch(s);
    if (s->plan.routing) {
        sort_by_site(s);
    } else {
        cache_request *full = s->filling;
        s->filling = s->running;
        s->running = full;
    }
    s->running_count = s->filled;
    for (size_t i = 0; i < s->cache_count; i++)
        cache_add_classes(s->caches[i], s->plan.classes);
    s->filled = 0;
    s->next_cache = 0;
    while (s->worker_count + 1 < s->plan.threads && s->worker_count < s->cache_count &&
           pthread_create(&s->workers[s->worker_count], NULL, work, s) == 0)
        s->worker_count++;
}

/* SIZE_MAX if the plan has no site for its class. */
static size_t site_of(simulation *s, const request *r)
{
    while (s->class_count <= r->class_id) {
        size_t number = routing_find_class(
            s->plan.routing, class_table_name(s->plan.classes, (uint16_t)s->class_count));
        *MEM_PUSH(s->routed_classes, s->class_count) = number;
    }
    if (s->routed_classes[r->class_id] == SIZE_MAX) {
        s->summary.unrouted = class_table_name(s->plan.classes, r->class_id);
        return SIZE_MAX;
    }
    double point = s->plan.by_users ? random_unit(&s->random)
                                    : random_fraction(random_mix(r->key + s->random));
    return routing_site(s->plan.routing, s->routed_classes[r->class_id], point);
}

static uint8_t count_use(simulation *s, uint64_t key, size_t site)
{
    double *uses = &HASH_AT(&s->uses, key + site)->value;
    return (uint8_t)(*uses += *uses < UINT8_MAX);
}

static void enqueue(simulation *s, const cache_request *r, size_t site)
{
    s->sites[s->filled] = (uint32_t)site;
    s->filling[s->filled++] = *r;
    if (s->filled == BATCH_REQUESTS)
        start_batch(s);
}

static void add_purge(simulation *s, const cache_request *purge)
{
    size_t sites = s->plan.routing ? s->plan.sizes.count : 1;
    for (size_t site = 0; s->plan.model->obeys_purges && site < sites; site++)
        enqueue(s, purge, site);
}

static void run_all(simulation *s)
{
    start_batch(s);
    finish_batch(s);
}

static void end_step(simulation *s)
{
    run_all(s);
    for (size_t i = 0; s->plan.step_s > 0 && i < s->cache_count; i++) {
        cache_stats stats = {0};
        for (size_t id = 0; id < class_table_count(s->plan.classes); id++)
            cache_add_stats(s->caches[i], id, &stats);
        simulation_step now = {s->step_start_us, i / s->plan.sizes.count, i % s->plan.sizes.count,
                               stats.total, stats.hits},
                        step = now;
        volume_add(&step.total, s->so_far[i].total, -1);
        volume_add(&step.hits, s->so_far[i].hits, -1);
        s->so_far[i] = now;
        if (step.total.requests > 0)
            *MEM_PUSH(s->steps, s->step_count) = step;
    }
}

static void start_step(simulation *s, int64_t time_us)
{
    int64_t step_us = (int64_t)(s->plan.step_s * US_PER_S);
    s->summary.has_too_many_steps =
        step_us && s->step_count + s->cache_count > SIMULATION_MOST_STEPS;
    bool is_last = !step_us || s->summary.has_too_many_steps;
    s->step_start_us = is_last ? time_us : time_us - time_us % step_us;
    s->step_end_us = is_last ? INT64_MAX : s->step_start_us + step_us;
}

/* Ends the warm-up or a step, if a request at this time comes after it. */
static void advance(simulation *s, int64_t time_us)
{
    if (!s->step_end_us) {
        s->counts_from_us = time_us + (int64_t)(s->plan.warm_up_s * US_PER_S);
        s->is_counting = s->plan.warm_up_s == 0;
        start_step(s, time_us);
    }
    if (!s->is_counting && time_us >= s->counts_from_us) {
        run_all(s);
        for (size_t i = 0; i < s->cache_count; i++)
            cache_reset_stats(s->caches[i]);
        s->is_counting = true;
        start_step(s, time_us);
    } else if (s->is_counting && time_us >= s->step_end_us) {
        end_step(s);
        start_step(s, time_us);
    }
}

static void count_request(simulation *s, const cache_request *r, const request *logged)
{
    simulation_summary *sum = &s->summary;
    if (!s->is_counting) {
        sum->warm_up_requests++;
        return;
    }
    sum->until_us = r->time_us;
    sum->from_us = sum->total.requests > 0 ? sum->from_us : sum->until_us;
    volume sent = {1, (double)(int64_t)r->bytes};
    volume_add(&sum->total, sent, 1);
    volume_add(&sum->logged, sent, !!(r->flags & (REQUEST_HIT | REQUEST_MISS)));
    volume_add(&sum->logged_hits, sent, !!(r->flags & REQUEST_HIT));
    while (s->fetch_count <= r->class_id)
        (void)MEM_PUSH(s->fetches, s->fetch_count);
    upstream_sums_add(&s->fetches[r->class_id], logged);
}

static void count_hour(simulation *s, size_t site, int64_t time_us, double bytes)
{
    s->first_us = MIN(s->first_us, time_us);
    s->last_us = MAX(s->last_us, time_us);
    site_hour *hour = &s->hours[site];
    int64_t number = (s->last_us - s->first_us) / HOUR_US;
    hour->bytes = bytes + (number == hour->number ? hour->bytes : 0);
    hour->number = number;
    hour->peak_bytes = fmax(hour->peak_bytes, hour->bytes);
}

static void add(void *model, request_batch *batch)
{
    simulation *s = model;
    s->summary.lines += batch->count + batch->skipped_count;
    cache_request requests[2 * STREAM_BATCH], *end = requests + cache_requests_of(batch, requests);
    const request *logged = batch->requests;
    for (cache_request *r = requests; r < end; r++) {
        if (r->is_purge) {
            add_purge(s, r);
            continue;
        }
        size_t site = s->plan.routing ? site_of(s, logged) : 0;
        logged++;
        if (site == SIZE_MAX)
            continue;
        advance(s, r->time_us);
        count_request(s, r, logged - 1);
        if (s->plan.routing)
            count_hour(s, site, r->time_us, (double)logged[-1].bytes);
        r->uses = s->counts_uses ? count_use(s, r->key, site) : 0;
        enqueue(s, r, site);
    }
}

/* Its memory has no bound, and its answer is read from the caches, so it is not one of EACH_MODEL
 * and writes nothing to a snapshot. */
static const model_type simulation_model = {"simulation", .forgets_objects = true, .add = add};

simulation *simulation_new(const simulation_plan *plan)
{
    simulation *s = mem_array(1, sizeof *s);
    s->plan = *plan;
    s->driver = profiler_for(&simulation_model, s, plan->classes);
    s->models = mem_array(plan->candidates.count, sizeof *s->models);
    for (size_t i = 0; i < plan->candidates.count; i++) {
        s->models[i] = *plan->model;
        s->models[i].eviction = plan->candidates.items[i];
        s->models[i].ring &= s->models[i].eviction.policy == plan->model->eviction.policy;
    }
    s->cache_count = plan->candidates.count * plan->sizes.count;
    s->caches = mem_array(s->cache_count, sizeof(cache *));
    for (size_t i = 0; i < s->cache_count; i++) {
        cache_settings settings = plan->cache;
        settings.bytes = plan->sizes.items[i % plan->sizes.count];
        s->caches[i] = cache_new(&s->models[i / plan->sizes.count], &settings);
    }
    s->so_far = mem_array(s->cache_count, sizeof *s->so_far);
    s->counts_uses = candidates_count_uses(&plan->candidates);
    s->random = random_mix(plan->cache.seed);
    s->filling = mem_resize(NULL, BATCH_REQUESTS, sizeof *s->filling);
    s->running = mem_resize(NULL, BATCH_REQUESTS, sizeof *s->running);
    s->sites = mem_array(BATCH_REQUESTS, sizeof *s->sites);
    s->starts = mem_array(plan->sizes.count + 2, sizeof *s->starts);
    s->hours = mem_array(plan->sizes.count, sizeof *s->hours);
    s->first_us = INT64_MAX;
    s->workers = mem_array(plan->threads, sizeof *s->workers);
    s->next_cache = s->cache_count;
    return s;
}

void simulation_add(void *context, const request *requests, size_t count)
{
    profiler_add(((simulation *)context)->driver, requests, count);
}

simulation_summary simulation_finish(simulation *s)
{
    profiler_finish(s->driver);
    end_step(s);
    return s->summary;
}

const simulation_step *simulation_steps(const simulation *s, size_t *count)
{
    *count = s->step_count;
    return s->steps;
}

double simulation_logged_fetch_ratio(const simulation *s, size_t class_id)
{
    return class_id < s->fetch_count ? upstream_sums_ratio(&s->fetches[class_id]) : NAN;
}

cache *const *simulation_caches(const simulation *s, size_t candidate_index)
{
    return s->caches + candidate_index * s->plan.sizes.count;
}

void simulation_free(simulation *s)
{
    finish_batch(s);
    for (size_t i = 0; i < s->cache_count; i++)
        cache_free(s->caches[i]);
    profiler_free(s->driver);
    HASH_FREE(&s->uses);
    MEM_FREE(s->steps, s->so_far, s->fetches);
    free(s->hours);
    MEM_FREE(s->caches, s->routed_classes, s->filling, s->sites, s->running, s->starts, s->workers,
             s->models, s);
}

double simulation_peak_bps(const simulation *s, size_t site)
{
    double span_us = (double)s->last_us - (double)s->first_us;
    return 8 * s->hours[site].peak_bytes * US_PER_S / fmin(HOUR_US, fmax(US_PER_S, span_us));
}
