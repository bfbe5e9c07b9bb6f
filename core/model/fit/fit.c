#include "core/model/fit/fit.h"

#include <float.h>

#include "core/base/mem.h"
#include "core/model/cache/policy.h"
#include "core/model/fit/hypothesis.h"

enum {
    /* The ways in which caches work differ widely, so a small sample tells them apart. */
    SEARCH_RECORDS = 1 << 15,
    MOST_USES_TRIED = 16,
    LEAST_TRIALS = 10,
};

#define ALL_LIMITS ((LIMIT_BIT(LIMIT_KINDS) - 1) & ~LIMIT_BIT(LIMIT_RAM))
/* With errors on fewer of the reuses than this, no further explanation is looked for. */
#define FEW_ERRORS 0.001
#define NEARLY_ALL 0.98
#define LEAST_MARGIN 0.005
#define SHORT_LOG_MARGIN 0.1
#define GIVEN_SIZE_TOLERANCE 0.03
#define ENDLESS_GRACE_S (365 * 86400.0)

/* What can be counted in the sample without a model. */
typedef struct {
    double by_outcome[OUTCOME_COUNT], purges, partial_misses, with_ttl;
    /* Reuses of objects that are over the server's default limit, and those that found a copy. */
    double large_reuses, large_found;
    /* Objects that missed on each of their first n uses and were soon used again; and their hits.
     */
    double trials[MOST_USES_TRIED + 1], stored[MOST_USES_TRIED + 1];
} census;

typedef struct {
    const class_table *classes;
    const fit_hints *hints;
    reuse_table *table;
    census census;
    hypothesis best;
    bool table_is_for_best; /* no worse hypothesis has been measured since */
    fit_result *out;
} fitter;

static census take_census(const fit_sample *s, size_t reach, int server)
{
    double most_bytes = cache_model_of_server(server).max_object_bytes;
    census c = {0};
    uint8_t *misses = mem_array(s->object_count, 1); /* UINT8_MAX once the run is broken */
    for (const fit_record *r = s->records; r < s->records + s->record_count; r++) {
        c.by_outcome[r->outcome]++;
        c.purges += r->is_purge;
        c.partial_misses += r->flags & REQUEST_PARTIAL && outcome_is_miss(r->outcome);
        c.with_ttl += !!(r->flags & REQUEST_TTL_KNOWN);
        bool is_large = r->back && most_bytes > 0 && (double)r->size > most_bytes;
        c.large_reuses += is_large;
        c.large_found += is_large && fit_found_copy(r->outcome);
        uint8_t *run = &misses[r->object];
        bool counts = *run <= MOST_USES_TRIED && r->back <= reach / 4 + 1 &&
                      (fit_found_copy(r->outcome) || r->outcome == OUTCOME_MISS);
        if (counts) {
            c.trials[*run]++;
            c.stored[*run] += fit_found_copy(r->outcome);
        }
        bool goes_on = counts && r->outcome == OUTCOME_MISS && !(r->flags & REQUEST_PARTIAL);
        *run = goes_on ? *run + 1 : UINT8_MAX;
    }
    free(misses);
    return c;
}

/* The number of misses after which objects are nearly as often stored as after any. */
static int64_t likely_min_uses(const census *c)
{
    double shares[MOST_USES_TRIED + 1] = {0}, most = 0;
    for (int n = 1; n <= MOST_USES_TRIED && c->trials[n] >= LEAST_TRIALS; n++)
        most = fmax(most, shares[n] = c->stored[n] / (c->trials[n] + 1));
    int n = 1;
    while (shares[n] < 0.9 * most)
        n++;
    return n;
}

