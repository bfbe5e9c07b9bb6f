/* The caches here know one class, and are given each request's TTL as if it had been logged. */
#include "core/model/causes/replay.h"

enum { CHUNK = 256, MOST_SLICES = 1 << 12 /* of one request; the last takes what is left */ };

#define NOT_STORED (-1.0)
/* Of the requests, the hits on copies from before the log that make its cache a warm one. */
#define WARM_SHARE 0.002

typedef struct {
    cache_model model;
    cache *cache;
} server;

typedef struct {
    uint64_t id;
    float weight;
    uint32_t object;
} replay_key;

typedef struct {
    const trace *trace;
    const scenario *scenario;
    ttl_lookup ttls;
    server *servers; /* the shield is after the others */
    replay_key *keys;
    bool *is_outdated; /* by object */
    replay_visitor *visit;
    void *context;
    replay_totals totals;
    replay_totals early; /* the same, half way through the records */
    volume served, served_early;
    double warm_hits;
} replay;

/* What became of one request, with all its slices. */
typedef struct {
    miss_cause cause; /* of the first that missed */
    double hit_share, origin_bytes, written_bytes;
    bool was_checked; /* with the origin */
} answer;

scenario scenario_copy(const scenario *s)
{
    scenario copy = *s;
    copy.models = mem_copy(s->models, s->server_count, sizeof *s->models);
    return copy;
}

void scenario_free(scenario *s)
{
    free(s->models);
}

ttl_lookup ttl_lookup_new(const scenario *s)
{
    ttl_lookup l = {s->models, .class_count = class_table_count(s->classes)};
    l.rows = mem_array(s->server_count * l.class_count, sizeof *l.rows);
    for (size_t i = 0; i < s->server_count * l.class_count; i++)
        l.rows[i] = cache_model_class_ttl(&s->models[i / l.class_count],
                                          class_table_name(s->classes, i % l.class_count));
    return l;
}

void ttl_lookup_free(ttl_lookup *l)
{
    free(l->rows);
}

double ttl_lookup_s(const ttl_lookup *l, const trace_record *r)
{
    const cache_model *m = &l->models[r->server];
    double ttl_s =
        cache_model_ttl_s(m, l->rows[r->server * l->class_count + r->class_id], r->flags, r->ttl_s);
    if (r->marks & TRACE_UNCACHEABLE || cache_model_forbids_storing(m, r->flags, ttl_s))
        return NOT_STORED;
    return m->ttl_offset_s != 0 && ttl_s > 0 ? fmax(1, ttl_s - m->ttl_offset_s) : ttl_s;
}

bool ttl_rule_changes(const ttl_rule *rule, const trace *t, const trace_record *r, double ttl_s)
{
    if (rule->kind == TTL_STORES)
        return ttl_s < 0 && (rule->path ? t->keys[r->key].url.path == rule->path
                                        : t->keys[r->key].directory == rule->directory);
    return (rule->class_id == TTL_EVERY_CLASS || rule->class_id == r->class_id) &&
           (rule->kind == TTL_EXACTLY ? ttl_s >= 0 : ttl_s > 0 && ttl_s < rule->ttl_s);
}

static double ttl_in_scenario(const replay *p, const trace_record *r)
{
    const scenario *s = p->scenario;
    double today_s = ttl_lookup_s(&p->ttls, r), ttl_s = today_s;
    for (const ttl_rule *rule = s->ttl_rules; rule < s->ttl_rules + s->ttl_rule_count; rule++)
        if (ttl_rule_changes(rule, p->trace, r, today_s < 0 ? today_s : ttl_s))
            ttl_s = rule->ttl_s;
    return ttl_s;
}

static void start_server(server *at, cache_model model, size_t history_keys)
{
    at->model = model;
    at->model.class_ttl_count = 0;
    at->model.obeys_logged_ttl = true;
    at->cache = cache_new(&at->model, &(cache_settings){.history_keys = history_keys});
    class_table *one = class_table_new(1);
    class_table_intern(one, "all", 3);
    cache_add_classes(at->cache, one);
    class_table_free(one);
}

