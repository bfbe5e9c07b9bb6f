#include "collector/source/deployed.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>

#include "collector/calculus/mix/mix.h"
#include "core/base/mem.h"
#include "core/base/units.h"

#define RETIRED_AFTER_US (86400 * US_PER_S)

/* A sum ends at a longer gap, so that outages still show. */
#define LONGEST_GAP_US (3600 * US_PER_S)

enum { MOST_SUMMED_CLASSES = 4096 }; /* over all sums; each takes about 25 kB */

/* A size that moves by less than this share has not changed. */
#define LEAST_RESIZE 0.05

/* A server's snapshots from one scan, or from one state of its agent. */
typedef struct server_run {
    char *name, *pop;
    uint32_t shard;
    int64_t from_us, until_us;
    double bytes, footprint_bytes; /* the latest */
    size_t last;                   /* the index of the same server's last run */
    curve *sum;                    /* its latest */
} server_run;

typedef struct run_sum {
    size_t run;
    curve *windows;
} run_sum;

/* Occupancy is summed over seconds and the age over missed bytes, until they are read. */
typedef struct point_sum {
    curve_point sum;
    double evicting_bytes;
} point_sum;

static char *key_of(const deployed *d, const snapshot *s)
{
    bool by_name = s->revision || (d->for_mix && s->from_scan);
    return mem_printf("%s\n%s\n%u\n%" PRIu64, s->pop, s->server, s->shard,
                      by_name ? 0 : s->id.stream);
}

static void note_resize(deployed *d, double before_bytes, double bytes, int64_t from_us)
{
    if (before_bytes > 0 && fabs(bytes - before_bytes) > LEAST_RESIZE * before_bytes)
        d->resized_s = MAX(d->resized_s, from_us / US_PER_S);
}

static void drop_sums(deployed *d)
{
    for (size_t i = 0; i < d->sum_count; i++)
        curve_free(d->sums[i].windows);
    free(d->sums);
    d->sums = NULL;
    d->sum_count = 0;
}

static void add_to_sum(deployed *d, server_run *run, const snapshot *s)
{
    if (d->summed_classes > MOST_SUMMED_CLASSES || s->total.requests <= 0)
        return;
    size_t had = 0;
    if (run->sum && s->from_us - curve_sum(run->sum)->until_us <= LONGEST_GAP_US)
        had = curve_sum(run->sum)->class_count;
    else
        *MEM_PUSH(d->sums, d->sum_count) =
            (run_sum){(size_t)(run - d->runs), run->sum = curve_new()};
    curve_add(run->sum, s);
    d->summed_classes += curve_sum(run->sum)->class_count - had;
    if (d->summed_classes > MOST_SUMMED_CLASSES)
        drop_sums(d);
}

static bool extend_run(void *context, const snapshot *s, error *err)
{
    (void)err;
    deployed *d = context;
    AUTO_FREE char *key = key_of(d, s);
    size_t known = d->keys.count, index = text_list_intern(&d->keys, key);
    if (index == known)
        *MEM_PUSH(d->runs, known) = (server_run){mem_text(s->server), mem_text(s->pop), s->shard,
                                                 s->from_us, .last = index};
    server_run *run = &d->runs[index];
    double bytes = d->each_bytes > 0    ? d->each_bytes
                   : s->cache_bytes > 0 ? s->cache_bytes
                                        : d->fallback_bytes;
    note_resize(d, run->bytes, bytes, s->from_us);
    run->bytes = bytes;
    run->until_us = MAX(run->until_us, s->until_us);
    run->footprint_bytes = snapshot_footprint_bytes(s);
    d->has_merges |= s->revision && s->method != SNAPSHOT_MEASURED;
    for (size_t i = 0; i < s->class_count; i++)
        text_list_intern(&d->classes, s->classes[i].name);
    if (d->sums_windows)
        add_to_sum(d, run, s);
    return true;
}

/* Runs of one name are one server's if they follow each other, as rotated logs do, with little
 * overlap. Those of the same time are from different servers that were given the same name. */
static bool follows(const server_run *later, const server_run *earlier)
{
    int64_t overlap_us = earlier->until_us - later->from_us;
    return 2 * overlap_us <= later->until_us - later->from_us &&
           2 * overlap_us <= earlier->until_us - earlier->from_us &&
           later->shard == earlier->shard && strcmp(later->name, earlier->name) == 0 &&
           strcmp(later->pop, earlier->pop) == 0;
}