/* What the status words and the hints settle, and no limit. */
static hypothesis first_hypothesis(const fitter *f)
{
    const double *seen = f->census.by_outcome;
    cache_model usual = cache_model_of_server(f->hints->server), m = cache_model_ideal();
    m.server = usual.server;
    m.stores_ranges = usual.stores_ranges;
    m.obeys_purges = true;
    m.overhead_bytes = f->hints->is_named ? usual.overhead_bytes : 0;
    m.block_bytes = f->hints->is_named ? usual.block_bytes : 0;
    m.overhead_bytes = f->hints->overhead_bytes >= 0 ? f->hints->overhead_bytes : m.overhead_bytes;
    m.block_bytes = f->hints->block_bytes >= 0 ? f->hints->block_bytes : m.block_bytes;
    double refetched = seen[OUTCOME_REVALIDATED] + seen[OUTCOME_EXPIRED];
    if (refetched > 0)
        m.unchanged_share = round(100 * seen[OUTCOME_REVALIDATED] / refetched) / 100;
    /* These two have no limit on keys, and one would only stand in for their overhead. */
    bool has_keys = m.server != LOG_SERVER_SQUID && m.server != LOG_SERVER_VARNISH;
    /* Large objects can be too few to show a limit by themselves, and still be most of the bytes.
     */
    bool keeps_default = f->census.large_reuses >= LEAST_TRIALS && f->census.large_found == 0;
    return (hypothesis){m, ALL_LIMITS & ~(has_keys ? 0 : LIMIT_BIT(LIMIT_KEYS)),
                        .assumed_object_bytes = keeps_default ? usual.max_object_bytes : 0};
}

/* Chance alone moves a count of errors by about its root. */
static bool is_clearly_better(const hypothesis *h, const hypothesis *than)
{
    return h->limits.cost < than->limits.cost - 3 - 2 * sqrt(than->limits.cost);
}

static bool leaves_errors(const fitter *f)
{
    return f->best.limits.errors > FEW_ERRORS * (double)f->table->count;
}

static bool keep_if_better(fitter *f, const hypothesis *h)
{
    bool is_better = is_clearly_better(h, &f->best);
    if (is_better)
        f->best = *h;
    return f->table_is_for_best = is_better;
}

static hypothesis fitted(const fitter *f, hypothesis h)
{
    hypothesis_fit(&h, f->table, f->classes);
    return h;
}

static bool try_instead(fitter *f, hypothesis h)
{
    h = fitted(f, h);
    return keep_if_better(f, &h);
}

static void note_rival(fitter *f, rival_kind kind, const hypothesis *rival)
{
    f->out->rivals[kind] = (fit_rival){true, rival->model, (double)f->table->count,
                                       rival->limits.errors, f->best.limits.errors};
}

static void make_traffic_servers_ring(cache_model *m)
{
    cache_model usual = cache_model_of_server(LOG_SERVER_ATS);
    m->eviction = usual.eviction;
    m->ring = true;
    m->rewrite_bytes = usual.rewrite_bytes;
}

static hypothesis with_policy(hypothesis h, const policy *p)
{
    h.model.eviction = candidate_of(p);
    h.model.ring = false;
    h.model.rewrite_bytes = 0;
    if (p == &fifo_policy && h.model.server == LOG_SERVER_ATS)
        make_traffic_servers_ring(&h.model);
    h.allowed &= ALL_LIMITS;
    return h;
}

static hypothesis with_uses(hypothesis h, int64_t min_uses, int use_counting)
{
    h.model.min_uses = min_uses;
    h.model.use_counting = min_uses > 1 ? use_counting : USES_IN_QUEUE;
    return h;
}

/* A policy shows only in what is evicted. */
static bool evicts(const hypothesis *h)
{
    return h->model.cache_bytes > 0 || h->model.max_keys > 0;
}

static void try_policies(fitter *f, hypothesis h)
{
    try_instead(f, with_policy(h, &lru_policy));
    if (!leaves_errors(f))
        return;
    hypothesis fifo = fitted(f, with_policy(h, &fifo_policy));
    if (evicts(&fifo))
        keep_if_better(f, &fifo);
}

/* Whether the best so far has this `min_uses`, once each way to count them has been tried. */
static bool try_min_uses(fitter *f, int64_t min_uses)
{
    int last = min_uses > 1 ? USES_FOREVER : USES_IN_QUEUE;
    for (int counting = USES_IN_QUEUE; counting <= last && leaves_errors(f); counting++)
        try_policies(f, with_uses(first_hypothesis(f), min_uses, counting));
    return f->best.model.min_uses == min_uses;
}

/* Whether the log leaves room for a `min_uses` above the best so far. */
static bool may_store_later(const fitter *f)
{
    const census *c = &f->census;
    int64_t n = f->best.model.min_uses;
    return c->trials[n] < LEAST_TRIALS || c->stored[n] < NEARLY_ALL * c->trials[n];
}

