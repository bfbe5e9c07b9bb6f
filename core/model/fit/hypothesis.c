#include "core/model/fit/hypothesis.h"

#include "core/base/mem.h"
#include "core/model/cache/policy.h"

enum { MOST_PASSES = 6 };

#define SETTLED 0.01 /* the change in a limit that needs no further pass */
/* Passes go on while each cuts the cost to this share. The first pass does not count, as it is made
 * with a guess at the limits. */
#define WORTH_A_PASS 0.97
#define MOST_OFFSET_S 2.5
#define LEAST_LEAD 3 /* in cost, for a limit on keys to be taken in place of a size */

/* The value that an operator is most likely to have set: the roundest one in its range. */
static double round_value(const limit_estimate *e, const double *steps)
{
    for (; *steps; steps++) {
        double value = round(e->value / *steps) * *steps;
        if (value > 0 && value >= e->low && value <= e->high)
            return value;
    }
    return e->value;
}

static double round_seconds(const limit_estimate *e)
{
    static const double steps[] = {86400, 3600, 600, 300, 60, 10, 5, 1, 0.1, 0};
    return e->is_found && e->value > 0 ? round_value(e, steps) : 0;
}

static double round_object_bytes(const limit_estimate *e)
{
    double power = exp2(round(log2(e->value))), decade = pow(10, floor(log10(e->value)));
    double unit = exp2(10 * floor(log2(e->value) / 10));
    const double steps[] = {power, 5 * decade, decade, 10 * unit, unit, decade / 10, 1, 0};
    return e->is_found ? round_value(e, steps) : 0;
}

static double four_digits(const limit_estimate *e)
{
    double step = fmax(1, pow(10, floor(log10(e->value)) - 3));
    return e->is_found ? round(e->value / step) * step : 0;
}

static void write_ttl(hypothesis *h, const limit *l, const char *class_name)
{
    cache_model *m = &h->model;
    double total_s = round_seconds(&l->estimate), grace_s = h->hides_stale ? m->grace_s : 0;
    if (l->estimate.is_found)
        cache_model_set_class_ttl(m, class_name, total_s > grace_s ? total_s - grace_s : total_s,
                                  l->kind == LIMIT_CLASS_TTL && m->obeys_logged_ttl);
}

static void write_limits(hypothesis *h, const class_table *classes)
{
    cache_model *m = &h->model;
    const limit *limits = h->limits.limits;
    m->cache_bytes = four_digits(&limits[LIMIT_BYTES].estimate);
    m->max_keys = four_digits(&limits[LIMIT_KEYS].estimate);
    m->ram_bytes = four_digits(&limits[LIMIT_RAM].estimate);
    m->idle_expiry_s = round_seconds(&limits[LIMIT_IDLE].estimate);
    m->max_object_bytes = round_object_bytes(&limits[LIMIT_OBJECT].estimate);
    m->max_object_bytes = m->max_object_bytes ? m->max_object_bytes : h->assumed_object_bytes;

    const limit_estimate *past_ttl = &limits[LIMIT_LOGGED_TTL].estimate;
    bool is_grace = past_ttl->is_found && past_ttl->value > MOST_OFFSET_S;
    bool is_exact = past_ttl->low <= 0 && past_ttl->high >= 0;
    m->obeys_logged_ttl = past_ttl->is_found;
    m->ttl_offset_s =
        past_ttl->is_found && !is_grace && !is_exact ? round(10 * past_ttl->value) / 10 : 0;
    m->grace_s = is_grace ? round_seconds(past_ttl) : m->grace_s;

    m->class_ttl_count = 0;
    for (const limit *l = limits + LIMIT_CLASS_TTL; l < limits + h->limits.count; l++)
        write_ttl(h, l, class_table_name(classes, (uint16_t)l->class_id));
    write_ttl(h, &limits[LIMIT_TTL], "*");
}

static bool is_close(double a, double b)
{
    return fabs(a - b) <= SETTLED * fmax(a, b);
}

/* Whether a pass for the one would store what a pass for the other did. */
static bool stores_alike(const cache_model *a, const cache_model *b, double largest_bytes)
{
    bool forgets_counts = a->min_uses > 1 && a->use_counting != USES_FOREVER;
    bool has_ttls = a->obeys_logged_ttl || a->class_ttl_count;
    bool too_large = largest_bytes > fmin(a->cache_bytes ? a->cache_bytes : INFINITY,
                                          b->cache_bytes ? b->cache_bytes : INFINITY);
    bool same = a->obeys_logged_ttl == b->obeys_logged_ttl &&
                a->class_ttl_count == b->class_ttl_count && is_close(a->grace_s, b->grace_s) &&
                is_close(a->max_object_bytes, b->max_object_bytes) &&
                is_close(a->ram_bytes, b->ram_bytes);
    for (size_t i = 0; same && i < a->class_ttl_count; i++)
        same = is_close(a->class_ttls[i].ttl_s, b->class_ttls[i].ttl_s);
    return same &&
           (!(forgets_counts || has_ttls || too_large) ||
            (is_close(a->cache_bytes, b->cache_bytes) && is_close(a->max_keys, b->max_keys) &&
             is_close(a->idle_expiry_s, b->idle_expiry_s)));
}

