#include "collector/calculus/merge/membership.h"

#include <math.h>
#include <string.h>

#include "collector/calculus/log_histogram.h"
#include "collector/calculus/rows.h"
#include "core/base/mem.h"
#include "core/base/units.h"

enum { IDLE_MOMENTS = 8 };

/* A cache that lacks less than this share of a window is taken to cover all of it. */
#define UNCOVERED_SHARE 0.02

typedef struct {
    char *name;
    double bytes[GRID_T_ROWS]; /* its mean footprint when it was last heard */
    double footprint_bytes;
} class_footprint;

typedef struct member {
    uint32_t number, stack;
    snapshot *head; /* of its last snapshot */
    class_footprint *classes;
    size_t class_count;
    bool present;
} member;

membership membership_copy(const membership *r)
{
    membership copy = *r;
    copy.replaced = mem_copy(r->replaced, r->numbers, sizeof *r->replaced);
    copy.members = mem_copy(r->members, r->count, sizeof *r->members);
    for (member *m = copy.members; m < copy.members + r->count; m++) {
        m->head = snapshot_copy(m->head);
        m->classes = mem_copy(m->classes, m->class_count, sizeof *m->classes);
        for (size_t i = 0; i < m->class_count; i++)
            m->classes[i].name = mem_text(m->classes[i].name);
    }
    return copy;
}

static void member_clear(member *m)
{
    for (size_t i = 0; i < m->class_count; i++)
        free(m->classes[i].name);
    free(m->classes);
    snapshot_free(m->head);
}

void membership_free(membership *r)
{
    for (size_t i = 0; i < r->count; i++)
        member_clear(&r->members[i]);
    free(r->members);
    free(r->replaced);
}

static void member_update(member *m, const snapshot *s)
{
    member_clear(m);
    m->head = snapshot_new(s->server, s->pop);
    m->head->id = s->id;
    m->head->shard = s->shard;
    m->head->shards = s->shards;
    m->head->until_us = s->until_us;
    m->head->revision = caches_is_merge(s);
    m->classes = mem_array(m->class_count = s->class_count, sizeof *m->classes);
    for (size_t i = 0; i < s->class_count; i++) {
        m->classes[i].name = mem_text(s->classes[i].name);
        m->classes[i].footprint_bytes = s->classes[i].footprint_bytes;
        descriptor_mean_footprint(&s->classes[i], m->classes[i].bytes);
    }
    m->present = true;
}

/* `hint` is where to start looking, as most windows list the same caches in the same order. */
static member *find_member(membership *r, const snapshot *s, bool any_stream, size_t hint)
{
    for (size_t i = 0; i < r->count; i++) {
        member *m = &r->members[(hint + i) % r->count];
        bool follows = any_stream ? m->head->until_us <= s->from_us + US_PER_S
                                  : m->head->id.stream == s->id.stream;
        if (!m->present && follows && caches_same_server(m->head, s))
            return m;
    }
    return NULL;
}

static bool is_merge_of(const snapshot *merge, const snapshot *s)
{
    return caches_is_merge(merge) && (!*merge->pop || strcmp(merge->pop, s->pop) == 0);
}

/* Drops the silent members that were replaced, and those that are older than every stack. */
static void prune(membership *r, const snapshot *window, const cache_set *caches)
{
    size_t kept = 0;
    r->silent_count = 0;
    for (size_t i = 0; i < r->count; i++) {
        member *m = &r->members[i];
        bool reached = m->present, *replaced = &r->replaced[m->number - 1];
        for (size_t k = 0; k < caches->count && !m->present; k++) {
            const snapshot *s = caches->at[k];
            *replaced |= is_merge_of(s, m->head) || is_merge_of(m->head, s);
            reached |= (double)(s->until_us - m->head->until_us) / US_PER_S <
                       window->stack_age_s + 2 * (double)s->window_s;
        }
        r->silent_count += reached && !*replaced && !m->present;
        if (reached && !*replaced)
            r->members[kept++] = *m;
        else
            member_clear(m);
    }
    r->count = kept;
}

static bool has_older_stack(const snapshot *s)
{
    return s->stack_age_s > 1.5 * snapshot_seconds(s) + 1;
}

