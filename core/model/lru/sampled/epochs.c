#include "core/model/lru/sampled/epochs.h"

#include <math.h>
#include <string.h>

#include "core/base/mem.h"
#include "core/base/units.h"

enum {
    /* Merging leaves room for the epochs that can start before the next merging. */
    MOST_AFTER_MERGING = EPOCHS_MOST - EPOCHS_RECENT_ROOM / EPOCH_UNIT,
};

/* The most that an epoch may cover, as a share of the requests after it and of the time since. */
#define REQUEST_SHARE (1.0 / 12)
#define TIME_SHARE 0.25

epochs *epochs_new(void)
{
    epochs *e = mem_array(1, sizeof *e);
    e->bytes = mem_array(EPOCHS_MOST, sizeof *e->bytes);
    return e;
}

void epochs_free(epochs *e)
{
    if (e)
        MEM_FREE(e->bytes, e->of_unit, e);
}

void epochs_add_classes(epochs *e, size_t class_count)
{
    if (class_count <= e->class_count)
        return;
    e->bytes = mem_resize(e->bytes, (class_count + 1) * EPOCHS_MOST, sizeof *e->bytes);
    memset(epochs_row(e, e->class_count), 0,
           (class_count - e->class_count) * EPOCHS_MOST * sizeof *e->bytes);
    e->class_count = class_count;
}

/* ---- Merging ---- */

static void index_units(epochs *e, size_t first)
{
    for (size_t at = first; at < e->count; at++) {
        uint16_t *units = e->of_unit;
        for (size_t unit = e->list[at].first_unit, end = e->list[at + 1].first_unit; unit < end;)
            units[unit++] = (uint16_t)at;
    }
}

static bool may_merge(const epochs *e, const epoch *older, const epoch *newer, double slack)
{
    const epoch *last = &e->list[e->count - 1], *after = newer + 1;
    return after->first_unit <= e->recent_from >> EPOCH_UNIT_BITS &&
           (double)(int64_t)(after->first_request - older->first_request) <=
               slack * REQUEST_SHARE *
                   (double)(int64_t)(last[1].first_request - after->first_request) &&
           (double)(newer->until_us - older->from_us) <=
               slack * TIME_SHARE * (double)(last->until_us - newer->until_us + US_PER_S);
}

static void merge(epochs *e, double slack)
{
    uint16_t targets[EPOCHS_MOST];
    size_t kept = 0, first_moved = e->count;
    for (size_t at = 1; at < e->count; at++) {
        if (may_merge(e, &e->list[kept], &e->list[at], slack)) {
            e->list[kept].until_us = e->list[at].until_us;
            first_moved = MIN(first_moved, at);
        } else {
            e->list[++kept] = e->list[at];
        }
        targets[at] = (uint16_t)kept;
    }
    for (double *row = e->bytes; row < epochs_row(e, e->class_count); row += EPOCHS_MOST)
        for (size_t at = first_moved; at < e->count; at++) {
            double bytes = row[at];
            row[at] = 0;
            row[targets[at]] += bytes;
        }
    e->list[kept + 1] = e->list[e->count];
    e->count = kept + 1;
    index_units(e, first_moved - 1);
}

static void forget_oldest_recent(epochs *e)
{
    uint32_t from = (e->next - EPOCHS_LEAST_RECENT) & -(uint32_t)EPOCH_UNIT;
    size_t dropped = from - e->recent_from, kept = e->next - from;
    memmove(e->weights, e->weights + dropped, kept * sizeof *e->weights);
    memmove(e->class_ids, e->class_ids + dropped, kept * sizeof *e->class_ids);
    memmove(e->clock_us, e->clock_us + dropped, kept * sizeof *e->clock_us);
    e->recent_from = from;
    int doublings = 0;
    do
        merge(e, ldexp(1, doublings++));
    while (e->count > MOST_AFTER_MERGING);
}

/* ---- Using ---- */

static void start_epoch(epochs *e, int64_t clock_us)
{
    uint32_t unit = e->next >> EPOCH_UNIT_BITS;
    if (unit >= e->unit_room) {
        e->unit_room = 2 * (size_t)unit + EPOCHS_MOST;
        e->of_unit = mem_resize(e->of_unit, e->unit_room, sizeof *e->of_unit);
    }
    e->of_unit[unit] = (uint16_t)e->count;
    epoch *fresh = &e->list[e->count++];
    fresh->from_us = clock_us;
    fresh[1] = (epoch){fresh->first_request, .first_unit = unit + 1};
}

