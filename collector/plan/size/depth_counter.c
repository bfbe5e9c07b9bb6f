/* Each class has a hash table of bins, keyed by the depth's leading bits. With 4 or 5 bits its
 * cells are those of grid.h. An exact counter starts with every bit, and drops some if it fills. */
#include "collector/plan/size/depths.h"

#include <math.h>
#include <string.h>

#include "core/base/hash_table.h"
#include "core/base/mem.h"
#include "core/base/text.h"
#include "core/descriptor/correction.h"

enum { ALL_BITS = 52, FIRST_CUT_BITS = 20, FEWEST_BITS = 10 };

/* A cliff holds this share of its class, and this many times what lies two cells to either side. */
#define CLIFF_SHARE 0.01
#define CLIFF_RATIO 3
#define ROUND_OFF 1e-9

typedef struct {
    uint64_t key;
    depth_bin bin;
} band_slot;

typedef HASH_TABLE(band_slot) band_table;

struct depth_counter {
    depth_source kind;
    unsigned bits;
    text_list names;
    band_table *bins; /* for each class */
    volume *totals;
    fetch_tally *fetches;
    size_t bin_count; /* of all classes */
};

depth_counter *depth_counter_new(depth_source kind)
{
    static const unsigned bits[] = {[DEPTHS_SHARED] = GRID_DEPTH_BITS,
                                    [DEPTHS_ALONE] = GRID_S_BITS,
                                    [DEPTHS_EXACT] = ALL_BITS,
                                    [DEPTHS_COARSE] = FEWEST_BITS};
    return MEM_NEW(depth_counter, kind, bits[kind]);
}

void depth_counter_free(depth_counter *t)
{
    if (!t)
        return;
    for (size_t i = 0; i < t->names.count; i++)
        HASH_FREE(&t->bins[i]);
    free(t->bins);
    free(t->totals);
    free(t->fetches);
    text_list_free(&t->names);
    free(t);
}

size_t depth_counter_class(depth_counter *t, const char *name)
{
    size_t known = t->names.count, number = text_list_intern(&t->names, name);
    if (number == known) {
        t->totals = mem_one_more(t->totals, known, sizeof *t->totals);
        t->fetches = mem_one_more(t->fetches, known, sizeof *t->fetches);
        t->bins = mem_one_more(t->bins, known, sizeof *t->bins);
    }
    return number;
}

/* A cell holds its upper edge. */
static uint64_t cell_of(const depth_counter *t, const depth_bin *bin)
{
    uint64_t raw;
    memcpy(&raw, &bin->to_bytes, sizeof raw);
    unsigned shift = ALL_BITS - t->bits;
    return (raw + (UINT64_C(1) << shift) - 1) >> shift;
}

static void place(depth_counter *t, band_table *table, depth_bin new)
{
    size_t known = table->count;
    depth_bin *bin = &HASH_AT(table, cell_of(t, &new))->bin;
    if (table->count > known) {
        *bin = new;
        t->bin_count++;
        return;
    }
    bin->from_bytes = new.from_bytes < bin->from_bytes ? new.from_bytes : bin->from_bytes;
    bin->to_bytes = new.to_bytes > bin->to_bytes ? new.to_bytes : bin->to_bytes;
    volume_add(&bin->weight, new.weight, 1);
}

static void drop_bits(depth_counter *t)
{
    t->bits = t->bits > FIRST_CUT_BITS ? FIRST_CUT_BITS : t->bits - 1;
    t->bin_count = 0;
    for (size_t i = 0; i < t->names.count; i++) {
        band_table old = t->bins[i];
        t->bins[i] = (band_table){0};
        HASH_EACH (slot, &old)
            place(t, &t->bins[i], slot->bin);
        HASH_FREE(&old);
    }
}

static void add_bin(depth_counter *t, size_t class_number, double from_bytes, double to_bytes,
                    volume weight, double factor)
{
    depth_bin new = {from_bytes, to_bytes};
    volume_add(&new.weight, weight, factor);
    place(t, &t->bins[class_number], new);
    while (t->bin_count > DEPTHS_MOST_BINS && t->bits > FEWEST_BITS)
        drop_bits(t);
}

void depth_counter_add(depth_counter *t, size_t class_number, double depth, volume weight)
{
    volume_add(&t->totals[class_number], weight, 1);
    if (isfinite(depth))
        add_bin(t, class_number, depth, depth, weight, 1);
}

/* Writes the real cache's hits at the top of each cell, and returns how many cells that takes. */
static size_t corrected_hits(const descriptor *d, depth_source kind, volume *hits)
{
    if (kind == DEPTHS_ALONE) {
        correction_hits_alone(d, hits);
        return GRID_S_CELLS;
    }
    double largest = d->correction.points[d->correction.count - 1].cache_bytes;
    size_t count = grid_depth_cell(fmax(largest, descriptor_deepest_bytes(d))) + 1;
    depth_cursor cursor = {d};
    for (unsigned cell = 0; cell < count; cell++) {
        double bytes = grid_top(cell, GRID_DEPTH_BITS);
        volume ideal = descriptor_hits_up_to(&cursor, bytes);
        correction_point p = correction_at(d, bytes, ideal);
        hits[cell] = correction_hits(d, &p, ideal);
    }
    return count;
}

