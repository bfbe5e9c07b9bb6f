#include "collector/source/by_pop.h"

#include <stdlib.h>
#include <string.h>

#include "core/base/mem.h"

typedef struct {
    double bytes;
    snapshot **held;
    size_t count;
} pop_share;

typedef struct {
    feed base, *whole;
    const char *pop;
} filter;

static bool filter_next(feed *f, snapshot **out, error *err)
{
    filter *self = (filter *)f;
    while (self->whole->next(self->whole, out, err)) {
        if (!*out || strcmp((*out)->pop, self->pop) == 0)
            return true;
        snapshot_free(*out);
    }
    return false;
}

static void filter_rewind(feed *f)
{
    ((filter *)f)->whole->rewind(((filter *)f)->whole);
}

static double bytes_of(const snapshot *s)
{
    double bytes = (double)(sizeof *s + s->popularity.length);
    for (const descriptor *d = s->classes; d < s->classes + s->class_count; d++)
        bytes += (double)(sizeof *d + d->reuse_count * sizeof *d->reuses +
                          d->span_count * sizeof *d->spans + d->depth_count * sizeof *d->depths +
                          d->sample.count * sizeof *d->sample.entries);
    return bytes;
}

static bool survey(feed *f, text_list *names, pop_share **shares, error *err)
{
    snapshot *s;
    f->rewind(f);
    while (f->next(f, &s, err)) {
        if (!s)
            return true;
        size_t known = names->count, pop = text_list_intern(names, s->pop);
        if (pop == known || !*shares)
            *shares = mem_one_more(*shares, known, sizeof **shares);
        (*shares)[pop].bytes += bytes_of(s);
        snapshot_free(s);
    }
    return false;
}

/* Reads the POPs in `names` into memory in one pass, and hands them over. */
static bool hand_over_batch(feed *f, const text_list *names, pop_share *shares, by_pop_fn *on_pop,
                            void *context, error *err)
{
    snapshot *s;
    bool ok;
    f->rewind(f);
    while ((ok = f->next(f, &s, err)) && s) {
        size_t pop = text_list_find(names, s->pop);
        if (pop < names->count)
            *MEM_PUSH(shares[pop].held, shares[pop].count) = s;
        else
            snapshot_free(s);
    }
    for (size_t pop = 0; pop < names->count; pop++) {
        feed *own = feed_of_snapshots(shares[pop].held, shares[pop].count);
        ok = ok && on_pop(context, names->items[pop], own, err);
        own->close(own);
        free(shares[pop].held);
    }
    return ok;
}

bool by_pop_each(feed *f, double memory_bytes, by_pop_fn *on_pop, void *context, error *err)
{
    text_list names = {0};
    pop_share *shares = NULL;
    bool ok = survey(f, &names, &shares, err);
    for (size_t first = 0, end; ok && first < names.count; first = end) {
        double bytes = shares[first].bytes;
        for (end = first + 1; end < names.count && bytes + shares[end].bytes <= memory_bytes; end++)
            bytes += shares[end].bytes;
        text_list batch = {names.items + first, end - first};
        filter alone = {{filter_next, filter_rewind}, f, names.items[first]};
        f->rewind(f);
        ok = batch.count == 1 ? on_pop(context, alone.pop, &alone.base, err)
                              : hand_over_batch(f, &batch, shares + first, on_pop, context, err);
    }
    free(shares);
    text_list_free(&names);
    return ok;
}
