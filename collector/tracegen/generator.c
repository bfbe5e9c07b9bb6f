#include "collector/tracegen/generator.h"

#include <math.h>
#include <stdlib.h>

#include "collector/tracegen/spans.h"
#include "core/base/mem.h"
#include "core/base/random.h"
#include "core/base/units.h"

#define DAY_S 86400.0

/* One span's running count of requests, against seconds from the start of the trace. */
typedef struct {
    double *sums; /* before each step of the load, and after the last */
    size_t steps;
    double from_s, until_s, step_s;
    double end_s, period_s; /* what lies within the period before the end repeats */
    double before_period, in_period;
} timetable;

static double step_start(const timetable *t, size_t step)
{
    return fmin(t->from_s + (double)step * t->step_s, t->until_s);
}

static double count_in_first_pass(const timetable *t, double seconds)
{
    if (seconds <= t->from_s || seconds >= t->until_s)
        return seconds <= t->from_s ? 0 : t->sums[t->steps];
    size_t step = (size_t)fmin((seconds - t->from_s) / t->step_s, (double)t->steps - 1);
    double start = step_start(t, step),
           part = (seconds - start) / (step_start(t, step + 1) - start);
    return t->sums[step] + part * (t->sums[step + 1] - t->sums[step]);
}

static double count_at(const timetable *t, double seconds)
{
    double periods = fmax(0, ceil((seconds - t->end_s) / t->period_s));
    return periods * t->in_period + count_in_first_pass(t, seconds - periods * t->period_s);
}

static void set_period(timetable *t, double period_s)
{
    t->period_s = period_s;
    t->before_period = count_in_first_pass(t, t->end_s - period_s);
    t->in_period = t->sums[t->steps] - t->before_period;
}

static timetable *timetables_new(const popularity_list *spans)
{
    span_times all = spans_times(spans);
    double end_s = (double)(all.until_us - all.from_us) / US_PER_S;
    double days = floor(end_s / DAY_S + 0.02);
    timetable *tables = mem_array(spans->count, sizeof *tables);
    bool all_recur = days > 0;
    for (size_t i = 0; i < spans->count; i++) {
        const popularity_span *span = &spans->items[i];
        timetable *t = &tables[i];
        *t = (timetable){mem_array(span->load_count + 1, sizeof *t->sums),
                         span->load_count,
                         (double)(span->from_us - all.from_us) / US_PER_S,
                         (double)(span->until_us - all.from_us) / US_PER_S,
                         span->load_step_s,
                         end_s};
        for (size_t step = 0; step < t->steps; step++)
            t->sums[step + 1] = t->sums[step] + span->load[step];
        set_period(t, days * DAY_S);
        all_recur &= t->in_period > 1e-3 * t->sums[t->steps];
    }
    /* A class that has requests only in the part of a day at the start recurs if the period
     * includes that part.
     */
    for (size_t i = 0; !all_recur && i < spans->count; i++)
        set_period(&tables[i], days > 0 ? ceil(end_s / DAY_S) * DAY_S : end_s);
    return tables;
}

static void timetables_free(timetable *tables, size_t count)
{
    for (size_t i = 0; i < count; i++)
        free(tables[i].sums);
    free(tables);
}

static double total_at(const timetable *tables, size_t count, double seconds)
{
    double total = 0;
    for (size_t i = 0; i < count; i++)
        total += count_at(&tables[i], seconds);
    return total;
}

double generator_requests_in(const popularity_list *spans, double seconds)
{
    timetable *tables = timetables_new(spans);
    double requests = total_at(tables, spans->count, seconds);
    timetables_free(tables, spans->count);
    return requests;
}

double generator_seconds_for(const popularity_list *spans, double requests)
{
    timetable *tables = timetables_new(spans);
    double low = 0, high = 1;
    while (high < 1e30 && total_at(tables, spans->count, high) < requests)
        high *= 2;
    for (int i = 0; i < 60; i++) {
        double middle = (low + high) / 2;
        *(total_at(tables, spans->count, middle) < requests ? &low : &high) = middle;
    }
    timetables_free(tables, spans->count);
    return high;
}

