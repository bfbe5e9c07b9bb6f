#include "collector/source/deployed.h"

#include <inttypes.h>
#include <jansson.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/mem.h"
#include "core/base/notice.h"

/* Occupancy is summed over seconds and the age over missed bytes, until they are read. */
typedef struct {
    curve_point sum;
    double evicting_bytes;
} point_sum;

struct deployed {
    size_t server_count;
    bool by_scan;
    double own_bytes, seconds;
    size_t size_count;
    text_list classes;
    point_sum *sums; /* for all traffic and then each class: a row of sizes */
};

static double own_size(const snapshot *s, double fallback_bytes)
{
    return s->cache_bytes > 0 ? s->cache_bytes : fallback_bytes;
}

static bool same_traffic(const snapshot *a, const snapshot *b)
{
    return a && a->id.stream != b->id.stream && strcmp(a->server, b->server) == 0 &&
           strcmp(a->pop, b->pop) == 0 && a->shard == b->shard && a->from_us == b->from_us &&
           a->until_us == b->until_us && a->lines == b->lines && a->total.bytes == b->total.bytes;
}

/* A server's snapshots from one scan, or all those from its agents. */
typedef struct {
    char *name;
    int64_t from_us, until_us;
    double bytes; /* its latest size */
    bool carried_on;
} stretch;

typedef struct {
    stretch *at;
    size_t count;
    json_t *places; /* in `at`, by name and scan */
} stretch_list;

static void extend(stretch_list *all, const snapshot *s, uint64_t scan, double bytes)
{
    char *name = mem_printf("%s\n%s\n%u", s->pop, s->server, s->shard);
    char *key = mem_printf("%s\n%" PRIu64, name, scan);
    const json_t *known = json_object_get(all->places, key);
    size_t place = known ? (size_t)json_integer_value(known) : all->count;
    if (place >= all->count) {
        json_object_set_new_nocheck(all->places, key, json_integer((json_int_t)place));
        *MEM_PUSH(all->at, all->count) = (stretch){mem_text(name), s->from_us, s->until_us};
    }
    stretch *own = &all->at[place];
    own->until_us = s->until_us > own->until_us ? s->until_us : own->until_us;
    own->bytes = bytes;
    free(key);
    free(name);
}

/* Scans of one name are one server's if they follow each other, as rotated logs do, give or take
 * a seam. Those that run side by side are of servers that were given no names of their own. */
static bool follows(const stretch *later, const stretch *earlier)
{
    int64_t overlap_us = earlier->until_us - later->from_us;
    return 2 * overlap_us <= later->until_us - later->from_us &&
           2 * overlap_us <= earlier->until_us - earlier->from_us &&
           strcmp(later->name, earlier->name) == 0;
}

static void count_servers(deployed *d, stretch_list *all)
{
    for (size_t i = 0; i < all->count; i++) {
        size_t k = 0;
        while (k < i && (all->at[k].carried_on || !follows(&all->at[i], &all->at[k])))
            k++;
        all->at[k].carried_on |= k < i;
    }
    bool all_known = true;
    for (size_t i = 0; i < all->count; i++) {
        if (all->at[i].carried_on)
            continue;
        d->server_count++;
        d->own_bytes += all->at[i].bytes;
        all_known &= all->at[i].bytes > 0;
    }
    d->own_bytes *= all_known;
}

static bool find_servers(deployed *d, feed *f, double fallback_bytes, bool need_sizes, error *err)
{
    stretch_list all = {.places = json_object()};
    snapshot *s = NULL, *before = NULL;
    bool ok = true;
    f->rewind(f);
    for (; ok && (ok = f->next(f, &s, err)) && s; before = s) {
        double bytes = own_size(s, fallback_bytes);
        if (!same_traffic(before, s))
            extend(&all, s, d->by_scan && s->from_scan ? s->id.stream : 0, bytes);
        if (need_sizes && bytes <= 0)
            ok = error_set(err,
                           "--as-deployed: the snapshots of %s%s%s have no cache size. Give "
                           "--cache-size to its agent or scan, or here",
                           *s->server ? "server '" : "a server", s->server, *s->server ? "'" : "");
        snapshot_free(before);
    }
    snapshot_free(before);
    count_servers(d, &all);
    for (size_t i = 0; i < all.count; i++)
        free(all.at[i].name);
    free(all.at);
    json_decref(all.places);
    return ok;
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

static void add_snapshot(deployed *d, const snapshot *s, const number_list *totals, double own)
{
    double share = d->own_bytes > 0 ? own / d->own_bytes : 1.0 / (double)deployed_server_count(d);
    for (size_t i = 0; i < d->size_count; i++) {
        double bytes = totals->count ? totals->items[i] * share : own;
        add_point(&d->sums[i], curve_of_snapshot(s, CURVE_ALL, bytes), snapshot_seconds(s));
        for (size_t c = 0; c < s->class_count; c++)
            add_point(&row_of(d, s->classes[c].name)[i], curve_of_snapshot(s, c, bytes),
                      snapshot_seconds(s));
    }
}

deployed *deployed_read(feed *f, const number_list *totals, double fallback_bytes, bool by_scan,
                        source_window_fn *on_snapshot, void *context, error *err)
{
    deployed *d = mem_array(1, sizeof *d);
    d->by_scan = by_scan;
    d->size_count = totals->count ? totals->count : 1;
    d->sums = mem_array(d->size_count, sizeof *d->sums);
    bool ok = find_servers(d, f, fallback_bytes, !totals->count, err);
    f->rewind(f);
    snapshot *s = NULL, *before = NULL;
    notice_limit repeats = {0};
    for (int64_t covered_us = 0; ok && (ok = f->next(f, &s, err)) && s; before = s) {
        if (same_traffic(before, s)) {
            notice_warn_limited(&repeats,
                                "one log seems to have been scanned twice. It counts once");
        } else {
            add_snapshot(d, s, totals, own_size(s, fallback_bytes));
            ok = on_snapshot(context, s, err);
        }
        if (s->until_us > covered_us || !d->seconds) {
            d->seconds += s->from_us >= covered_us ? snapshot_seconds(s)
                                                   : (double)(s->until_us - covered_us) * 1e-6;
            covered_us = s->until_us;
        }
        snapshot_free(before);
    }
    snapshot_free(before);
    if (ok)
        return d;
    deployed_free(d);
    return NULL;
}

void deployed_free(deployed *d)
{
    if (!d)
        return;
    text_list_free(&d->classes);
    free(d->sums);
    free(d);
}

size_t deployed_server_count(const deployed *d)
{
    return d->server_count;
}

double deployed_own_bytes(const deployed *d)
{
    return d->own_bytes;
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
