#include "collector/calculus/merge/roster.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "collector/calculus/log_histogram.h"
#include "collector/calculus/rows.h"
#include "core/base/mem.h"
#include "core/base/units.h"

enum { IDLE_READINGS = 8 };

/* Of a window: a cache that lacks less than this is taken to cover it all. */
#define SLACK 0.02

typedef struct {
    char *name;
    double bytes[GRID_T_ROWS]; /* its mean footprint when it was last heard */
    double footprint_bytes;
} stock;

typedef struct {
    uint32_t number, stack;
    snapshot *head; /* of its last snapshot */
    stock *stocks;
    size_t stock_count;
    bool present;
} member;

struct roster {
    member *members;
    size_t count;
    bool *replaced; /* by number, less 1 */
    size_t numbers;
    uint32_t stacks;
};

roster *roster_new(void)
{
    return mem_array(1, sizeof(roster));
}

roster *roster_copy(const roster *r)
{
    roster *copy = mem_copy(r, 1, sizeof *r);
    copy->replaced = mem_copy(r->replaced, r->numbers, sizeof *r->replaced);
    copy->members = mem_copy(r->members, r->count, sizeof *r->members);
    for (member *m = copy->members; m < copy->members + r->count; m++) {
        m->head = snapshot_copy(m->head);
        m->stocks = mem_copy(m->stocks, m->stock_count, sizeof *m->stocks);
        for (size_t i = 0; i < m->stock_count; i++)
            m->stocks[i].name = mem_text(m->stocks[i].name);
    }
    return copy;
}

static void forget(member *m)
{
    for (size_t i = 0; i < m->stock_count; i++)
        free(m->stocks[i].name);
    free(m->stocks);
    snapshot_free(m->head);
}

void roster_free(roster *r)
{
    if (!r)
        return;
    for (size_t i = 0; i < r->count; i++)
        forget(&r->members[i]);
    free(r->members);
    free(r->replaced);
    free(r);
}

static void remember(member *m, const snapshot *s)
{
    forget(m);
    m->head = snapshot_new(s->server, s->pop);
    m->head->id = s->id;
    m->head->shard = s->shard;
    m->head->shards = s->shards;
    m->head->until_us = s->until_us;
    m->head->revision = caches_is_merge(s);
    m->stocks = mem_array(m->stock_count = s->class_count, sizeof *m->stocks);
    for (size_t i = 0; i < s->class_count; i++) {
        m->stocks[i].name = mem_text(s->classes[i].name);
        m->stocks[i].footprint_bytes = s->classes[i].footprint_bytes;
        descriptor_mean_footprint(&s->classes[i], m->stocks[i].bytes);
    }
    m->present = true;
}

/* `hint` is where to start looking, as most windows list the same caches in the same order. */
static member *find(roster *r, const snapshot *s, bool any_stream, size_t hint)
{
    for (size_t i = 0; i < r->count; i++) {
        member *m = &r->members[(hint + i) % r->count];
        bool follows = any_stream ? m->head->until_us <= s->from_us + US_PER_S
                                  : m->head->id.stream == s->id.stream;
        if (!m->present && follows && caches_namesakes(m->head, s))
            return m;
    }
    return NULL;
}

static bool stands_for(const snapshot *merge, const snapshot *s)
{
    return caches_is_merge(merge) && (!*merge->pop || strcmp(merge->pop, s->pop) == 0);
}

/* Drops the silent members that were replaced, and those from before every stack's reach. */
static void prune(roster *r, const snapshot *window, const cache_set *caches)
{
    size_t kept = 0;
    for (size_t i = 0; i < r->count; i++) {
        member *m = &r->members[i];
        bool reached = m->present, *replaced = &r->replaced[m->number - 1];
        for (size_t k = 0; k < caches->count && !m->present; k++) {
            const snapshot *s = caches->at[k];
            *replaced |= stands_for(s, m->head) || stands_for(m->head, s);
            reached |= (double)(s->until_us - m->head->until_us) / US_PER_S <
                       window->stack_age_s + 2 * (double)s->window_s;
        }
        if (reached && !*replaced)
            r->members[kept++] = *m;
        else
            forget(m);
    }
    r->count = kept;
}

static bool has_past(const snapshot *s)
{
    return s->stack_age_s > 1.5 * snapshot_seconds(s) + 1;
}

void roster_call(roster *r, const snapshot *window, const cache_set *caches, roster_entry *entries)
{
    for (size_t i = 0; i < r->count; i++)
        r->members[i].present = false;
    memset(entries, 0, caches->count * sizeof *entries);
    for (int any_stream = 0; any_stream < 2; any_stream++) {
        for (size_t i = 0; i < caches->count; i++) {
            const snapshot *s = caches->at[i];
            member *m = entries[i].member ? NULL : find(r, s, any_stream, i);
            if (!m && any_stream && !entries[i].member) {
                r->members = mem_resize(r->members, r->count + 1, sizeof *r->members);
                m = &r->members[r->count++];
                r->replaced = mem_resize(r->replaced, r->numbers + 1, sizeof *r->replaced);
                r->replaced[r->numbers++] = false;
                *m = (member){.number = (uint32_t)r->numbers};
                entries[i].unseen_past = has_past(s);
            }
            if (m) {
                if (!m->stack || (any_stream && !has_past(s)))
                    m->stack = ++r->stacks;
                entries[i].stack = m->stack;
                remember(m, s);
                entries[i].member = m->number;
            }
        }
    }
    prune(r, window, caches);
}

