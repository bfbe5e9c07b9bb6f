#include "collector/source/feed.h"

#include <stdlib.h>
#include <string.h>

#include "core/base/mem.h"

#define AT(field) offsetof(selection, field)

const option_spec selection_options[] = {
    {"pop", OPTION_TEXT, AT(pop), "NAME", NULL,
     "Only this POP's snapshots. A log is not filtered: it is taken to be this POP's."},
    {"server", OPTION_TEXT, AT(server), "NAME", NULL,
     "Only this server's snapshots. A log is not filtered: it is taken to be this server's."},
    {"since", OPTION_TIME, AT(since_s), "TIME", NULL, "Only windows that end after this."},
    {"until", OPTION_TIME, AT(until_s), "TIME", NULL, "Only windows that start before this."},
    {NULL},
};

const option_spec selection_last_options[] = {
    {"last", OPTION_DURATION, AT(last_s), .min = 1, .max = 1e10},
    {NULL},
};

bool feed_each(feed *f, feed_snapshot_fn *on_snapshot, void *context, error *err)
{
    f->rewind(f);
    snapshot *s;
    bool ok = true;
    while (ok && (ok = f->next(f, &s, err)) && s) {
        ok = on_snapshot(context, s, err);
        snapshot_free(s);
    }
    return ok;
}

void feed_close(feed *f)
{
    if (f)
        f->close(f);
}

bool selection_takes(const selection *which, const snapshot *s)
{
    return (!which->pop || strcmp(which->pop, s->pop) == 0) &&
           (!which->server || strcmp(which->server, s->server) == 0) &&
           (double)(s->window_start_s + s->window_s) > which->since_s &&
           (!which->until_s || (double)s->window_start_s < which->until_s);
}

int feed_order(const snapshot *a, const snapshot *b)
{
    int order = COMPARE(a->window_start_s, b->window_start_s);
    order = order ? order : strcmp(a->pop, b->pop);
    order = order ? order : strcmp(a->server, b->server);
    order = order ? order : COMPARE(a->shard, b->shard);
    order = order ? order : COMPARE(a->from_us, b->from_us);
    order = order ? order : COMPARE(a->id.stream, b->id.stream);
    return order ? order : COMPARE(a->id.first, b->id.first);
}

typedef struct {
    feed base;
    snapshot **snapshots;
    size_t count, next;
} memory_feed;

static bool memory_next(feed *f, snapshot **out, error *err)
{
    (void)err;
    memory_feed *m = (memory_feed *)f;
    *out = m->next < m->count ? snapshot_copy(m->snapshots[m->next++]) : NULL;
    return true;
}

static void memory_rewind(feed *f)
{
    ((memory_feed *)f)->next = 0;
}

static void memory_close(feed *f)
{
    memory_feed *m = (memory_feed *)f;
    for (size_t i = 0; i < m->count; i++)
        snapshot_free(m->snapshots[i]);
    free(m->snapshots);
    free(m);
}

POINTER_COMPARATOR(by_feed_order, snapshot, feed_order(a, b));

feed *feed_of_snapshots(snapshot *const *snapshots, size_t count)
{
    memory_feed *m = mem_array(1, sizeof *m);
    *m = (memory_feed){{memory_next, memory_rewind, memory_close},
                       mem_copy(snapshots, count, sizeof *snapshots),
                       count};
    mem_sort(m->snapshots, count, sizeof *snapshots, by_feed_order);
    return &m->base;
}
