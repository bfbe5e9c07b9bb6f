/* The end of a span: weighs the tracked objects, and sorts them into kinds and groups. */
#include <math.h>
#include <stdlib.h>

#include "core/base/mem.h"
#include "core/base/random.h"
#include "core/base/units.h"
#include "core/model/popularity/span.h"
#include "core/model/popularity/state.h"

enum { SCORE_OCTAVES = 8 };

/* The resolution of a descriptor. A grid of b bits has 2^b cells an octave. */
typedef struct {
    unsigned kind_size_bits, kind_popularity_bits, group_popularity_bits;
    unsigned group_size_octaves, life_bins_joined, load_steps_joined;
    double own_group_share; /* an object with this much of its class's traffic is a group */
    double reuse_cells;     /* for all classes together; 0 for no limit */
} detail;

/* Each is tried in turn, until the message is small enough. */
static const detail details[] = {
    {8, 14, 2, 1, 1, 1, 0.001, 0},    {5, 6, 2, 1, 1, 1, 0.002, 60000},
    {4, 4, 2, 2, 2, 2, 0.004, 50000}, {3, 3, 2, 2, 2, 2, 0.01, 50000},
    {2, 2, 1, 3, 4, 4, 0.02, 40000},  {1, 1, 1, 4, 8, 8, 0.05, 30000},
    {0, 0, 0, 8, 16, 16, 0.2, 20000}, {0, 0, 0, 64, 16, 32, 2, 10000},
};

/* What one tracked object stands for. */
typedef struct {
    double objects, popularity;
} estimate;

static bool is_sampled(const popularity *p, const tracked_object *o)
{
    return popularity_priority(o) < p->classes[o->class_id].rate;
}

static bool is_heavy(const popularity *p, const tracked_object *o)
{
    return popularity_is_pinned(o) && popularity_score(o) >= p->threshold;
}

static unsigned score_octave(const popularity *p, const tracked_object *o)
{
    return grid_cell(popularity_score(o) / fmax(p->threshold, 1), 0, SCORE_OCTAVES);
}

/* A heavy object may have had requests before it was pinned. Those that are also in the
 * sample show how many. */
static void estimate_objects(const popularity *p, estimate *estimates)
{
    double all[SCORE_OCTAVES] = {0}, pinned[SCORE_OCTAVES] = {0};
    for (const tracked_object *o = p->objects + 1; o < p->objects + p->object_count; o++) {
        if (o->requests && is_heavy(p, o) && is_sampled(p, o)) {
            double chance = sample_chance(p->classes[o->class_id].rate, o->size);
            all[score_octave(p, o)] += (double)o->requests * (1 / chance - 1);
            pinned[score_octave(p, o)] +=
                (double)(o->requests - o->unpinned_requests) * (1 / chance - 1);
        }
    }
    for (size_t id = 1; id < p->object_count; id++) {
        const tracked_object *o = &p->objects[id];
        if (!o->requests)
            continue;
        estimate *e = &estimates[id];
        *e = (estimate){is_heavy(p, o), (double)o->requests};
        unsigned octave = score_octave(p, o);
        if (!is_heavy(p, o) && is_sampled(p, o))
            e->objects = 1 / sample_chance(p->classes[o->class_id].rate, o->size);
        else if (!is_sampled(p, o) && o->requests > 1 && pinned[octave] > 0)
            e->popularity = floor(e->popularity * all[octave] / pinned[octave] +
                                  random_fraction(random_mix(o->key)));
    }
}

static volume traffic_of(const tracked_object *o, const estimate *e)
{
    return (volume){e->popularity, o->bytes * e->popularity / (double)o->requests};
}

/* Each class's requests and bytes were counted exactly. This moves the sample's weights, each in
 * proportion to its variance, until they agree: the generalised regression estimator. */
static void calibrate(const popularity *p, estimate *estimates)
{
    struct {
        volume sum;
        double rr, rb, bb;
    } *moments = mem_array(p->class_count, sizeof *moments), *m;
    for (size_t id = 1; id < p->object_count; id++) {
        double w = estimates[id].objects;
        if (w == 0)
            continue;
        volume x = traffic_of(&p->objects[id], &estimates[id]);
        m = &moments[p->objects[id].class_id];
        volume_add(&m->sum, x, w);
        m->rr += w * (w - 1) * x.requests * x.requests;
        m->rb += w * (w - 1) * x.requests * x.bytes;
        m->bb += w * (w - 1) * x.bytes * x.bytes;
    }
    for (size_t id = 1; id < p->object_count; id++) {
        double w = estimates[id].objects;
        if (w <= 1)
            continue;
        volume x = traffic_of(&p->objects[id], &estimates[id]);
        volume gap = p->classes[p->objects[id].class_id].total;
        m = &moments[p->objects[id].class_id];
        volume_add(&gap, m->sum, -1);
        double determinant = m->rr * m->bb - m->rb * m->rb;
        double pull = gap.requests / m->rr * x.requests;
        if (determinant > 1e-6 * m->rr * m->bb)
            pull = ((m->bb * gap.requests - m->rb * gap.bytes) * x.requests +
                    (m->rr * gap.bytes - m->rb * gap.requests) * x.bytes) /
                   determinant;
        estimates[id].objects = fmin(fmax(w + w * (w - 1) * pull, 1), 4 * w);
    }
    free(moments);
}

