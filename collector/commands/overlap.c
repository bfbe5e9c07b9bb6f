#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "collector/calculus/merge/overlap.h"
#include "collector/commands/command.h"
#include "collector/report/traffic.h"
#include "core/base/mem.h"
#include "core/base/units.h"

enum { BY_SERVER, BY_POP, BY_CLASS };
enum { MOST_CATALOGUES = 256, MOST_SHOWN = 20 };

typedef struct {
    int by;
} overlap_settings;

static const option_spec overlap_options[] = {
    {"by", OPTION_CHOICE, offsetof(overlap_settings, by), "server|pop|class", "server",
     "What to compare. A source with no such name goes by its path."},
    {NULL},
};

static const report_column columns[] = {
    {"first", "first", REPORT_TEXT},
    {"second", "second", REPORT_TEXT},
    {"shared_objects", "objects in both", REPORT_COUNT},
    {"shared_bytes", "bytes in both", REPORT_BYTES},
    {"first_byte_share", "of the first's", REPORT_RATE},
    {"second_byte_share", "of the second's", REPORT_RATE},
    {"first_object_share", NULL, REPORT_RATE},
    {"second_object_share", NULL, REPORT_RATE},
    {"sampled_objects", NULL, REPORT_COUNT},
    {"merge", "merge by", REPORT_TEXT},
    {NULL},
};

typedef struct {
    int by;
    text_list names;
    key_sample *samples; /* beside `names` */
} catalogues;

static char *name_of(const catalogues *c, const snapshot *s, const descriptor *d, const char *path)
{
    if (c->by == BY_CLASS)
        return mem_text(d->name);
    if (c->by == BY_POP)
        return mem_text(*s->pop ? s->pop : path);
    char shard[32] = "";
    if (s->shards > 1)
        snprintf(shard, sizeof shard, " (shard %u/%u)", s->shard, s->shards);
    return mem_printf("%s%s%s%s", s->pop, *s->pop ? "/" : "", *s->server ? s->server : path, shard);
}

static bool add_snapshot(catalogues *c, const snapshot *s, const char *path, error *err)
{
    for (size_t i = 0; i < s->class_count; i++) {
        if (s->classes[i].total.requests <= 0)
            continue;
        char *name = name_of(c, s, &s->classes[i], path);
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

static bool add_feed(catalogues *c, feed *f, const char *path, error *err)
{
    f->rewind(f);
    snapshot *s;
    bool ok = true;
    while (ok && (ok = f->next(f, &s, err)) && s) {
        ok = add_snapshot(c, s, path, err);
        snapshot_free(s);
    }
    return ok;
}

/* Other commands read several logs as one stream. Here each is a catalogue of its own. */
static bool read_catalogues(const subject *all, catalogues *c, error *err)
{
    subject one = *all;
    bool ok = true, named = all->operands.count > 0;
    for (size_t i = 0; ok && (!i || i < all->operands.count); i++) {
        if (named)
            one.operands = (text_list){all->operands.items + i, 1};
        feed *f = subject_open(&one, (subject_needs){WEIGHT_BYTES, c->by == BY_SERVER}, NULL, err);
        ok = f && add_feed(c, f, named ? one.operands.items[0] : "unnamed", err);
        feed_close(f);
    }
    return ok;
}

typedef struct {
    size_t first, second;
    overlap overlap;
} pair;

/* The part of the smaller catalogue that the other has too. */
static double closeness(overlap o)
{
    double bytes = fmin(o.first.bytes, o.second.bytes);
    return bytes > 0 ? o.both.bytes / bytes
                     : o.both.requests / fmax(1, fmin(o.first.requests, o.second.requests));
}

COMPARATOR(closest_first, pair, COMPARE(closeness(b->overlap), closeness(a->overlap)),
           ASCENDING(first), ASCENDING(second));

static void add_pair(const catalogues *c, const pair *p, report_table *table)
{
    overlap o = p->overlap;
    REPORT_ROW(table, {.text = c->names.items[p->first]}, {.text = c->names.items[p->second]},
               {o.both.requests}, {o.both.bytes}, {traffic_share(o.both.bytes, o.first.bytes)},
               {traffic_share(o.both.bytes, o.second.bytes)},
               {traffic_share(o.both.requests, o.first.requests)},
               {traffic_share(o.both.requests, o.second.requests)}, {(double)o.sampled_both},
               {.text = overlap_is_shared(o) ? "replay" : "sum"});
}

static void show(const catalogues *c, report *out)
{
    pair *pairs = NULL;
    size_t count = 0;
    for (size_t i = 0; i < c->names.count; i++)
        for (size_t k = i + 1; k < c->names.count; k++)
            *MEM_PUSH(pairs, count) = (pair){i, k, overlap_of(&c->samples[i], &c->samples[k])};
    mem_sort(pairs, count, sizeof *pairs, closest_first);
    report_table *all = report_add_table(out, "rows", NULL, columns);
    report_table *shown = report_add_table(out, NULL, "", columns);
    const pair *shared = NULL;
    for (size_t i = 0; i < count; i++) {
        add_pair(c, &pairs[i], all);
        if (i < MOST_SHOWN)
            add_pair(c, &pairs[i], shown);
        shared = !shared && overlap_is_shared(pairs[i].overlap) ? &pairs[i] : shared;
    }
    if (count > MOST_SHOWN)
        report_note(out, "The closest of %zu pairs are shown; --csv has them all.", count);
    report_set(out, "shared", json_boolean(shared));
    if (shared)
        report_advise(out,
                      "%s and %s have %.1f%% of the smaller catalogue in common, so their "
                      "descriptors cannot simply be added; `cacheprint mix --pooled` shows what "
                      "keeping each object once would gain.",
                      c->names.items[shared->first], c->names.items[shared->second],
                      100 * closeness(shared->overlap));
    else
        report_advise(out, "The catalogues are separate, so their descriptors can be added, and "
                           "splitting the URLs between them anew would remove no copies.");
    free(pairs);
}

static bool answer(const command_call *call, report *out, error *err)
{
    if (subject_is_what_if(&call->subject))
        return error_usage(err, "overlap compares the sources as they are. Save a what-if with "
                                "`cacheprint mix -o FILE`, and compare that file");
    catalogues c = {((const overlap_settings *)call->settings)->by};
    bool ok = read_catalogues(&call->subject, &c, err);
    if (ok && c.names.count < 2)
        ok = error_set(err,
                       "overlap needs two catalogues, and the sources have %s%s. Name a log or "
                       "snapshots of another server, or change --by",
                       c.names.count ? "only " : "none", c.names.count ? c.names.items[0] : "");
    if (ok)
        show(&c, out);
    for (size_t i = 0; i < c.names.count; i++)
        free(c.samples[i].entries);
    free(c.samples);
    text_list_free(&c.names);
    return ok;
}

const command overlap_command = {
    .name = "overlap",
    .operands = "SOURCE...",
    .summary = "Show how far servers' catalogues are the same objects.",
    .traits = COMMAND_SOURCES | COMMAND_REPORT | COMMAND_ROUTE,
    .options = overlap_options,
    .settings_bytes = sizeof(overlap_settings),
    .answer = answer,
};
