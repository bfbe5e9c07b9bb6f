#include "core/stream/read/order.h"

#include "core/base/units.h"

enum { SAMPLES = 32, ENOUGH_STEPS = 8, FAR_BACK_S = 300 };

time_steps order_steps(const batch *batches, size_t count)
{
    size_t total = 0, at = 0;
    for (size_t i = 0; i < count; i++)
        total += batches[i].count;
    time_steps steps = {0};
    int64_t last_us = REQUEST_NO_TIME;
    for (const batch *b = batches; b < batches + count; at -= b++->count)
        while (at < b->count) {
            int64_t time_us = b->records[at].time_us;
            at += time_us == REQUEST_NO_TIME ? 1 : 1 + total / SAMPLES;
            if (time_us == REQUEST_NO_TIME)
                continue;
            steps.forward += time_us > last_us && last_us != REQUEST_NO_TIME;
            steps.back += time_us < last_us;
            steps.far_back += time_us + FAR_BACK_S * US_PER_S < last_us;
            last_us = time_us;
        }
    return steps;
}

log_order order_of(time_steps steps, bool whole)
{
    if (steps.back > 4 * steps.forward &&
        (steps.back >= ENOUGH_STEPS || (whole && steps.back > 1 && !steps.forward)))
        return ORDER_NEWEST_FIRST;
    return steps.forward > 4 * steps.back ? ORDER_OLDEST_FIRST : ORDER_UNKNOWN;
}

static bool fail(error *err)
{
    return error_at(err, "the newest line comes first, so the lines must be reversed");
}

#define SWAP(a, b)               \
    do {                         \
        __auto_type first = (a); \
        (a) = (b);               \
        (b) = first;             \
    } while (0)

static void reverse_keys(batch *b)
{
    batch_key *keys = (batch_key *)b->keys.data;
    size_t count = b->keys.length / sizeof *keys;
    for (size_t i = 0; i < count; i++)
        keys[i].record = (uint32_t)b->count - 1 - keys[i].record;
    for (size_t i = 0; i < count / 2; i++)
        SWAP(keys[i], keys[count - 1 - i]);
}

bool reversal_push(reversal *r, batch *b, error *err)
{
    if (r->last.count && !spill_add(&r->earlier, &r->last, NULL, 0, err))
        return fail(err);
    SWAP(r->last, *b);
    return true;
}

bool reversal_pop(reversal *r, batch *b, bool *ended, error *err)
{
    if ((*ended = !r->last.count && !spill_bytes(&r->earlier)))
        return true;
    if (r->last.count)
        SWAP(r->last, *b);
    else if (!spill_take_last(&r->earlier, b, NULL, 0, err))
        return fail(err);
    r->last.count = 0;
    for (size_t i = 0, k = b->count - 1; i < k; i++, k--) {
        SWAP(b->records[i], b->records[k]);
        SWAP(b->ranges[i], b->ranges[k]);
        SWAP(b->servers[i], b->servers[k]);
        SWAP(b->text_at[i], b->text_at[k]);
    }
    reverse_keys(b);
    return true;
}

void reversal_clear(reversal *r)
{
    spill_clear(&r->earlier);
    batch_free(&r->last);
    *r = (reversal){0};
}
