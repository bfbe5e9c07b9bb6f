#include "core/model/miniature/miniature.h"

#include <endian.h>

#include "core/base/mem.h"
#include "core/base/random.h"
#include "core/base/units.h"
#include "core/model/cache/policy.h"

enum {
    MOST_AT_ONCE = 2 * STREAM_BATCH,
    PACE_REQUESTS = 1 << 14,
    RISE_CHECK_REQUESTS = 1 << 10,
};

#define RATE_ALL 2.0
#define KEPT_SHARE 0.8   /* of the objects, when the rate is lowered */
#define FEWEST_SHARE 0.1 /* of the objects that it has room for */
#define LATEST_US (UINT64_C(1) << 62)

struct miniature {
    const cache_model *model;
    const class_table *classes;
    miniature_limits limits;
    cache *cache;
    double rate, mean_size;
    bool has_filled;

    /* A higher rate cannot start at once, as the cache lacks the objects that it adds. So they pass
     * through the cache with no weight until that has turned over. Otherwise this equals `rate`. */
    double next_rate;
    /* Since either rate changed. */
    double turned_bytes;
    int64_t changed_us;

    int64_t now_us, paced_from_us;
    size_t paced_requests, unchecked_requests;
    double per_s; /* sampled requests, when that was last measured */

    miniature_tally *tallies; /* by class */
    size_t tally_count;
    miniature_summary summary;
    double evicted_bytes, idle_byte_seconds; /* those that the cache's own stats no longer have */
};

static inline double chance_of(const miniature *m, double rate, uint64_t size)
{
    return rate * 0.5 * (1 + (double)(int64_t)size / m->mean_size);
}

static inline float weight_of(const miniature *m, uint64_t key, uint64_t size)
{
    double chance = chance_of(m, m->rate, size);
    return chance >= 1 ? 1 : random_fraction(key) < chance ? (float)(1 / chance) : 0;
}

static cache_stats all_stats(const miniature *m)
{
    cache_stats sum = {0};
    for (size_t id = 0; id < m->tally_count; id++)
        cache_add_stats(m->cache, id, &sum);
    return sum;
}

static double evicted_bytes(const miniature *m)
{
    return m->evicted_bytes + all_stats(m).evicted_bytes;
}

static void note_rate_change(miniature *m)
{
    m->turned_bytes = -evicted_bytes(m);
    m->changed_us = m->now_us;
}

/* Makes the cache anew, from the entries that `rate` picks. */
static void fill(miniature *m, const cache_entry *entries, size_t count, double rate)
{
    size_t most = m->limits.most_objects;
    bool counts_apart = m->model->min_uses > 1 && (m->model->use_counting != USES_IN_QUEUE ||
                                                   !m->model->eviction.policy->has_one_queue);
    m->rate = m->next_rate = rate;
    m->cache =
        cache_new(m->model, &(cache_settings){m->summary.cache_bytes,
                                              .history_keys = counts_apart ? 2 * most : 0,
                                              .sizes_have_overhead = m->limits.sizes_have_overhead,
                                              .most_objects = most ? most + MOST_AT_ONCE : 0});
    cache_add_classes(m->cache, m->classes);
    for (const cache_entry *e = entries; count && e < entries + count; e++) {
        float weight = weight_of(m, e->key, e->size);
        if (weight > 0)
            cache_restore(m->cache, e, weight);
        m->now_us = MAX(m->now_us, e->used_us);
    }
    cache_reset_stats(m->cache);
    note_rate_change(m);
}

/* Returns the rate that keeps `share` of the entries. The first that is below RATE_ALL also sets
 * the size at which the chance is that rate. */
static double lower_rate(miniature *m, const cache_entry *entries, size_t count, double share)
{
    if (m->rate < RATE_ALL)
        return share * m->rate;
    double bytes = 0;
    for (size_t i = 0; i < count; i++)
        bytes += (double)entries[i].size;
    m->mean_size = fmax(1, bytes / fmax(1, (double)count));
    return 1.25 * share;
}

/* A share of 0 takes up `next_rate`. */
static void resample(miniature *m, double kept_share)
{
    cache_stats stats = all_stats(m);
    m->evicted_bytes += stats.evicted_bytes;
    m->idle_byte_seconds += stats.idle_byte_seconds;
    size_t count;
    AUTO_FREE cache_entry *entries = cache_list(m->cache, &count);
    cache_free(m->cache);
    fill(m, entries, count,
         kept_share > 0 ? lower_rate(m, entries, count, kept_share) : m->next_rate);
}

miniature *miniature_new(const cache_model *model, double cache_bytes, miniature_limits limits,
                         const class_table *classes, const miniature_contents *contents)
{
    miniature_contents from = contents ? *contents : (miniature_contents){0, RATE_ALL, 1};
    miniature *m =
        MEM_NEW(miniature, model, classes, limits, .rate = from.rate, .mean_size = from.mean_size,
                .has_filled = from.has_filled, .summary.cache_bytes = cache_bytes);
    /* Of a larger cache's entries, this one keeps only the newest. */
    double kept = (double)from.count * fmin(1, cache_bytes / fmax(1, from.cache_bytes));
    double room = limits.most_objects ? (double)limits.most_objects : INFINITY;
    kept = from.has_filled ? kept : (double)from.count;
    fill(m, from.entries, from.count,
         kept > 2 * room ? lower_rate(m, from.entries, from.count, room / kept) : from.rate);
    return m;
}

