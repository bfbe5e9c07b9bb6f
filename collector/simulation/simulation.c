#include "collector/simulation/simulation.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "core/base/mem.h"
#include "core/base/random.h"
#include "core/base/units.h"
#include "core/model/popularity/sums.h"

/* Long enough that a cache's objects are worth bringing into the processor's own cache. */
enum { BATCH_REQUESTS = 1 << 18 };

#define WILD_STEP_US (30 * 86400 * US_PER_S)

struct simulation {
    simulation_plan plan;
    simulation_summary summary;
    cache **caches; /* by candidate, then by size */
    size_t cache_count;

    bool counts_uses;
    sums uses;
    sums sizes; /* the largest body so far, of objects whose size the log does not give */
    size_t *routed_classes, class_count; /* the routing's number for each class so far */
    uint64_t random;
    int64_t last_stamp_us;

    /* The batch that is being filled, and each request's site. */
    cache_request *filling;
    uint32_t *sites;
    size_t filled;

    /* The batch that the workers have. A site's requests are from starts[site] to the next. */
    cache_request *running;
    size_t *starts, running_count, running_classes;
    atomic_size_t next_cache;
    pthread_t *workers;
    size_t worker_count;
};

simulation *simulation_new(const simulation_plan *plan)
{
    simulation *s = mem_array(1, sizeof *s);
    s->plan = *plan;
    s->cache_count = plan->candidates.count * plan->sizes.count;
    s->caches = mem_array(s->cache_count, sizeof(cache *));
    for (size_t i = 0; i < s->cache_count; i++) {
        cache_settings settings = plan->cache;
        settings.bytes = plan->sizes.items[i % plan->sizes.count];
        s->caches[i] = cache_new(&plan->candidates.items[i / plan->sizes.count], &settings);
    }
    s->counts_uses = candidates_count_uses(&plan->candidates);
    s->random = random_mix(plan->cache.seed);
    s->filling = mem_resize(NULL, BATCH_REQUESTS, sizeof *s->filling);
    s->running = mem_resize(NULL, BATCH_REQUESTS, sizeof *s->running);
    s->sites = mem_array(BATCH_REQUESTS, sizeof *s->sites);
    s->starts = mem_array(plan->sizes.count + 2, sizeof *s->starts);
    s->workers = mem_array(plan->threads, sizeof *s->workers);
    s->next_cache = s->cache_count;
    return s;
}

static void *work(void *context)
{
    simulation *s = context;
    for (size_t i; (i = atomic_fetch_add(&s->next_cache, 1)) < s->cache_count;) {
        const size_t *range = s->plan.routing ? &s->starts[i % s->plan.sizes.count]
                                              : (const size_t[]){0, s->running_count};
        cache_run(s->caches[i], s->running + range[0], range[1] - range[0], s->running_classes);
    }
    return NULL;
}

/* The reader helps with what is left, and so does it all if no thread could be started. */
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
    s->running_classes = class_table_count(s->plan.classes);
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
    double *uses = sums_at(&s->uses, (key + site) >> 1);
    return (uint8_t)(*uses += *uses < UINT8_MAX);
}

static uint64_t settle_size(simulation *s, uint64_t key, const request *r)
{
    if (r->flags & REQUEST_SIZE_KNOWN && !s->sizes.count)
        return r->size;
    double *size = sums_at(&s->sizes, key >> 1);
    if (r->flags & REQUEST_SIZE_KNOWN || (double)r->size > *size)
        *size = (double)r->size;
    return (uint64_t)*size;
}

/* A line that is late counts now, and one wrong stamp does not drag the clock away. */
static void set_clock(simulation *s, int64_t time_us)
{
    simulation_summary *sum = &s->summary;
    bool first = sum->total.requests == 0, jumps = llabs(time_us - s->last_stamp_us) > WILD_STEP_US;
    if (first || (sum->total.requests == 1 && jumps))
        sum->from_us = sum->until_us = time_us;
    else if (!jumps && (time_us > sum->until_us || time_us < sum->until_us - WILD_STEP_US))
        sum->until_us = time_us;
    s->last_stamp_us = time_us;
}

void simulation_add(void *context, const request *requests, size_t count)
{
    simulation *s = context;
    simulation_summary *sum = &s->summary;
    sum->lines += count;
    for (const request *r = requests; r < requests + count; r++) {
        size_t site = r->skip ? SIZE_MAX : s->plan.routing ? site_of(s, r) : 0;
        if (site == SIZE_MAX)
            continue;
        set_clock(s, r->time_us);
        volume_add(&sum->total, (volume){1, (double)(int64_t)r->bytes}, 1);
        uint64_t key = random_mix(r->key + r->class_id);
        s->sites[s->filled] = (uint32_t)site;
        s->filling[s->filled++] = (cache_request){key,
                                                  sum->until_us,
                                                  settle_size(s, key, r),
                                                  r->bytes,
                                                  r->ttl_s,
                                                  r->class_id,
                                                  r->flags,
                                                  s->counts_uses ? count_use(s, key, 2 * site) : 0};
        if (s->filled == BATCH_REQUESTS)
            start_batch(s);
    }
}

simulation_summary simulation_finish(simulation *s)
{
    start_batch(s);
    finish_batch(s);
    return s->summary;
}

const cache *simulation_cache(const simulation *s, size_t candidate_index, size_t size_index)
{
    return s->caches[candidate_index * s->plan.sizes.count + size_index];
}

void simulation_free(simulation *s)
{
    finish_batch(s);
    for (size_t i = 0; i < s->cache_count; i++)
        cache_free(s->caches[i]);
    sums_free(&s->uses);
    sums_free(&s->sizes);
    void *arrays[] = {s->caches,  s->routed_classes, s->filling, s->sites,
                      s->running, s->starts,         s->workers};
    for (size_t i = 0; i < COUNT_OF(arrays); i++)
        free(arrays[i]);
    free(s);
}