static void search_admission(fitter *f)
{
    int64_t likely = likely_min_uses(&f->census), more = likely + 1;
    f->best.limits.cost = f->best.limits.errors = DBL_MAX;
    try_min_uses(f, likely);
    if (likely > 1)
        try_min_uses(f, 1);
    while (more <= MOST_USES_TRIED && may_store_later(f) && try_min_uses(f, more))
        more++;
}

/* Tries the opposite of one of the model's flags. */
static void try_flipping(fitter *f, size_t flag_offset)
{
    hypothesis h = f->best;
    bool *flag = (bool *)((char *)&h.model + flag_offset);
    *flag = !*flag;
    try_instead(f, h);
}

/* Varnish logs a stale copy in its grace as a plain hit. */
static void search_grace(fitter *f)
{
    static const double graces_s[] = {10, 5, 20, 30, 60, 120, 300, 600, 1800, 3600, 6 * 3600};
    hypothesis h = with_policy(f->best, &lru_policy);
    h.hides_stale = true;
    h.model.drops_stale = h.model.server == LOG_SERVER_VARNISH;
    for (size_t i = 0; i < COUNT_OF(graces_s) && leaves_errors(f); i++) {
        h.model.grace_s = graces_s[i];
        if (graces_s[i] > f->table->reach.seconds)
            return;
        hypothesis graced = fitted(f, h);
        if (!hypothesis_expires(&graced))
            hypothesis_seek_long_ttl(&graced, f->table, f->classes);
        if (!hypothesis_expires(&graced))
            return;
        keep_if_better(f, &graced);
        if (graced.model.obeys_logged_ttl)
            return; /* the log gave the TTL, and the grace was found with it */
    }
}

/* A server that logs stale hits and no expiry either serves any stale copy, or drops it after a
 * grace.
 */
static void try_dropping_stale(fitter *f)
{
    hypothesis h = f->best;
    reuse_table_measure(f->table, &h.model, f->classes, false);
    h.model.grace_s = round(reuse_table_overdue_s(f->table, &h.model, f->classes, NEARLY_ALL));
    h.model.drops_stale = true;
    h = fitted(f, h);
    if (h.limits.cost < f->best.limits.cost / 2)
        keep_if_better(f, &h);
}

static void search_details(fitter *f)
{
    const cache_model *m = &f->best.model;
    const double *seen = f->census.by_outcome;
    double refetched = seen[OUTCOME_REVALIDATED] + seen[OUTCOME_EXPIRED];
    bool names_stale = seen[OUTCOME_STALE] + refetched > 0;
    if (f->census.partial_misses > 0)
        try_flipping(f, offsetof(cache_model, stores_ranges));
    if (f->census.purges > 0)
        try_flipping(f, offsetof(cache_model, obeys_purges));
    if (!names_stale)
        search_grace(f);
    else if (refetched == 0 && leaves_errors(f))
        try_dropping_stale(f);
    if (!names_stale && evicts(&f->best) && hypothesis_expires(&f->best) && leaves_errors(f))
        try_flipping(f, offsetof(cache_model, drops_stale));
    if (m->eviction.policy == &fifo_policy &&
        (hypothesis_expires(&f->best) || f->census.purges > 0))
        try_flipping(f, offsetof(cache_model, ring));
    if (seen[OUTCOME_REVALIDATED] > 0 && leaves_errors(f)) {
        hypothesis ring = f->best;
        make_traffic_servers_ring(&ring.model);
        try_instead(f, ring);
    }
    if (leaves_errors(f)) {
        hypothesis behind_ram = m->ring ? f->best : with_policy(f->best, &fifo_policy);
        behind_ram.allowed |= LIMIT_BIT(LIMIT_RAM);
        behind_ram = fitted(f, behind_ram);
        if (behind_ram.model.ram_bytes > 0 && behind_ram.limits.cost < f->best.limits.cost / 2)
            keep_if_better(f, &behind_ram);
    }
}

/* A `min_uses` that is too high can pass for the details that were not yet known. */
static void weigh_admission(fitter *f)
{
    const cache_model *m = &f->best.model;
    for (;;) {
        bool is_lower = m->min_uses > 1;
        hypothesis rival =
            fitted(f, with_uses(f->best, is_lower ? m->min_uses - 1 : 2, m->use_counting));
        note_rival(f, RIVAL_ADMISSION, &rival);
        if (!is_lower || !keep_if_better(f, &rival))
            return;
        search_details(f);
    }
}

