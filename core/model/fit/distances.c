#include "core/model/fit/distances.h"

#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/model/cache/heap.h"
#include "core/model/cache/policy.h"
#include "core/model/fit/queue.h"

enum { LOOK_AHEAD = 12, WARM_UP_REACHES = 3, FAR_REACHES = 2, LEAST_FAR_REUSES = 100 };

#define EARLY_MEMORY 0.998 /* what is kept of the early trials at each new one */
/* The objects that are seen to be stored early are the popular ones, which have more earlier uses
 * than the rest. On synthetic traffic the share among all objects is about this part of theirs. */
#define EARLY_DISCOUNT 0.25
/* A log with fewer stale copies than this for each early miss may call most of them misses. */
#define LEAST_NAMED_SHARE 0.2
#define NO_ROW UINT32_MAX

typedef struct {
    queue_entry entry; /* of its copy, or of its bare key */
    int64_t used_us, fetched_us;
    uint8_t uses;
    bool is_stored;
    bool has_hit;           /* so it can be stored, and its count of uses is known from here on */
    bool is_older_than_log; /* its copy was fetched before the sample starts */
} object_state;

struct distance_scratch {
    uint32_t *rows;      /* by record */
    bool *is_next_found; /* by record: its object's next request found a copy */
    float *weights;      /* by object, as are the next two */
    object_state *objects;
    queue_entry *in_ram;
    queue disk, ram;
};

typedef struct {
    reuse_table *table;
    struct distance_scratch *scratch;
    const cache_model *model;
    const cache_class_ttl **class_ttls;
    bool is_fifo, hits_refresh;
    bool misses_may_be_stale;
    heap deadlines;
    /* Objects that may have uses from before the sample, and that missed and were soon used again;
     * and those of them that then hit. */
    double early_trials, early_hits;
} pass;

/* One record, as the pass finds it. */
typedef struct {
    const fit_record *record;
    object_state *object;
    float weight;
    double room, ttl_s, idle_s, age_s;
    queue_amount depth;
    bool is_held; /* its copy or its key is within the model's limits */
    bool is_next_found;
} visit;

static bool is_scored(const fit_record *r)
{
    return r->back && (outcome_is_hit(r->outcome) || outcome_is_miss(r->outcome));
}

static inline bool is_far(const reuse_table *t, size_t records)
{
    return records > FAR_REACHES * t->reach.records;
}

/* Notes what the outcomes show, whatever the model. */
static void survey_outcomes(reuse_table *t)
{
    const fit_sample *s = t->sample;
    double far = LEAST_FAR_REUSES, strays = 0, soon_stale = 0, soon_missed = 0;
    t->scratch->is_next_found = mem_array(s->record_count, sizeof(bool));
    for (size_t i = 0; i < s->record_count; i++) {
        const fit_record *r = &s->records[i];
        if (!is_scored(r))
            continue;
        bool found = t->scratch->is_next_found[i - r->back] = fit_found_copy(r->outcome);
        t->has_hits |= found;
        bool is_soon = r->back <= t->reach.records / 4 && fit_found_copy((r - r->back)->outcome);
        soon_stale += is_soon && found && r->outcome != OUTCOME_HIT;
        soon_missed += is_soon && !found;
        far += is_far(t, r->back);
        strays += is_far(t, r->back) && found;
    }
    t->stray_share = strays / far;
    t->names_expiry = soon_stale > LEAST_NAMED_SHARE * soon_missed;
}

reuse_table *reuse_table_new(const fit_sample *s)
{
    reuse_table *t = mem_array(1, sizeof *t);
    *t = (reuse_table){s, fit_sample_reach(s),
                       .class_starts = mem_array(s->class_count + 2, sizeof(size_t)),
                       .scratch = mem_array(1, sizeof *t->scratch)};
    survey_outcomes(t);
    /* Until then the queue lacks what the cache held, and had counted, when the sample began. */
    size_t warm = MIN(WARM_UP_REACHES * t->reach.records, s->record_count / 2);
    t->is_short = warm < WARM_UP_REACHES * t->reach.records;
    for (size_t i = warm; i < s->record_count; i++)
        t->class_starts[s->objects[s->records[i].object].class_id + 2] += is_scored(&s->records[i]);
    for (size_t id = 0; id < s->class_count; id++)
        t->class_starts[id + 2] += t->class_starts[id + 1];
    uint32_t *rows = t->scratch->rows = mem_array(s->record_count, sizeof *rows);
    for (size_t i = 0; i < s->record_count; i++) {
        size_t *next = &t->class_starts[s->objects[s->records[i].object].class_id + 1];
        rows[i] = i >= warm && is_scored(&s->records[i]) ? (uint32_t)(*next)++ : NO_ROW;
    }
    t->count = t->class_starts[s->class_count];
    t->kinds = mem_array(t->count, sizeof *t->kinds);
    for (size_t d = 0; d < DISTANCES; d++)
        t->cells[d] = mem_array(t->count, sizeof **t->cells);
    t->scratch->objects = mem_pages(s->object_count, sizeof(object_state));
    t->scratch->weights = mem_array(s->object_count, sizeof(float));
    for (size_t i = 0; i < s->object_count; i++) {
        t->scratch->weights[i] = fit_sample_weight(s, &s->objects[i]);
        t->largest_bytes = MAX(t->largest_bytes, (double)s->objects[i].largest);
    }
    return t;
}

