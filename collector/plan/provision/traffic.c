/* Windows are kept as periods, each with every class's footprint and hits by age. When there are
 * too many, periods are merged: first into hours, then the same hour of neighbouring days, so that
 * the daily cycle survives however long the traffic runs. */
#include "collector/plan/provision/traffic.h"

#include <math.h>
#include <string.h>

#include "core/base/mem.h"
#include "core/descriptor/correction.h"

enum { MOST_PERIODS = 96, BUSY_HOURS = 24, MOST_HOURS = 48, HOUR_S = 3600, DAY_S = 86400 };

#define LEAST_FETCH_RATIO 0.01

static const int64_t merge_widths_s[] = {1, 60, 300, 900, HOUR_S};

/* One class in one period. The arrays are indexed by the rows of the time grid. */
typedef struct {
    volume total;
    count_sketch sketch;
    float footprint[GRID_T_ROWS]; /* times the period's bytes, so that periods can be summed */
    float reused_bytes[GRID_T_ROWS], reused_requests[GRID_T_ROWS];
} class_period;

typedef struct {
    int64_t start_s;
    double seconds, bytes;
    class_period *classes;
    size_t class_count;
} period;

struct provision_traffic {
    text_list names;
    period periods[MOST_PERIODS + 1];
    size_t period_count;
    unsigned merges;
    double seconds;
    /* The hour that is still open, and the busiest of those before it. */
    period open, peak;
    prov_hour open_hour, hours[MOST_HOURS + 1];
    size_t hour_count;
    struct {
        double missed_bytes, fetched_bytes;
    } fetches[PROVISION_MAX_CLASSES];
};

provision_traffic *provision_traffic_new(void)
{
    return mem_array(1, sizeof(provision_traffic));
}

void provision_traffic_free(provision_traffic *t)
{
    if (!t)
        return;
    for (size_t i = 0; i < t->period_count; i++)
        free(t->periods[i].classes);
    for (size_t i = 0; i < t->hour_count; i++)
        free(t->hours[i].classes);
    MEM_FREE(t->open.classes, t->peak.classes, t->open_hour.classes);
    text_list_free(&t->names);
    free(t);
}

static void period_add(period *into, const period *more)
{
    if (into->class_count < more->class_count) {
        into->classes = mem_resize(into->classes, more->class_count, sizeof(class_period));
        memset(into->classes + into->class_count, 0,
               (more->class_count - into->class_count) * sizeof(class_period));
        into->class_count = more->class_count;
    }
    into->seconds += more->seconds;
    into->bytes += more->bytes;
    for (size_t j = 0; j < more->class_count; j++) {
        class_period *a = &into->classes[j];
        const class_period *b = &more->classes[j];
        volume_add(&a->total, b->total, 1);
        sketch_add(&a->sketch, &b->sketch, 1);
        for (size_t row = 0; row < GRID_T_ROWS; row++) {
            a->footprint[row] += b->footprint[row];
            a->reused_bytes[row] += b->reused_bytes[row];
            a->reused_requests[row] += b->reused_requests[row];
        }
    }
}

static int64_t merge_key(int64_t start_s, unsigned merges)
{
    if (merges < COUNT_OF(merge_widths_s))
        return start_s / merge_widths_s[merges];
    int64_t days = INT64_C(2) << (merges - COUNT_OF(merge_widths_s));
    return start_s / DAY_S / days * 24 + start_s % DAY_S / HOUR_S;
}

/* Takes ownership of `p`. */
static void keep_period(provision_traffic *t, period p)
{
    for (size_t i = 0; i < t->period_count; i++)
        if (merge_key(t->periods[i].start_s, t->merges) == merge_key(p.start_s, t->merges)) {
            period_add(&t->periods[i], &p);
            free(p.classes);
            return;
        }
    t->periods[t->period_count++] = p;
}

static void merge_periods(provision_traffic *t)
{
    size_t count = t->period_count;
    t->merges++;
    t->period_count = 0;
    for (size_t i = 0; i < count; i++)
        keep_period(t, t->periods[i]);
}

/* Divides by the whole hour, so a short burst at the edge of a log does not make it the busiest. */
static double hour_load(const prov_hour *hour)
{
    return hour->bytes / hour->length_s;
}

COMPARATOR(busiest_first, prov_hour, COMPARE(hour_load(b), hour_load(a)), ASCENDING(start_s));

static bool open_hour_is_peak(const provision_traffic *t)
{
    return !t->hour_count || busiest_first(&t->open_hour, &t->hours[0]) < 0;
}

static double class_load(const prov_hour *hour, size_t class_index)
{
    return class_index < hour->class_count ? hour->classes[class_index].bytes / hour->length_s : 0;
}