static void join_runs(deployed *d)
{
    server_run *runs = d->runs;
    for (size_t i = 0; i < d->keys.count; i++) {
        size_t k = 0;
        while (k < i && (runs[k].last != k || !follows(&runs[i], &runs[k])))
            k++;
        runs[k].last = i;
        note_resize(d, runs[k].bytes, runs[i].bytes, runs[i].from_us);
    }
    for (size_t i = d->keys.count; i--;)
        runs[i].last = runs[runs[i].last].last;
}

static double share_of(const deployed *d, const server_run *run)
{
    if (d->total_bytes > 0 && run->bytes > 0)
        return run->bytes / d->total_bytes;
    return 1 / (double)d->count;
}

static void add_up_servers(deployed *d)
{
    int64_t end_us = 0;
    for (size_t i = 0; i < d->keys.count; i++)
        end_us = MAX(end_us, d->runs[i].until_us);
    for (size_t i = 0; i < d->keys.count; i++) {
        const server_run *run = &d->runs[i];
        if (run->last != i)
            continue;
        if (run->until_us < end_us - RETIRED_AFTER_US) {
            d->retired++;
            continue;
        }
        d->count++;
        d->total_bytes += run->bytes;
        d->footprint_bytes += run->footprint_bytes;
        d->any_sized |= run->bytes > 0;
        d->unsized = run->bytes > 0 ? d->unsized : run->name;
    }
    d->total_bytes = d->unsized ? 0 : d->total_bytes;
    for (size_t i = 0; i < d->keys.count; i++) {
        double share = share_of(d, &d->runs[d->runs[i].last]);
        d->top_bytes = fmax(d->top_bytes, d->runs[i].footprint_bytes / share);
    }
}

bool deployed_survey(feed *f, deployed *d, error *err)
{
    if (!source_each_cache(f, NULL, d->for_mix, extend_run, d, &d->surveyed, err))
        return false;
    join_runs(d);
    add_up_servers(d);
    return true;
}

void deployed_clear(deployed *d)
{
    for (size_t i = 0; i < d->keys.count; i++) {
        free(d->runs[i].name);
        free(d->runs[i].pop);
    }
    free(d->runs);
    drop_sums(d);
    notes_clear(&d->surveyed.notes);
    text_list_free(&d->keys);
    text_list_free(&d->classes);
    *d = (deployed){d->fallback_bytes, d->each_bytes, d->for_mix, d->sums_windows};
}

bool deployed_allows(const deployed *d, const mix_settings *settings)
{
    /* A mix that cannot be parsed is reported when it is applied. */
    mix *m = settings->mix ? mix_new(settings->mix, &d->classes, &(error){0}) : NULL;
    bool subtracts = m && mix_subtracted(m)->count;
    mix_free(m);
    return !subtracts && !source_needs_servers(settings);
}

/* One pass over a feed that was surveyed. */
typedef struct {
    const deployed *servers;
    const deployed_question *question;
    deployed_curve *curve;
    int64_t covered_us;
} reading;

static void add_point(point_sum *into, curve_point p, double seconds)
{
    double evicting = p.eviction_age_s > 0 ? fmax(1, p.total.bytes - p.hits.bytes) : 0;
    volume_add(&into->sum.total, p.total, 1);
    volume_add(&into->sum.hits, p.hits, 1);
    volume_add(&into->sum.margin, p.margin, 1);
    into->sum.fetched_bytes += p.fetched_bytes;
    into->sum.occupancy_bytes += p.occupancy_bytes * seconds;
    into->sum.eviction_age_s += p.eviction_age_s * evicting;
    into->evicting_bytes += evicting;
}

static point_sum *row_of(deployed_curve *c, const char *class_name)
{
    size_t known = c->classes.count, index = text_list_intern(&c->classes, class_name);
    if (index == known) {
        c->sums = mem_resize(c->sums, (known + 2) * c->size_count, sizeof *c->sums);
        memset(&c->sums[(known + 1) * c->size_count], 0, c->size_count * sizeof *c->sums);
    }
    return &c->sums[(index + 1) * c->size_count];
}