void miniature_free(miniature *m)
{
    if (!m)
        return;
    cache_free(m->cache);
    MEM_FREE(m->tallies, m);
}

static bool has_turned_over(const miniature *m)
{
    double idle_s = m->model->idle_expiry_s;
    return (idle_s > 0 && (double)(m->now_us - m->changed_us) > idle_s * US_PER_S) ||
           m->turned_bytes + evicted_bytes(m) > 1.5 * cache_held_bytes(m->cache);
}

/* Whether it has just been found to sample more requests a second than it may. */
static bool is_too_busy(miniature *m)
{
    if (m->paced_requests < PACE_REQUESTS)
        return false;
    m->per_s = (double)m->paced_requests * US_PER_S / (double)MAX(1, m->now_us - m->paced_from_us);
    m->paced_from_us = m->now_us;
    m->paced_requests = 0;
    return m->limits.most_per_s > 0 && m->per_s > m->limits.most_per_s;
}

/* The rate is not lowered to save time, or for counts of uses, by more than this factor. */
static double least_kept_share(const miniature *m)
{
    return FEWEST_SHARE * (double)m->limits.most_objects /
           fmax(1, (double)cache_held_objects(m->cache));
}

static void lower_if_needed(miniature *m)
{
    size_t most = m->limits.most_objects, used = cache_memory_objects(m->cache);
    if (!most)
        return;
    double least_share = least_kept_share(m);
    bool may_fall = least_share < KEPT_SHARE;
    double kept_share = used > most && (may_fall || used > 2 * most) ? KEPT_SHARE : 1;
    if (is_too_busy(m) && may_fall)
        kept_share = fmax(least_share, KEPT_SHARE * m->limits.most_per_s / m->per_s);
    if (kept_share < 1)
        resample(m, m->next_rate > m->rate ? 1 : kept_share);
}

static void raise_if_possible(miniature *m)
{
    m->unchecked_requests = 0;
    bool has_time = !m->limits.most_per_s || 3 * m->per_s < m->limits.most_per_s;
    bool may_rise = m->rate < RATE_ALL && m->model->eviction.policy->has_one_queue &&
                    3 * cache_memory_objects(m->cache) < m->limits.most_objects &&
                    (has_time || least_kept_share(m) > 3);
    if (!(may_rise || m->next_rate > m->rate) || !has_turned_over(m))
        return;
    if (m->next_rate > m->rate) {
        resample(m, 0);
    } else {
        m->next_rate = fmin(RATE_ALL, 2 * m->rate);
        note_rate_change(m);
    }
}

static inline void serve(miniature *m, const cache_request *r, bool was_cached, miniature_gap *gap)
{
    cache_result result = was_cached ? cache_follow(m->cache, r) : cache_serve(m->cache, r);
    m->summary.took_warm_hits |= was_cached;
    if (r->is_purge || was_cached)
        return;
    miniature_tally *t = &m->tallies[r->class_id];
    double bytes = (double)(int64_t)r->bytes, missed = result.cause != MISS_NONE;
    double extra = r->weight * (missed - !!(r->flags & REQUEST_MISS));
    volume_add(&t->extra_misses, (volume){1, bytes}, extra);
    volume_add(&t->variance, (volume){1, bytes * bytes}, fabs(extra) * (r->weight - 1));
    if (r->outcome != OUTCOME_NOT_LOGGED) {
        gap->extra_misses += extra;
        gap->variance += extra * extra;
    }
    /* What a whole object's size has beyond the bytes sent is then overhead, which is not fetched.
     */
    if (!missed || r->flags & REQUEST_PARTIAL || !m->limits.sizes_have_overhead)
        t->excess_bytes += r->weight * ((double)(int64_t)result.fetched_bytes - missed * bytes);
}