/* Returns the best with the other policy. */
static hypothesis weigh_policy(fitter *f)
{
    const cache_model *m = &f->best.model;
    bool is_lru = m->eviction.policy == &lru_policy;
    hypothesis rival = fitted(f, with_policy(f->best, is_lru ? &fifo_policy : &lru_policy));
    if (evicts(&f->best))
        note_rival(f, RIVAL_POLICY, &rival);
    return rival;
}

static double usual_room_ratio(const fit_sample *s, int server)
{
    cache_model usual = cache_model_of_server(server);
    double room = 0, bytes = 1;
    for (const fit_object *o = s->objects; o < s->objects + s->object_count; o++) {
        room += fit_sample_weight(s, o) * (double)cache_model_room(&usual, o->size);
        bytes += fit_sample_weight(s, o) * (double)o->size;
    }
    return room / bytes;
}

/* Whether this server's overhead would bring the size that was found to the one that was given. */
static bool explains_given_size(const fitter *f, int server)
{
    double share = f->best.model.cache_bytes / f->hints->given_bytes;
    return f->hints->given_bytes > 0 && share < 1 - GIVEN_SIZE_TOLERANCE &&
           fabs(share * usual_room_ratio(f->table->sample, server) - 1) < GIVEN_SIZE_TOLERANCE;
}

/* An operator's sizes include the server's overhead, and the outcomes hardly show that: they fit
 * almost as well with a smaller size and none. So it is assumed, unless it fits worse, wherever
 * there is a sign of a real server. One sign is a whole log that no model explains exactly. */
static void try_overhead(fitter *f)
{
    const fit_hints *hints = f->hints;
    if (hints->is_named || hints->overhead_bytes >= 0 || hints->block_bytes >= 0)
        return;
    int server = hints->server ? hints->server : LOG_SERVER_NGINX; /* a file for each object */
    bool has_size = f->best.model.cache_bytes > 0;
    bool may_show = hints->server && has_size && leaves_errors(f);
    bool is_likely = hints->is_evident || explains_given_size(f, server) ||
                     (may_show && fit_sample_is_whole(f->table->sample));
    if (!is_likely && !may_show)
        return;
    hypothesis h = f->best;
    h.model.overhead_bytes = (double)log_servers[server].overhead_bytes;
    h.model.block_bytes = (double)log_servers[server].block_bytes;
    f->table_is_for_best = false;
    if (has_size) {
        h.model.cache_bytes *= usual_room_ratio(f->table->sample, server);
        hypothesis_refit(&h, f->table, f->classes, false);
    }
    double most_cost = f->best.limits.cost + 1 + 2 * sqrt(f->best.limits.errors);
    if (is_likely ? h.limits.cost <= most_cost : is_clearly_better(&h, &f->best)) {
        f->best = h;
        f->table_is_for_best = has_size;
    }
}

/* A limit on the queue is also uncertain by what the model gets wrong, by the noise of the sample,
 * and by any uses that were counted before the log began. */
static void widen_ranges(fitter *f)
{
    const reuse_table *t = f->table;
    const cache_model *m = &f->best.model;
    double margin = LEAST_MARGIN + f->best.limits.errors / fmax(1, (double)t->count);
    margin += reuse_table_sampling_error(t) * (double)m->min_uses;
    margin += m->use_counting != USES_IN_QUEUE ? t->early_share / 2 : 0;
    margin += m->min_uses > 1 && t->is_short ? SHORT_LOG_MARGIN : 0;
    for (limit_kind kind = LIMIT_BYTES; kind <= LIMIT_KEYS; kind++) {
        limit_estimate *e = &f->best.limits.limits[kind].estimate;
        e->low /= e->is_found ? 1 + margin : 1;
        e->high *= 1 + margin;
    }
}

