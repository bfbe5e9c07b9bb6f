/* A miss_tally as a message. Amounts are rounded to whole numbers, which take few bytes. */
#include "core/descriptor/wire/wire.h"

#include <math.h>
#include <string.h>

#include "core/base/text.h"
#include "core/descriptor/misses.h"

enum { TRIAL_NUMBERS = 5, TOTAL_VOLUMES = 6, MOST_SERVER = 4, MOST_MIN_USES = 255 };

#define LARGEST_WHOLE 0x1p62

static int64_t whole(double value)
{
    return llround(fmax(-LARGEST_WHOLE, fmin(LARGEST_WHOLE, isnan(value) ? 0 : value)));
}

static uint64_t natural(double value)
{
    return (uint64_t)whole(fmax(0, value));
}

/* Zeros at the end are left out. */
static uint64_t *put_volumes(arena *memory, const volume *volumes, size_t count, size_t *length)
{
    uint64_t *numbers = arena_take(memory, 2 * count * sizeof *numbers);
    for (size_t i = 0; i < 2 * count; i++)
        if ((numbers[i] = natural(volume_weight(volumes[i / 2], i % 2))))
            *length = i + 1;
    return numbers;
}

static void get_volumes(const uint64_t *numbers, size_t length, volume *volumes, size_t count)
{
    for (size_t i = 0; i < MIN(length, 2 * count); i++)
        *(i % 2 ? &volumes[i / 2].bytes : &volumes[i / 2].requests) = (double)numbers[i];
}

static void put_trials(arena *memory, const miss_tally *t, Cp__Misses *m)
{
    m->effects = arena_take(memory, sizeof *m->effects * MISSES_TRIALS * TRIAL_NUMBERS);
    for (size_t i = 0; i < MISSES_TRIALS; i++) {
        const trial_effect *e = &t->trials[i];
        /* The origin's bytes usually fall by just what hits. */
        const int64_t numbers[TRIAL_NUMBERS] = {whole(e->hits.requests), whole(e->hits.bytes),
                                                whole(e->origin_bytes + e->hits.bytes),
                                                whole(e->written_bytes), whole(e->outdated_hits)};
        if (memcmp(numbers, (int64_t[TRIAL_NUMBERS]){0}, sizeof numbers) == 0)
            continue;
        m->trials |= UINT64_C(1) << i;
        memcpy(m->effects + m->n_effects, numbers, sizeof numbers);
        m->n_effects += TRIAL_NUMBERS;
    }
}

static Cp__MissName *put_name(arena *memory, const miss_name *name)
{
    Cp__MissName *m = arena_take(memory, sizeof *m);
    cp__miss_name__init(m);
    m->kind = name->kind;
    m->text = (char *)name->text;
    m->missed_requests = natural(name->misses.requests);
    m->missed_bytes = natural(name->misses.bytes);
    m->requests = natural(name->requests);
    m->same_pairs = natural(name->same_pairs);
    m->different_pairs = natural(name->different_pairs);
    m->doubts = natural(ceil(name->doubts));
    return m;
}

Cp__Misses *wire_put_misses(arena *memory, const miss_tally *t)
{
    if (!t)
        return NULL;
    Cp__Misses *m = arena_take(memory, sizeof *m);
    cp__misses__init(m);
    const volume totals[TOTAL_VOLUMES] = {
        t->traffic, t->tried, t->tried_misses, t->model_misses, t->tried_first_uses, t->warm_hits};
    m->totals = put_volumes(memory, totals, TOTAL_VOLUMES, &m->n_totals);
    m->causes = put_volumes(memory, t->causes, MISSES_CAUSES, &m->n_causes);
    put_trials(memory, t, m);
    m->written_bytes = natural(t->written_bytes);
    m->cache_byte_seconds = (float)fmin(1e38, fmax(0, t->cache_byte_seconds));
    const tried_cache *c = &t->cache;
    m->server = (uint32_t)c->server;
    m->min_uses = (uint32_t)c->min_uses;
    m->is_logged_key = c->is_logged_key;
    m->ttl_s = natural(c->ttl_s);
    m->cache_bytes = natural(c->cache_bytes);
    m->max_keys = natural(c->max_keys);
    m->max_object_bytes = natural(c->max_object_bytes);
    m->idle_expiry_s = natural(ceil(c->idle_expiry_s));
    m->largest_bytes = natural(c->largest_bytes);
    m->names = arena_take(memory, (t->name_count + 1) * sizeof *m->names);
    for (; m->n_names < t->name_count; m->n_names++)
        m->names[m->n_names] = put_name(memory, &t->names[m->n_names]);
    return m;
}

static void get_trials(const Cp__Misses *m, miss_tally *t)
{
    const int64_t *n = m->effects;
    for (size_t i = 0; i < MISSES_TRIALS; i++) {
        if (!(m->trials >> i & 1))
            continue;
        t->trials[i] = (trial_effect){
            {(double)n[0], (double)n[1]}, (double)n[2] - (double)n[1], (double)n[3], (double)n[4]};
        n += TRIAL_NUMBERS;
    }
}

static void get_name(const Cp__MissName *m, miss_tally *t)
{
    miss_name name = {
        (miss_name_kind)m->kind,    .misses = {(double)m->missed_requests, (double)m->missed_bytes},
        (double)m->requests,        (double)m->same_pairs,
        (double)m->different_pairs, (double)m->doubts};
    text_clean(name.text, sizeof name.text, m->text, strlen(m->text));
    if (m->kind < NAME_KINDS)
        miss_tally_add_name(t, &name, 1);
}

bool wire_get_misses(const Cp__Misses *m, miss_tally **out)
{
    if (!m)
        return true;
    if (m->n_effects != TRIAL_NUMBERS * (size_t)__builtin_popcountll(m->trials) ||
        !(m->cache_byte_seconds >= 0) || isinf(m->cache_byte_seconds))
        return false;
    volume totals[TOTAL_VOLUMES] = {0};
    get_volumes(m->totals, m->n_totals, totals, TOTAL_VOLUMES);
    miss_tally *t = *out = mem_array(1, sizeof *t);
    *t = (miss_tally){totals[0],
                      .warm_hits = totals[5],
                      totals[1],
                      totals[2],
                      totals[3],
                      totals[4],
                      (double)m->written_bytes,
                      m->cache_byte_seconds,
                      {m->server <= MOST_SERVER ? (int)m->server : 0,
                       (int)MIN(m->min_uses, (uint32_t)MOST_MIN_USES), m->is_logged_key,
                       (double)m->ttl_s, (double)m->cache_bytes, (double)m->max_keys,
                       (double)m->max_object_bytes, (double)m->idle_expiry_s,
                       (double)m->largest_bytes}};
    get_volumes(m->causes, m->n_causes, t->causes, MISSES_CAUSES);
    get_trials(m, t);
    for (size_t i = 0; i < m->n_names; i++)
        get_name(m->names[i], t);
    return true;
}
