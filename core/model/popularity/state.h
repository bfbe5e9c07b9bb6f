/* What model.c keeps during a span, for the files that build its descriptors and save it.
 *
 * Every object enters the table. When a sampled table is full, a sweep keeps two sets:
 *
 *   pinned   the newest objects, and those with the highest score as in Space-Saving (Metwally et
 *            al., 2005). Whether an object is pinned depends on its requests and not on its hash.
 *   sampled  those whose hash is below their class's rate, weighted by size. The rate only falls,
 *            so these have been in the table since their first use.
 *
 * A pinned object stands for itself, and any other for 1 / chance objects. As the two sets are
 * chosen independently, that is unbiased, and the few objects that carry most of the traffic add no
 * noise.
 */
#pragma once

#include "core/base/hash_table.h"
#include "core/model/model.h"
#include "core/model/popularity/size_counts.h"

enum { POPULARITY_LOAD_STEPS = 1024 };

typedef struct {
    uint64_t key; /* its object_id() */
    uint64_t size;
    uint64_t first, last;       /* its class's count of requests at its first and last use */
    double ages;                /* the sum, over its uses, of that count less `first` */
    uint64_t requests;          /* since it entered the table; 0 if the entry is free */
    uint64_t unpinned_requests; /* those of them that came before it was last unpinned */
    double bytes;               /* the sum of its requests' sizes */
    float base_score;           /* the threshold when it was last pinned */
    uint32_t place;             /* in its class's stack; in a free entry, the next free one */
    uint16_t class_id;
    uint16_t first_s; /* its first reuse is kept here, and the rest in `reuses` */
    uint8_t first_gap;
} tracked_object;

typedef struct {
    volume total;
    double rate;
    double *load; /* POPULARITY_LOAD_STEPS of them */
    /* The LRU stack: a Fenwick tree of weighted bytes over places, which count from 1. */
    uint64_t *tree, stack_bytes;
    uint32_t *owners; /* the object at each place, or 0 */
    uint32_t places, last_place;
} tracked_class;

typedef struct {
    model_setup setup;
    size_t capacity; /* in objects; 0 for no limit */

    tracked_class *classes;
    size_t class_count;
    tracked_object *objects; /* from 1 */
    size_t object_count, live_count;
    uint32_t first_free;
    uint32_t *slots; /* objects by key */
    size_t slot_count;

    size_counts *size_counts; /* or NULL */
    number_table reuses;
    double reuse_floor; /* a reuse of less importance than this is kept by chance */
    double threshold;   /* the score that the last sweep asked of a pinned object */
    bool swept;
    uint64_t random, requests;

    int64_t from_us, elapsed_us, from_clock_us, load_step_s;
} popularity;

static inline uint64_t popularity_reuse_key(uint64_t owner, unsigned s, unsigned gap)
{
    return owner << 24 | s << 8 | gap;
}

static inline bool popularity_is_pinned(const tracked_object *o)
{
    return o->requests > o->unpinned_requests;
}

/* The part of its score that it has earned since it was pinned. */
static inline double popularity_score(const tracked_object *o)
{
    return (double)(int64_t)(o->requests - o->unpinned_requests) * sample_size_factor(o->size);
}

static inline double popularity_priority(const tracked_object *o)
{
    return sample_priority(o->key >> (64 - SAMPLE_KEY_BITS), o->size);
}

/* Starts an empty span, in place of the one that it had. */
void popularity_start(popularity *p, size_t capacity, size_t slot_count);

/* Makes the table of keys and the stacks, from the objects and each class's `owners`. */
void popularity_index(popularity *p);

/* Appends the span so far, which must not be empty. The span goes on. Cells are joined until it
 * takes at most `most_bytes`, unless there are thousands of classes. */
void popularity_write(const popularity *p, size_t most_bytes, buffer *out);

/* As in model_type. A span that is loaded keeps the memory that it had until it ends. */
void popularity_save(const void *model, record_writer *out);
void popularity_load(void *model, record_reader *in, uint32_t version);
