#include "collector/query/overlap.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/mem.h"
#include "core/base/units.h"

enum { MOST_CATALOGUES = 256 };

typedef struct {
    overlap_unit by;
    const char *path; /* of the source being read, which names a catalogue that has no name */
    text_list names;
    key_sample *samples; /* beside `names` */
} catalogues;

static char *name_of(const catalogues *c, const snapshot *s, const descriptor *d)
{
    if (c->by == OVERLAP_BY_CLASS)
        return mem_text(d->name);
    if (c->by == OVERLAP_BY_POP)
        return mem_text(*s->pop ? s->pop : c->path);
    char shard[32] = "";
    if (s->shards > 1)
        snprintf(shard, sizeof shard, " (shard %u/%u)", s->shard, s->shards);
    return mem_printf("%s%s%s%s", s->pop, *s->pop ? "/" : "", *s->server ? s->server : c->path,
                      shard);
}

static bool add_snapshot(void *context, const snapshot *s, error *err)
{
    catalogues *c = context;
    for (size_t i = 0; i < s->class_count; i++) {
        if (s->classes[i].total.requests <= 0)
            continue;
        char *name = name_of(c, s, &s->classes[i]);
        size_t count = c->names.count, k = text_list_intern(&c->names, name);
        free(name);
        if (k == count)
            MEM_PUSH(c->samples, count)->rate = SAMPLE_RATE_ALL;
        if (count > MOST_CATALOGUES)
            return error_set(err,
                             "overlap compares at most %d catalogues. Select fewer with --pop, or "
                             "compare --by pop",
                             MOST_CATALOGUES);
        overlap_add(&c->samples[k], &s->classes[i]);
        if (c->samples[k].rate <= 0)
            return error_set(err,
                             "%s has no sample of its objects in the window from %s. Use "
                             "snapshots that Cacheprint made from a log, or select other windows",
                             c->names.items[k], units_time((double)s->window_start_s).text);
    }
    return true;
}

/* Other queries read several logs as one stream. Here each is a catalogue of its own. */
static bool read_catalogues(const subject *all, catalogues *c, error *err)
{
    subject one = *all;
    bool ok = true, named = all->operands.count > 0;
    for (size_t i = 0; ok && (!i || i < all->operands.count); i++) {
        if (named)
            one.operands = (text_list){all->operands.items + i, 1};
        feed *f = subject_open(&one, (subject_needs){WEIGHT_BYTES, c->by == OVERLAP_BY_SERVER},
                               NULL, err);
        c->path = named ? one.operands.items[0] : "unnamed";
        ok = f && feed_each(f, add_snapshot, c, err);
        feed_close(f);
    }
    return ok;
}

static double closeness(overlap o)
{
    double bytes = fmin(o.first.bytes, o.second.bytes);
    return bytes > 0 ? o.both.bytes / bytes
                     : o.both.requests / fmax(1, fmin(o.first.requests, o.second.requests));
}

COMPARATOR(closest_first, overlap_pair, DESCENDING(closeness), ASCENDING(first), ASCENDING(second));

bool overlap_query(const subject *s, overlap_unit by, overlap_answer *a, error *err)
{
    if (subject_is_what_if(s))
        return error_usage(err, "overlap compares the sources as they are. Save a what-if with "
                                "`cacheprint mix -o FILE`, and compare that file");
    catalogues c = {by};
    bool ok = read_catalogues(s, &c, err);
    if (ok && c.names.count < 2)
        ok = error_set(err,
                       "overlap needs two catalogues, and the sources have %s%s. Name a log or "
                       "snapshots of another server, or change --by",
                       c.names.count ? "only " : "none", c.names.count ? c.names.items[0] : "");
    for (size_t i = 0; ok && i < c.names.count; i++) {
        for (size_t k = i + 1; k < c.names.count; k++) {
            overlap o = overlap_of(&c.samples[i], &c.samples[k]);
            *MEM_PUSH(a->pairs, a->pair_count) = (overlap_pair){i, k, o, closeness(o)};
        }
    }
    mem_sort(a->pairs, a->pair_count, sizeof *a->pairs, closest_first);
    for (size_t i = 0; i < c.names.count; i++)
        free(c.samples[i].entries);
    free(c.samples);
    a->names = c.names;
    return ok;
}

void overlap_answer_clear(overlap_answer *a)
{
    text_list_free(&a->names);
    free(a->pairs);
}
