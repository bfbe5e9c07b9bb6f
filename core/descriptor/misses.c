#include "core/descriptor/misses.h"

#include <math.h>
#include <string.h>

#include "core/base/mem.h"

void miss_tally_free(miss_tally *t)
{
    if (t)
        MEM_FREE(t->names, t);
}

miss_tally *miss_tally_copy(const miss_tally *t)
{
    miss_tally *copy = NULL;
    miss_tally_add(&copy, t, 1);
    return copy;
}

void trial_effect_add(trial_effect *into, const trial_effect *more, double factor)
{
    volume_add(&into->hits, more->hits, factor);
    into->origin_bytes += factor * more->origin_bytes;
    into->written_bytes += factor * more->written_bytes;
    into->outdated_hits += factor * more->outdated_hits;
}

void trial_effect_scale(trial_effect *e, volume factor)
{
    *e = (trial_effect){{factor.requests * e->hits.requests, factor.bytes * e->hits.bytes},
                        factor.bytes * e->origin_bytes,
                        factor.bytes * e->written_bytes,
                        factor.requests * e->outdated_hits};
}

/* A parameter outranks a directory, and one that is in doubt is never forgotten. */
COMPARATOR(most_wanted_first, miss_name, COMPARE(b->doubts > 0, a->doubts > 0), ASCENDING(kind),
           DESCENDING(misses.requests), strcmp(a->text, b->text));

void miss_tally_add_name(miss_tally *t, const miss_name *more, double factor)
{
    size_t i = 0;
    while (i < t->name_count &&
           (t->names[i].kind != more->kind || strcmp(t->names[i].text, more->text) != 0))
        i++;
    if (i == t->name_count) {
        t->names = mem_resize(t->names, ++t->name_count, sizeof *t->names);
        t->names[i] = (miss_name){more->kind};
        memcpy(t->names[i].text, more->text, sizeof more->text);
    }
    miss_name *sum = &t->names[i];
    volume_add(&sum->misses, more->misses, factor);
    sum->requests += factor * more->requests;
    if (more->same_pairs > sum->same_pairs) {
        sum->same_pairs = more->same_pairs;
        sum->different_pairs = more->different_pairs;
    }
    sum->doubts += factor * more->doubts;
    mem_sort(t->names, t->name_count, sizeof *t->names, most_wanted_first);
    t->name_count = MIN(t->name_count, (size_t)MISSES_MOST_NAMES);
}

void miss_tally_add(miss_tally **into, const miss_tally *more, double factor)
{
    if (!more)
        return;
    miss_tally *t = *into = *into ? *into : mem_array(1, sizeof *t);
    const miss_tally from = *more;
    AUTO_FREE miss_name *names = mem_copy(from.names, from.name_count, sizeof *names);
    if (from.tried.requests > 0 || t->tried.requests == 0) {
        double largest_bytes = fmax(t->cache.largest_bytes, from.cache.largest_bytes);
        t->cache = from.cache;
        t->cache.largest_bytes = largest_bytes;
    }
    volume_add(&t->traffic, from.traffic, factor);
    for (size_t i = 0; i < MISSES_CAUSES; i++)
        volume_add(&t->causes[i], from.causes[i], factor);
    volume_add(&t->warm_hits, from.warm_hits, factor);
    volume_add(&t->tried, from.tried, factor);
    volume_add(&t->tried_misses, from.tried_misses, factor);
    volume_add(&t->tried_first_uses, from.tried_first_uses, factor);
    volume_add(&t->model_misses, from.model_misses, factor);
    t->written_bytes += factor * from.written_bytes;
    t->cache_byte_seconds += factor * from.cache_byte_seconds;
    for (size_t i = 0; i < MISSES_TRIALS; i++)
        trial_effect_add(&t->trials[i], &from.trials[i], factor);
    for (size_t i = 0; i < from.name_count; i++)
        miss_tally_add_name(t, &names[i], factor);
}

static double tighter(double a, double b)
{
    return a > 0 && b > 0 ? fmin(a, b) : fmax(a, b);
}

void miss_tally_join(miss_tally **into, const miss_tally *more, double factor)
{
    bool has_both = *into && more && (*into)->tried.requests > 0 && more->tried.requests > 0;
    tried_cache was = has_both ? (*into)->cache : (tried_cache){0};
    miss_tally_add(into, more, factor);
    if (!has_both)
        return;
    tried_cache *c = &(*into)->cache;
    *c = (tried_cache){c->server ? c->server : was.server,
                       MAX(c->min_uses, was.min_uses),
                       c->is_logged_key || was.is_logged_key,
                       tighter(c->ttl_s, was.ttl_s),
                       fmax(c->cache_bytes, was.cache_bytes),
                       tighter(c->max_keys, was.max_keys),
                       tighter(c->max_object_bytes, was.max_object_bytes),
                       tighter(c->idle_expiry_s, was.idle_expiry_s),
                       c->largest_bytes};
}

volume miss_tally_misses(const miss_tally *t)
{
    volume sum = {0};
    for (size_t i = 0; i < MISSES_CAUSES; i++)
        volume_add(&sum, t->causes[i], 1);
    return sum;
}
