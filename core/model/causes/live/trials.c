#include "core/model/causes/live/trials.h"

#include "core/model/causes/causes.h"

_Static_assert((int)TRIALS <= MISSES_TRIALS && (int)CAUSE_COUNT == MISSES_CAUSES,
               "a tally has room");

const trial trials[TRIALS] = {
    {TRIAL_DROP_PARAMS},
    {TRIAL_TTL, 10},
    {TRIAL_TTL, 30},
    {TRIAL_TTL, 60},
    {TRIAL_TTL, 120},
    {TRIAL_TTL, 300},
    {TRIAL_TTL, 600},
    {TRIAL_TTL, 1800},
    {TRIAL_TTL, 3600},
    {TRIAL_TTL, 6 * 3600},
    {TRIAL_TTL, 86400},
    {TRIAL_TTL, 7 * 86400},
    {TRIAL_IDLE_EXPIRY, 3600},
    {TRIAL_IDLE_EXPIRY, 12 * 3600},
    {TRIAL_IDLE_EXPIRY, 7 * 86400},
    {TRIAL_ADMISSION, 1},
    {TRIAL_ADMISSION, 2},
    {TRIAL_ADMISSION, 3},
    {TRIAL_MAX_OBJECT},
    {TRIAL_KEYS, 16},
    {TRIAL_SIZE, 0.5},
    {TRIAL_SIZE, 2},
};

static bool set(double *limit, double value, bool is_change)
{
    *limit = value;
    return is_change;
}

bool trial_apply(const trial *t, cache_model *m)
{
    switch (t->kind) {
    case TRIAL_IDLE_EXPIRY:
        return set(&m->idle_expiry_s, t->value,
                   m->idle_expiry_s > 0 && m->idle_expiry_s < 0.9 * t->value);
    case TRIAL_ADMISSION: {
        /* A later use gains nothing in a cache that has room for everything. */
        bool is_change = t->value < (double)m->min_uses ||
                         (t->value > (double)m->min_uses && m->cache_bytes > 0);
        m->min_uses = (int64_t)t->value;
        return is_change;
    }
    case TRIAL_MAX_OBJECT:
        return set(&m->max_object_bytes, 0, m->max_object_bytes > 0);
    case TRIAL_KEYS:
        return (m->max_keys *= t->value) > 0;
    case TRIAL_SIZE:
        return (m->cache_bytes *= t->value) > 0;
    default:
        return false;
    }
}

tried_cache tried_cache_of(const cache_model *m)
{
    return (tried_cache){m->server,   (int)m->min_uses,    .cache_bytes = m->cache_bytes,
                         m->max_keys, m->max_object_bytes, m->idle_expiry_s};
}

cache_model tried_cache_model(const tried_cache *c)
{
    cache_model m = cache_model_ideal();
    m.server = c->server;
    m.min_uses = MAX(1, c->min_uses);
    m.cache_bytes = c->cache_bytes;
    m.max_keys = c->max_keys;
    m.max_object_bytes = c->max_object_bytes;
    m.idle_expiry_s = c->idle_expiry_s;
    return m;
}