static void rake(const popularity *p, estimate *estimates)
{
    AUTO_FREE sampled_object *members = mem_array(p->object_count, sizeof *members);
    size_t count = 0;
    for (size_t id = 1; id < p->object_count; id++)
        if (estimates[id].objects > 0)
            members[count++] = (sampled_object){p->objects[id].class_id, p->objects[id].size,
                                                estimates[id].popularity, &estimates[id].objects};
    size_counts_rake(p->size_counts, members, count);
}

static double life_of(const tracked_object *o)
{
    return (double)(o->last - o->first);
}

/* The share of the span from an object's first use to its last: in eighths, then in octaves. */
static unsigned life_bin(double share)
{
    return share > 0.25 ? 8 + (unsigned)(fmin(share, 0.99) * 8) : grid_cell(share * 2048, 0, 10);
}

static uint64_t group_key(const popularity *p, size_t id, const estimate *e, const detail *d)
{
    const tracked_object *o = &p->objects[id];
    volume total = p->classes[o->class_id].total, own = traffic_of(o, e);
    if (e->popularity > 1 && (own.requests > d->own_group_share * total.requests ||
                              own.bytes > d->own_group_share * total.bytes))
        return UINT64_C(1) << 62 | id;
    unsigned life = e->popularity > 2 ? life_bin(life_of(o) / total.requests) : 0;
    return (uint64_t)o->class_id << 32 |
           grid_cell(e->popularity, d->group_popularity_bits, 256) << 16 |
           grid_cell((double)o->size, 0, 64) / d->group_size_octaves << 8 |
           life / d->life_bins_joined;
}

/* The state of one attempt. */
typedef struct {
    popularity_span *spans;     /* by class */
    number_table groups, kinds; /* each one's index in its span or group, from 1 */
    uint32_t *group_of;         /* by object */
} builder;

/* Until they are finished, a group's front_loading and a kind's last three numbers are sums. */
static void add_object(builder *b, const popularity *p, size_t id, const estimate *e,
                       const detail *d)
{
    const tracked_object *o = &p->objects[id];
    popularity_span *span = &b->spans[o->class_id];
    double *index = &HASH_AT(&b->groups, group_key(p, id, e, d))->value;
    if (*index == 0) {
        (void)MEM_PUSH(span->groups, span->group_count);
        *index = (double)span->group_count;
    }
    b->group_of[id] = (uint32_t)*index - 1;
    popularity_group *group = &span->groups[b->group_of[id]];

    double room = p->classes[o->class_id].total.requests - life_of(o);
    double place = fmin(fmax((double)o->first - 1, 0) / fmax(room, 1), 0.999);
    group->places[(size_t)(place * POPULARITY_PLACES)] += (float)e->objects;

    if (o->requests > 2 && life_of(o) > 0)
        group->front_loading +=
            e->objects * (0.5 - (o->ages / life_of(o) - 1) / (double)(o->requests - 2));

    double size = (double)o->size;
    /* Within a group, the low bits of the cell tell popularities apart. */
    uint16_t popularity_cell = (uint16_t)grid_cell(e->popularity, d->kind_popularity_bits, 1 << 20);
    index = &HASH_AT(&b->kinds, (uint64_t)o->class_id << 50 | (uint64_t)b->group_of[id] << 32 |
                                    (uint64_t)popularity_cell << 16 |
                                    grid_cell(size, d->kind_size_bits, 1 << 16))
                 ->value;
    if (*index == 0) {
        (void)MEM_PUSH(group->kinds, group->kind_count);
        *index = (double)group->kind_count;
    }
    popularity_kind *k = &group->kinds[(size_t)*index - 1];
    k->objects += e->objects;
    k->popularity += e->objects * e->popularity;
    k->size += e->objects * size;
    k->spread += e->objects * size * size;
    if (o->requests > 1)
        *MEM_PUSH(group->reuses, group->reuse_count) =
            (popularity_reuse){o->first_s, o->first_gap, e->objects};
}

