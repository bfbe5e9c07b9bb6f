#include "collector/query/curve.h"

#include <math.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "collector/source/deployed.h"
#include "collector/source/open.h"
#include "core/base/mem.h"

/* A cache that was full for less than this share of the requests is still warming. */
#define WARM_SHARE 0.9
#define UNLIMITED_BYTES 0x1p60

static double top_size(const curve *c)
{
    return fmax(1000, fmax(curve_deepest_bytes(c), snapshot_footprint_bytes(curve_sum(c))));
}

COMPARATOR(by_size, double, COMPARE(*a, *b));

/* `steps` are those of one decade, in hundredths, and end in 0. */
static number_list sizes_between(double bottom, double top, const int *steps, double cache_bytes)
{
    number_list sizes = {0};
    double size = 0;
    for (int decade = 0; size < top; decade++) {
        for (const int *step = steps; *step && size < top; step++) {
            size = *step * pow(10, decade) / 100;
            if (size >= bottom && size == floor(size) && size != cache_bytes)
                *MEM_PUSH(sizes.items, sizes.count) = size;
        }
    }
    if (cache_bytes > 0)
        *MEM_PUSH(sizes.items, sizes.count) = cache_bytes;
    mem_sort(sizes.items, sizes.count, sizeof *sizes.items, by_size);
    return sizes;
}

/* Today's size is among the round ones. The caller frees the items. */
static number_list choose_sizes(const curve_question *q, const curve *c, double cache_bytes)
{
    static const int coarse[] = {100, 300, 0};
    static const int fine[] = {100, 125, 160, 200, 250, 320, 400, 500, 640, 800, 0};
    if (q->sizes.count)
        return (number_list){mem_copy(q->sizes.items, q->sizes.count, sizeof(double)),
                             q->sizes.count};
    double top = top_size(c);
    if (!q->fine)
        return sizes_between(top / 1500, top, coarse, cache_bytes);
    double bottom = fmin(top / 3000, cache_bytes > 0 ? cache_bytes / 10 : top);
    return sizes_between(bottom, fmax(top, fmin(2 * cache_bytes, 0x1p59)), fine, cache_bytes);
}

static void mark_if_unfilled(curve_row *row, const snapshot *sum, double caches)
{
    double cache_bytes = row->cache_bytes / caches, footprint_bytes = snapshot_footprint_bytes(sum);
    row->lower_bound =
        (sum->size_point_count || footprint_bytes > 0) && row->all.eviction_age_s == 0 &&
        row->all.occupancy_bytes <= row->cache_bytes && cache_bytes >= footprint_bytes;
    size_t r = 0;
    while (r < sum->size_point_count && grid_size_point_bytes(r) < cache_bytes)
        r++;
    double full = r < sum->size_point_count ? sum->size_points[r].full_requests : 0;
    row->warming = row->lower_bound ||
                   (sum->size_point_count && full < WARM_SHARE * sum->size_points[0].full_requests);
}

/* From the separate `servers`, which were read at these sizes, or if that is NULL from one cache.
 */
static void add_rows(curve_answer *a, number_list sizes, const deployed *servers)
{
    const curve *c = a->traffic.curve;
    const snapshot *sum = curve_sum(c);
    for (size_t i = 0; i < sizes.count; i++) {
        double bytes = sizes.items[i];
        curve_row *row = MEM_PUSH(a->rows, a->row_count);
        row->cache_bytes = bytes;
        row->all = servers ? deployed_point(servers, NULL, i) : curve_at(c, CURVE_ALL, bytes);
        row->classes = mem_array(sum->class_count, sizeof *row->classes);
        for (size_t k = 0; k < sum->class_count; k++)
            row->classes[k] =
                servers ? deployed_point(servers, sum->classes[k].name, i) : curve_at(c, k, bytes);
        mark_if_unfilled(row, sum, servers ? (double)a->servers : 1);
    }
    for (size_t k = 0; k < sum->class_count; k++) {
        volume_add(&a->observed.total, sum->classes[k].observed, 1);
        volume_add(&a->observed.hits, sum->classes[k].observed_hits, 1);
    }
}

static double rate_at(const curve_answer *a, double cache_bytes)
{
    curve_point p = curve_at(a->traffic.curve, CURVE_ALL, cache_bytes);
    volume rates = curve_rates(p.hits, p.total);
    return a->by_bytes ? rates.bytes : rates.requests;
}

static double size_for(const curve_answer *a, double rate)
{
    double low = 1, high = fmax(2, curve_deepest_bytes(a->traffic.curve));
    while (high > 1.002 * low) {
        double middle = sqrt(low * high);
        *(rate_at(a, middle) >= rate ? &high : &low) = middle;
    }
    return high;
}