/* With noise, some cells gain less than nothing. */
static void add_corrected(depth_counter *t, size_t number, const descriptor *d, double factor,
                          double share)
{
    volume hits[GRID_DEPTH_CELLS], before = {0};
    unsigned bits = t->kind == DEPTHS_ALONE ? GRID_S_BITS : GRID_DEPTH_BITS;
    size_t count = corrected_hits(d, t->kind, hits);
    for (unsigned cell = 0; cell < count; cell++) {
        volume gained = hits[cell];
        volume_add(&gained, before, -1);
        if (fabs(gained.requests) <= ROUND_OFF * d->total.requests &&
            fabs(gained.bytes) <= ROUND_OFF * d->total.bytes)
            continue;
        add_bin(t, number, grid_bottom(cell, bits) / share, grid_top(cell, bits) / share, gained,
                factor);
        before = hits[cell];
    }
}

void depth_counter_add_window(depth_counter *t, const snapshot *window, double factor, double share)
{
    for (size_t c = 0; c < window->class_count; c++) {
        const descriptor *d = &window->classes[c];
        size_t number = depth_counter_class(t, d->name);
        volume_add(&t->totals[number], d->total, factor);
        fetch_tally_add(&t->fetches[number], d, window->cache_bytes);
        if (d->correction.count) {
            add_corrected(t, number, d, factor, share);
            continue;
        }
        for (size_t i = 0; t->kind == DEPTHS_SHARED && i < d->depth_count; i++) {
            const depth_cell *cell = &d->depths[i];
            double step = grid_depth_at(cell->cell, 1) - grid_depth_at(cell->cell, 0);
            add_bin(t, number, (grid_depth_at(cell->cell, cell->low) - step) / share,
                    grid_depth_at(cell->cell, cell->high) / share, cell->weight, factor);
        }
        for (size_t i = 0; t->kind == DEPTHS_ALONE && i < d->reuse_count; i++) {
            const reuse_cell *cell = &d->reuses[i];
            add_bin(t, number, grid_s_bottom(cell->s), grid_s_top(cell->s), cell->weight, factor);
        }
    }
}

static bool is_cliff(const depth_counter *t, const class_depths *c, size_t index, volume by)
{
    double weight = weighted_sum(c->bins[index].weight, by);
    uint64_t cell = cell_of(t, &c->bins[index]);
    for (size_t i = index > 2 ? index - 2 : 0; i <= index + 2 && i < c->bin_count; i++) {
        uint64_t other = cell_of(t, &c->bins[i]);
        if ((other == cell + 2 || other + 2 == cell) &&
            weight < CLIFF_RATIO * weighted_sum(c->bins[i].weight, by))
            return false;
    }
    return weight > CLIFF_SHARE * weighted_sum(c->total, by);
}

/* Takes what a bin lacks from the deeper ones, so that the hits never fall as the cache grows. */
static void settle_negative_bins(class_depths *c)
{
    volume owed = {0};
    size_t kept = 0;
    for (size_t i = 0; i < c->bin_count; i++) {
        depth_bin bin = c->bins[i];
        volume_add(&owed, bin.weight, 1);
        bin.weight = (volume){fmax(0, owed.requests), fmax(0, owed.bytes)};
        volume_add(&owed, bin.weight, -1);
        if (bin.weight.requests > 0 || bin.weight.bytes > 0)
            c->bins[kept++] = bin;
    }
    c->bin_count = kept;
}

const text_list *depth_counter_names(const depth_counter *t)
{
    return &t->names;
}

double depth_counter_fetch_ratio(const depth_counter *t, const char *name)
{
    size_t i = text_list_find(&t->names, name);
    return i < t->names.count ? fetch_tally_ratio(t->fetches[i]) : 1;
}

COMPARATOR(bin_order, depth_bin, ASCENDING(to_bytes));

COMPARATOR(class_order, class_depths, strcmp(a->name, b->name));

depth_histogram depth_counter_result(const depth_counter *t)
{
    depth_histogram d = {mem_array(t->names.count, sizeof *d.classes)};
    for (size_t number = 0; number < t->names.count; number++) {
        class_depths c = {.total = t->totals[number]};
        if (c.total.requests <= 0)
            continue;
        HASH_EACH (slot, &t->bins[number])
            *MEM_PUSH(c.bins, c.bin_count) = slot->bin;
        c.name = mem_text(t->names.items[number]);
        mem_sort(c.bins, c.bin_count, sizeof *c.bins, bin_order);
        settle_negative_bins(&c);
        c.extra_fetch = depth_counter_fetch_ratio(t, c.name) - 1;
        for (size_t i = 0; t->bits < FEWEST_BITS && i < c.bin_count; i++)
            if (is_cliff(t, &c, i, BY_REQUESTS) || is_cliff(t, &c, i, BY_BYTES))
                c.bins[i].from_bytes = c.bins[i].to_bytes;
        volume_add(&d.total, c.total, 1);
        d.classes[d.class_count++] = c;
    }
    mem_sort(d.classes, d.class_count, sizeof *d.classes, class_order);
    return d;
}

gain depth_counter_byte_share(depth_counter *t)
{
    depth_histogram d = depth_counter_result(t);
    double all_missed = depths_fetched_bytes(&d, DEPTHS_ALL, -1);
    gain share = depths_fetch_gain(&d, DEPTHS_ALL, all_missed > 0 ? 1 / all_missed : 0);
    depths_free(&d);
    depth_counter_free(t);
    return share;
}
