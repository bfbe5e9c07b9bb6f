#include "collector/calculus/playback.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/mem.h"
#include "core/base/random.h"

/* Between the first use and the last, an object this busy hits in any cache that a sample can
 * judge. The yardstick counts it exactly, so both replays leave those uses out. */
enum { BUSY_ON_A_SERVER = 32, BUSY_IN_ALL = 4096 };

/* However many requests an object has, it weighs at most this in the spread over servers. */
#define MOST_PAIRS 8.0

typedef struct use {
    double at_ms;
    const sighting *by;
    unsigned measured_edge;
    bool counts; /* else it only marks the time of a busy object's last use */
} use;

typedef struct {
    uint64_t key, size, random;
    double requests;
    unsigned level;
    bool busy;
    size_t use_count;
    double weights[HISTORY_LEVELS]; /* the inverse of its chance, from the finest level on */
    size_t weight_count;
} object;

static unsigned edge_of(double gap_ms)
{
    return isinf(gap_ms) ? MISS_EDGES - 1 : grid_t_row(gap_ms / 1000);
}

static double time_of(const history_slot *slot)
{
    return slot->used_ms == HISTORY_NEVER ? -INFINITY : (double)slot->used_ms;
}

static void stamp(history_slot *slot, const object *o, const sighting *by, double at_ms)
{
    slot->used_ms = (int64_t)fmax(at_ms, time_of(slot));
    slot->class_number = by->reel->number;
    slot->level = o->level;
    slot->member = (uint16_t)by->member;
    slot->size_mark = (uint16_t)by->entry->size;
}

static void tally(const object *o, reel *r, bool asked, unsigned edge)
{
    for (size_t i = 0; i < o->weight_count && i < r->level_count; i++) {
        miss_curve *m = asked ? &r->levels[i].asked : &r->levels[i].measured;
        volume_add(&m->at[edge], (volume){1, (double)o->size}, o->weights[i]);
    }
}

static void describe(object *o, const playback *p, const sighting *sightings, size_t count)
{
    double same = 0;
    o->key = sightings->entry->key;
    o->size = UINT64_MAX;
    o->requests = 0;
    o->use_count = o->weight_count = 0;
    o->random = o->key ^ (uint64_t)sightings->entry->first_ms;
    size_t levels = 0;
    for (const sighting *s = sightings; s < sightings + count; s++) {
        double requests = (double)s->entry->requests;
        o->size = s->entry->size < o->size ? s->entry->size : o->size;
        o->requests += requests;
        same += requests * (requests - 1);
        levels = s->reel->level_count > levels ? s->reel->level_count : levels;
    }
    o->level = history_level_of_priority(sample_priority(o->key, o->size));
    o->busy =
        o->requests * p->users > BUSY_ON_A_SERVER * (double)count || o->requests > BUSY_IN_ALL;
    reel *r = sightings->reel;
    for (unsigned level = r->finest; level <= o->level && o->weight_count < levels; level++)
        o->weights[o->weight_count++] = 1 / sample_chance(history_rate(level), o->size);
    if (o->requests > 1) {
        double weight = fmin(o->requests - 1, MOST_PAIRS);
        r->pairs += weight;
        r->same_pairs += weight * same / (o->requests * (o->requests - 1));
    }
}

static void add_use(playback *p, object *o, use u)
{
    if (o->use_count == p->use_capacity)
        p->uses = mem_resize(p->uses, p->use_capacity = 2 * o->use_count + 64, sizeof *p->uses);
    p->uses[o->use_count++] = u;
}

