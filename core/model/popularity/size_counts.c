#include "core/model/popularity/size_counts.h"

#include <math.h>

#include "core/base/mem.h"
#include "core/base/random.h"
#include "core/descriptor/grid.h"

enum {
    MOST_CLASSES = 256,
    SIZE_BITS = 6,
    SIZE_CELLS = 40 << SIZE_BITS,
    POPULARITY_BITS = 2,
    POPULARITY_CELLS = 40 << POPULARITY_BITS,
    ROUNDS = 6,
    /* Neighbouring sizes are raked together until they have this many members to move. */
    MEMBERS_FOR_OBJECTS = 4,
    MEMBERS_FOR_REUSES = 32,
};

typedef struct {
    double objects, resized;
    struct {
        double objects, requests;
    } cells[SIZE_CELLS];
} class_counts;

struct size_counts {
    uint8_t *bitmap;
    size_t bits, clear_bits;
    class_counts *classes[MOST_CLASSES];
};

size_counts *size_counts_new(size_t bitmap_bytes)
{
    size_counts *c = mem_array(1, sizeof *c);
    c->bitmap = mem_array(bitmap_bytes, 1);
    c->bits = c->clear_bits = 8 * bitmap_bytes;
    return c;
}

void size_counts_free(size_counts *c)
{
    if (!c)
        return;
    for (size_t i = 0; i < MOST_CLASSES; i++)
        free(c->classes[i]);
    free(c->bitmap);
    free(c);
}

static unsigned size_cell(uint64_t size)
{
    return grid_cell((double)size, SIZE_BITS, SIZE_CELLS);
}

/* How many objects a key stands for: none if its bit is set already. */
static double mark(size_counts *c, uint64_t key)
{
    size_t bit = random_scale(random_mix(key), c->bits);
    if (c->bitmap[bit / 8] >> bit % 8 & 1)
        return 0;
    c->bitmap[bit / 8] |= (uint8_t)(1 << bit % 8);
    return (double)c->bits / (double)c->clear_bits--;
}

void size_counts_add(size_counts *c, uint16_t class_id, uint64_t key, uint64_t size,
                     uint64_t earlier, uint64_t old_size)
{
    if (class_id >= MOST_CLASSES)
        return;
    if (!c->classes[class_id])
        c->classes[class_id] = mem_array(1, sizeof(class_counts));
    class_counts *counts = c->classes[class_id];
    unsigned cell = size_cell(size), old_cell = size_cell(old_size);
    counts->cells[cell].requests++;
    if (!earlier) {
        double objects = mark(c, key);
        counts->cells[cell].objects += objects;
        counts->objects += objects;
    } else if (cell != old_cell) {
        counts->resized++;
        counts->cells[old_cell].objects--;
        counts->cells[old_cell].requests -= (double)earlier;
        counts->cells[cell].objects++;
        counts->cells[cell].requests += (double)earlier;
    }
}

/* What a member adds to the count that is being matched. */
static double measure(const sampled_object *m, bool reuses)
{
    return reuses ? m->popularity - 1 : 1;
}

/* One step of the regression estimator, in each run of sizes. Members are in order of size. */
static void match(const class_counts *counts, sampled_object *members, size_t count, bool reuses)
{
    size_t least = reuses ? MEMBERS_FOR_REUSES : MEMBERS_FOR_OBJECTS, first = 0, next = 0;
    size_t movable = 0;
    double gap = 0, squares = 0;
    for (unsigned cell = 0; cell < SIZE_CELLS; cell++) {
        double objects = counts->cells[cell].objects;
        gap += reuses ? counts->cells[cell].requests - objects : objects;
        for (; next < count && size_cell(members[next].size) == cell; next++) {
            double x = measure(&members[next], reuses), others = *members[next].objects - 1;
            gap -= (1 + others) * x;
            squares += others * x * x;
            movable += others * x > 0;
        }
        if (movable < least && (cell + 1 < SIZE_CELLS || !movable))
            continue;
        for (sampled_object *m = members + first; m < members + next; m++) {
            double factor = 1 + gap / squares * measure(m, reuses);
            *m->objects = 1 + (*m->objects - 1) * fmin(fmax(factor, 0.5), 2);
        }
        first = next;
        movable = 0;
        gap = squares = 0;
    }
}

static unsigned popularity_cell(const sampled_object *m)
{
    return grid_cell(m->popularity, POPULARITY_BITS, POPULARITY_CELLS);
}

/* The objects that the members stand for besides themselves, by popularity. */
static void sum_others(const sampled_object *members, size_t count, double *others)
{
    for (const sampled_object *m = members; m < members + count; m++)
        others[popularity_cell(m)] += *m->objects - 1;
}

/* A run that has no popular member makes up its reuses from the others, which would bias the
 * popularities. So each round ends by giving them back the shares that the sample had. */
static void rake_class(const class_counts *counts, sampled_object *members, size_t count)
{
    double wanted[POPULARITY_CELLS] = {0};
    sum_others(members, count, wanted);
    for (int round = 0; round < ROUNDS; round++) {
        match(counts, members, count, true);
        double others[POPULARITY_CELLS] = {0};
        sum_others(members, count, others);
        for (sampled_object *m = members; m < members + count; m++)
            if (*m->objects > 1)
                *m->objects =
                    1 + (*m->objects - 1) * wanted[popularity_cell(m)] / others[popularity_cell(m)];
        match(counts, members, count, false);
    }
}

COMPARATOR(by_class_and_size, sampled_object, ASCENDING(class_id), ASCENDING(size));

void size_counts_rake(const size_counts *c, sampled_object *members, size_t count)
{
    if (c->clear_bits < c->bits / 64)
        return;
    mem_sort(members, count, sizeof *members, by_class_and_size);
    for (size_t first = 0, end = 0; first < count; first = end) {
        uint16_t class_id = members[first].class_id;
        while (end < count && members[end].class_id == class_id)
            end++;
        const class_counts *counts = class_id < MOST_CLASSES ? c->classes[class_id] : NULL;
        if (counts && counts->resized <= 0.01 * counts->objects)
            rake_class(counts, members + first, end - first);
    }
}