bool roster_replaced(const roster *r, uint32_t number)
{
    return r->replaced[number - 1];
}

size_t roster_silent_count(const roster *r)
{
    size_t count = 0;
    for (size_t i = 0; i < r->count; i++)
        count += !r->members[i].present;
    return count;
}

/* The bytes used in the last t, at each of several moments of a silence. */
typedef struct {
    const char *name;
    double bytes[GRID_T_ROWS][IDLE_READINGS];
    double footprint_bytes;
} idleness;

static void add_idleness(idleness *idle, const double footprint[GRID_T_ROWS], double silent_s,
                         double seconds)
{
    for (unsigned t = 0; t < GRID_T_ROWS; t++)
        for (unsigned k = 0; k < IDLE_READINGS; k++)
            idle->bytes[t][k] += rows_interpolate(
                footprint, grid_t_middle(t) - silent_s - seconds * (k + 0.5) / IDLE_READINGS);
}

/* Gives a class without requests those spans. */
static void spans_of_idleness(const idleness *idle, double seconds, descriptor *d)
{
    unsigned last = GRID_T_ROWS - 1;
    while (last && idle->bytes[last - 1][IDLE_READINGS - 1] >= idle->bytes[GRID_T_ROWS - 1][0])
        last--;
    log_histogram h = log_histogram_of_s_cells();
    for (unsigned t = 0; t <= last; t++) {
        for (unsigned k = 0; k < IDLE_READINGS; k++)
            log_histogram_add_near(&h, idle->bytes[t][k], 0, (volume){seconds / IDLE_READINGS, 0});
        log_histogram_take_spans(&h, d, t);
    }
    log_histogram_free(&h);
    d->sample.rate = SAMPLE_RATE_ALL;
}

void roster_add_silent(const roster *r, const snapshot *window, descriptor **classes, size_t *count)
{
    idleness *idles = NULL;
    size_t idle_count = 0;
    for (const member *m = r->members; r->count && m < r->members + r->count; m++) {
        double silent_s = fmax(0, (double)(window->from_us - m->head->until_us) / US_PER_S);
        for (size_t i = 0; i < m->stock_count && !m->present; i++) {
            size_t k = 0;
            while (k < idle_count && strcmp(idles[k].name, m->stocks[i].name) != 0)
                k++;
            if (k == idle_count)
                MEM_PUSH(idles, idle_count)->name = m->stocks[i].name;
            add_idleness(&idles[k], m->stocks[i].bytes, silent_s, snapshot_seconds(window));
            idles[k].footprint_bytes += m->stocks[i].footprint_bytes;
        }
    }
    for (size_t k = 0; k < idle_count; k++) {
        descriptor *d = MEM_PUSH(*classes, *count);
        d->name = mem_text(idles[k].name);
        d->footprint_bytes = idles[k].footprint_bytes;
        spans_of_idleness(&idles[k], snapshot_seconds(window), d);
    }
    free(idles);
}

/* Only a stack that began with this snapshot is known to have been empty before it. */
static double empty_seconds(const snapshot *cache, const snapshot *window)
{
    bool began = cache->stack_age_s <= snapshot_seconds(cache) + 1;
    return began ? (double)(cache->from_us - window->from_us) / US_PER_S : 0;
}

static double silent_seconds(const snapshot *cache, const snapshot *window)
{
    return (double)(window->until_us - cache->until_us) / US_PER_S;
}

bool roster_needs_padding(const snapshot *cache, const snapshot *window)
{
    return empty_seconds(cache, window) + silent_seconds(cache, window) >
           1 + SLACK * snapshot_seconds(window);
}

descriptor roster_pad(const descriptor *d, const snapshot *cache, const snapshot *window)
{
    descriptor padded = descriptor_copy(d, 0);
    double footprint[GRID_T_ROWS];
    descriptor_mean_footprint(d, footprint);
    double seconds[] = {empty_seconds(cache, window), silent_seconds(cache, window)};
    for (size_t after = 0; after < COUNT_OF(seconds) && d->span_count; after++) {
        if (seconds[after] <= 0)
            continue;
        idleness idle = {0};
        descriptor spans = {0};
        if (after)
            add_idleness(&idle, footprint, 0, seconds[after]);
        spans_of_idleness(&idle, seconds[after], &spans);
        descriptor_add(&padded, &spans);
        descriptor_clear(&spans);
    }
    return padded;
}