void epochs_append(epochs *e, size_t count, const float *sizes, const uint16_t *class_ids,
                   const int64_t *clock_us)
{
    if (e->next - e->recent_from + count > EPOCHS_RECENT_ROOM)
        forget_oldest_recent(e);
    size_t recent = e->next - e->recent_from;
    memcpy(e->weights + recent, sizes, count * sizeof *sizes);
    memcpy(e->class_ids + recent, class_ids, count * sizeof *class_ids);
    memcpy(e->clock_us + recent, clock_us, count * sizeof *clock_us);
    for (size_t first = 0, end; first < count; first = end) {
        if (e->next % EPOCH_UNIT == 0)
            start_epoch(e, clock_us[first]);
        end = MIN(count, first + EPOCH_UNIT - e->next % EPOCH_UNIT);
        size_t at = e->count - 1;
        double all = 0, *own = epochs_row(e, 0) + at;
        for (size_t i = first; i < end; i++) {
            all += sizes[i];
            own[(size_t)class_ids[i] * EPOCHS_MOST] += sizes[i];
        }
        e->bytes[at] += all;
        e->list[at].until_us = clock_us[end - 1];
        e->list[at + 1].first_request += end - first;
        e->next += (uint32_t)(end - first);
    }
}

/* The share of its epoch's requests that came before the one at a position. */
static double share_before(const epochs *e, uint32_t position)
{
    const epoch *own = &e->list[epochs_at(e, position)];
    return (epochs_request_at(e, position) + 0.5 - (double)own->first_request) /
           (double)(own[1].first_request - own->first_request);
}

int64_t epochs_clock_at(const epochs *e, uint32_t position)
{
    return position >= e->recent_from
               ? e->clock_us[position - e->recent_from]
               : epoch_clock_within(&e->list[epochs_at(e, position)], share_before(e, position));
}

/* The bytes of all classes, and of one. */
typedef double two_sums __attribute__((vector_size(16)));

typedef float four_weights __attribute__((vector_size(16), may_alias, aligned(4)));
typedef int32_t four_numbers __attribute__((vector_size(16)));

/* Of the recent positions from `first` up to `end`. */
static two_sums sum_recent(const epochs *e, uint32_t first, uint32_t end, size_t class_id)
{
    int32_t low = (int32_t)(first - e->recent_from), high = (int32_t)(end - e->recent_from);
    four_weights all = {0}, own = {0};
    four_numbers places = (four_numbers){0, 1, 2, 3} + (low & -4);
    for (int32_t i = low & -4; i < high; i += 4, places += 4) {
        const uint16_t *c = e->class_ids + i;
        four_numbers weights = (four_numbers)(*(const four_weights *)(e->weights + i)) &
                               (places >= low) & (places < high);
        all += (four_weights)weights;
        own += (four_weights)(weights & ((four_numbers){c[0], c[1], c[2], c[3]} == (int)class_id));
    }
    return (two_sums){(all[0] + all[2]) + (all[1] + all[3]), (own[0] + own[2]) + (own[1] + own[3])};
}

static two_sums sum_of_epoch(const epochs *e, size_t at, size_t class_id)
{
    return (two_sums){e->bytes[at], epochs_row(e, class_id)[at]};
}

static two_sums sum_epochs(const epochs *e, size_t first, size_t end, size_t class_id)
{
    enum { LANES = 4 };
    const double *all_row = e->bytes, *own_row = epochs_row(e, class_id);
    double all[LANES] = {0}, own[LANES] = {0};
    two_sums sums = {0};
    for (; first + LANES <= end; first += LANES)
#pragma GCC unroll LANES
        for (size_t lane = 0; lane < LANES; lane++) {
            all[lane] += all_row[first + lane];
            own[lane] += own_row[first + lane];
        }
    for (; first < end; first++)
        sums += (two_sums){all_row[first], own_row[first]};
    return sums +
           (two_sums){(all[0] + all[2]) + (all[1] + all[3]), (own[0] + own[2]) + (own[1] + own[3])};
}