bool curve_from_traffic(const subject *s, const curve_question *q, curve_answer *a, error *err)
{
    if (!traffic_require_requests(&a->traffic, err))
        return false;
    const curve *c = a->traffic.curve;
    const snapshot *sum = curve_sum(c);
    double given_bytes = s->scan.profile.cache_bytes;
    a->cache_bytes = given_bytes > 0 ? given_bytes : sum->cache_bytes;
    number_list sizes = choose_sizes(q, c, a->cache_bytes);
    add_rows(a, sizes, NULL);
    free(sizes.items);
    a->predicts_today = a->cache_bytes > 0;
    a->predicted = curve_at(c, CURVE_ALL, a->cache_bytes);
    a->by_bytes = sum->total.bytes > 0 && !(sum->guessed & WEIGHT_BYTES);
    a->best_rate = rate_at(a, UNLIMITED_BYTES);
    a->half_rate = rate_at(a, a->cache_bytes / 2);
    a->double_rate = rate_at(a, 2 * a->cache_bytes);
    a->near_best_bytes = size_for(a, CURVE_NEAR_BEST * a->best_rate);
    a->top_bytes = top_size(c);
    return true;
}

static bool query_as_deployed(const subject *s, const number_list *sizes, curve_answer *a,
                              provenance *p, error *err)
{
    if (subject_is_what_if(s))
        return error_usage(err, "--as-deployed reads each cache as it is, so it cannot be mixed or "
                                "pooled. `cacheprint mix` shows the two side by side");
    feed *f = subject_open(s, (subject_needs){WEIGHT_BYTES, .by_cache = true}, p, err);
    deployed_question q = {traffic_add, &a->traffic, *sizes, s->scan.profile.cache_bytes,
                           .by_scan = true};
    deployed d = {0};
    bool ok = f && deployed_read(f, &q, &d, err) && traffic_require_requests(&a->traffic, err);
    if (ok) {
        a->servers = d.server_count;
        a->cache_bytes = d.own_bytes;
        add_rows(a, sizes->count ? *sizes : (number_list){&a->cache_bytes, 1}, &d);
        a->predicts_today = !sizes->count;
        a->predicted = deployed_point(&d, NULL, 0);
    }
    deployed_clear(&d);
    feed_close(f);
    return ok;
}

bool curve_query(const subject *s, const curve_question *q, curve_answer *a, provenance *p,
                 error *err)
{
    if (q->as_deployed)
        return query_as_deployed(s, &q->sizes, a, p, err);
    return subject_each_window(s, (subject_needs){0}, traffic_add, &a->traffic, p, err) &&
           curve_from_traffic(s, q, a, err);
}

void curve_answer_clear(curve_answer *a)
{
    traffic_clear(&a->traffic);
    for (size_t i = 0; i < a->row_count; i++)
        free(a->rows[i].classes);
    free(a->rows);
    *a = (curve_answer){0};
}

static bool check_log_files(const text_list *paths, error *err)
{
    for (size_t i = 0; i < paths->count; i++) {
        const char *path = paths->items[i];
        struct stat status;
        if (stat(path, &status) != 0 || !S_ISREG(status.st_mode) || !operand_is_log(path))
            return error_set(err, "%s: --views reads a log three times. Name a log file", path);
    }
    return paths->count ||
           error_usage(err, "--views needs log files. Name them on the command line");
}

bool curve_views_query(const subject *s, const number_list *sizes, curve_answer views[CURVE_VIEWS],
                       error *err)
{
    bool ok = check_log_files(&s->operands, err);
    for (int i = 0; ok && i < CURVE_VIEWS; i++) {
        subject view = *s;
        view.scan.log.directives = i;
        ok = subject_each_window(&view, (subject_needs){WEIGHT_BYTES}, traffic_add,
                                 &views[i].traffic, NULL, err);
    }
    const traffic *all = &views[LOG_DIRECTIVES_IGNORE].traffic;
    if (!ok || !traffic_require_requests(all, err))
        return false;
    volume total = curve_sum(all->curve)->total;
    number_list chosen =
        choose_sizes(&(curve_question){*sizes}, all->curve, s->scan.profile.cache_bytes);
    for (curve_answer *a = views; a < views + CURVE_VIEWS; a++) {
        add_rows(a, chosen, NULL);
        for (size_t i = 0; i < a->row_count; i++)
            a->rows[i].all.total = total;
        a->best_rate =
            curve_rates(curve_at(a->traffic.curve, CURVE_ALL, UNLIMITED_BYTES).hits, total).bytes;
    }
    free(chosen.items);
    return true;
}
