/* Each class has a hash table of bands, keyed by the depth's leading bits. With 4 or 5 bits its
 * cells are those of grid.h. An exact tally starts with every bit, and drops some if it fills. */
#include "collector/plan/size/demand.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/hash_table.h"
#include "core/base/mem.h"
#include "core/base/text.h"

enum { ALL_BITS = 52, FIRST_CUT_BITS = 20, FEWEST_BITS = 10 };

/* A cliff holds this share of its class, and this many times what lies two cells to either side. */
#define CLIFF_SHARE 0.01
#define CLIFF_RATIO 3

typedef struct {
    uint64_t key;
    demand_band band;
} band_slot;

typedef HASH_TABLE(band_slot) band_table;

struct demand_tally {
    tally_kind kind;
    unsigned bits;
    text_list names;
    band_table *bands; /* for each class */
    volume *totals;
    size_t band_count; /* of all classes */
};

demand_tally *demand_tally_new(tally_kind kind)
{
    static const unsigned bits[] = {[TALLY_SHARED] = GRID_DEPTH_BITS,
                                    [TALLY_ALONE] = GRID_S_BITS,
                                    [TALLY_EXACT] = ALL_BITS,
                                    [TALLY_QUICK] = FEWEST_BITS};
    demand_tally *t = mem_array(1, sizeof *t);
    *t = (demand_tally){kind, bits[kind]};
    return t;
}

void demand_tally_free(demand_tally *t)
{
    if (!t)
        return;
    for (size_t i = 0; i < t->names.count; i++)
        HASH_FREE(&t->bands[i]);
    free(t->bands);
    free(t->totals);
    text_list_free(&t->names);
    free(t);
}

size_t demand_tally_class(demand_tally *t, const char *name)
{
    size_t known = t->names.count, number = text_list_intern(&t->names, name);
    if (number == known) {
        t->totals = mem_one_more(t->totals, known, sizeof *t->totals);
        t->bands = mem_one_more(t->bands, known, sizeof *t->bands);
    }
    return number;
}

/* A cell holds its upper edge. */
static uint64_t cell_of(const demand_tally *t, const demand_band *band)
{
    uint64_t raw;
    memcpy(&raw, &band->to_bytes, sizeof raw);
    unsigned shift = ALL_BITS - t->bits;
    return (raw + (UINT64_C(1) << shift) - 1) >> shift;
}

static void place(demand_tally *t, band_table *table, demand_band new)
{
    size_t known = table->count;
    demand_band *band = &HASH_AT(table, cell_of(t, &new))->band;
    if (table->count > known) {
        *band = new;
        t->band_count++;
        return;
    }
    band->from_bytes = new.from_bytes < band->from_bytes ? new.from_bytes : band->from_bytes;
    band->to_bytes = new.to_bytes > band->to_bytes ? new.to_bytes : band->to_bytes;
    volume_add(&band->weight, new.weight, 1);
}

static void drop_bits(demand_tally *t)
{
    t->bits = t->bits > FIRST_CUT_BITS ? FIRST_CUT_BITS : t->bits - 1;
    t->band_count = 0;
    for (size_t i = 0; i < t->names.count; i++) {
        band_table old = t->bands[i];
        t->bands[i] = (band_table){0};
        HASH_EACH (slot, &old)
            place(t, &t->bands[i], slot->band);
        HASH_FREE(&old);
    }
}

static void add_band(demand_tally *t, size_t class_number, double from_bytes, double to_bytes,
                     volume weight, double factor)
{
    demand_band new = {from_bytes, to_bytes};
    volume_add(&new.weight, weight, factor);
    place(t, &t->bands[class_number], new);
    while (t->band_count > TALLY_MOST_DEPTHS && t->bits > FEWEST_BITS)
        drop_bits(t);
}

void demand_tally_add(demand_tally *t, size_t class_number, double depth, volume weight)
{
    volume_add(&t->totals[class_number], weight, 1);
    if (isfinite(depth))
        add_band(t, class_number, depth, depth, weight, 1);
}

void demand_tally_add_window(demand_tally *t, const snapshot *window, double factor)
{
    for (size_t c = 0; c < window->class_count; c++) {
        const descriptor *d = &window->classes[c];
        size_t number = demand_tally_class(t, d->name);
        volume_add(&t->totals[number], d->total, factor);
        for (size_t i = 0; t->kind == TALLY_SHARED && i < d->depth_count; i++) {
            const depth_cell *cell = &d->depths[i];
            double step = grid_depth_at(cell->cell, 1) - grid_depth_at(cell->cell, 0);
            add_band(t, number, grid_depth_at(cell->cell, cell->low) - step,
                     grid_depth_at(cell->cell, cell->high), cell->weight, factor);
        }
        for (size_t i = 0; t->kind == TALLY_ALONE && i < d->reuse_count; i++) {
            const reuse_cell *cell = &d->reuses[i];
            add_band(t, number, grid_s_bottom(cell->s), grid_s_top(cell->s), cell->weight, factor);
        }
    }
}

static bool is_cliff(const demand_tally *t, const demand_class *c, size_t index, volume by)
{
    double weight = demand_worth(c->bands[index].weight, by);
    uint64_t cell = cell_of(t, &c->bands[index]);
    for (size_t i = index > 2 ? index - 2 : 0; i <= index + 2 && i < c->band_count; i++) {
        uint64_t other = cell_of(t, &c->bands[i]);
        if ((other == cell + 2 || other + 2 == cell) &&
            weight < CLIFF_RATIO * demand_worth(c->bands[i].weight, by))
            return false;
    }
    return weight > CLIFF_SHARE * demand_worth(c->total, by);
}

static int band_order(const void *a, const void *b)
{
    return COMPARE(((const demand_band *)a)->to_bytes, ((const demand_band *)b)->to_bytes);
}

static int class_order(const void *a, const void *b)
{
    return strcmp(((const demand_class *)a)->name, ((const demand_class *)b)->name);
}

demand demand_tally_result(const demand_tally *t)
{
    demand d = {mem_array(t->names.count, sizeof *d.classes)};
    for (size_t number = 0; number < t->names.count; number++) {
        demand_class c = {.total = t->totals[number]};
        if (c.total.requests <= 0)
            continue;
        HASH_EACH (slot, &t->bands[number])
            *MEM_PUSH(c.bands, c.band_count) = slot->band;
        c.name = mem_text(t->names.items[number]);
        mem_sort(c.bands, c.band_count, sizeof *c.bands, band_order);
        for (size_t i = 0; t->bits < FEWEST_BITS && i < c.band_count; i++)
            if (is_cliff(t, &c, i, BY_REQUESTS) || is_cliff(t, &c, i, BY_BYTES))
                c.bands[i].from_bytes = c.bands[i].to_bytes;
        volume_add(&d.total, c.total, 1);
        d.classes[d.class_count++] = c;
    }
    mem_sort(d.classes, d.class_count, sizeof *d.classes, class_order);
    return d;
}

gain demand_tally_byte_share(demand_tally *t)
{
    demand d = demand_tally_result(t);
    gain share =
        demand_gain(&d, DEMAND_ALL, (volume){0, d.total.bytes > 0 ? 1 / d.total.bytes : 0});
    demand_free(&d);
    demand_tally_free(t);
    return share;
}