void reuse_table_free(reuse_table *t)
{
    struct distance_scratch *x = t->scratch;
    queue_clear(&x->disk);
    queue_clear(&x->ram);
    MEM_FREE(x->rows, x->is_next_found, x->weights, x->objects, x->in_ram, t->class_starts,
             t->kinds, x);
    for (size_t d = 0; d < DISTANCES; d++)
        free(t->cells[d]);
    free(t);
}

double reuse_table_sampling_error(const reuse_table *t)
{
    return fit_sample_is_whole(t->sample) ? 0 : 2.5 / sqrt((double)t->reach.records + 1);
}

static inline bool is_within(double value, double limit)
{
    return limit == 0 || value <= limit;
}

static inline visit begin_visit(const pass *p, const fit_record *r)
{
    const cache_model *m = p->model;
    object_state *o = &p->scratch->objects[r->object];
    const cache_class_ttl *row =
        m->class_ttl_count ? p->class_ttls[p->table->sample->objects[r->object].class_id] : NULL;
    visit v = {r, o, p->scratch->weights[r->object], (double)(int64_t)cache_model_room(m, r->size),
               cache_model_ttl_s(m, row, r->flags, r->ttl_s)};
    if (!r->back)
        return v;
    v.idle_s = (double)(r->time_us - o->used_us) * 1e-6;
    v.age_s = (double)(r->time_us - o->fetched_us) * 1e-6;
    if (o->entry.place)
        v.depth = queue_depth(&p->scratch->disk, &o->entry);
    v.is_held = o->entry.place && is_within(v.depth.bytes, m->cache_bytes) &&
                is_within(v.depth.keys, m->max_keys) && is_within(v.idle_s, m->idle_expiry_s);
    return v;
}

static inline reuse_kind kind_of(const pass *p, const visit *v)
{
    cache_outcome outcome = v->record->outcome;
    if (!v->object->is_stored)
        return fit_found_copy(outcome) ? REUSE_IMPOSSIBLE : REUSE_UNINFORMATIVE;
    if (p->is_fifo && v->object->is_older_than_log)
        return REUSE_UNINFORMATIVE;
    if (outcome != OUTCOME_MISS)
        return outcome == OUTCOME_HIT ? REUSE_HIT : REUSE_STALE;
    /* An object that has never hit may have a TTL of 0. */
    return v->object->has_hit && !p->misses_may_be_stale ? REUSE_GONE : REUSE_MISS;
}

static inline void note_reuse(const pass *p, const visit *v, size_t row)
{
    const fit_record *r = v->record;
    const queue_entry *in_ram = p->scratch->in_ram ? &p->scratch->in_ram[r->object] : NULL;
    double distances[DISTANCES] = {
        /* An object that is too large has taken no room. */
        [DISTANCE_BYTES] = MAX(v->depth.bytes, v->room),
        [DISTANCE_KEYS] = v->depth.keys,
        [DISTANCE_RAM] =
            in_ram && in_ram->place ? queue_depth(&p->scratch->ram, in_ram).bytes : INFINITY,
        [DISTANCE_IDLE] = 1000 * v->idle_s,
        [DISTANCE_AGE] = 1000 * v->age_s,
        [DISTANCE_OVERDUE] =
            r->flags & REQUEST_TTL_KNOWN ? 1000 * (v->age_s - r->ttl_s + OVERDUE_ORIGIN_S) : 0,
        [DISTANCE_SIZE] = (double)(int64_t)r->size,
    };
    p->table->kinds[row] = kind_of(p, v);
    for (size_t d = 0; d < DISTANCES; d++)
        p->table->cells[d][row] = (uint16_t)grid_cell(distances[d], DISTANCE_BITS, DISTANCE_CELLS);
}

/* An object that the limits keep out still enters the queue, with no room, so that its reuses bear
 * on those limits. */
static inline double room_in_queue(const pass *p, const visit *v)
{
    const cache_model *m = p->model;
    bool fits = is_within(v->room, m->cache_bytes) &&
                is_within((double)(int64_t)v->record->size, m->max_object_bytes) &&
                !cache_model_forbids_storing(m, v->record->flags, v->ttl_s);
    return fits ? v->room * v->weight : 0;
}

