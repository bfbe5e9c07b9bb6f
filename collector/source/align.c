#include "collector/source/align.h"

#include <math.h>

#include "collector/source/files.h"
#include "collector/source/sink.h"
#include "core/base/mem.h"
#include "core/base/units.h"

#define DAY_US (86400 * US_PER_S)

typedef struct {
    text_list names;
    span_times *times; /* beside `names` */
    span_times all;
    FILE *moved;
} source_list;

static span_times *times_of(source_list *sources, const snapshot *s)
{
    AUTO_FREE char *name = mem_printf(
        "%llx\n%s\n%s", s->from_scan ? (unsigned long long)s->id.stream : 0, s->pop, s->server);
    size_t known = sources->names.count, i = text_list_intern(&sources->names, name);
    if (i == known)
        *MEM_PUSH(sources->times, known) = SPAN_NO_TIMES;
    return &sources->times[i];
}

int64_t align_shift_us(int64_t from_us, int64_t earliest_us)
{
    int64_t days = (from_us - earliest_us + DAY_US / 2) / DAY_US;
    return DAY_US * (days < from_us / DAY_US ? days : from_us / DAY_US);
}

static void move_back(snapshot *s, int64_t by_us)
{
    s->from_us -= by_us;
    s->until_us -= by_us;
    /* A window that does not divide a day lands between two, and joins the one where it starts. */
    int64_t start_s = s->window_start_s - by_us / US_PER_S;
    s->window_start_s =
        start_s % s->window_s ? s->from_us / US_PER_S / s->window_s * s->window_s : start_s;
    for (size_t i = 0; i < s->class_count; i++) {
        key_sample *sample = &s->classes[i].sample;
        for (size_t k = 0; k < sample->count; k++) {
            sample->entries[k].first_ms -= by_us / 1000;
            sample->entries[k].last_ms -= by_us / 1000;
        }
    }
}

static bool find_times(void *context, const snapshot *s, error *err)
{
    (void)err;
    source_list *sources = context;
    span_times *own = times_of(sources, s);
    *own = span_times_union(*own, span_times_of(s));
    sources->all = span_times_union(sources->all, *own);
    return true;
}

static bool write_moved(void *context, const snapshot *s, error *err)
{
    (void)err;
    source_list *sources = context;
    AUTO(snapshot) *moved = snapshot_copy(s);
    move_back(moved, align_shift_us(times_of(sources, s)->from_us, sources->all.from_us));
    sink_write(sources->moved, moved);
    return true;
}

static double share_in_common(const source_list *sources)
{
    span_times any = SPAN_NO_TIMES;
    double from_us = 0, until_us = INFINITY;
    for (size_t i = 0; i < sources->names.count; i++) {
        span_times own = sources->times[i];
        int64_t by_us = align_shift_us(own.from_us, sources->all.from_us);
        any = span_times_union(any, (span_times){own.from_us - by_us, own.until_us - by_us});
        from_us = fmax(from_us, (double)(own.from_us - by_us));
        until_us = fmin(until_us, (double)(own.until_us - by_us));
    }
    return any.until_us > any.from_us
               ? fmax(0, until_us - from_us) / (double)(any.until_us - any.from_us)
               : 1;
}

feed *align_feed(feed *f, double *common_share, error *err)
{
    file_feed *files = file_feed_new((selection){0});
    source_list sources = {.all = SPAN_NO_TIMES,
                           .moved = file_feed_open_temporary(files, "--align", err)};
    bool ok = sources.moved && feed_each(f, find_times, &sources, err) &&
              feed_each(f, write_moved, &sources, err) && file_feed_add_temporary(files, err);
    *common_share = share_in_common(&sources);
    text_list_free(&sources.names);
    free(sources.times);
    return file_feed_finish(files, ok, err);
}
