#include "collector/advice/compare.h"

#include "collector/advice/tallied.h"
#include "core/base/units.h"
#include "core/descriptor/misses.h"
#include "core/log/hash.h"
#include "core/model/causes/causes.h"

/* The margin has this share of the traffic's effect, as the real cache is not the one that measures
 * that, and two standard deviations of chance. Sizes vary, so by bytes a request counts for less.
 */
#define MODEL_ERROR 0.25
#define SIZE_SQUARE_RATIO 10.0
#define LEAST_MARGIN 0.002
#define LEAST_CLASS_REQUESTS 100 /* before, for a class's own odds to be used */
#define LEAST_RATE 1e-4

typedef struct {
    uint64_t key; /* of its server and its class */
    tried_cache settings;
} earlier_cache;

typedef struct {
    volume traffic, misses; /* that may be stored */
    volume reference;       /* the misses of the LRU cache with the earlier settings */
    volume uncacheable;     /* beside `traffic` */
    volume variants;        /* the misses for key_variant, where the log has the server's key */
} class_sums;

typedef struct {
    uint64_t key;
    class_sums in[PERIODS];
} compared_class;

struct comparer {
    HASH_TABLE(earlier_cache) caches;
    HASH_TABLE(compared_class) classes;
    before_and_after result;
};

comparer *comparer_new(void)
{
    return mem_array(1, sizeof(comparer));
}

void comparer_free(comparer *c)
{
    HASH_FREE(&c->caches);
    HASH_FREE(&c->classes);
    free(c);
}

/* "*" holds the settings for a class that is new. */
void comparer_note_settings(comparer *c, const snapshot *s)
{
    for (const descriptor *d = s->classes; d < s->classes + s->class_count; d++) {
        tried_cache *own = &HASH_AT(&c->caches, tallied_place_key(s, d->name))->settings;
        if (d->misses && d->misses->tried.requests > 0)
            *own = d->misses->cache;
        /* A merge or a shard has another size than one server. */
        if (s->cache_bytes > 0 && (own->cache_bytes == 0 || s->revision))
            own->cache_bytes = s->cache_bytes;
        tried_cache any = *own;
        any.ttl_s = 0;
        HASH_AT(&c->caches, tallied_place_key(s, "*"))->settings = any;
    }
}

/* The reuses that fit the size are taken to be those with the shortest gaps. A copy expires in a
 * gap with a chance of that gap over the TTL, if requests come at random. */
static double reference_misses(const descriptor *d, const tried_cache *was, bool by_bytes)
{
    double size = was->cache_bytes > 0 ? was->cache_bytes : 0x1p60;
    double room = volume_weight(descriptor_hits_up_to(&(depth_cursor){d}, size), by_bytes);
    double hits = 0;
    for (const reuse_cell *r = d->reuses; room > 0 && r < d->reuses + d->reuse_count; r++) {
        double held = fmin(room, volume_weight(r->weight, by_bytes));
        double from_s = grid_t_bottom(r->t), until_s = grid_t_top(r->t);
        room -= held;
        if (was->idle_expiry_s > 0)
            held *= fmax(0, fmin(1, (was->idle_expiry_s - from_s) / (until_s - from_s)));
        hits += held * (was->ttl_s > 0 ? fmax(0, 1 - grid_t_middle(r->t) / was->ttl_s) : 1);
    }
    double warm = d->misses ? volume_weight(d->misses->warm_hits, by_bytes) : 0;
    return volume_weight(d->total, by_bytes) - hits - fmin(warm, volume_weight(d->cold, by_bytes));
}

static void add_class(comparer *c, const snapshot *s, const descriptor *d, period when)
{
    const earlier_cache *known = HASH_FIND(&c->caches, tallied_place_key(s, d->name));
    known = known ? known : HASH_FIND(&c->caches, tallied_place_key(s, "*"));
    const miss_tally *t = d->misses;
    tried_cache was = known ? known->settings : t ? t->cache : (tried_cache){0};
    c->result.lacks_settings |= !was.min_uses && was.cache_bytes == 0 && d->total.requests > 0;
    class_sums *sums = &HASH_AT(&c->classes, hash_text(span_of(d->name)))->in[when];
    double share = d->total.requests > 0 ? d->observed.requests / d->total.requests : 0;
    volume_add(&sums->traffic, d->observed, 1);
    volume_add(&sums->misses, d->observed, 1);
    volume_add(&sums->misses, d->observed_hits, -1);
    volume_add(&sums->reference,
               (volume){reference_misses(d, &was, false), reference_misses(d, &was, true)}, share);
    if (t && t->traffic.requests > d->total.requests) {
        volume_add(&sums->uncacheable, t->traffic, 1);
        volume_add(&sums->uncacheable, d->total, -1);
    }
    if (t && was.is_logged_key)
        volume_add(&sums->variants, t->causes[CAUSE_KEY_VARIANT], 1);
}