static inline void enter(const pass *p, const visit *v)
{
    double room = room_in_queue(p, v);
    if (p->model->ring)
        v->object->entry = (queue_entry){0};
    queue_enter(&p->scratch->disk, &v->object->entry, room, room > 0 || !v->room ? v->weight : 0);
}

/* A count that is not kept in the queue can be older than the log, so a miss may store its object
 * early. This is how often that is seen. */
static inline double early_share(const pass *p)
{
    return p->early_hits / (p->early_trials + 1);
}

static inline void watch_early_storing(pass *p, const visit *v)
{
    const object_state *o = v->object;
    if (!v->record->back || o->is_stored || o->has_hit ||
        v->record->back > p->table->reach.records / 2)
        return;
    p->early_trials = EARLY_MEMORY * p->early_trials + 1;
    p->early_hits = EARLY_MEMORY * p->early_hits + fit_found_copy(v->record->outcome);
}

static inline void refresh(pass *p, const visit *v)
{
    const fit_record *r = v->record;
    v->object->fetched_us = r->time_us;
    if (p->model->drops_stale && isfinite(v->ttl_s))
        heap_push(&p->deadlines,
                  (heap_entry){(double)r->time_us + (v->ttl_s + p->model->grace_s) * US_PER_S,
                               (uint64_t)r->time_us, r->object});
}

static void drop_stale(pass *p, int64_t now_us)
{
    for (; p->deadlines.count && p->deadlines.entries->priority <= (double)now_us;
         heap_pop(&p->deadlines)) {
        object_state *o = &p->scratch->objects[p->deadlines.entries->number];
        if ((uint64_t)o->fetched_us == p->deadlines.entries->stamp && o->is_stored)
            queue_leave(&p->scratch->disk, &o->entry);
    }
}

static inline void leave_ram(const pass *p, uint32_t object)
{
    if (p->scratch->in_ram)
        queue_leave(&p->scratch->ram, &p->scratch->in_ram[object]);
}

static void rewrite(const pass *p, const visit *v)
{
    double most_bytes = p->model->rewrite_bytes;
    if ((double)v->record->size > most_bytes) {
        queue_enter(&p->scratch->disk, &(queue_entry){0}, most_bytes * v->weight, v->weight);
        return;
    }
    v->object->is_older_than_log = false;
    enter(p, v);
}

static inline void follow_hit(pass *p, const visit *v)
{
    object_state *o = v->object;
    const fit_record *r = v->record;
    bool in_grace = p->model->grace_s > 0 && v->age_s >= v->ttl_s;
    if (!o->is_stored || r->outcome > OUTCOME_HIT || in_grace || p->hits_refresh)
        refresh(p, v);
    o->is_older_than_log |= !o->is_stored;
    o->is_stored = o->has_hit = true;
    o->uses = CACHE_MOST_MIN_USES;
    if (!p->is_fifo)
        enter(p, v);
    else if (cache_model_rewrites(p->model, r->outcome))
        rewrite(p, v);
    if (p->scratch->in_ram)
        queue_enter(&p->scratch->ram, &p->scratch->in_ram[r->object],
                    (double)r->size <= p->model->ram_bytes ? (double)r->size * v->weight : 0, 0);
}

/* Whether the uses so far still count towards `min_uses`. */
static inline bool keeps_count(const cache_model *m, const visit *v)
{
    if (m->use_counting == USES_FOREVER)
        return true;
    return !v->object->is_stored &&
           (m->use_counting == USES_IN_QUEUE ? v->is_held : is_within(v->idle_s, m->idle_expiry_s));
}

static inline void follow_miss(pass *p, const visit *v)
{
    const cache_model *m = p->model;
    object_state *o = v->object;
    bool had_copy = o->is_stored && v->is_held;
    bool expired = v->record->outcome == OUTCOME_EXPIRED ||
                   (had_copy && p->misses_may_be_stale && v->age_s >= v->ttl_s);
    bool is_passed_on = v->record->flags & REQUEST_PARTIAL && !m->stores_ranges;
    leave_ram(p, v->record->object);
    if (is_passed_on) {
        o->is_stored &= expired;
        return;
    }
    /* A client can force a miss, which leaves the object in the cache. */
    bool stays = expired || (had_copy && v->is_next_found);
    unsigned uses = stays ? CACHE_MOST_MIN_USES : keeps_count(m, v) ? o->uses + 1u : 1;
    o->uses = (uint8_t)MIN(uses, (unsigned)CACHE_MOST_MIN_USES);
    o->is_stored = o->uses >= m->min_uses;
    if (o->is_stored)
        refresh(p, v);
    if (expired && p->is_fifo && !m->ring)
        return; /* it is replaced where it lies */
    o->is_older_than_log = false;
    if (o->is_stored)
        enter(p, v);
    else if (m->use_counting == USES_IN_QUEUE && !(p->is_fifo && uses > 1))
        queue_enter(&p->scratch->disk, &o->entry, 0, v->weight);
    else if (m->use_counting != USES_IN_QUEUE)
        queue_enter(&p->scratch->disk, &o->entry,
                    o->has_hit ? 0 : EARLY_DISCOUNT * early_share(p) * room_in_queue(p, v), 0);
}