void hypothesis_choose(hypothesis *h, const reuse_table *t, const class_table *classes)
{
    const limit_estimate *past_ttl = &h->limits.limits[LIMIT_LOGGED_TTL].estimate;
    limits_choose(t, h->allowed, &h->limits);
    /* Hits that go on long after the logged TTL mean that the server has a TTL of its own. */
    if (past_ttl->is_found && past_ttl->value > MOST_OFFSET_S && !h->hides_stale)
        limits_choose(t, h->allowed & ~LIMIT_BIT(LIMIT_LOGGED_TTL), &h->limits);
    write_limits(h, classes);
}

void hypothesis_refit(hypothesis *h, reuse_table *t, const class_table *classes, bool chooses)
{
    for (int pass = 0; pass < MOST_PASSES; pass++) {
        cache_model before = h->model;
        double cost = h->limits.cost;
        reuse_table_measure(t, &before, classes, false);
        if (chooses) {
            hypothesis_choose(h, t, classes);
        } else {
            limits_adjust(t, &h->limits);
            write_limits(h, classes);
        }
        if (stores_alike(&h->model, &before, t->largest_bytes) ||
            (pass > 1 && h->limits.cost >= WORTH_A_PASS * cost))
            return;
    }
}

/* Whether passes that start from this many times the size end in a better one, which it then takes.
 */
static bool restart_from(hypothesis *h, double factor, reuse_table *t, const class_table *classes)
{
    hypothesis other = *h;
    other.model.cache_bytes *= factor;
    hypothesis_refit(&other, t, classes, false);
    bool is_better = other.limits.cost < 0.8 * h->limits.cost - 1;
    *h = is_better ? other : *h;
    return is_better && h->model.cache_bytes > 0;
}

/* Passes can settle on a wrong size that bears itself out. One that is too large keeps too many
 * counts of uses, so that too much is stored. One that is too small passes by objects that the
 * cache took. */
static void try_other_sizes(hypothesis *h, reuse_table *t, const class_table *classes)
{
    const cache_model *m = &h->model;
    if (m->cache_bytes == 0)
        return;
    if (m->cache_bytes < t->largest_bytes && m->max_object_bytes == 0)
        restart_from(h, 1.25, t, classes);
    bool drifts_up =
        m->min_uses > 1 && m->use_counting == USES_IN_QUEUE && m->eviction.policy == &fifo_policy;
    while (drifts_up && restart_from(h, 0.75, t, classes)) {
    }
}

void hypothesis_try_without_keys(hypothesis *h, reuse_table *t, const class_table *classes)
{
    if (h->model.max_keys == 0)
        return;
    hypothesis other = *h;
    other.allowed &= ~LIMIT_BIT(LIMIT_KEYS);
    hypothesis_choose(&other, t, classes);
    hypothesis_refit(&other, t, classes, true);
    try_other_sizes(&other, t, classes);
    other.allowed = h->allowed;
    if (other.limits.cost < h->limits.cost + LEAST_LEAD)
        *h = other;
}

void hypothesis_fit(hypothesis *h, reuse_table *t, const class_table *classes)
{
    cache_model *m = &h->model;
    h->limits = (limit_set){0};
    write_limits(h, classes);
    /* For the first pass: counts of uses last about as long as copies do, and RAM is endless. */
    m->idle_expiry_s = t->reach.seconds / 2;
    m->ram_bytes = h->allowed & LIMIT_BIT(LIMIT_RAM) ? INFINITY : 0;
    if (h->hides_stale) {
        /* A copy is surely stale after a gap of its TTL and grace, so the gaps give their sum. */
        reuse_table_measure(t, m, classes, true);
        limits_choose(t, h->allowed & ~LIMIT_BIT(LIMIT_IDLE), &h->limits);
        write_limits(h, classes);
    }
    hypothesis_refit(h, t, classes, true);
    try_other_sizes(h, t, classes);
    hypothesis_try_without_keys(h, t, classes);
}

void hypothesis_seek_long_ttl(hypothesis *h, reuse_table *t, const class_table *classes)
{
    cache_model *m = &h->model;
    reuse_table_measure(t, m, classes, false);
    double overdue_s = limits_first_unexplained(t, &h->limits, LIMIT_LOGGED_TTL);
    double age_s = limits_first_unexplained(t, &h->limits, LIMIT_TTL);
    if (overdue_s > MOST_OFFSET_S) {
        m->obeys_logged_ttl = true;
        m->grace_s = round(overdue_s);
    } else if (age_s > m->grace_s) {
        cache_model_set_class_ttl(m, "*", round(age_s) - m->grace_s, false);
    } else {
        return;
    }
    hypothesis_refit(h, t, classes, true);
}

void hypothesis_balance(hypothesis *h, const reuse_table *t)
{
    if (h->model.eviction.policy != &lru_policy)
        return;
    limits_balance_size(t, &h->limits);
    h->model.cache_bytes = four_digits(&h->limits.limits[LIMIT_BYTES].estimate);
}

bool hypothesis_expires(const hypothesis *h)
{
    bool expires = h->model.obeys_logged_ttl;
    for (size_t i = 0; i < h->model.class_ttl_count; i++)
        expires |= h->model.class_ttls[i].ttl_s > 0;
    return expires;
}
