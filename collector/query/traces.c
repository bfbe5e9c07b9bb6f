#include "collector/query/traces.h"

#include <math.h>
#include <stdlib.h>

#include "collector/calculus/operators.h"
#include "collector/tracegen/generator.h"
#include "core/base/clock.h"
#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/descriptor/curve.h"

enum { OCTAVES = 56, DEFAULT_SIZES = 11 };

/* With fewer cells than this across the footprint, a file shows little of the curve. */
enum { FEW_CELLS = 20 };

static bool read_popularity(const subject *s, popular_traffic *traffic, provenance *p, error *err)
{
    feed *f = subject_open(s, (subject_needs){.popularity = true}, p, err);
    bool ok = f && popular_read(f, &s->mix, traffic, p, err);
    feed_close(f);
    return ok;
}

/* Fails if a class has no popularity-size descriptor of its own. */
static bool sum_popularity(const subject *s, popularity_span *sum, provenance *p, error *err)
{
    popular_traffic traffic = {0};
    bool ok = read_popularity(s, &traffic, p, err);
    if (ok && traffic.fitted.count)
        ok = error_set(err,
                       "%s has no popularity-size descriptor. Scan its log with --popularity, and "
                       "mix it only by +, * and share()",
                       traffic.fitted.items[0]);
    if (ok)
        *sum = spans_sum(&traffic.spans);
    popular_clear(&traffic);
    return ok;
}

bool popularity_query(const subject *s, const popularity_question *q, popularity_answer *a,
                      provenance *p, error *err)
{
    popularity_span sum;
    if (!sum_popularity(s, &sum, p, err))
        return false;
    descriptor d = {0};
    span_describe(&sum, &d);
    *a = (popularity_answer){d.total, d.cold, (unsigned)q->bits, OCTAVES << q->bits};
    for (span_measure measure = 0; measure <= SPAN_REQUEST_SIZES; measure++) {
        a->bins[measure] = mem_array(a->bin_count, sizeof(double));
        span_histogram(&sum, measure, a->bits, a->bins[measure], a->bin_count);
    }
    for (size_t i = 0; i < (q->sizes.count ? q->sizes.count : DEFAULT_SIZES); i++) {
        double bytes = q->sizes.count ? q->sizes.items[i]
                                      : ceil(ldexp(d.cold.bytes, (int)i + 1 - DEFAULT_SIZES));
        *MEM_PUSH(a->curve, a->point_count) =
            (popularity_point){bytes, curve_rates(descriptor_hits_alone(&d, bytes), d.total)};
    }
    descriptor_clear(&d);
    popularity_span_clear(&sum);
    return true;
}

void popularity_answer_clear(popularity_answer *a)
{
    for (size_t i = 0; i < POPULARITY_MEASURES; i++)
        free(a->bins[i]);
    free(a->curve);
}

/* All the windows' classes, as one. */
typedef struct {
    descriptor sum;
    span_times times;
} one_class;

static bool add_window(void *context, const snapshot *window, error *err)
{
    (void)err;
    one_class *all = context;
    if (!window->class_count)
        return true;
    const descriptor **parts = mem_array(window->class_count, sizeof *parts);
    for (size_t i = 0; i < window->class_count; i++)
        parts[i] = &window->classes[i];
    descriptor sum = calculus_sum(window, parts, window->class_count);
    sample_cut(&sum.sample, 0);
    descriptor_add(&all->sum, &sum);
    all->times = span_times_union(all->times, span_times_of(window));
    descriptor_clear(&sum);
    free(parts);
    return true;
}

static void warn_if_coarse(double footprint_bytes, double step_bytes, provenance *p)
{
    if (footprint_bytes < FEW_CELLS * step_bytes)
        notes_warn(p ? &p->notes : NULL,
                   "the footprint is only %s, and a cell is %s wide. A lower --distance-step "
                   "keeps more of the curve",
                   units_bytes(footprint_bytes).text, units_bytes(step_bytes).text);
}

static bool export_tragen(const subject *s, foreign_kind kind, double step_bytes, buffer *text,
                          provenance *p, error *err)
{
    one_class all = {.times = SPAN_NO_TIMES};
    subject_needs needs = {kind == FOREIGN_FD ? WEIGHT_REQUESTS : WEIGHT_BYTES};
    bool ok = subject_each_window(s, needs, add_window, &all, p, err) &&
              (all.sum.total.bytes > 0 ||
               error_set(err, "no request in the source uses the cache. `cacheprint curve` shows "
                              "why its lines were skipped"));
    if (ok) {
        warn_if_coarse(all.sum.cold.bytes, step_bytes, p);
        foreign_write_tragen(kind, &all.sum, all.times, step_bytes, text);
    }
    descriptor_clear(&all.sum);
    return ok;
}

bool export_query(const subject *s, foreign_kind kind, double step_bytes, buffer *text,
                  provenance *p, error *err)
{
    if (kind != FOREIGN_PFD)
        return export_tragen(s, kind, step_bytes, text, p, err);
    popularity_span sum;
    if (!sum_popularity(s, &sum, p, err))
        return false;
    warn_if_coarse(popularity_span_totals(&sum).cold.bytes, step_bytes, p);
    foreign_write_jedi(&sum, step_bytes, text);
    popularity_span_clear(&sum);
    return true;
}

bool generate_query(const subject *s, const generate_question *q, generate_answer *a, provenance *p,
                    error *err)
{
    if (!read_popularity(s, &a->traffic, p, err))
        return false;
    popularity_list *spans = &a->traffic.spans;
    span_times all = spans_times(spans);
    for (size_t i = 0; i < spans->count; i++)
        a->source_requests += span_load(&spans->items[i]);
    double factor =
        q->rate ? q->rate * (double)(all.until_us - all.from_us) / US_PER_S / a->source_requests
                : 1;
    double start_s =
        q->start == START_NOW ? clock_wall_s() : fmin(fmax(q->start_s, 0), GENERATE_LATEST_S);
    int64_t start_us = q->start == START_WITH_SOURCE ? all.from_us : llround(start_s * US_PER_S);
    for (popularity_span *span = spans->items; span < spans->items + spans->count; span++) {
        span_scale(span, factor);
        span->from_us += start_us - all.from_us;
        span->until_us += start_us - all.from_us;
    }
    a->seed = (uint64_t)q->seed;
    a->requests = fmax(1, round(q->requests     ? (double)q->requests
                                : q->duration_s ? generator_requests_in(spans, q->duration_s)
                                                : a->source_requests));
    double seconds = generator_seconds_for(spans, a->requests);
    if (a->requests > GENERATE_MOST_REQUESTS ||
        (double)start_us / US_PER_S + seconds > GENERATE_LATEST_S)
        return error_usage(
            err,
            "%.3g requests over %s are too long a trace: it must end before the year "
            "2106. Ask for fewer, or for a higher --rate",
            a->requests, units_duration(seconds).text);
    return true;
}