/* Sorts the hours, and moves to the front those that count. Returns their number. */
static size_t choose_hours(prov_hour *hours, size_t count, size_t class_count)
{
    mem_sort(hours, count, sizeof *hours, busiest_first);
    bool is_a_peak[MOST_HOURS + 1] = {0};
    for (size_t j = 0; count > BUSY_HOURS && j < class_count; j++) {
        size_t peak = 0;
        for (size_t h = 1; h < count; h++)
            peak = class_load(&hours[h], j) > class_load(&hours[peak], j) ? h : peak;
        is_a_peak[peak] = true;
    }
    size_t kept = MIN(count, (size_t)BUSY_HOURS);
    for (size_t h = kept; h < count && kept < MOST_HOURS; h++)
        if (is_a_peak[h]) {
            prov_hour dropped = hours[kept];
            hours[kept++] = hours[h];
            hours[h] = dropped;
        }
    return kept;
}

static void close_hour(provision_traffic *t)
{
    if (open_hour_is_peak(t)) {
        free(t->peak.classes);
        t->peak = t->open;
    } else {
        free(t->open.classes);
    }
    t->hours[t->hour_count++] = t->open_hour;
    for (size_t kept = choose_hours(t->hours, t->hour_count, t->names.count); t->hour_count > kept;)
        free(t->hours[--t->hour_count].classes);
    t->open = (period){0};
    t->open_hour = (prov_hour){0};
}

static void add_to_hour(provision_traffic *t, const period *p, int64_t window_s)
{
    prov_hour *hour = &t->open_hour;
    if (hour->length_s > 0 && p->start_s / HOUR_S != hour->start_s / HOUR_S)
        close_hour(t);
    period_add(&t->open, p);
    *hour = (prov_hour){p->start_s - p->start_s % HOUR_S,
                        fmax(fmax(HOUR_S, (double)window_s), t->open.seconds),
                        t->open.seconds,
                        t->open.bytes,
                        mem_resize(hour->classes, t->open.class_count, sizeof *hour->classes),
                        t->open.class_count};
    for (size_t j = 0; j < hour->class_count; j++)
        hour->classes[j] = (prov_class_hour){t->open.classes[j].total.bytes,
                                             sketch_concentration(&t->open.classes[j].sketch)};
}

/* Adds what the real cache gains over the ideal one in each row. That may be less than nothing. */
static void correct_class(const descriptor *d, class_period *c)
{
    volume ideal = {0}, before = {0};
    for (size_t row = 0; row < GRID_T_ROWS; row++) {
        volume reused = {c->reused_requests[row], c->reused_bytes[row]};
        if (reused.requests <= 0)
            continue;
        volume_add(&ideal, reused, 1);
        correction_point p = correction_for_hits(d, ideal);
        volume hits = correction_hits(d, &p, ideal);
        c->reused_requests[row] = (float)(hits.requests - before.requests);
        c->reused_bytes[row] = (float)(hits.bytes - before.bytes);
        before = hits;
    }
}

static void read_class(const descriptor *d, double weight, class_period *out)
{
    double footprint[GRID_T_ROWS];
    descriptor_mean_footprint(d, footprint);
    out->total = d->total;
    out->sketch = d->sketch;
    for (size_t row = 0; row < GRID_T_ROWS; row++)
        out->footprint[row] = (float)(weight * footprint[row]);
    for (const reuse_cell *cell = d->reuses; cell < d->reuses + d->reuse_count; cell++) {
        out->reused_bytes[cell->t] += (float)cell->weight.bytes;
        out->reused_requests[cell->t] += (float)cell->weight.requests;
    }
    if (d->correction.count)
        correct_class(d, out);
}

bool provision_traffic_add(void *traffic, const snapshot *window, error *err)
{
    provision_traffic *t = traffic;
    period p = {window->window_start_s, snapshot_seconds(window)};
    for (size_t j = 0; j < window->class_count; j++) {
        const descriptor *d = &window->classes[j];
        if (d->total.requests > 0 && text_list_intern(&t->names, d->name) >= PROVISION_MAX_CLASSES)
            return error_set(err,
                             "the traffic has more than %d classes, which is the most that can be "
                             "provisioned. Choose a coarser --class-by, or select some by --mix",
                             PROVISION_MAX_CLASSES);
        p.bytes += d->total.bytes;
    }
    t->seconds += p.seconds;
    if (!(p.bytes > 0) || !t->names.count)
        return true;
    p.class_count = t->names.count;
    p.classes = mem_array(p.class_count, sizeof *p.classes);
    for (size_t j = 0; j < window->class_count; j++) {
        size_t index = text_list_find(&t->names, window->classes[j].name);
        if (index == p.class_count)
            continue;
        const descriptor *d = &window->classes[j];
        read_class(d, p.bytes, &p.classes[index]);
        double missed = d->total.bytes - d->observed_hits.bytes;
        t->fetches[index].missed_bytes += missed;
        t->fetches[index].fetched_bytes += missed * correction_fetch_ratio(d, window->cache_bytes);
    }
    add_to_hour(t, &p, window->window_s);
    keep_period(t, p);
    while (t->period_count > MOST_PERIODS)
        merge_periods(t);
    return true;
}