/* It stores all that it fetches, and has no limit but its size. */
static cache_model shield_model(const scenario *s)
{
    cache_model m = s->models[0];
    m.cache_bytes = s->shield_bytes;
    m.max_keys = m.idle_expiry_s = 0;
    m.min_uses = 1;
    return m;
}

static void start(replay *p)
{
    const trace *t = p->trace;
    const scenario *s = p->scenario;
    p->ttls = ttl_lookup_new(s);
    p->servers = mem_array(s->server_count + 1, sizeof *p->servers);
    for (size_t i = 0; i < s->server_count; i++)
        start_server(&p->servers[i], s->models[i],
                     p->visit ? 2 * t->key_count / s->server_count + CHUNK * CHUNK : 0);
    if (s->shield_bytes > 0)
        start_server(&p->servers[s->server_count], shield_model(s), 0);
    p->is_outdated = mem_array(t->object_count, sizeof *p->is_outdated);
    p->keys = mem_resize(NULL, t->key_count + 1, sizeof *p->keys);
    for (const trace_key *k = t->keys; k < t->keys + t->key_count; k++)
        p->keys[k - t->keys] = (replay_key){url_key(&k->url, t->params + k->first_param, &s->keys),
                                            trace_weight(t, &t->objects[k->object]), k->object};
}

static void finish(replay *p)
{
    cache_stats stats = {0};
    cache_add_stats(p->servers->cache, 0, &stats);
    p->totals.held_bytes = stats.occupancy_bytes;
    p->totals.has_filled = cache_has_filled(p->servers->cache);
    for (size_t i = 0; i <= p->scenario->server_count; i++)
        cache_free(p->servers[i].cache);
    ttl_lookup_free(&p->ttls);
    MEM_FREE(p->servers, p->keys, p->is_outdated);
}

/* Serves an object or a slice, which is this share of the request's bytes. */
static void serve_part(const replay *p, server *at, const cache_request *q, double share, answer *a)
{
    cache *shield = p->servers[p->scenario->server_count].cache;
    cache_result result = q->outcome ? cache_follow(at->cache, q) : cache_serve(at->cache, q);
    a->written_bytes += (double)(int64_t)result.written_bytes;
    if (!p->visit && outcome_is_hit(q->outcome))
        result = (cache_result){OUTCOME_HIT};
    if (shield && result.cause)
        result = cache_serve(shield, q);
    a->cause = a->cause ? a->cause : result.cause;
    a->hit_share += result.cause ? 0 : share;
    a->origin_bytes += (double)(int64_t)result.fetched_bytes;
    a->was_checked |= result.outcome != OUTCOME_HIT;
}

/* The logged outcome is that of the first slice. */
static void serve_slices(const replay *p, server *at, const cache_request *whole, uint64_t first,
                         answer *a)
{
    uint64_t slice = (uint64_t)at->model.slice_bytes, end = first + MAX(whole->bytes, 1u);
    uint64_t size = MAX(whole->size, whole->flags & REQUEST_SIZE_KNOWN ? first + 1 : end);
    end = MIN(end, size);
    cache_request q = *whole;
    q.flags = (q.flags & ~REQUEST_PARTIAL) | REQUEST_SIZE_KNOWN;
    for (uint64_t index = first / slice, from = first, made = 1; from < end; index++, made++) {
        uint64_t until = made == MOST_SLICES ? end : MIN(end, (index + 1) * slice);
        q.key = index ? random_mix(whole->key + index) : whole->key;
        q.size = MIN(slice, size - index * slice);
        q.bytes = until - from;
        serve_part(p, at, &q, (double)q.bytes / (double)(end - first), a);
        q.outcome = outcome_is_hit(q.outcome) && !p->visit ? q.outcome : OUTCOME_NOT_LOGGED;
        from = until;
    }
}

static server *server_of(const replay *p, const trace_record *r, uint64_t key)
{
    const scenario *s = p->scenario;
    return &p->servers[s->hashes_urls ? random_scale(random_mix(key), s->server_count) : r->server];
}