void membership_update(membership *r, const snapshot *window, const cache_set *caches,
                       member_id *entries)
{
    for (size_t i = 0; i < r->count; i++)
        r->members[i].present = false;
    memset(entries, 0, caches->count * sizeof *entries);
    for (int any_stream = 0; any_stream < 2; any_stream++) {
        for (size_t i = 0; i < caches->count; i++) {
            const snapshot *s = caches->at[i];
            member *m = entries[i].member ? NULL : find_member(r, s, any_stream, i);
            if (!m && any_stream && !entries[i].member) {
                r->members = mem_resize(r->members, r->count + 1, sizeof *r->members);
                m = &r->members[r->count++];
                r->replaced = mem_resize(r->replaced, r->numbers + 1, sizeof *r->replaced);
                r->replaced[r->numbers++] = false;
                *m = (member){.number = (uint32_t)r->numbers};
                entries[i].has_unseen_history = has_older_stack(s);
            }
            if (m) {
                if (!m->stack || (any_stream && !has_older_stack(s)))
                    m->stack = ++r->stacks;
                entries[i].stack = m->stack;
                member_update(m, s);
                entries[i].member = m->number;
            }
        }
    }
    prune(r, window, caches);
}

/* The bytes used in the last t, at each of several moments of a silence. */
typedef struct {
    const char *name;
    double bytes[GRID_T_ROWS][IDLE_MOMENTS];
    double footprint_bytes;
} idle_footprint;

static void add_silence(idle_footprint *idle, const double footprint[GRID_T_ROWS], double silent_s,
                        double seconds)
{
    for (unsigned t = 0; t < GRID_T_ROWS; t++)
        for (unsigned k = 0; k < IDLE_MOMENTS; k++)
            idle->bytes[t][k] += rows_interpolate(
                footprint, grid_t_middle(t) - silent_s - seconds * (k + 0.5) / IDLE_MOMENTS);
}

/* Turns such footprints into the spans of a class without requests. */
static void set_idle_spans(const idle_footprint *idle, double seconds, descriptor *d)
{
    unsigned last = GRID_T_ROWS - 1;
    while (last && idle->bytes[last - 1][IDLE_MOMENTS - 1] >= idle->bytes[GRID_T_ROWS - 1][0])
        last--;
    log_histogram h = {LOG_HISTOGRAM_OF_S_CELLS};
    for (unsigned t = 0; t <= last; t++) {
        for (unsigned k = 0; k < IDLE_MOMENTS; k++)
            log_histogram_add_near(&h, idle->bytes[t][k], 0, (volume){seconds / IDLE_MOMENTS, 0});
        log_histogram_take_spans(&h, d, t);
    }
    d->sample.rate = SAMPLE_RATE_ALL;
}

void membership_add_silent(const membership *r, const snapshot *window, descriptor_list *classes)
{
    AUTO_FREE idle_footprint *idles = NULL;
    size_t idle_count = 0;
    for (const member *m = r->members; r->count && m < r->members + r->count; m++) {
        double silent_s = fmax(0, (double)(window->from_us - m->head->until_us) / US_PER_S);
        for (size_t i = 0; i < m->class_count && !m->present; i++) {
            size_t k = 0;
            while (k < idle_count && strcmp(idles[k].name, m->classes[i].name) != 0)
                k++;
            if (k == idle_count)
                MEM_PUSH(idles, idle_count)->name = m->classes[i].name;
            add_silence(&idles[k], m->classes[i].bytes, silent_s, snapshot_seconds(window));
            idles[k].footprint_bytes += m->classes[i].footprint_bytes;
        }
    }
    for (size_t k = 0; k < idle_count; k++) {
        descriptor *d = MEM_PUSH(classes->at, classes->count);
        d->name = mem_text(idles[k].name);
        d->footprint_bytes = idles[k].footprint_bytes;
        set_idle_spans(&idles[k], snapshot_seconds(window), d);
    }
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

bool membership_needs_padding(const snapshot *cache, const snapshot *window)
{
    return empty_seconds(cache, window) + silent_seconds(cache, window) >
           1 + UNCOVERED_SHARE * snapshot_seconds(window);
}

descriptor membership_pad(const descriptor *d, const snapshot *cache, const snapshot *window)
{
    descriptor padded = descriptor_copy(d, 0);
    double footprint[GRID_T_ROWS];
    descriptor_mean_footprint(d, footprint);
    double seconds[] = {empty_seconds(cache, window), silent_seconds(cache, window)};
    for (size_t after = 0; after < COUNT_OF(seconds) && d->span_count; after++) {
        if (seconds[after] <= 0)
            continue;
        idle_footprint idle = {0};
        descriptor spans = {0};
        if (after)
            add_silence(&idle, footprint, 0, seconds[after]);
        set_idle_spans(&idle, seconds[after], &spans);
        descriptor_add(&padded, &spans);
        descriptor_clear(&spans);
    }
    return padded;
}
