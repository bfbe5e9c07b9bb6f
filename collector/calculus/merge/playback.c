#include "collector/calculus/merge/playback.h"

#include <math.h>

#include "core/base/mem.h"
#include "core/base/random.h"

/* Between its first request and its last, an object this busy hits in any cache that a sample can
 * measure. The reference counts those requests exactly, so both replays leave them out. */
enum { BUSY_ON_A_SERVER = 32, BUSY_IN_ALL = 4096 };

/* A share of the users is replayed for several groups of that size, which together make every
 * request, so that the sampling errors of the groups cancel. */
enum { MOST_USER_GROUPS = 8 };

/* The most weight that one object has in the estimate of how many servers share an object. */
#define MOST_PAIRS 8.0

typedef struct use {
    double at_ms;
    const sampled_object *by;
    unsigned measured_edge;
    double user; /* a random user, in [0, 1) */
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

static void mark_used(history_slot *slot, const object *o, const sampled_object *by, double at_ms)
{
    slot->used_ms = (int64_t)fmax(at_ms, time_of(slot));
    slot->class_number = by->counts->number;
    slot->level = o->level;
    slot->member = (uint16_t)by->member;
    slot->size_bits = (uint16_t)by->entry->size;
}

static void count_use(const object *o, replay_counts *r, bool target, unsigned edge)
{
    for (size_t i = 0; i < o->weight_count && i < r->level_count; i++) {
        miss_curve *m = target ? &r->levels[i].target : &r->levels[i].measured;
        volume_add(&m->at[edge], (volume){1, (double)o->size}, o->weights[i]);
    }
}

static void describe_object(object *o, const playback *p, const sampled_object *copies,
                            size_t count)
{
    double same = 0;
    o->key = copies->entry->key;
    o->size = UINT64_MAX;
    o->requests = 0;
    o->use_count = o->weight_count = 0;
    o->random = o->key ^ (uint64_t)copies->entry->first_ms;
    size_t levels = 0;
    for (const sampled_object *s = copies; s < copies + count; s++) {
        double requests = (double)s->entry->requests;
        o->size = s->entry->size < o->size ? s->entry->size : o->size;
        o->requests += requests;
        same += requests * (requests - 1);
        levels = s->counts->level_count > levels ? s->counts->level_count : levels;
    }
    o->level = history_level_of_priority(sample_priority(o->key, o->size));
    o->busy =
        o->requests * p->users > BUSY_ON_A_SERVER * (double)count || o->requests > BUSY_IN_ALL;
    replay_counts *r = copies->counts;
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

static uint64_t measured_key(const sampled_object *s)
{
    return random_mix(s->entry->key ^ random_mix(s->stack + s->counts->number));
}

static uint64_t target_key(const sampled_object *s, bool joined, unsigned group)
{
    uint64_t class_part = joined ? 0 : s->counts->number + 1;
    return random_mix(s->entry->key + ((class_part * MOST_USER_GROUPS + group) << SAMPLE_KEY_BITS));
}

void playback_prefetch(const playback *p, const sampled_object *s)
{
    HASH_PREFETCH(&p->history.objects, measured_key(s));
    HASH_PREFETCH(&p->history.objects, target_key(s, s->counts->joined, 0));
}

/* Replays it on its own server, and lists the uses that go on to the target cache. */
static void play_measured(playback *p, object *o, const sampled_object *s)
{
    const sample_entry *e = s->entry;
    history_slot *slot = history_slot_of(&p->history, measured_key(s));
    double before_ms = time_of(slot), at_ms = (double)e->first_ms, last_ms = (double)e->last_ms;
    mark_used(slot, o, s, last_ms);
    for (uint64_t left = o->busy || !e->requests ? 1 : e->requests; left--;) {
        double gap_ms = fmax(0, at_ms - before_ms);
        if (gap_ms > 1000 * s->child_age_s) {
            count_use(o, s->counts, false, edge_of(gap_ms));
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

COMPARATOR(by_time, use, ASCENDING(at_ms), ASCENDING(by));

static unsigned group_count(const playback *p)
{
    return (unsigned)fmin(MOST_USER_GROUPS, ceil(1 / p->users));
}

static bool is_in_group(const playback *p, const use *u, unsigned group)
{
    double offset = u->user - (double)group / group_count(p);
    return !u->counts || offset + (offset < 0) < p->users;
}

/* Reuses of one object are sampled together, so their errors are correlated. This factor on the
 * variance was chosen so that the error band covers the replays in bench/calculus.py. */
#define CORRELATION_FACTOR 4

static void count_in_target(const playback *p, const object *o, const use *u, double gap_ms)
{
    unsigned edge = edge_of(gap_ms), groups = group_count(p);
    count_use(o, u->by->counts, true, edge);
    if (o->weight_count && edge != u->measured_edge)
        volume_add(&u->by->counts->variance.at[edge],
                   (volume){1, (double)o->size * (double)o->size},
                   CORRELATION_FACTOR * o->weights[0] * (o->weights[0] - 1) / (groups * groups));
}

static void add_to_passed_sample(const playback *p, const object *o, const use *first,
                                 const use *last, double requests)
{
    key_sample *passed = &first->by->counts->passed;
    requests = last->counts ? requests : fmin(ceil(o->requests * p->users), 0x1p52);
    *MEM_PUSH(passed->entries, passed->count) = (sample_entry){
        o->key, o->size, (int64_t)first->at_ms, (int64_t)last->at_ms, (uint64_t)requests};
}

static void play_target(playback *p, const object *o, unsigned group)
{
    const use *first = p->uses, *end = p->uses + o->use_count;
    while (first < end && !is_in_group(p, first, group))
        first++;
    if (first == end)
        return;
    const sampled_object *by = first->by;
    history_slot *slot = history_slot_of(&p->history, target_key(by, by->counts->joined, group));
    if (!group && slot->used_ms != HISTORY_NEVER)
        by->counts->cross_server +=
            p->is_other_server(p->context, by, slot->member, slot->class_number);
    double busy_gap_ms = (end[-1].at_ms - p->uses->at_ms) / (o->requests * p->users), requests = 0;
    const use *last = first;
    for (const use *u = first; u < end; u++) {
        if (!is_in_group(p, u, group))
            continue;
        double gap_ms = fmax(0, u->at_ms - (u > first ? last->at_ms : time_of(slot)));
        if (o->busy && u > p->uses && u->by->child_age_s < 0)
            gap_ms = fmin(gap_ms, busy_gap_ms);
        if (u->counts)
            count_in_target(p, o, u, gap_ms);
        requests += u->counts;
        last = u;
    }
    mark_used(slot, o, last->by, last->at_ms);
    if (p->filters && !group)
        add_to_passed_sample(p, o, first, last, requests);
}

/* Detects an object that another server has under another class name. It keeps a slot under the
 * key alone, which is the slot that the class will use once it is joined. */
static void detect_renaming(playback *p, const object *o, const sampled_object *s)
{
    history_slot *slot = history_slot_of(&p->history, target_key(s, true, 0));
    bool renamed = slot->used_ms != HISTORY_NEVER && slot->class_number != s->counts->number &&
                   slot->size_bits == (uint16_t)s->entry->size &&
                   p->is_other_server(p->context, s, slot->member, slot->class_number);
    s->counts->renamed += renamed;
    mark_used(slot, o, s, (double)s->entry->last_ms);
}

void playback_object(playback *p, const sampled_object *copies, size_t count)
{
    object o;
    describe_object(&o, p, copies, count);
    for (const sampled_object *s = copies; s < copies + count; s++) {
        play_measured(p, &o, s);
        s->counts->seen++;
        s->counts->cross_server += s->member != copies->member;
    }
    if (p->names_differ_by_server && !copies->counts->joined)
        detect_renaming(p, &o, copies);
    if (!o.use_count)
        return;
    if (count > 1)
        mem_sort(p->uses, o.use_count, sizeof *p->uses, by_time);
    for (unsigned group = 0; group < group_count(p); group++)
        play_target(p, &o, group);
}