typedef struct {
    schedule *schedule;
    const schedule_entry *entries;
    size_t left;
    double made;
    uint64_t random;
    /* The step of the load that it is in: its time is base_s + slope_s * count, up to `until`. */
    double base_s, slope_s, until;
} stream;

struct generator {
    timetable *tables;
    stream *streams;
    size_t count;
    int64_t from_us;
    /* A tournament among the streams' next requests. Leaf i is at `count + i`. */
    double *next_s;
    uint32_t *winners;
};

static void find_step(stream *s, const timetable *t, double count)
{
    double total = t->sums[t->steps];
    double periods = count < total ? 0 : floor((count - total) / t->in_period) + 1;
    double skipped = periods * t->in_period, within = fmin(count - skipped, total * (1 - 1e-15));
    size_t step = BISECT(i, 1, t->steps, t->sums[i] > within) - 1;
    double start_s = step_start(t, step);
    s->slope_s =
        (step_start(t, step + 1) - start_s) / fmax(t->sums[step + 1] - t->sums[step], 1e-30);
    s->base_s = start_s + periods * t->period_s - s->slope_s * (skipped + t->sums[step]);
    s->until = skipped + t->sums[step + 1];
}

static inline void plan_next(generator *g, size_t index)
{
    stream *s = &g->streams[index];
    double count = s->made++ + random_unit(&s->random);
    if (count >= s->until)
        find_step(s, &g->tables[index], count);
    double next_s = s->base_s + s->slope_s * count;
    next_s = next_s > g->next_s[index] ? next_s : g->next_s[index];
    g->next_s[index] = next_s;
    uint32_t winner = (uint32_t)index;
    for (size_t node = g->count + index; node > 1; node /= 2) {
        uint32_t rival = g->winners[node ^ 1];
        double rival_s = g->next_s[rival];
        winner ^= (winner ^ rival) & -(uint32_t)(rival_s < next_s);
        next_s = rival_s < next_s ? rival_s : next_s;
        g->winners[node / 2] = winner;
    }
}

generator *generator_new(const popularity_list *spans, double requests, uint64_t seed)
{
    generator *g = mem_array(1, sizeof *g);
    size_t count = spans->count;
    *g = (generator){timetables_new(spans),
                     mem_array(count, sizeof *g->streams),
                     count,
                     spans_times(spans).from_us,
                     mem_array(count, sizeof *g->next_s),
                     mem_array(2 * count, sizeof *g->winners)};
    double seconds = generator_seconds_for(spans, requests);
    seed = random_mix(seed);
    for (size_t i = 0; i < count; i++) {
        g->streams[i].schedule =
            schedule_new(&spans->items[i], count_at(&g->tables[i], seconds), random_next(&seed));
        g->streams[i].random = random_next(&seed);
        g->winners[count + i] = (uint32_t)i;
    }
    for (size_t node = count - 1; node; node--)
        g->winners[node] = g->winners[2 * node];
    for (size_t i = 0; i < count; i++)
        plan_next(g, i);
    return g;
}

void generator_free(generator *g)
{
    for (size_t i = 0; i < g->count; i++)
        schedule_free(g->streams[i].schedule);
    timetables_free(g->tables, g->count);
    MEM_FREE(g->streams, g->next_s, g->winners, g);
}

void generator_fill(generator *g, synthetic_request *out, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        size_t index = g->winners[1];
        stream *s = &g->streams[index];
        if (!s->left)
            s->entries = schedule_next(s->schedule, &s->left);
        out[i] = (synthetic_request){g->from_us + (int64_t)(g->next_s[index] * US_PER_S),
                                     *s->entries++, index};
        s->left--;
        plan_next(g, index);
    }
}