void miniature_add(miniature *m, const cache_request *requests, const bool *was_cached,
                   size_t count, miniature_gap *gap)
{
    cache_request picked[MOST_AT_ONCE];
    uint16_t places[MOST_AT_ONCE];
    size_t picked_count = 0;
    double least = 0.5 * m->next_rate, per_byte = least / m->mean_size;
    for (size_t i = 0; i < count; i++) {
        const cache_request *r = &requests[i];
        places[picked_count] = (uint16_t)i;
        picked_count +=
            r->is_purge | (random_fraction(r->key) < least + per_byte * (double)(int64_t)r->size);
    }
    gap->requests += (double)count;
    gap->sampled_requests += (double)picked_count;
    if (!picked_count)
        return;
    for (size_t i = 0; i < picked_count; i++) {
        /* NOLINTNEXTLINE(clang-analyzer-core.uninitialized.ArraySubscript): each pick set it */
        picked[i] = requests[places[i]];
        picked[i].weight = weight_of(m, picked[i].key, picked[i].size);
        m->now_us = MAX(m->now_us, picked[i].time_us);
    }
    cache_add_classes(m->cache, m->classes);
    while (m->tally_count < class_table_count(m->classes))
        (void)MEM_PUSH(m->tallies, m->tally_count);
    cache_prefetch_first(m->cache, picked, picked_count);
    for (size_t i = 0; i < picked_count; i++) {
        cache_prefetch(m->cache, picked + i, picked_count - i);
        serve(m, &picked[i], was_cached && was_cached[places[i]] && !miniature_has_filled(m), gap);
    }
    m->has_filled = miniature_has_filled(m);
    m->summary.peak_bytes = fmax(m->summary.peak_bytes, cache_held_bytes(m->cache));
    m->paced_from_us = m->paced_from_us ? m->paced_from_us : m->now_us;
    m->paced_requests += picked_count;
    lower_if_needed(m);
    if ((m->unchecked_requests += picked_count) >= RISE_CHECK_REQUESTS)
        raise_if_possible(m);
}

bool miniature_has_filled(const miniature *m)
{
    return m->has_filled || cache_has_filled(m->cache);
}

double miniature_held_bytes(const miniature *m)
{
    return cache_held_bytes(m->cache);
}

miniature_tally miniature_tally_of(const miniature *m, size_t class_id)
{
    miniature_tally t = class_id < m->tally_count ? m->tallies[class_id] : (miniature_tally){0};
    cache_stats stats = {0};
    cache_add_stats(m->cache, class_id, &stats);
    t.occupancy_bytes = stats.occupancy_bytes;
    return t;
}

miniature_summary miniature_summary_of(const miniature *m)
{
    miniature_summary s = m->summary;
    double evicted = evicted_bytes(m);
    if (evicted > 0)
        s.eviction_age_s = (m->idle_byte_seconds + all_stats(m).idle_byte_seconds) / evicted;
    s.peak_bytes = fmax(s.peak_bytes, cache_held_bytes(m->cache));
    s.is_sampled = m->rate < RATE_ALL;
    return s;
}

void miniature_reset(miniature *m)
{
    m->turned_bytes += evicted_bytes(m);
    m->evicted_bytes = m->idle_byte_seconds = 0;
    cache_reset_stats(m->cache);
    for (size_t id = 0; id < m->tally_count; id++)
        m->tallies[id] = (miniature_tally){0};
    m->summary = (miniature_summary){m->summary.cache_bytes, cache_held_bytes(m->cache)};
}

miniature_contents miniature_list(const miniature *m)
{
    miniature_contents c = {m->summary.cache_bytes, m->rate, m->mean_size, miniature_has_filled(m)};
    c.entries = cache_list(m->cache, &c.count);
    return c;
}

void miniature_contents_save(const miniature_contents *c, record_writer *out)
{
    record_put_real(out, c->cache_bytes);
    record_put_real(out, c->rate);
    record_put_real(out, c->mean_size);
    record_put_whole(out, c->has_filled);
    record_put_whole(out, c->count);
    for (const cache_entry *e = c->entries; e < c->entries + c->count; e++) {
        const uint64_t words[] = {
            htole64(e->key),
            htole64(e->size),
            htole64((uint64_t)e->used_us),
            htole64((uint64_t)e->stored_us),
            htole64((uint64_t)e->dropped_us),
            htole64((uint64_t)e->class_id << 24 | e->kind << 16 | e->absence << 8 | e->uses)};
        record_put(out, words, sizeof words);
    }
}

miniature_contents miniature_contents_load(record_reader *in, size_t class_count)
{
    miniature_contents c = {0};
    c.cache_bytes = record_get_real(in, 0x1p62);
    c.rate = record_get_real(in, RATE_ALL);
    c.mean_size = record_get_real(in, 0x1p62);
    c.has_filled = record_get_whole(in, 1);
    in->failed |= c.rate < 0x1p-60 || c.mean_size < 1;
    for (size_t count = record_get_whole(in, UINT32_MAX); c.count < count && !in->failed;) {
        cache_entry *e = MEM_PUSH(c.entries, c.count);
        e->key = record_get_whole(in, UINT64_MAX);
        e->size = record_get_whole(in, UINT64_C(1) << 51);
        e->used_us = (int64_t)record_get_whole(in, LATEST_US);
        e->stored_us = (int64_t)record_get_whole(in, LATEST_US);
        e->dropped_us = (int64_t)record_get_whole(in, LATEST_US);
        uint64_t rest = record_get_whole(in, (UINT64_C(1) << 40) - 1);
        e->class_id = (uint16_t)(rest >> 24);
        e->kind = (uint8_t)(rest >> 16);
        e->absence = (uint8_t)(rest >> 8);
        e->uses = (uint8_t)rest;
        in->failed |=
            e->class_id >= class_count || e->kind >= ENTRY_KINDS || e->absence >= MISS_CAUSES;
    }
    return c;
}