/* These read the table, which must have been measured for the best hypothesis. */
static void finish_limits(fitter *f)
{
    hypothesis *best = &f->best, rival = *best;
    cache_model *m = &best->model;
    limits_bound_the_rest(f->table, &best->limits);
    unsigned forgetting = (m->cache_bytes > 0) << LIMIT_BYTES | (m->max_keys > 0) << LIMIT_KEYS |
                          (m->idle_expiry_s > 0) << LIMIT_IDLE;
    if (__builtin_popcount(forgetting) == 1) {
        rival.allowed &= ~forgetting;
        hypothesis_choose(&rival, f->table, f->classes);
        note_rival(f, RIVAL_LIMIT, &rival);
    }
    hypothesis_balance(best, f->table);
    widen_ranges(f);
    /* A logged TTL that no copy outlived is taken at its word. */
    m->obeys_logged_ttl |=
        f->census.with_ttl > 0 && !m->class_ttl_count && limits_hits_past_ttl(f->table, 2) == 0;
    const double *seen = f->census.by_outcome;
    double served = seen[OUTCOME_STALE] / fmax(1, seen[OUTCOME_STALE] + seen[OUTCOME_EXPIRED] +
                                                      seen[OUTCOME_REVALIDATED]);
    if (served > 0 && !m->drops_stale)
        m->grace_s = served > 0.95 ? ENDLESS_GRACE_S
                                   : round(reuse_table_overdue_s(f->table, m, f->classes, served));
}

/* A server's default holds if the log fits it as well as any value. That of a named server also
 * holds if the log never reached it. */
static void take_defaults(fitter *f)
{
    cache_model *m = &f->best.model, usual = cache_model_of_server(f->hints->server);
    const limit *limits = f->best.limits.limits;
    if (!evicts(&f->best) && usual.ring)
        make_traffic_servers_ring(m);
    const limit_estimate *largest = &limits[LIMIT_OBJECT].estimate;
    if (largest->is_found && largest->low < usual.max_object_bytes &&
        usual.max_object_bytes < largest->high)
        m->max_object_bytes = usual.max_object_bytes;
    if (!f->hints->is_named)
        return;
    if (m->idle_expiry_s == 0 && limits[LIMIT_IDLE].estimate.low < usual.idle_expiry_s)
        m->idle_expiry_s = usual.idle_expiry_s;
    if (m->max_object_bytes == 0 && largest->low < usual.max_object_bytes)
        m->max_object_bytes = usual.max_object_bytes;
}

/* The model has the classes' TTLs in the order of their limits, and then that of the rest. */
static void copy_estimates(const limit_set *set, fit_result *out)
{
    size_t row = 0;
    for (size_t i = 0; i < set->count; i++)
        if (i < LIMIT_CLASS_TTL)
            out->limits[i] = set->limits[i].estimate;
        else if (set->limits[i].estimate.is_found)
            out->class_ttls[row++] = set->limits[i].estimate;
    out->class_ttls[row] = out->limits[LIMIT_TTL];
}

void fit_run(const fit_sample *s, const class_table *classes, const fit_hints *hints,
             fit_result *out)
{
    *out = (fit_result){.records = s->record_count};
    fit_sample *small = fit_sample_smaller(s, SEARCH_RECORDS);
    reuse_table *whole = reuse_table_new(s);
    fitter f = {classes, hints, reuse_table_new(small),
                take_census(s, whole->reach.records, hints->server), .out = out};
    search_admission(&f);
    search_details(&f);
    weigh_admission(&f);
    hypothesis other_policy = weigh_policy(&f);
    bool is_close = other_policy.limits.cost < 2 * f.best.limits.cost && evicts(&other_policy);
    reuse_table_free(f.table);
    fit_sample_free(small);

    f.table = whole;
    hypothesis_refit(&f.best, whole, classes, true);
    f.table_is_for_best = true;
    if (is_close) {
        hypothesis first = f.best;
        hypothesis_refit(&other_policy, whole, classes, true);
        note_rival(&f, RIVAL_POLICY, keep_if_better(&f, &other_policy) ? &first : &other_policy);
    }
    f.table_is_for_best &= f.best.model.max_keys == 0;
    hypothesis_try_without_keys(&f.best, whole, classes);
    try_overhead(&f);
    if (!f.table_is_for_best)
        reuse_table_measure(whole, &f.best.model, classes, false);
    finish_limits(&f);
    take_defaults(&f);
    out->model = f.best.model;
    out->reuses = (double)whole->count;
    out->shows_storing = f.census.trials[f.best.model.min_uses] >= LEAST_TRIALS &&
                         f.census.stored[f.best.model.min_uses] > 0;
    out->usual_room_ratio = usual_room_ratio(s, hints->server);
    copy_estimates(&f.best.limits, out);
    reuse_table_free(whole);
    out->score = fit_score_of(s, &out->model, classes);
}

void fit_result_clear(fit_result *r)
{
    fit_score_clear(&r->score);
}
