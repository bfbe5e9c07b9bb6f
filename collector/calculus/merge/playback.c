#include "collector/calculus/merge/playback.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/mem.h"
#include "core/base/random.h"

/* Between the first use and the last, an object this busy hits in any cache that a sample can
 * judge. The yardstick counts it exactly, so both replays leave those uses out. */
enum { BUSY_ON_A_SERVER = 32, BUSY_IN_ALL = 4096 };

/* A share of the users is replayed for several such audiences, which between them make every
 * request, so that the luck of the draw cancels. */
enum { MOST_AUDIENCES = 8 };

/* However many requests an object has, it weighs at most this in the spread over servers. */
#define MOST_PAIRS 8.0

typedef struct use {
    double at_ms;
    const sighting *by;
    unsigned measured_edge;
    double user; /* a place among the users, in [0, 1) */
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

static uint64_t measured_key(const sighting *s)
{
    return random_mix(s->entry->key ^ random_mix(s->stack + s->reel->number));
}

static uint64_t asked_key(const sighting *s, bool joined, unsigned audience)
{
    uint64_t class_mark = joined ? 0 : s->reel->number + 1;
    return random_mix(s->entry->key +
                      ((class_mark * MOST_AUDIENCES + audience) << SAMPLE_KEY_BITS));
}

void playback_prefetch(const playback *p, const sighting *s)
{
    history_prefetch(p->history, measured_key(s));
    history_prefetch(p->history, asked_key(s, s->reel->joined, 0));
}

/* Plays it on its own server, and lists the uses that go on to the cache in question. */
static void play_measured(playback *p, object *o, const sighting *s)
{
    const sample_entry *e = s->entry;
    history_slot *slot = history_slot_of(p->history, measured_key(s));
    double before_ms = time_of(slot), at_ms = (double)e->first_ms, last_ms = (double)e->last_ms;
    stamp(slot, o, s, last_ms);
    for (uint64_t left = o->busy || !e->requests ? 1 : e->requests; left--;) {
        double gap_ms = fmax(0, at_ms - before_ms);
        if (gap_ms > 1000 * s->child_age_s) {
            tally(o, s->reel, false, edge_of(gap_ms));
            add_use(p, o, (use){at_ms, s, edge_of(gap_ms), random_unit(&o->random), true});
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

static unsigned audience_count(const playback *p)
{
    return (unsigned)fmin(MOST_AUDIENCES, ceil(1 / p->users));
}

static bool is_heard(const playback *p, const use *u, unsigned audience)
{
    double place = u->user - (double)audience / audience_count(p);
    return !u->counts || place + (place < 0) < p->users;
}

/* One object's uses are in the sample or out of it together, so their variances more than add. The
 * factor is set by how often the band covers a replay, in bench/calculus.py. */
#define SHARED_LOT 4

static void count_asked(const playback *p, const object *o, const use *u, double gap_ms)
{
    unsigned edge = edge_of(gap_ms), audiences = audience_count(p);
    tally(o, u->by->reel, true, edge);
    if (o->weight_count && edge != u->measured_edge)
        volume_add(&u->by->reel->variance.at[edge], (volume){1, (double)o->size * (double)o->size},
                   SHARED_LOT * o->weights[0] * (o->weights[0] - 1) / (audiences * audiences));
}

static void pass_on(const playback *p, const object *o, const use *first, const use *last,
                    double requests)
{
    key_sample *passed = &first->by->reel->passed;
    requests = last->counts ? requests : fmin(ceil(o->requests * p->users), 0x1p52);
    *MEM_PUSH(passed->entries, passed->count) = (sample_entry){
        o->key, o->size, (int64_t)first->at_ms, (int64_t)last->at_ms, (uint64_t)requests};
}

static void play_asked(playback *p, const object *o, unsigned audience)
{
    const use *first = p->uses, *end = p->uses + o->use_count;
    while (first < end && !is_heard(p, first, audience))
        first++;
    if (first == end)
        return;
    const sighting *by = first->by;
    history_slot *slot = history_slot_of(p->history, asked_key(by, by->reel->joined, audience));
    if (!audience && slot->used_ms != HISTORY_NEVER)
        by->reel->crossed += p->is_rival(p->context, by, slot->member, slot->class_number);
    double busy_gap_ms = (end[-1].at_ms - p->uses->at_ms) / (o->requests * p->users), requests = 0;
    const use *last = first;
    for (const use *u = first; u < end; u++) {
        if (!is_heard(p, u, audience))
            continue;
        double gap_ms = fmax(0, u->at_ms - (u > first ? last->at_ms : time_of(slot)));
        if (o->busy && u > p->uses && u->by->child_age_s < 0)
            gap_ms = fmin(gap_ms, busy_gap_ms);
        if (u->counts)
            count_asked(p, o, u, gap_ms);
        requests += u->counts;
        last = u;
    }
    stamp(slot, o, last->by, last->at_ms);
    if (p->filters && !audience)
        pass_on(p, o, first, last, requests);
}

/* Keeps a slot under the key alone, which is the one that the class will use if it is joined. */
static void watch_names(playback *p, const object *o, const sighting *s)
{
    history_slot *slot = history_slot_of(p->history, asked_key(s, true, 0));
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
    for (unsigned audience = 0; audience < audience_count(p); audience++)
        play_asked(p, &o, audience);
}
