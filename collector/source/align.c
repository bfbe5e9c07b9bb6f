#include "collector/source/align.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "collector/source/files.h"
#include "collector/source/sink.h"
#include "core/base/mem.h"
#include "core/base/units.h"

#define DAY_US (86400 * US_PER_S)

typedef struct {
    char *name;
    int64_t from_us, until_us;
} origin;

typedef struct {
    origin *origins;
    size_t count;
    int64_t earliest_us;
} calendar;

static origin *origin_of(calendar *c, const snapshot *s)
{
    char *name = mem_printf("%llx\n%s\n%s", s->from_scan ? (unsigned long long)s->id.stream : 0,
                            s->pop, s->server);
    size_t i = 0;
    while (i < c->count && strcmp(c->origins[i].name, name) != 0)
        i++;
    if (i == c->count)
        *MEM_PUSH(c->origins, c->count) = (origin){mem_text(name), s->from_us, s->until_us};
    free(name);
    return &c->origins[i];
}

static int64_t shift_us(const calendar *c, const origin *o)
{
    int64_t days = (o->from_us - c->earliest_us + DAY_US / 2) / DAY_US;
    return DAY_US * (days < o->from_us / DAY_US ? days : o->from_us / DAY_US);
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

/* Finds each source's span, or with a file, writes its snapshots there at their new times. */
static bool read_all(feed *f, calendar *c, FILE *moved, error *err)
{
    f->rewind(f);
    for (snapshot *s; f->next(f, &s, err); snapshot_free(s)) {
        if (!s)
            return true;
        origin *o = origin_of(c, s);
        if (moved) {
            move_back(s, shift_us(c, o));
            sink_write(moved, s);
            continue;
        }
        o->from_us = s->from_us < o->from_us ? s->from_us : o->from_us;
        o->until_us = s->until_us > o->until_us ? s->until_us : o->until_us;
        c->earliest_us = s->from_us < c->earliest_us ? s->from_us : c->earliest_us;
    }
    return false;
}

static double share_in_common(const calendar *c)
{
    double from[] = {INFINITY, 0}, until[] = {INFINITY, 0};
    for (size_t i = 0; i < c->count; i++) {
        const origin *o = &c->origins[i];
        from[0] = fmin(from[0], (double)(o->from_us - shift_us(c, o)));
        from[1] = fmax(from[1], (double)(o->from_us - shift_us(c, o)));
        until[0] = fmin(until[0], (double)(o->until_us - shift_us(c, o)));
        until[1] = fmax(until[1], (double)(o->until_us - shift_us(c, o)));
    }
    return until[1] > from[0] ? fmax(0, until[0] - from[1]) / (until[1] - from[0]) : 1;
}

feed *align_feed(feed *f, double *common_share, error *err)
{
    FILE *moved = file_temporary(NULL, err);
    if (!moved)
        return NULL;
    calendar c = {.earliest_us = INT64_MAX};
    feed *aligned = NULL;
    if (!read_all(f, &c, NULL, err) || !read_all(f, &c, moved, err)) {
        fclose(moved);
    } else {
        static const selection everything = {0};
        file_feed *files = file_feed_new(&everything);
        if (file_feed_add_stream(files, moved, "--align", err))
            aligned = file_feed_finish(files, err);
        else
            file_feed_free(files);
    }
    *common_share = share_in_common(&c);
    for (size_t i = 0; i < c.count; i++)
        free(c.origins[i].name);
    free(c.origins);
    return aligned;
}