const text_list *prov_traffic_classes(const provision_traffic *t)
{
    return &t->names;
}

double prov_traffic_fetch_ratio(const provision_traffic *t, size_t class_index)
{
    double missed = t->fetches[class_index].missed_bytes;
    return missed > 0 ? fmax(LEAST_FETCH_RATIO, t->fetches[class_index].fetched_bytes / missed) : 1;
}

double prov_traffic_concentration(const provision_traffic *t, size_t class_index)
{
    count_sketch sum = {0};
    for (const period *p = t->periods; p < t->periods + t->period_count; p++)
        if (class_index < p->class_count)
            sketch_add(&sum, &p->classes[class_index].sketch, 1);
    return sketch_concentration(&sum);
}

prov_hour *prov_traffic_hours(const provision_traffic *t, size_t *count)
{
    prov_hour *hours = mem_copy(t->hours, MOST_HOURS + 1, sizeof *hours);
    *count = t->hour_count;
    if (t->open_hour.length_s > 0)
        hours[(*count)++] = t->open_hour;
    *count = choose_hours(hours, *count, t->names.count);
    return hours;
}

/* Knot k + 1 is the top of row k. The footprint is known at the rows' middles. */
static void fill_class_points(const class_period *from, double weight, double seconds,
                              double fetch_ratio, size_t knot_count, prov_point *points)
{
    volume missed = from->total, left = from->total;
    points[0] =
        (prov_point){0, 8 * fetch_ratio * missed.bytes / seconds, missed.requests / seconds};
    for (unsigned row = 0; row + 1 < knot_count; row++) {
        unsigned next = row + 1 < GRID_T_ROWS ? row + 1 : row;
        double on =
            (grid_t_top(row) - grid_t_middle(row)) / (grid_t_middle(row + 1) - grid_t_middle(row));
        double bytes = ((1 - on) * from->footprint[row] + on * from->footprint[next]) / weight;
        volume_add(&left, (volume){from->reused_requests[row], from->reused_bytes[row]}, -1);
        missed.bytes = fmax(0, fmin(missed.bytes, left.bytes));
        missed.requests = fmax(0, fmin(missed.requests, left.requests));
        points[row + 1] =
            (prov_point){fmax(bytes, points[row].bytes), 8 * fetch_ratio * missed.bytes / seconds,
                         missed.requests / seconds};
    }
}

/* The rows past which nothing changes. */
static size_t rows_in_use(const period *periods, size_t count)
{
    size_t rows = 1;
    for (const period *p = periods; p < periods + count; p++)
        for (const class_period *c = p->classes; c < p->classes + p->class_count; c++)
            for (size_t row = rows; row < GRID_T_ROWS; row++)
                if (c->reused_requests[row] > 0 || c->reused_bytes[row] > 0 ||
                    c->footprint[row] > c->footprint[row - 1])
                    rows = row + 1;
    return rows;
}

prov_model *prov_traffic_model(const provision_traffic *t, bool peak, bool by_users)
{
    const period *periods = !peak ? t->periods : open_hour_is_peak(t) ? &t->open : &t->peak;
    size_t count = peak ? 1 : t->period_count, knot_count = 1 + rows_in_use(periods, count);
    double seconds = peak ? periods->seconds : t->seconds, bytes = 0;
    for (size_t i = 0; i < count; i++)
        bytes += periods[i].bytes;
    prov_model *m = prov_model_new(count, t->names.count, knot_count, by_users);
    for (size_t i = 0; i < count; i++) {
        prov_curves *c = &m->periods[i];
        c->weight = periods[i].bytes / bytes;
        for (unsigned k = 1; k < knot_count; k++)
            c->age_s[k] = grid_t_top(k - 1);
        for (size_t j = 0; j < periods[i].class_count; j++)
            fill_class_points(&periods[i].classes[j], periods[i].bytes, seconds,
                              prov_traffic_fetch_ratio(t, j), knot_count,
                              &c->points[j * knot_count]);
    }
    return m;
}