reuse_distance epochs_between(const epochs *e, uint32_t from, uint32_t to, size_t class_id)
{
    size_t older = epochs_at(e, from), newer = epochs_at(e, to);
    two_sums sums = sum_epochs(e, older + 1, newer, class_id);
    if (from < e->recent_from)
        sums += sum_of_epoch(e, older, class_id) * (1 - share_before(e, from)) +
                sum_of_epoch(e, newer, class_id) * share_before(e, to);
    else if (older < newer)
        sums += sum_recent(e, from, (from | (EPOCH_UNIT - 1)) + 1, class_id) +
                sum_recent(e, to & -(uint32_t)EPOCH_UNIT, to, class_id);
    else
        sums += sum_recent(e, from, to, class_id);
    int64_t gap_us = epochs_clock_at(e, to) - epochs_clock_at(e, from);
    return (reuse_distance){MAX(0, sums[1]), MAX(0, sums[0]), (float)gap_us / US_PER_S};
}

void epochs_clear(epochs *e)
{
    memset(e->bytes, 0, (e->class_count + 1) * EPOCHS_MOST * sizeof *e->bytes);
    memset(e->weights, 0, sizeof e->weights);
}

static void give_each_a_unit(epochs *e)
{
    for (size_t at = 0; at <= e->count; at++) {
        e->list[at].first_unit = (uint32_t)at;
        e->unit_first_request[at] = e->list[at].first_request;
    }
    index_units(e, 0);
}

void epochs_renumber(epochs *e)
{
    uint32_t shift = (e->list[e->count].first_unit - (uint32_t)e->count) << EPOCH_UNIT_BITS;
    e->next -= shift;
    e->recent_from -= shift;
    e->renumbered_units = e->recent_from >> EPOCH_UNIT_BITS;
    give_each_a_unit(e);
}

/* ---- Saving ---- */

void epochs_save(const epochs *e, record_writer *out)
{
    record_put_whole(out, e->count);
    record_put_whole(out, e->count - e->renumbered_units);
    for (const epoch *one = e->list; one < e->list + e->count; one++) {
        record_put_whole(out, one[1].first_request - one->first_request);
        record_put_whole(out, (uint64_t)one->from_us);
        record_put_whole(out, (uint64_t)one->until_us);
    }
}

void epochs_load(epochs *e, record_reader *in, int64_t clock_us)
{
    size_t count = record_get_whole(in, EPOCHS_MOST);
    size_t recent = record_get_whole(in, MIN(count, (size_t)EPOCHS_RECENT_ROOM / EPOCH_UNIT));
    uint64_t requests = 0;
    for (epoch *one = e->list; one < e->list + count; one++) {
        bool is_last = one + 1 == e->list + count, is_recent = one >= e->list + count - recent;
        requests = record_get_whole(in, is_recent ? EPOCH_UNIT : UINT64_C(1) << 52);
        one[1].first_request = one->first_request + requests;
        one->from_us = (int64_t)record_get_whole(in, (uint64_t)clock_us);
        one->until_us = (int64_t)record_get_whole(in, (uint64_t)clock_us);
        in->failed |= requests < (is_last ? 1 : EPOCH_UNIT) || one->until_us < one->from_us ||
                      (one > e->list && one->from_us < one[-1].until_us);
    }
    in->failed |= !count || recent < MIN(count, (size_t)EPOCHS_LEAST_RECENT / EPOCH_UNIT) ||
                  count - recent > MOST_AFTER_MERGING;
    if (in->failed) {
        e->list[0] = (epoch){0};
        return;
    }
    e->count = count;
    e->of_unit = mem_array(e->unit_room = EPOCHS_MOST, sizeof *e->of_unit);
    e->next = (uint32_t)((count - 1) * EPOCH_UNIT + requests);
    e->renumbered_units = (uint32_t)(count - recent);
    e->recent_from = e->renumbered_units << EPOCH_UNIT_BITS;
    give_each_a_unit(e);
    for (uint32_t at = e->recent_from; at < e->next; at++)
        e->clock_us[at - e->recent_from] =
            epoch_clock_within(&e->list[epochs_at(e, at)], share_before(e, at));
}