void comparer_add(comparer *c, const snapshot *s, period when)
{
    if (s->total.requests <= 0)
        return;
    period_sum *p = &c->result.periods[when];
    double from_s = (double)s->from_us / US_PER_S;
    p->from_s = p->until_s > 0 ? fmin(p->from_s, from_s) : from_s;
    p->until_s = fmax(p->until_s, (double)s->until_us / US_PER_S);
    for (size_t i = 0; i < s->class_count; i++)
        add_class(c, s, &s->classes[i], when);
}

static double ratio(volume part, volume whole, bool by_bytes)
{
    double all = volume_weight(whole, by_bytes);
    return all > 0 ? volume_weight(part, by_bytes) / all : 0;
}

static double odds_of(double rate)
{
    rate = fmax(LEAST_RATE, fmin(1 - LEAST_RATE, rate));
    return rate / (1 - rate);
}

static volume all_of(const class_sums *s)
{
    return (volume){s->traffic.requests + s->uncacheable.requests,
                    s->traffic.bytes + s->uncacheable.bytes};
}

/* The hits that a class would have had after. It keeps the share that could not be stored. */
static double expected_hits(const class_sums *before, const class_sums *after, bool by_bytes)
{
    double hidden = fmax(0, ratio(before->variants, before->traffic, by_bytes) -
                                ratio(after->variants, after->traffic, by_bytes));
    double was = ratio(before->reference, before->traffic, by_bytes);
    double is = volume_weight(after->traffic, by_bytes) > 0
                    ? ratio(after->reference, after->traffic, by_bytes)
                    : was;
    /* A variant that would have missed anyway has not lowered the reference's misses. */
    is += hidden * fmin(1, (1 - is) / fmax(LEAST_RATE, 1 - was + hidden));
    double odds =
        odds_of(ratio(before->misses, before->traffic, by_bytes)) * odds_of(is) / odds_of(was);
    return volume_weight(all_of(after), by_bytes) *
           ratio(before->traffic, all_of(before), by_bytes) / (1 + odds);
}

static void class_sums_add(class_sums *into, const class_sums *more)
{
    volume_add(&into->traffic, more->traffic, 1);
    volume_add(&into->misses, more->misses, 1);
    volume_add(&into->reference, more->reference, 1);
    volume_add(&into->uncacheable, more->uncacheable, 1);
    volume_add(&into->variants, more->variants, 1);
}

static double margin_of(const before_and_after *r, bool by_bytes)
{
    double variance = 0, before = volume_weight(r->periods[PERIOD_BEFORE].hit_rates, by_bytes);
    for (const period_sum *p = r->periods; p < r->periods + PERIODS; p++) {
        double rate = volume_weight(p->hit_rates, by_bytes);
        variance += rate * (1 - rate) * (by_bytes ? SIZE_SQUARE_RATIO : 1) / p->traffic.requests;
    }
    return LEAST_MARGIN + 2 * sqrt(variance) +
           MODEL_ERROR * fabs(volume_weight(r->expected_rates, by_bytes) - before);
}

before_and_after comparer_finish(const comparer *c)
{
    before_and_after r = c->result;
    class_sums whole[PERIODS] = {0};
    HASH_EACH (one, &c->classes)
        for (period when = 0; when < PERIODS; when++)
            class_sums_add(&whole[when], &one->in[when]);
    r.expected_rates = r.margin = (volume){NAN, NAN};
    for (period when = 0; when < PERIODS; when++) {
        if (whole[when].traffic.requests <= 0)
            return r;
        volume hits = whole[when].traffic, all = r.periods[when].traffic = all_of(&whole[when]);
        volume_add(&hits, whole[when].misses, -1);
        r.periods[when].hit_rates = (volume){ratio(hits, all, false), ratio(hits, all, true)};
    }
    volume hits = {0}, after = r.periods[PERIOD_AFTER].traffic;
    HASH_EACH (one, &c->classes) {
        const class_sums *before = &one->in[PERIOD_BEFORE], *now = &one->in[PERIOD_AFTER];
        before = all_of(before).requests >= LEAST_CLASS_REQUESTS ? before : &whole[PERIOD_BEFORE];
        volume_add(&hits,
                   (volume){expected_hits(before, now, false), expected_hits(before, now, true)},
                   1);
    }
    r.expected_rates = (volume){ratio(hits, after, false), ratio(hits, after, true)};
    r.margin = (volume){margin_of(&r, false), margin_of(&r, true)};
    r.credits_variants =
        ratio(whole[PERIOD_BEFORE].variants, whole[PERIOD_BEFORE].traffic, false) >
        ratio(whole[PERIOD_AFTER].variants, whole[PERIOD_AFTER].traffic, false) + r.margin.requests;
    return r;
}
