/* The order of a sampled stack, as sums of bytes. Requests are numbered by position, and runs of
 * them form epochs. An epoch holds, for each class, the bytes of the objects that were last used in
 * it. So moving an object to the top costs two subtractions, and its depth is the sum of the later
 * epochs and of a part of its own.
 *
 * An epoch starts as a unit of 64 requests, and neighbours are merged as they age, so there are a
 * few hundred. Within the newest, each request's weight is kept and depths are exact. Within an
 * older one, bytes and time are taken to be spread evenly over its requests. */
#pragma once

#include <stdbool.h>

#include "core/model/lru/use.h"
#include "core/model/lru/view.h"
#include "core/model/record.h"

enum {
    EPOCH_UNIT_BITS = 6,
    EPOCH_UNIT = 1 << EPOCH_UNIT_BITS,
    EPOCHS_MOST = 520, /* not a power of two, or the classes' rows would compete for cache sets */
    EPOCHS_MOST_AT_ONCE = 512,
    EPOCHS_LEAST_RECENT = 1024,
    EPOCHS_RECENT_ROOM = 4096,
};

typedef struct {
    uint64_t first_request; /* how many came before it */
    int64_t from_us, until_us;
    uint32_t first_unit;
} epoch;

static inline int64_t epoch_clock_within(const epoch *own, double share)
{
    return own->from_us + (int64_t)(share * (double)(own->until_us - own->from_us));
}

typedef struct {
    epoch list[EPOCHS_MOST + 1]; /* the oldest first. One past the last marks where that ends */
    size_t count;
    double *bytes; /* a row of EPOCHS_MOST for all classes, and after it one for each */
    size_t class_count;
    double above[EPOCHS_MOST + 1]; /* each epoch's bytes and all later ones', for a view */

    uint32_t next; /* the position of the next request */
    uint16_t *of_unit;
    size_t unit_room;
    /* Each of the first units is a whole epoch, as of the last epochs_renumber(). */
    uint32_t renumbered_units;
    uint64_t unit_first_request[EPOCHS_MOST + 1];

    /* The requests from the position `recent_from` on. The spare weight takes unwanted writes. */
    uint32_t recent_from;
    float weights[EPOCHS_RECENT_ROOM + 1];
    uint16_t class_ids[EPOCHS_RECENT_ROOM];
    int64_t clock_us[EPOCHS_RECENT_ROOM];
} epochs;

epochs *epochs_new(void);
void epochs_free(epochs *e);

void epochs_add_classes(epochs *e, size_t class_count);

/* Puts at most EPOCHS_MOST_AT_ONCE objects on top, at the positions from `next` on. */
void epochs_append(epochs *e, size_t count, const float *sizes, const uint16_t *class_ids,
                   const int64_t *clock_us);

static inline size_t epochs_at(const epochs *e, uint32_t position)
{
    return e->of_unit[position >> EPOCH_UNIT_BITS];
}

static inline double *epochs_row(const epochs *e, size_t class_id)
{
    return e->bytes + (class_id + 1) * EPOCHS_MOST;
}

/* Takes an object out, or with a positive weight puts one back after epochs_clear(). */
static inline void epochs_add(epochs *e, uint32_t position, size_t class_id, float weight)
{
    size_t at = epochs_at(e, position);
    uint32_t recent = position - e->recent_from;
    e->bytes[at] += weight;
    epochs_row(e, class_id)[at] += weight;
    e->weights[recent < EPOCHS_RECENT_ROOM ? recent : EPOCHS_RECENT_ROOM] += weight;
}

/* How many requests came before the one at a position. */
static inline double epochs_request_at(const epochs *e, uint32_t position)
{
    uint32_t unit = position >> EPOCH_UNIT_BITS;
    if (unit >= e->renumbered_units)
        return (double)(int64_t)(e->list[e->count].first_request - (e->next - position));
    const uint64_t *first = &e->unit_first_request[unit];
    double step = (double)(int64_t)(first[1] - first[0]) / EPOCH_UNIT;
    return (double)(int64_t)first[0] + (position % EPOCH_UNIT + 0.5) * step - 0.5;
}

int64_t epochs_clock_at(const epochs *e, uint32_t position);

/* The bytes and the time between two positions, of which `to` is among the last appended. Every
 * request before `to` must have taken its object's earlier use out, and none after it. */
reuse_distance epochs_between(const epochs *e, uint32_t from, uint32_t to, size_t class_id);

/* Takes every object out. */
void epochs_clear(epochs *e);

/* Gives each epoch one unit of positions, so that positions stay small. The caller must first have
 * changed each position that it keeps to epochs_renumbered() of it. */
void epochs_renumber(epochs *e);

static inline uint32_t epochs_renumbered(const epochs *e, uint32_t position)
{
    size_t at = epochs_at(e, position);
    const epoch *own = &e->list[at];
    uint32_t offset = position % EPOCH_UNIT;
    if (own[1].first_unit - own->first_unit > 1) {
        double before = epochs_request_at(e, position) - (double)(int64_t)own->first_request;
        offset = (uint32_t)(EPOCH_UNIT * (before + 0.5) /
                            (double)(int64_t)(own[1].first_request - own->first_request));
    }
    return (uint32_t)at << EPOCH_UNIT_BITS | (offset < EPOCH_UNIT ? offset : EPOCH_UNIT - 1);
}

stack_view epochs_view(epochs *e);

/* Saves their bounds and not their bytes, just after epochs_renumber(). */
void epochs_save(const epochs *e, record_writer *out);
/* Into new epochs. None may be later than `clock_us`. Damage fails `in`. */
void epochs_load(epochs *e, record_reader *in, int64_t clock_us);
