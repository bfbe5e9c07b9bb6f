#include "collector/query/mix.h"

#include <math.h>
#include <stdlib.h>

#include "collector/calculus/mix/mix.h"
#include "collector/source/align.h"
#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/descriptor/correction.h"

typedef struct {
    const mix_question *question;
    mix_answer *answer;
    snapshot *alone; /* each class's own reuses, over all the windows */
    deployed servers;
    deployed_curve before;
    double child_bytes; /* of each server, if the mix is their parent; else 0 */
    bool concurrent;    /* some of the sources' snapshots cover the same time */
    mix *expression;    /* or NULL */
} comparison;

static bool add_window(void *context, const snapshot *window, error *err)
{
    comparison *c = context;
    for (size_t i = 0; i < window->class_count; i++) {
        const descriptor *d = &window->classes[i];
        descriptor own = {.total = d->total, .reuses = d->reuses, .reuse_count = d->reuse_count};
        descriptor_add(snapshot_class(c->alone, d->name), &own);
    }
    return traffic_add(&c->answer->after, window, err) &&
           (!c->question->on_window || c->question->on_window(c->question->context, window, err));
}

static double default_size(const subject *s, const snapshot *sum)
{
    double given = s->scan.profile.cache_bytes;
    if (given > 0 || sum->cache_bytes > 0)
        return given > 0 ? given : sum->cache_bytes;
    double tenth = fmax(1, snapshot_footprint_bytes(sum) / 10);
    double unit = pow(10, floor(log10(tenth)));
    return unit * round(tenth / unit);
}

static bool add_source(void *context, const snapshot *s, deployed_server server, error *err)
{
    (void)server;
    (void)err;
    comparison *c = context;
    const snapshot *so_far = curve_sum(c->answer->sources);
    c->concurrent |= so_far && s->from_us + US_PER_S < so_far->until_us;
    curve_add(c->answer->sources, s);
    return true;
}

static bool read_before(comparison *c, feed *f, const mix_settings *asked, number_list sizes,
                        error *err)
{
    double common_share;
    feed *aligned = asked->align ? align_feed(f, &common_share, err) : NULL;
    feed *sources = asked->align ? aligned : f;
    c->child_bytes = source_child_bytes(asked);
    c->servers =
        (deployed){.each_bytes = c->child_bytes, .for_mix = !asked->pooled && c->child_bytes <= 0};
    bool ok = sources && deployed_survey(sources, &c->servers, err);
    number_list children = {&c->servers.total_bytes, 1};
    deployed_question q = {NULL, c->child_bytes > 0 ? children : sizes, add_source, c};
    ok = ok && deployed_read(sources, &c->servers, &q, &c->before, NULL, err);
    feed_close(aligned);
    /* This fails on a server's name that has a dash, and all the sources then count. */
    if (ok && asked->mix)
        c->expression = mix_new(asked->mix, &c->servers.classes, &(error){0});
    return ok;
}

static curve_point point_of(const curve *c, const char *name, double bytes)
{
    const snapshot *sum = curve_sum(c);
    if (!name)
        return curve_at(c, CURVE_ALL, bytes);
    const descriptor *d = snapshot_find_class(sum, name);
    return d ? curve_at(c, (size_t)(d - sum->classes), bytes) : (curve_point){0};
}

static curve_point point_before(const comparison *c, const char *name, double bytes,
                                size_t size_index)
{
    /* Before there is a parent there are only its children, whatever size it would have. */
    if (c->child_bytes > 0) {
        bytes = c->child_bytes;
        size_index = 0;
    }
    if (!c->concurrent && c->servers.count == 1)
        return point_of(c->answer->sources, name, bytes);
    curve_point p = deployed_point(&c->before, name, size_index);
    /* A subtracted class is also a part of another source, so it has been counted twice. */
    const text_list *twice = c->expression && !name ? mix_subtracted(c->expression) : NULL;
    for (size_t i = 0; twice && i < twice->count; i++) {
        curve_point part = deployed_point(&c->before, twice->items[i], size_index);
        volume_add(&p.total, part.total, -1);
        volume_add(&p.hits, part.hits, -1);
        p.occupancy_bytes -= part.occupancy_bytes;
    }
    return p;
}

static void add_row(const comparison *c, const char *name, double bytes, size_t size_index)
{
    mix_answer *a = c->answer;
    const descriptor *own = name ? snapshot_find_class(c->alone, name) : NULL;
    mix_row *row = MEM_PUSH(a->rows, a->row_count);
    *row = (mix_row){bytes, name, point_of(a->after.curve, name, bytes),
                     point_before(c, name, bytes, size_index)};
    if (!own)
        return;
    const descriptor *mixed = snapshot_find_class(curve_sum(a->after.curve), name);
    volume ideal = descriptor_hits_alone(own, bytes);
    correction_point change = correction_for_hits(mixed, ideal);
    row->alone = (curve_point){own->total, correction_hits(mixed, &change, ideal)};
}

static bool compare(comparison *c, const subject *s, feed *f, error *err)
{
    const snapshot *sum = c->answer->after.curve ? curve_sum(c->answer->after.curve) : NULL;
    if (!sum || sum->total.requests <= 0)
        return error_set(err, "the mix has no request that a cache would serve. `cacheprint curve` "
                              "on the sources says what they hold");
    double default_bytes = default_size(s, sum);
    number_list sizes =
        c->question->sizes.count ? c->question->sizes : (number_list){&default_bytes, 1};
    if (!read_before(c, f, &s->mix, sizes, err))
        return false;
    const snapshot *sources = curve_sum(c->answer->sources);
    for (size_t i = 0; i < sizes.count; i++) {
        add_row(c, NULL, sizes.items[i], i);
        for (size_t k = 0; k < sum->class_count; k++)
            add_row(c, sum->classes[k].name, sizes.items[i], i);
        for (size_t k = 0; k < sources->class_count; k++)
            if (!snapshot_find_class(sum, sources->classes[k].name))
                add_row(c, sources->classes[k].name, sizes.items[i], i);
    }
    return true;
}

bool mix_query(const subject *s, const mix_question *q, mix_answer *a, provenance *p, error *err)
{
    comparison c = {q, a, snapshot_new("", "")};
    a->sources = curve_new();
    feed *f = subject_open(s, (subject_needs){.by_server = true}, p, err);
    bool ok = f && source_each_window(f, &s->mix, add_window, &c, p, err) && compare(&c, s, f, err);
    a->servers = c.servers.count;
    mix_free(c.expression);
    deployed_clear(&c.servers);
    deployed_curve_clear(&c.before);
    snapshot_free(c.alone);
    feed_close(f);
    return ok;
}

void mix_answer_clear(mix_answer *a)
{
    traffic_clear(&a->after);
    curve_free(a->sources);
    free(a->rows);
}