static void finish_kind(popularity_kind *k)
{
    k->popularity = fmax(k->popularity / k->objects, 1);
    k->size /= k->objects;
    k->spread = popularity_spread(k->size, k->spread / k->objects);
}

COMPARATOR(by_popularity_and_size, popularity_kind, ASCENDING(popularity), ASCENDING(size));

static void fill_head(const popularity *p, uint16_t class_id, const detail *d,
                      popularity_span *span)
{
    span->name = mem_text(class_table_name(p->setup.classes, class_id));
    span->from_us = p->from_us;
    span->until_us = p->from_us + (p->elapsed_us / US_PER_S + 1) * US_PER_S;
    span->exact = !p->swept && p->reuse_floor == 0 && d == details;
    span->load_step_s = (double)(p->load_step_s * d->load_steps_joined);
    size_t steps = (size_t)(p->elapsed_us / (p->load_step_s * US_PER_S)) + 1;
    span->load_count = (steps - 1) / d->load_steps_joined + 1;
    span->load = mem_array(span->load_count, sizeof *span->load);
    for (size_t i = 0; i < steps; i++)
        span->load[i / d->load_steps_joined] += p->classes[class_id].load[i];
}

/* A group's share of the cells: the root of its share of its class's reuses, by both weights. */
static double cell_share(const popularity_group *group, volume total)
{
    volume reused = popularity_group_totals(group).reused;
    return sqrt(reused.requests / total.requests + reused.bytes / fmax(total.bytes, 1));
}

static void finish_spans(builder *b, const popularity *p, const detail *d, buffer *out)
{
    double shares = 0;
    for (size_t c = 0; c < p->class_count; c++) {
        for (size_t i = 0; i < b->spans[c].group_count; i++) {
            popularity_group *group = &b->spans[c].groups[i];
            for (size_t k = 0; k < group->kind_count; k++)
                finish_kind(&group->kinds[k]);
            mem_sort(group->kinds, group->kind_count, sizeof *group->kinds, by_popularity_and_size);
            popularity_group_tidy(group);
            group->front_loading /= popularity_group_totals(group).cold.requests;
            shares += cell_share(group, p->classes[c].total);
        }
    }
    uint64_t random = 0;
    for (size_t c = 0; c < p->class_count; c++) {
        popularity_span *span = &b->spans[c];
        for (size_t i = 0; d->reuse_cells > 0 && shares > 0 && i < span->group_count; i++) {
            double most =
                d->reuse_cells * cell_share(&span->groups[i], p->classes[c].total) / shares;
            popularity_group_thin(&span->groups[i], (size_t)most + 1, &random);
        }
        if (span->group_count) {
            fill_head(p, (uint16_t)c, d, span);
            popularity_encode(span, out);
        }
        popularity_span_clear(span);
    }
}

static void build(const popularity *p, const estimate *estimates, const detail *d, buffer *out)
{
    builder b = {mem_array(p->class_count, sizeof *b.spans),
                 .group_of = mem_array(p->object_count, sizeof *b.group_of)};
    for (size_t id = 1; id < p->object_count; id++)
        if (estimates[id].objects > 0)
            add_object(&b, p, id, &estimates[id], d);
    HASH_FREE(&b.groups);
    HASH_FREE(&b.kinds);
    HASH_EACH (reuse, &p->reuses) {
        size_t id = reuse->key >> 24;
        if (estimates[id].objects == 0)
            continue;
        popularity_group *group = &b.spans[p->objects[id].class_id].groups[b.group_of[id]];
        *MEM_PUSH(group->reuses, group->reuse_count) = (popularity_reuse){
            (uint16_t)(reuse->key >> 8), (uint8_t)reuse->key, reuse->value * estimates[id].objects};
    }
    finish_spans(&b, p, d, out);
    free(b.spans);
    free(b.group_of);
}

void popularity_write(const popularity *p, size_t most_bytes, buffer *out)
{
    AUTO_FREE estimate *estimates = mem_array(p->object_count, sizeof *estimates);
    estimate_objects(p, estimates);
    if (p->swept && p->size_counts)
        rake(p, estimates);
    if (p->swept)
        calibrate(p, estimates);
    AUTO(buffer) message = {0};
    for (size_t i = 0; i < COUNT_OF(details) && (!i || message.length > most_bytes); i++) {
        buffer_free(&message);
        build(p, estimates, &details[i], &message);
    }
    if (message.length)
        buffer_append(out, message.data, message.length);
}
