/* The planner beside the calculus on FFTW, in one process.
 *
 *   provision_fft SNAPSHOTS.fd SITES.csv SECONDS
 *
 * It times the default method, and reads its plan by the calculus, window by window. Then, for at
 * most SECONDS of CPU, it runs the midgress paper's Algorithm 2 once, as the paper does: one
 * descriptor a class, and a sum by FFT for each site that it tries. It prints `NAME VALUE` lines.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "collector/calculus/operators.h"
#include "collector/plan/provision/provision.h"
#include "collector/source/open.h"
#include "core/base/mem.h"
#include "core/base/notice.h"
#include "core/base/random.h"

typedef struct {
    const provision_sites *sites;
    snapshot *span;        /* every window, added */
    double *shares;        /* [site * class_count + class] */
    double *missed, *load; /* by site, in bytes over the span */
    double step, deadline_s;
} search;

static double cpu_s(void)
{
    return (double)clock() / CLOCKS_PER_SEC;
}

static double missed_bytes(const snapshot *s, const double *shares, double cache_bytes)
{
    descriptor *parts = mem_array(s->class_count, sizeof *parts);
    const descriptor **list = mem_array(s->class_count, sizeof *list);
    size_t count = 0;
    double missed = 0;
    for (size_t j = 0; j < s->class_count; j++)
        if (shares[j] > 1e-9) {
            parts[count] = calculus_share(&s->classes[j], fmin(1, shares[j]));
            list[count] = &parts[count];
            count++;
        }
    if (count) {
        descriptor sum = calculus_sum(s, list, count);
        missed = sum.total.bytes - descriptor_hits_alone(&sum, cache_bytes).bytes;
        descriptor_clear(&sum);
    }
    while (count)
        descriptor_clear(&parts[--count]);
    free(parts);
    free(list);
    return missed;
}

static double plan_missed_bytes(const snapshot *window, const provision_sites *sites,
                                const provision_plan *plan)
{
    double missed = 0;
    for (const provision_site *site = sites->items; site < sites->items + sites->count; site++) {
        double *shares = mem_array(window->class_count, sizeof *shares);
        for (const provision_share *s = plan->items; s < plan->items + plan->count; s++) {
            const descriptor *d = snapshot_find_class(window, s->class_name);
            if (d && strcmp(s->site, site->name) == 0)
                shares[d - window->classes] = s->share;
        }
        missed += missed_bytes(window, shares, site->cache_bytes);
        free(shares);
    }
    return missed;
}

static double room_for(const search *s, size_t j, size_t i)
{
    double capacity = s->sites->items[i].capacity_bps / 8 * snapshot_seconds(s->span);
    return (capacity - s->load[i]) / s->span->classes[j].total.bytes;
}

static double missed_with(search *s, size_t j, size_t i, double more)
{
    double *row = &s->shares[i * s->span->class_count], held = row[j];
    row[j] += more;
    double missed = missed_bytes(s->span, row, s->sites->items[i].cache_bytes);
    row[j] = held;
    return missed;
}

static void give(search *s, size_t j, size_t i, double more, double missed)
{
    s->shares[i * s->span->class_count + j] += more;
    s->load[i] += more * s->span->classes[j].total.bytes;
    s->missed[i] = missed;
}

static void first_fit(search *s, size_t j, double share, uint64_t *random)
{
    size_t count = s->sites->count, first = random_below(random, count);
    for (size_t n = 0; n < count && share > 1e-9; n++) {
        size_t i = (first + n) % count;
        double part = fmin(share, room_for(s, j, i));
        if (part > 1e-9)
            give(s, j, i, part, missed_with(s, j, i, part));
        share -= fmax(part, 0);
    }
}