static void follow_purge(const pass *p, const fit_record *r)
{
    object_state *o = &p->scratch->objects[r->object];
    if (!p->model->obeys_purges || !o->is_stored)
        return;
    o->is_stored = false;
    o->uses = p->model->use_counting == USES_FOREVER ? o->uses : 0;
    if (!p->model->ring)
        queue_leave(&p->scratch->disk, &o->entry);
    leave_ram(p, r->object);
}

/* A hit that no copy could have served, and that the next request does not bear out. */
static inline bool is_stray(const pass *p, const visit *v, size_t index)
{
    return !v->is_next_found && is_far(p->table, index) &&
           (!v->object->is_stored || is_far(p->table, v->record->back));
}

static void follow(pass *p, size_t index)
{
    const fit_record *r = &p->table->sample->records[index];
    drop_stale(p, r->time_us);
    if (r->is_purge) {
        follow_purge(p, r);
        return;
    }
    visit v = begin_visit(p, r);
    v.is_next_found = p->scratch->is_next_found[index];
    if (p->scratch->rows[index] != NO_ROW)
        note_reuse(p, &v, p->scratch->rows[index]);
    watch_early_storing(p, &v);
    bool is_logged = outcome_is_hit(r->outcome) || outcome_is_miss(r->outcome);
    if (is_logged ? outcome_is_hit(r->outcome) && !is_stray(p, &v, index)
                  : v.object->is_stored && v.is_held)
        follow_hit(p, &v);
    else
        follow_miss(p, &v);
    v.object->used_us = r->time_us;
}

void reuse_table_measure(reuse_table *t, const cache_model *m, const class_table *classes,
                         bool hits_refresh)
{
    const fit_sample *s = t->sample;
    struct distance_scratch *x = t->scratch;
    pass p = {t,
              x,
              m,
              mem_array(s->class_count, sizeof(cache_class_ttl *)),
              m->eviction.policy == &fifo_policy,
              hits_refresh,
              !t->names_expiry || m->drops_stale};
    for (size_t id = 0; id < s->class_count; id++)
        p.class_ttls[id] = cache_model_class_ttl(m, class_table_name(classes, (uint16_t)id));
    memset(x->objects, 0, s->object_count * sizeof *x->objects);
    queue_reset(&x->disk, s->record_count);
    queue_reset(&x->ram, m->ram_bytes > 0 ? s->record_count : 0);
    free(x->in_ram);
    x->in_ram = m->ram_bytes > 0 ? mem_array(s->object_count, sizeof *x->in_ram) : NULL;
    for (size_t i = 0; i < s->record_count; i++) {
        if (i + LOOK_AHEAD < s->record_count)
            __builtin_prefetch(&x->objects[s->records[i + LOOK_AHEAD].object]);
        follow(&p, i);
    }
    t->early_share = early_share(&p);
    free(p.deadlines.entries);
    free(p.class_ttls);
}

COMPARATOR(least_first, double, COMPARE(*a, *b));

double reuse_table_overdue_s(const reuse_table *t, const cache_model *m, const class_table *classes,
                             double share)
{
    double *found = NULL;
    size_t count = 0;
    for (size_t id = 0; id < t->sample->class_count; id++) {
        const cache_class_ttl *row =
            cache_model_class_ttl(m, class_table_name(classes, (uint16_t)id));
        for (size_t i = t->class_starts[id]; i < t->class_starts[id + 1]; i++) {
            bool is_logged = m->obeys_logged_ttl && t->cells[DISTANCE_OVERDUE][i];
            if (t->kinds[i] != REUSE_STALE || (!is_logged && !row))
                continue;
            unsigned cell = t->cells[is_logged ? DISTANCE_OVERDUE : DISTANCE_AGE][i];
            *MEM_PUSH(found, count) =
                grid_top(cell, DISTANCE_BITS) / 1000 - (is_logged ? OVERDUE_ORIGIN_S : row->ttl_s);
        }
    }
    mem_sort(found, count, sizeof *found, least_first);
    double seconds = count ? found[(size_t)(share * (double)(count - 1))] : 0;
    free(found);
    return fmax(0, seconds);
}
