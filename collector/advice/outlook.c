#include "collector/advice/outlook.h"

#include <math.h>

#include "core/base/mem.h"

enum { DAY_S = 86400, WEEK = 7, LEAST_DEGREES = 3 };

#define WHOLE_DAY_S (0.9 * DAY_S)
#define TARGET_STEP 0.05
/* Growth by a steady share is an assumption. The range allows the slope to be off by this share. */
#define SLOPE_DOUBT 0.2
#define LEAST_RATE 1e-4

typedef struct {
    double day, value;
    int weekday;
} point;

typedef struct {
    double mean_day, mean; /* the second is over the days of the week */
    double slope, slope_error, mean_error;
    size_t degrees;
} trend_line;

const char *outlook_verdict_name(outlook_verdict verdict)
{
    static const char *const names[] = {"too_short", "below", "falls", "holds"};
    return names[verdict];
}

/* Least squares with an intercept for each day of the week. A residual that is like the day
 * before's widens the errors, as in a first-order autoregression. */
static trend_line fit_line(const point *points, size_t count)
{
    double days[WEEK] = {0}, values[WEEK] = {0}, counts[WEEK] = {0};
    for (const point *p = points; p < points + count; p++) {
        days[p->weekday] += p->day;
        values[p->weekday] += p->value;
        counts[p->weekday]++;
    }
    trend_line line = {0};
    size_t weekdays = 0;
    for (size_t w = 0; w < WEEK; w++)
        if (counts[w] > 0) {
            line.mean_day += days[w] /= counts[w];
            line.mean += values[w] /= counts[w];
            weekdays++;
        }
    line.degrees = count > weekdays ? count - weekdays - 1 : 0;
    if (line.degrees < LEAST_DEGREES)
        return line;
    line.mean_day /= (double)weekdays;
    line.mean /= (double)weekdays;
    double xx = 0, xy = 0, squares = 0, lagged = 0, last = 0;
    for (const point *p = points; p < points + count; p++) {
        xx += pow(p->day - days[p->weekday], 2);
        xy += (p->day - days[p->weekday]) * (p->value - values[p->weekday]);
    }
    line.slope = xy / xx;
    for (const point *p = points; p < points + count; p++) {
        double residual = p->value - values[p->weekday] - line.slope * (p->day - days[p->weekday]);
        squares += residual * residual;
        lagged += residual * last;
        last = residual;
    }
    double likeness = squares > 0 ? fmin(0.8, fmax(0, lagged / squares)) : 0;
    double variance = squares / (double)line.degrees * (1 + likeness) / (1 - likeness);
    line.slope_error = sqrt(variance / xx);
    line.mean_error = sqrt(variance / (double)count);
    return line;
}

/* The 95th percentile of Student's t, by its Cornish-Fisher expansion. */
static double t_quantile(size_t degrees)
{
    double n = (double)degrees;
    return 1.645 + 1.524 / n + 1.42 / (n * n) + 0.98 / (n * n * n);
}

/* It rises as the hit rate falls. */
static double loss_of(double hit_rate)
{
    return -log(fmax(LEAST_RATE, hit_rate));
}

static double hit_rate_at(const trend_line *line, double day)
{
    return fmin(1, exp(-line->mean - line->slope * (day - line->mean_day)));
}

/* NAN if it is past the horizon. */
static double date_of(const trend_line *line, double rise, double slope, double today)
{
    double day = fmax(today, line->mean_day + rise / slope);
    return slope > 0 && day < today + OUTLOOK_HORIZON_DAYS ? floor(day) * DAY_S : NAN;
}

static void find_dates(outlook *o, const trend_line *line, double today)
{
    double t = t_quantile(line->degrees), rise = loss_of(o->target) - line->mean;
    double doubt = hypot(t * line->slope_error, SLOPE_DOUBT * line->slope);
    double date_s =
        line->slope > t * line->slope_error ? date_of(line, rise, line->slope, today) : NAN;
    o->verdict = o->rate < o->target ? OUTLOOK_BELOW
                 : isnan(date_s)     ? OUTLOOK_HOLDS
                                     : OUTLOOK_FALLS;
    if (o->verdict != OUTLOOK_FALLS)
        return;
    o->date_s = date_s;
    o->earliest_s = date_of(line, rise - t * line->mean_error, line->slope + doubt, today);
    o->latest_s = date_of(line, rise + t * line->mean_error, line->slope - doubt, today);
}

/* The first day is left out, as a cache or a model that starts empty misses more on it. */
outlook outlook_of(const outlook_day *days, size_t count, bool by_bytes, double target)
{
    outlook o = {OUTLOOK_TOO_SHORT, 0, target > 0 ? target : NAN, NAN, NAN, NAN, NAN, NAN, NAN};
    if (!count)
        return o;
    const outlook_day *last = &days[count - 1];
    while (days->day < last->day - OUTLOOK_MOST_DAYS)
        days++;
    o.days = (size_t)fmin(OUTLOOK_MOST_DAYS, round((last->until_s - days->from_s) / DAY_S));
    point losses[OUTLOOK_MOST_DAYS], loads[OUTLOOK_MOST_DAYS];
    size_t used = 0;
    for (const outlook_day *d = days + 1; d <= last; d++) {
        double traffic = volume_weight(d->traffic, by_bytes);
        if (traffic <= 0 || d->until_s - d->from_s < WHOLE_DAY_S)
            continue;
        point p = {(double)d->day + 0.5, .weekday = (int)(d->day % WEEK)};
        losses[used] = loads[used] = p;
        losses[used].value = loss_of(volume_weight(d->hits, by_bytes) / traffic);
        loads[used++].value = log(traffic);
    }
    trend_line line = fit_line(losses, used);
    if (o.days < OUTLOOK_LEAST_DAYS || line.degrees < LEAST_DEGREES)
        return o;
    double today = last->until_s / DAY_S;
    o.rate = hit_rate_at(&line, today);
    o.weekly_change = hit_rate_at(&line, today + WEEK) - o.rate;
    o.weekly_growth = expm1(WEEK * fit_line(loads, used).slope);
    o.target = target > 0 ? target : fmax(0, TARGET_STEP * floor((o.rate - 0.01) / TARGET_STEP));
    find_dates(&o, &line, today);
    return o;
}