/* Reads one server's curve at its share of each total. */
static void add_points(reading *r, const snapshot *s, double share)
{
    deployed_curve *c = r->curve;
    const double *totals = r->question->totals.items;
    double seconds = snapshot_seconds(s);
    for (size_t line = 0; line <= s->class_count; line++) {
        point_sum *row = line ? row_of(c, s->classes[line - 1].name) : c->sums;
        for (size_t i = 0; i < c->size_count; i++)
            add_point(&row[i], curve_of_snapshot(s, line ? line - 1 : CURVE_ALL, share * totals[i]),
                      seconds);
    }
    if (s->until_us > r->covered_us || !c->seconds) {
        c->seconds +=
            s->from_us >= r->covered_us ? seconds : (double)(s->until_us - r->covered_us) * 1e-6;
        r->covered_us = s->until_us;
    }
}

static bool add_of_run(reading *r, size_t run, const snapshot *s, error *err)
{
    const deployed *d = r->servers;
    size_t last = d->runs[run].last;
    deployed_server server = {last, share_of(d, &d->runs[last])};
    if (r->curve)
        add_points(r, s, server.share);
    const deployed_question *q = r->question;
    return !q->on_snapshot || q->on_snapshot(q->context, s, server, err);
}

static bool add_snapshot(void *context, const snapshot *s, error *err)
{
    reading *r = context;
    AUTO_FREE char *key = key_of(r->servers, s);
    size_t run = text_list_find(&r->servers->keys, key);
    /* The survey may have left it out as a second scan, which a mix has since made distinct. */
    return run == r->servers->keys.count || add_of_run(r, run, s, err);
}

static bool add_sums(reading *r, provenance *p, error *err)
{
    const deployed *d = r->servers;
    for (const run_sum *sum = d->sums; sum < d->sums + d->sum_count; sum++)
        if (!add_of_run(r, sum->run, curve_sum(sum->windows), err))
            return false;
    if (p) {
        p->merged = true;
        memcpy(p->windows, d->surveyed.windows, sizeof p->windows);
        for (size_t i = 0; i < d->surveyed.notes.warnings.count; i++)
            notes_warn(&p->notes, "%s", d->surveyed.notes.warnings.items[i]);
    }
    return true;
}

void deployed_warn(const deployed *d, notes *out)
{
    if (d->retired)
        notes_warn(out,
                   "%zu more server%s sent nothing in the last day of the sources. That traffic "
                   "counts, but today's total size leaves out %s",
                   d->retired, d->retired == 1 ? " has" : "s have",
                   d->retired == 1 ? "its cache" : "their caches");
    if (d->resized_s)
        notes_warn(out,
                   "a cache's size changed at %s. The prediction is for today's sizes, and the "
                   "log's own hits are for those of their time. To compare them, give --since",
                   units_time((double)d->resized_s).text);
    if (d->has_merges)
        notes_warn(out, "some sources are a collector's merge of a POP, which is read as one "
                        "cache. For its servers, ask the collector that their agents send to");
}

bool deployed_read(feed *f, const deployed *d, const deployed_question *q, deployed_curve *out,
                   provenance *p, error *err)
{
    if (out)
        *out = (deployed_curve){q->totals.count,
                                .sums = mem_array(q->totals.count, sizeof *out->sums)};
    reading r = {d, q, out};
    if (d->sums && !q->mix ? !add_sums(&r, p, err)
                           : !source_each_cache(f, q->mix, d->for_mix, add_snapshot, &r, p, err))
        return false;
    if (p) {
        p->servers = d->count;
        notes_add(&p->notes, "As deployed: %zu separate cache%s. Each size is their total.%s",
                  d->count, d->count == 1 ? "" : "s",
                  d->count == 1 ? ""
                                : " For one cache that takes all their traffic, use --pooled.");
        deployed_warn(d, &p->notes);
    }
    return true;
}

void deployed_curve_clear(deployed_curve *c)
{
    text_list_free(&c->classes);
    free(c->sums);
    *c = (deployed_curve){0};
}

curve_point deployed_point(const deployed_curve *c, const char *class_name, size_t size_index)
{
    size_t row = class_name ? text_list_find(&c->classes, class_name) + 1 : 0;
    if (row > c->classes.count)
        return (curve_point){0};
    const point_sum *sum = &c->sums[row * c->size_count + size_index];
    curve_point p = sum->sum;
    p.occupancy_bytes /= fmax(1, c->seconds);
    p.eviction_age_s /= fmax(1, sum->evicting_bytes);
    return p;
}