static void serve(replay *p, const trace_record *r, cache_request *q)
{
    server *at = server_of(p, r, q->key);
    if (r->is_purge) {
        cache_serve(at->cache, q);
        return;
    }
    double ttl_s = ttl_in_scenario(p, r);
    q->flags = (r->flags & (REQUEST_SIZE_KNOWN | REQUEST_PARTIAL)) |
               (isinf(ttl_s) ? 0 : REQUEST_TTL_KNOWN);
    q->ttl_s = ttl_s > 0 && isfinite(ttl_s) ? (uint32_t)fmin(fmax(1, ttl_s + 0.5), UINT32_MAX) : 0;
    answer a = {0};
    if (ttl_s < 0)
        a = (answer){MISS_UNCACHEABLE, .origin_bytes = (double)(int64_t)r->bytes,
                     .was_checked = true};
    else if (at->model.slice_bytes > 0)
        serve_slices(p, at, q, (uint64_t)r->first_kib << 10, &a);
    else
        serve_part(p, at, q, 1, &a);

    volume v = trace_volume(p->trace, r, q->weight);
    double per_byte = r->bytes ? v.bytes / (double)(int64_t)r->bytes : v.requests;
    bool *is_outdated = &p->is_outdated[p->keys[r->key].object];
    *is_outdated = !a.was_checked && (*is_outdated || r->marks & TRACE_CHANGED);
    volume_add(&p->totals.hits, (volume){a.cause ? 0 : v.requests, a.hit_share * v.bytes}, 1);
    p->totals.origin_bytes += a.origin_bytes * per_byte;
    p->totals.written_bytes += a.written_bytes * per_byte;
    volume_add(&p->served, v, 1);
    p->warm_hits += r->marks & TRACE_WAS_CACHED ? v.requests : 0;
    p->totals.outdated_hits += *is_outdated ? v.requests : 0;
    if (p->visit)
        p->visit(p->context, r, v, a.cause);
}

/* The log does not show what a changed cache would have held when it began. So the first half warms
 * the cache, and the second stands for the whole. */
static replay_totals after_warm_up(const replay *p)
{
    double by_requests =
        p->served.requests / fmax(1, p->served.requests - p->served_early.requests);
    double by_bytes = p->served.bytes / fmax(1, p->served.bytes - p->served_early.bytes);
    replay_totals t = p->totals;
    t.hits = (volume){by_requests * (t.hits.requests - p->early.hits.requests),
                      by_bytes * (t.hits.bytes - p->early.hits.bytes)};
    t.origin_bytes = by_bytes * (t.origin_bytes - p->early.origin_bytes);
    t.written_bytes = by_bytes * (t.written_bytes - p->early.written_bytes);
    t.outdated_hits = by_requests * (t.outdated_hits - p->early.outdated_hits);
    return t;
}

static replay_totals run(replay p)
{
    start(&p);
    const trace *t = p.trace;
    cache_request requests[CHUNK];
    for (size_t first = 0; first < t->record_count; first += CHUNK) {
        size_t count = MIN((size_t)CHUNK, t->record_count - first);
        const trace_record *records = t->records + first;
        if (2 * first <= t->record_count) {
            p.early = p.totals;
            p.served_early = p.served;
        }
        for (size_t i = 0; i < count; i++)
            __builtin_prefetch(&p.keys[records[i].key]);
        for (size_t i = 0; i < count; i++) {
            const trace_record *r = &records[i];
            __builtin_prefetch(&p.is_outdated[p.keys[r->key].object]);
            bool follows = p.visit || r->marks & TRACE_WAS_CACHED;
            requests[i] = (cache_request){p.keys[r->key].id,
                                          r->time_us,
                                          r->size,
                                          r->bytes,
                                          .weight = p.keys[r->key].weight,
                                          .outcome = follows ? r->outcome : OUTCOME_NOT_LOGGED,
                                          .is_purge = r->is_purge};
        }
        cache_prefetch_first(p.servers->cache, requests, count);
        for (size_t i = 0; i < count; i++) {
            cache_prefetch(p.servers->cache, requests + i, count - i);
            serve(&p, &records[i], &requests[i]);
        }
    }
    finish(&p);
    return p.warm_hits > WARM_SHARE * p.served.requests ? after_warm_up(&p) : p.totals;
}

replay_totals replay_run(const trace *t, const scenario *s)
{
    return run((replay){t, s});
}

void replay_follow(const trace *t, const scenario *s, replay_visitor *visit, void *context)
{
    run((replay){t, s, .visit = visit, .context = context});
}