/* Plays it on its own server, and lists the uses that go on to the cache in question. */
static void play_measured(playback *p, object *o, const sighting *s)
{
    const sample_entry *e = s->entry;
    history_slot *slot =
        history_slot_of(p->history, random_mix(o->key ^ random_mix(s->stack + s->reel->number)));
    double before_ms = time_of(slot), at_ms = (double)e->first_ms, last_ms = (double)e->last_ms;
    stamp(slot, o, s, last_ms);
    for (uint64_t left = o->busy || !e->requests ? 1 : e->requests; left--;) {
        double gap_ms = fmax(0, at_ms - before_ms);
        if (gap_ms > 1000 * s->child_age_s) {
            tally(o, s->reel, false, edge_of(gap_ms));
            if (p->users == 1 || random_unit(&o->random) < p->users)
                add_use(p, o, (use){at_ms, s, edge_of(gap_ms), true});
        }
        before_ms = at_ms;
        /* The earliest of the uses that are left, all but the last of which fall at random. */
        double rest = left > 1 ? pow(random_unit(&o->random), 1 / (double)(left - 1)) : 0;
        at_ms = last_ms - rest * (last_ms - at_ms);
    }
    if (o->busy && s->child_age_s < 0)
        add_use(p, o, (use){last_ms, s});
}

static int by_time(const void *left, const void *right)
{
    const use *a = left, *b = right;
    return a->at_ms != b->at_ms ? COMPARE(a->at_ms, b->at_ms) : COMPARE(a->by, b->by);
}

static uint64_t pooled_key(const object *o, const reel *r)
{
    return random_mix(o->key + ((uint64_t)(r->joined ? 0 : r->number + 1) << SAMPLE_KEY_BITS));
}

static void play_asked(playback *p, object *o, history_slot *slot)
{
    const use *first = p->uses, *last = p->uses + o->use_count - 1;
    double before_ms = time_of(slot), count = 0;
    for (const use *u = first; u <= last; before_ms = u++->at_ms) {
        double gap_ms = fmax(0, u->at_ms - before_ms);
        if (o->busy && u > first && u->by->child_age_s < 0)
            gap_ms = fmin(gap_ms, (last->at_ms - first->at_ms) / (o->requests * p->users));
        if (!u->counts)
            continue;
        count++;
        unsigned edge = edge_of(gap_ms);
        tally(o, u->by->reel, true, edge);
        if (o->weight_count && (edge != u->measured_edge || p->users < 1))
            volume_add(&u->by->reel->variance.at[edge],
                       (volume){1, (double)o->size * (double)o->size},
                       o->weights[0] * (o->weights[0] - 1));
    }
    stamp(slot, o, last->by, last->at_ms);
    if (!p->filters)
        return;
    key_sample *passed = &first->by->reel->passed;
    count = last->counts ? count : ceil(o->requests * p->users);
    *MEM_PUSH(passed->entries, passed->count) =
        (sample_entry){o->key, o->size, (int64_t)first->at_ms, (int64_t)last->at_ms,
                       (uint64_t)fmin(count, 0x1p62)};
}

/* Keeps a slot under the key alone, which is the one that the class will use if it is joined. */
static void watch_names(playback *p, const object *o, const sighting *s)
{
    history_slot *slot = history_slot_of(p->history, pooled_key(o, &(reel){.joined = true}));
    bool renamed = slot->used_ms != HISTORY_NEVER && slot->class_number != s->reel->number &&
                   slot->size_mark == (uint16_t)s->entry->size &&
                   p->is_rival(p->context, s, slot->member, slot->class_number);
    s->reel->renamed += renamed;
    stamp(slot, o, s, (double)s->entry->last_ms);
}

void playback_object(playback *p, const sighting *sightings, size_t count)
{
    object o;
    describe(&o, p, sightings, count);
    for (const sighting *s = sightings; s < sightings + count; s++) {
        play_measured(p, &o, s);
        s->reel->seen++;
        s->reel->crossed += s->member != sightings->member;
    }
    if (p->watch_names && !sightings->reel->joined)
        watch_names(p, &o, sightings);
    if (!o.use_count)
        return;
    if (count > 1)
        mem_sort(p->uses, o.use_count, sizeof *p->uses, by_time);
    history_slot *slot = history_slot_of(p->history, pooled_key(&o, sightings->reel));
    if (slot->used_ms != HISTORY_NEVER)
        sightings->reel->crossed +=
            p->is_rival(p->context, p->uses->by, slot->member, slot->class_number);
    play_asked(p, &o, slot);
}
