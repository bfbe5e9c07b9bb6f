#include "collector/advice/worth.h"

#define MOST_LOSS 0.002 /* of either hit rate */
/* The knee is the smallest change that gets this share of the most that any gets. A longer TTL has
 * a risk, and so has a longer idle expiry in a cache of unknown size. */
#define RISKY_KNEE 0.9
#define SAFE_KNEE 0.98
/* Of a class's requests, the most that a longer TTL may answer with an outdated copy. */
#define MOST_OUTDATED 0.01
/* The rank of more room against that of mending a fault, for the same gain. */
#define ROOM_WEIGHT 0.5

/* In requests that hit, and in bytes that the origin no longer sends, as shares of all. */
static volume gain_of(const valuation *v, const forecast *after, const forecast *before)
{
    double bytes = fmax(1, fmax(v->in->causes->all.total.bytes, v->out->today.origin_bytes));
    return (volume){after->hit_rates.requests - before->hit_rates.requests,
                    (before->origin_bytes - after->origin_bytes) / bytes};
}

static double mean_gain(const valuation *v, const forecast *after, const forecast *before)
{
    volume gain = gain_of(v, after, before);
    return (gain.requests + gain.bytes) / 2;
}

bool worth_is_harmless(const forecast *after, const forecast *before)
{
    return after->hit_rates.requests > before->hit_rates.requests - MOST_LOSS &&
           after->hit_rates.bytes > before->hit_rates.bytes - MOST_LOSS;
}

bool worth_gains(const valuation *v, const forecast *after, const forecast *before, double least)
{
    volume gain = gain_of(v, after, before);
    return fmax(gain.requests, gain.bytes) >= least && worth_is_harmless(after, before);
}

double advice_usd_a_month(const advice *a, const advice_prices *prices, const forecast *f)
{
    double saved_gb = (a->today.origin_bytes - f->origin_bytes) / 1e9;
    return (a->months > 0 ? saved_gb * prices->miss_usd_per_gb / a->months : NAN) -
           (f->cache_bytes - a->today.cache_bytes) / 1e9 * prices->storage_usd_per_gb_month;
}

bool worth_is_priced(const valuation *v, const action *one)
{
    return one->kind == ACTION_SIZE && v->in->prices.are_given;
}

bool worth_adds_room(const action *one)
{
    return one->kind == ACTION_SIZE || one->kind == ACTION_SHIELD || one->kind == ACTION_POLICY ||
           (one->kind == ACTION_ADMISSION && one->value > one->before);
}

static bool is_ttl_of_all(const action *one)
{
    return one->kind == ACTION_TTL && one->class_id == TTL_EVERY_CLASS && !one->was_asked_for;
}

static bool serves_outdated(const valuation *v, const action *one, const forecast *f,
                            const forecast *base)
{
    const miss_causes *causes = v->in->causes;
    const cause_tally *scope =
        one->class_id == TTL_EVERY_CLASS ? &causes->all : &causes->classes[one->class_id];
    return (one->kind == ACTION_TTL || one->kind == ACTION_CACHEABLE) &&
           (f->outdated_share - base->outdated_share) * causes->all.total.requests >
               MOST_OUTDATED * scope->total.requests;
}

/* What a value is worth on top of `base`; 0 if it must not be advised. */
static double worth_of(valuation *v, const action *one, const forecast *f, const forecast *base)
{
    bool is_outdated = serves_outdated(v, one, f, base);
    v->some_class_changes |= is_outdated && one->kind == ACTION_TTL && !is_ttl_of_all(one);
    if (is_outdated || (v->some_class_changes && is_ttl_of_all(one)))
        return 0;
    double usd = advice_usd_a_month(v->out, &v->in->prices, f) -
                 advice_usd_a_month(v->out, &v->in->prices, base);
    if (worth_is_priced(v, one))
        return fmax(0, usd);
    /* More room always gains something in a full cache, so it must pay for itself. */
    if (f->cache_bytes > base->cache_bytes && usd <= 0)
        return 0;
    return worth_is_harmless(f, base) ? fmax(0, mean_gain(v, f, base)) : 0;
}

bool worth_choose(valuation *v, action_candidate *c, const forecast *at, const forecast *before,
                  double least)
{
    action *one = &c->action;
    double worths[CANDIDATE_MOST_VALUES], most = 0;
    for (size_t i = 0; i < c->value_count; i++) {
        one->value = c->values[i];
        most = fmax(most, worths[i] = worth_of(v, one, &at[i], before));
        if (before == &v->out->today && !isnan(one->value) && !one->was_asked_for)
            *MEM_PUSH(v->out->points, v->out->point_count) =
                (advice_point){one->kind, one->class_id, one->value, at[i]};
    }
    bool has_risk = one->kind == ACTION_TTL || one->kind == ACTION_CACHEABLE ||
                    (one->kind == ACTION_IDLE_EXPIRY && v->out->today.cache_bytes == 0);
    double knee = has_risk ? RISKY_KNEE : SAFE_KNEE;
    for (size_t i = 0; i < c->value_count && most > 0; i++)
        if (worths[i] >= knee * most) {
            one->value = c->values[i];
            one->alone = at[i];
            return worth_is_priced(v, one) || worth_gains(v, &at[i], before, least);
        }
    return false;
}

void advice_remove(advice *a, action *one)
{
    memmove(one, one + 1, (size_t)(a->actions + --a->count - one) * sizeof *one);
}

void worth_settle_ttls(advice *out)
{
    size_t classes = 0, of_all = 0;
    for (const action *one = out->actions; one < out->actions + out->count; one++) {
        of_all += is_ttl_of_all(one);
        classes += one->kind == ACTION_TTL && !one->was_asked_for && !is_ttl_of_all(one);
    }
    for (size_t i = out->count; of_all && i-- > 0;) {
        action *one = &out->actions[i];
        if (one->kind == ACTION_TTL && !one->was_asked_for && is_ttl_of_all(one) == (classes == 1))
            advice_remove(out, one);
    }
}

COMPARATOR(best_first, action, DESCENDING(rank), ASCENDING(kind), ASCENDING(class_id),
           strcmp(a->subject, b->subject));

void worth_rank(const valuation *v)
{
    advice *out = v->out;
    for (action *one = out->actions; one < out->actions + out->count; one++) {
        one->rank = mean_gain(v, &one->alone, &out->today);
        one->rank *= worth_adds_room(one) ? ROOM_WEIGHT : 1;
        if (one->kind == ACTION_SIZE && one->value > one->before)
            one->rank /= log2(one->value / one->before);
    }
    mem_sort(out->actions, out->count, sizeof *out->actions, best_first);
}
