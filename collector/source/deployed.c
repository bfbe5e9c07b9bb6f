#include "collector/source/deployed.h"

#include <inttypes.h>
#include <jansson.h>
#include <math.h>
#include <string.h>

#include "core/base/mem.h"
#include "core/base/notice.h"

/* Occupancy is summed over seconds and the age over missed bytes, until they are read. */
struct point_sum {
    curve_point sum;
    double evicting_bytes;
};

/* A server's snapshots from one scan, or all those from its agents. */
typedef struct {
    char *name;
    int64_t from_us, until_us;
    double bytes;   /* its latest size */
    bool continued; /* by a later run of the same server */
} server_run;

typedef struct {
    deployed *d;
    const deployed_question *q;
    server_run *runs;
    size_t count;
    json_t *indexes; /* in `runs`, by name and scan */
    int64_t covered_us;
    bool has_rescans;
} reading;

static double own_size(const reading *r, const snapshot *s)
{
    return s->cache_bytes > 0 ? s->cache_bytes : r->q->fallback_bytes;
}

static bool same_traffic(const snapshot *a, const snapshot *b)
{
    return a && a->id.stream != b->id.stream && strcmp(a->server, b->server) == 0 &&
           strcmp(a->pop, b->pop) == 0 && a->shard == b->shard && a->from_us == b->from_us &&
           a->until_us == b->until_us && a->lines == b->lines && a->total.bytes == b->total.bytes;
}

/* feed_each(), without the snapshots that are a second scan of the same log. */
static bool each_distinct(feed *f, bool (*take)(reading *, const snapshot *, error *), reading *r,
                          error *err)
{
    snapshot *s = NULL;
    AUTO(snapshot) *before = NULL;
    bool ok = true;
    f->rewind(f);
    for (; ok && (ok = f->next(f, &s, err)) && s; before = s) {
        if (same_traffic(before, s))
            r->has_rescans = true;
        else
            ok = take(r, s, err);
        snapshot_free(before);
    }
    return ok;
}

static bool extend_run(reading *r, const snapshot *s, error *err)
{
    AUTO_FREE char *name = mem_printf("%s\n%s\n%u", s->pop, s->server, s->shard);
    AUTO_FREE char *key =
        mem_printf("%s\n%" PRIu64, name, r->q->by_scan && s->from_scan ? s->id.stream : 0);
    const json_t *known = json_object_get(r->indexes, key);
    size_t index = known ? (size_t)json_integer_value(known) : r->count;
    if (index >= r->count) {
        json_object_set_new_nocheck(r->indexes, key, json_integer((json_int_t)index));
        *MEM_PUSH(r->runs, r->count) = (server_run){mem_text(name), s->from_us, s->until_us};
    }
    server_run *own = &r->runs[index];
    own->until_us = s->until_us > own->until_us ? s->until_us : own->until_us;
    own->bytes = own_size(r, s);
    return r->q->totals.count || own->bytes > 0 ||
           error_set(err,
                     "--as-deployed: the snapshots of %s%s%s have no cache size. Give "
                     "--cache-size to its agent or scan, or here",
                     *s->server ? "server '" : "a server", s->server, *s->server ? "'" : "");
}

/* Scans of one name are one server's if they follow each other, as rotated logs do, with little
 * overlap. Those of the same time are from different servers that were not named. */
static bool follows(const server_run *later, const server_run *earlier)
{
    int64_t overlap_us = earlier->until_us - later->from_us;
    return 2 * overlap_us <= later->until_us - later->from_us &&
           2 * overlap_us <= earlier->until_us - earlier->from_us &&
           strcmp(later->name, earlier->name) == 0;
}

static void count_servers(deployed *d, reading *all)
{
    for (size_t i = 0; i < all->count; i++) {
        size_t k = 0;
        while (k < i && (all->runs[k].continued || !follows(&all->runs[i], &all->runs[k])))
            k++;
        all->runs[k].continued |= k < i;
    }
    bool all_known = true;
    for (size_t i = 0; i < all->count; i++) {
        if (all->runs[i].continued)
            continue;
        d->server_count++;
        d->own_bytes += all->runs[i].bytes;
        all_known &= all->runs[i].bytes > 0;
    }
    d->own_bytes *= all_known;
}

static void add_point(point_sum *into, curve_point p, double seconds)
{
    double evicting = p.eviction_age_s > 0 ? fmax(1, p.total.bytes - p.hits.bytes) : 0;
    volume_add(&into->sum.total, p.total, 1);
    volume_add(&into->sum.hits, p.hits, 1);
    volume_add(&into->sum.margin, p.margin, 1);
    into->sum.occupancy_bytes += p.occupancy_bytes * seconds;
    into->sum.eviction_age_s += p.eviction_age_s * evicting;
    into->evicting_bytes += evicting;
}

static point_sum *row_of(deployed *d, const char *class_name)
{
    size_t known = d->classes.count, index = text_list_intern(&d->classes, class_name);
    if (index == known) {
        d->sums = mem_resize(d->sums, (known + 2) * d->size_count, sizeof *d->sums);
        memset(&d->sums[(known + 1) * d->size_count], 0, d->size_count * sizeof *d->sums);
    }
    return &d->sums[(index + 1) * d->size_count];
}

static bool add_snapshot(reading *r, const snapshot *s, error *err)
{
    deployed *d = r->d;
    double own = own_size(r, s), seconds = snapshot_seconds(s);
    double share = d->own_bytes > 0 ? own / d->own_bytes : 1.0 / (double)d->server_count;
    for (size_t i = 0; i < d->size_count; i++) {
        double bytes = r->q->totals.count ? r->q->totals.items[i] * share : own;
        add_point(&d->sums[i], curve_of_snapshot(s, CURVE_ALL, bytes), seconds);
        for (size_t c = 0; c < s->class_count; c++)
            add_point(&row_of(d, s->classes[c].name)[i], curve_of_snapshot(s, c, bytes), seconds);
    }
    if (s->until_us > r->covered_us || !d->seconds) {
        d->seconds +=
            s->from_us >= r->covered_us ? seconds : (double)(s->until_us - r->covered_us) * 1e-6;
        r->covered_us = s->until_us;
    }
    return r->q->on_snapshot(r->q->context, s, err);
}

bool deployed_read(feed *f, const deployed_question *q, deployed *d, error *err)
{
    d->size_count = q->totals.count ? q->totals.count : 1;
    d->sums = mem_array(d->size_count, sizeof *d->sums);
    reading r = {d, q, .indexes = json_object()};
    bool ok = each_distinct(f, extend_run, &r, err);
    count_servers(d, &r);
    if (ok && r.has_rescans)
        notice_warn("one log seems to have been scanned twice. It counts once");
    for (size_t i = 0; i < r.count; i++)
        free(r.runs[i].name);
    free(r.runs);
    json_decref(r.indexes);
    return ok && each_distinct(f, add_snapshot, &r, err);
}

void deployed_clear(deployed *d)
{
    text_list_free(&d->classes);
    free(d->sums);
}

curve_point deployed_point(const deployed *d, const char *class_name, size_t size_index)
{
    size_t row = class_name ? text_list_find(&d->classes, class_name) + 1 : 0;
    if (row > d->classes.count)
        return (curve_point){0};
    const point_sum *sum = &d->sums[row * d->size_count + size_index];
    curve_point p = sum->sum;
    p.occupancy_bytes /= fmax(1, d->seconds);
    p.eviction_age_s /= fmax(1, sum->evicting_bytes);
    return p;
}
