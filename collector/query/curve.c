#include "collector/query/curve.h"

#include <math.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "collector/source/open.h"
#include "core/base/mem.h"

/* A cache that was full for less than this share of the requests is still warming. */
#define WARM_SHARE 0.9
/* The servers are read again if their total size at the end is further than this from its mean. */
#define STEADY_SIZE 0.03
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
static number_list choose_sizes(const curve_question *q, double top, double cache_bytes)
{
    static const int coarse[] = {100, 300, 0};
    static const int fine[] = {100, 125, 160, 200, 250, 320, 400, 500, 640, 800, 0};
    if (q->sizes.count)
        return (number_list){mem_copy(q->sizes.items, q->sizes.count, sizeof(double)),
                             q->sizes.count};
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

/* From the separate `servers`, whose size `index` it is, or if that is NULL from one cache. */
static curve_row row_at(const curve_answer *a, double bytes, const deployed_curve *servers,
                        size_t index)
{
    const curve *c = a->traffic.curve;
    const snapshot *sum = curve_sum(c);
    curve_row row = {bytes, .classes = mem_array(sum->class_count, sizeof *row.classes)};
    row.all = servers ? deployed_point(servers, NULL, index) : curve_at(c, CURVE_ALL, bytes);
    for (size_t k = 0; k < sum->class_count; k++)
        row.classes[k] =
            servers ? deployed_point(servers, sum->classes[k].name, index) : curve_at(c, k, bytes);
    mark_if_unfilled(&row, sum, servers ? (double)a->servers : 1);
    return row;
}

/* `servers` were read at these sizes, or are NULL. */
static void add_rows(curve_answer *a, number_list sizes, const deployed_curve *servers)
{
    const snapshot *sum = curve_sum(a->traffic.curve);
    for (size_t i = 0; i < sizes.count; i++)
        *MEM_PUSH(a->rows, a->row_count) = row_at(a, sizes.items[i], servers, i);
    for (size_t k = 0; k < sum->class_count; k++) {
        volume_add(&a->observed.total, sum->classes[k].observed, 1);
        volume_add(&a->observed.hits, sum->classes[k].observed_hits, 1);
        upstream_add(&a->upstream, &sum->classes[k].upstream, 1);
    }
}

bool curve_is_by_bytes(const curve_answer *a)
{
    const snapshot *sum = curve_sum(a->traffic.curve);
    return sum->total.bytes > 0 && !(sum->guessed & WEIGHT_BYTES);
}

static double rate_at(const curve_answer *a, double cache_bytes)
{
    curve_point p = curve_at(a->traffic.curve, CURVE_ALL, cache_bytes);
    volume rates = curve_rates(p.hits, p.total);
    return curve_is_by_bytes(a) ? rates.bytes : rates.requests;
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

static deployment deployment_of(const curve_point points[DEPLOYMENT_SIZES])
{
    const curve_point *own = &points[AT_OWN_SIZE];
    deployment d = {own->total, .aged_bytes = own->eviction_age_s > 0 ? own->total.bytes : 0};
    d.age_byte_seconds = own->eviction_age_s * d.aged_bytes;
    for (size_t i = 0; i < DEPLOYMENT_SIZES; i++)
        d.hits[i] = points[i].hits;
    return d;
}

static deployment deployment_of_one(const curve *c, double cache_bytes)
{
    curve_point points[DEPLOYMENT_SIZES] = {0};
    for (size_t i = 0; cache_bytes > 0 && i < DEPLOYMENT_SIZES; i++)
        points[i] = curve_at(c, CURVE_ALL, deployment_factors[i] * cache_bytes);
    return deployment_of(points);
}

/* Reads the servers at the question's sizes, and at half, all and twice `a->cache_bytes`. */
static bool read_servers(feed *f, const deployed *d, deployed_question q, deployed_curve *points,
                         curve_answer *a, provenance *p, error *err)
{
    size_t asked = q.totals.count;
    q.totals.items = mem_resize(mem_copy(q.totals.items, asked, sizeof(double)),
                                asked + DEPLOYMENT_SIZES, sizeof(double));
    for (size_t i = 0; a->cache_bytes > 0 && i < DEPLOYMENT_SIZES; i++)
        q.totals.items[q.totals.count++] = deployment_factors[i] * a->cache_bytes;
    bool ok = deployed_read(f, d, &q, points, p, err);
    curve_point today[DEPLOYMENT_SIZES] = {0};
    for (size_t i = asked; ok && i < q.totals.count; i++)
        today[i - asked] = deployed_point(points, NULL, i);
    a->deployed = deployment_of(today);
    free(q.totals.items);
    return ok;
}

/* Each merged window carries what its servers hit at the sizes that they had then. That is the
 * answer, unless today's total is another. */
static bool find_deployed(const subject *s, feed **f, curve_answer *a, provenance *p, error *err)
{
    notes *messages = &p->notes;
    const snapshot *sum = curve_sum(a->traffic.curve);
    a->deployed = sum->deployed;
    if (fabs(a->cache_bytes - traffic_mean_cache_bytes(&a->traffic)) <=
            STEADY_SIZE * a->cache_bytes &&
        s->scan.profile.cache_bytes <= 0 && !p->model.is_in_merges)
        return true;
    deployed d = {0};
    deployed_curve points = {0};
    bool apart, ok = subject_find_servers(s, f, &d, &apart, NULL, err);
    if (ok && apart) {
        a->cache_bytes = s->scan.profile.cache_bytes > 0 ? a->cache_bytes : d.total_bytes;
        ok = read_servers(*f, &d, (deployed_question){0}, &points, a, NULL, err);
        deployed_warn(&d, messages);
    } else if (ok) {
        a->cache_bytes = sum->cache_bytes;
        notes_warn(messages,
                   "the servers cannot be read at other sizes, so the figures as deployed "
                   "are for the size that each had at the time");
    }
    deployed_curve_clear(&points);
    deployed_clear(&d);
    return ok;
}

bool curve_from_traffic(const subject *s, feed **f, const curve_question *q, curve_answer *a,
                        provenance *p, error *err)
{
    if (!traffic_require_requests(&a->traffic, err))
        return false;
    const curve *c = a->traffic.curve;
    const snapshot *sum = curve_sum(c);
    double given_bytes = s->scan.profile.cache_bytes;
    a->cache_bytes = given_bytes > 0 ? given_bytes : sum->cache_bytes;
    a->pooled = p->pooled;
    subject unpooled = *s;
    unpooled.mix.pooled = false;
    bool has_deployed =
        a->pooled && !subject_is_what_if(&unpooled) && sum->deployed.traffic.requests > 0;
    if (has_deployed && !find_deployed(&unpooled, f, a, p, err))
        return false;
    a->predicts_deployed = has_deployed && !s->mix.pooled;
    a->predicted = a->predicts_deployed ? a->deployed : deployment_of_one(c, a->cache_bytes);
    a->never_fills =
        a->cache_bytes <= 0 && !a->pooled && !subject_is_what_if(s) && snapshot_is_modelled(sum);
    if (a->never_fills)
        a->predicted = deployment_of_one(c, UNLIMITED_BYTES);
    a->footprint_bytes = snapshot_footprint_bytes(sum);
    a->top_bytes = top_size(c);
    a->best_rate = rate_at(a, UNLIMITED_BYTES);
    a->near_best = row_at(a, ceil(size_for(a, CURVE_NEAR_BEST * a->best_rate)), NULL, 0);
    number_list sizes = choose_sizes(q, a->top_bytes, a->cache_bytes);
    add_rows(a, sizes, NULL);
    free(sizes.items);
    return true;
}

typedef struct {
    traffic *traffic;
    deployed_fn *also;
    void *context;
} server_readers;

static bool add_server(void *context, const snapshot *s, deployed_server server, error *err)
{
    const server_readers *r = context;
    return traffic_add(r->traffic, s, err) && (!r->also || r->also(r->context, s, server, err));
}

bool curve_from_servers(const subject *s, feed *f, const deployed *d, const curve_question *q,
                        deployed_fn *also, void *context, curve_answer *a, provenance *p,
                        error *err)
{
    a->servers = d->count;
    a->fine = q->fine;
    a->only_rows = q->sizes.count > 0;
    a->cache_bytes = q->today_bytes > 0 ? q->today_bytes : d->total_bytes;
    a->footprint_bytes = d->footprint_bytes;
    curve_question chosen = *q;
    if (!q->sizes.count && !q->fine)
        chosen.sizes = (number_list){&a->cache_bytes, 1};
    number_list sizes = choose_sizes(&chosen, fmax(1000, d->top_bytes), a->cache_bytes);
    server_readers readers = {&a->traffic, also, context};
    deployed_question asked = {s->mix.mix, sizes, add_server, &readers};
    deployed_curve points = {0};
    bool ok =
        read_servers(f, d, asked, &points, a, p, err) && traffic_require_requests(&a->traffic, err);
    if (ok)
        add_rows(a, sizes, &points);
    a->predicted = a->deployed;
    a->predicts_deployed = true;
    deployed_curve_clear(&points);
    free(sizes.items);
    return ok;
}

static bool check_servers(const subject *s, const deployed *d, const curve_question *q, error *err)
{
    if (!deployed_allows(d, &s->mix))
        return error_usage(err, "--as-deployed keeps each cache apart, so it cannot be pooled, "
                                "aligned or subtracted from, nor take @, --behind or --users. "
                                "`cacheprint mix` shows those beside it");
    const char *name = d->unsized;
    return !name || q->sizes.count ||
           error_set(err,
                     "--as-deployed: the snapshots of %s%s%s have no cache size. Give "
                     "--cache-size to its agent or scan, or here",
                     *name ? "server '" : "a server", name, *name ? "'" : "");
}

bool curve_query(const subject *s, const curve_question *q, curve_answer *a, provenance *p,
                 error *err)
{
    subject_needs needs = {q->as_deployed ? WEIGHT_BYTES : 0, .by_cache = q->as_deployed};
    feed *f = subject_open(s, needs, p, err);
    deployed d = {.fallback_bytes = s->scan.profile.cache_bytes};
    bool ok = f != NULL;
    if (q->as_deployed)
        ok = ok && deployed_survey(f, &d, err) && check_servers(s, &d, q, err) &&
             curve_from_servers(s, f, &d, q, NULL, NULL, a, p, err);
    else
        ok = ok && source_each_window(f, &s->mix, traffic_add, &a->traffic, p, err) &&
             curve_from_traffic(s, &f, q, a, p, err);
    deployed_clear(&d);
    feed_close(f);
    return ok;
}

void curve_answer_clear(curve_answer *a)
{
    traffic_clear(&a->traffic);
    for (size_t i = 0; i < a->row_count; i++)
        free(a->rows[i].classes);
    free(a->rows);
    free(a->near_best.classes);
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
        choose_sizes(&(curve_question){*sizes}, top_size(all->curve), s->scan.profile.cache_bytes);
    for (curve_answer *a = views; a < views + CURVE_VIEWS; a++) {
        add_rows(a, chosen, NULL);
        a->best_rate =
            curve_rates(curve_at(a->traffic.curve, CURVE_ALL, UNLIMITED_BYTES).hits, total).bytes;
    }
    free(chosen.items);
    return true;
}