static void reassign(search *s, size_t j, uint64_t *random)
{
    for (size_t i = 0; i < s->sites->count; i++) {
        double held = s->shares[i * s->span->class_count + j];
        if (held > 0)
            give(s, j, i, -held, missed_with(s, j, i, -held));
    }
    for (long n = lround(1 / s->step); n > 0; n--) {
        size_t best = 0;
        double least = INFINITY;
        for (size_t i = 0; i < s->sites->count; i++) {
            double added = room_for(s, j, i) < s->step
                               ? INFINITY
                               : missed_with(s, j, i, s->step) - s->missed[i];
            best = added < least ? i : best;
            least = fmin(least, added);
        }
        if (isfinite(least))
            give(s, j, best, s->step, s->missed[best] + least);
        else
            first_fit(s, j, s->step, random);
    }
}

/* False if the time ran out. */
static bool local_search(search *s)
{
    uint64_t random = 1;
    for (size_t j = 0; j < s->span->class_count; j++)
        first_fit(s, j, 1, &random);
    for (double before = INFINITY;;) {
        double missed = 0;
        for (size_t i = 0; i < s->sites->count; i++)
            missed += s->missed[i];
        if (missed > before * (1 - 1e-4))
            return true;
        before = missed;
        for (size_t j = 0; j < s->span->class_count; j++) {
            if (cpu_s() > s->deadline_s)
                return false;
            reassign(s, j, &random);
        }
    }
}

static bool compare(feed *f, const provision_sites *sites, const provision_settings *settings,
                    double seconds, error *err)
{
    provision_traffic *traffic = provision_traffic_new();
    search s = {sites, .step = settings->step};
    double planning_s = 0, start_s, missed = 0;
    snapshot *window;
    bool ok = true;
    while (ok && (ok = f->next(f, &window, err)) && window) {
        start_s = cpu_s();
        ok = provision_traffic_add(traffic, window, err);
        planning_s += cpu_s() - start_s;
        if (s.span)
            snapshot_add(s.span, window);
        else
            s.span = snapshot_copy(window);
        snapshot_free(window);
    }
    start_s = cpu_s();
    provision_result *result =
        ok ? provision_solve(&(provision_request){settings, sites, traffic}, NULL, err) : NULL;
    printf("planner_s %f\n", planning_s + cpu_s() - start_s);
    ok = result && s.span;
    start_s = cpu_s();
    for (f->rewind(f); ok && (ok = f->next(f, &window, err)) && window; snapshot_free(window))
        missed += plan_missed_bytes(window, sites, &result->plan);
    if (ok) {
        printf("fft_miss_rate %f\nfft_reading_s %f\n", missed / s.span->total.bytes,
               cpu_s() - start_s);
        s.shares = mem_array(sites->count * s.span->class_count, sizeof(double));
        s.missed = mem_array(sites->count, sizeof(double));
        s.load = mem_array(sites->count, sizeof(double));
        s.deadline_s = (start_s = cpu_s()) + seconds;
        printf("paper_finished %d\n", local_search(&s));
        printf("paper_s %f\n", cpu_s() - start_s);
    }
    free(s.shares);
    free(s.missed);
    free(s.load);
    snapshot_free(s.span);
    provision_result_free(result);
    provision_traffic_free(traffic);
    return ok;
}

int main(int argc, char **argv)
{
    if (argc != 4) {
        fputs("usage: provision_fft SNAPSHOTS.fd SITES.csv SECONDS\n", stderr);
        return 2;
    }
    error err = {0};
    provision_settings settings = {0};
    scan_settings scan = {0};
    option_set *options = options_new();
    options_add(options, "", provision_options, &settings);
    scan_add_options(options, &scan);
    provision_sites *sites = provision_sites_read((sheet_input){argv[2]}, NULL, &err);
    feed *f = sites ? feed_open(&(text_list){&argv[1], 1}, &scan, &(selection){0}, &err) : NULL;
    bool ok = f && compare(f, sites, &settings, strtod(argv[3], NULL), &err);
    if (f)
        f->close(f);
    provision_sites_free(sites);
    options_free(options);
    return ok ? 0 : notice_failure(&err);
}
