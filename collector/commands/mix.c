#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "collector/calculus/mix/mix.h"
#include "collector/commands/command.h"
#include "collector/report/traffic.h"
#include "collector/source/align.h"
#include "collector/source/deployed.h"
#include "collector/source/save.h"
#include "core/base/mem.h"
#include "core/base/units.h"

enum { MOST_SIZES = 100, LONGEST_NAME = 200 };

typedef struct {
    number_list sizes;
    save_settings save;
} mix_command_settings;

#define AT(field) offsetof(mix_command_settings, field)

static const option_spec options[] = {
    {"sizes", OPTION_SIZES, AT(sizes), "SIZE,...", NULL,
     "The cache sizes to compare at, at most 100. By default today's, or a round tenth of the "
     "footprint.",
     1, 0x1p60},
    {"output", OPTION_TEXT, AT(save.path), "OUT.fd", NULL, "Save the mix as a snapshot file.",
     .letter = 'o', .local = true},
    {"as-class", OPTION_TEXT, AT(save.class_name), "NAME", NULL,
     "Save all of it as one class of this name.", .local = true},
    {"simplified", OPTION_FLAG, AT(save.simplified), NULL, NULL,
     "Save simplified descriptors, which have no all-sequence part.", .local = true},
    {NULL},
};

static const report_column columns[] = {
    {"size", "size", REPORT_BYTES},
    {"class", "class", REPORT_TEXT},
    {"request_hit_rate", "request hits", REPORT_RATE},
    {"byte_hit_rate", "byte hits", REPORT_RATE},
    {"eviction_age_s", NULL, REPORT_SECONDS},
    {"occupancy_bytes", "holds", REPORT_BYTES},
    {"before_request_hit_rate", "before: requests", REPORT_RATE},
    {"before_byte_hit_rate", "bytes", REPORT_RATE},
    {"before_occupancy_bytes", "held", REPORT_BYTES},
    {"alone_request_hit_rate", "alone: requests", REPORT_RATE},
    {"alone_byte_hit_rate", "bytes", REPORT_RATE},
    {NULL},
};

typedef struct {
    const command_call *call;
    traffic after;
    feed *feed;
    snapshot *alone; /* each class's own reuses, over all the windows */
    saver *saver;    /* or NULL */
    number_list sizes;
    double usual_bytes; /* the one size, if none is given */
    deployed *before;
    curve *sources; /* all their snapshots added, which is their curve if they are one cache */
    bool several;
    mix *expression; /* or NULL */
} comparison;

static bool is_class_name(const char *name)
{
    char clean[LONGEST_NAME + 1];
    text_clean(clean, sizeof clean, name, strlen(name));
    return *name && strcmp(name, "*") != 0 && strcmp(name, clean) == 0;
}

static bool check_question(const command_call *call, error *err)
{
    const mix_command_settings *s = call->settings;
    if (s->sizes.count > MOST_SIZES)
        return error_usage(err, "--sizes: %zu sizes are too many. Give at most %d", s->sizes.count,
                           MOST_SIZES);
    if (!s->save.path && (s->save.class_name || s->save.simplified))
        return error_usage(err, "--as-class and --simplified are for a saved mix. Add -o OUT.fd");
    if (s->save.path && strcmp(s->save.path, "-") == 0)
        return error_usage(err, "-o -: standard output gets the answer. Name a file");
    if (s->save.class_name && !is_class_name(s->save.class_name))
        return error_usage(err, "--as-class: give a name of 1 to %d bytes of plain text, and not *",
                           LONGEST_NAME);
    for (size_t i = 0; s->save.path && i < call->subject.operands.count; i++)
        if (sink_would_replace(s->save.path, call->subject.operands.items[i]))
            return error_usage(err, "-o %s: that is one of the sources. Name another file",
                               s->save.path);
    return true;
}

static bool add_window(void *context, const snapshot *window, error *err)
{
    comparison *c = context;
    for (size_t i = 0; i < window->class_count; i++) {
        const descriptor *d = &window->classes[i];
        descriptor own = {.total = d->total, .reuses = d->reuses, .reuse_count = d->reuse_count};
        descriptor_add(snapshot_class(c->alone, d->name), &own);
    }
    if (c->saver)
        save_window(c->saver, window);
    return traffic_add(&c->after, window, err);
}

static const snapshot *sum_of(const comparison *c)
{
    return curve_sum(c->after.curve);
}

static bool read_after(comparison *c, report *out, error *err)
{
    const save_settings *save = &((const mix_command_settings *)c->call->settings)->save;
    saver file;
    if (save->path && !save_open(&file, save, err))
        return false;
    c->saver = save->path ? &file : NULL;
    c->feed = subject_open(&c->call->subject, (subject_needs){.by_server = true},
                           report_provenance(out), err);
    bool ok = c->feed && source_each_window(c->feed, &c->call->subject.mix, add_window, c,
                                            report_provenance(out), err);
    if (ok && (!c->after.curve || sum_of(c)->total.requests <= 0))
        ok = error_set(err, "the mix has no request that a cache would serve. `cacheprint curve` "
                            "on the sources says what they hold");
    c->saver = NULL;
    return save->path ? save_close(&file, ok, err) : ok;
}

static double usual_size(const comparison *c)
{
    double given = c->call->subject.scan.profile.cache_bytes;
    if (given > 0 || sum_of(c)->cache_bytes > 0)
        return given > 0 ? given : sum_of(c)->cache_bytes;
    double tenth = fmax(1, snapshot_footprint_bytes(sum_of(c)) / 10);
    double unit = pow(10, floor(log10(tenth)));
    return unit * round(tenth / unit);
}

static bool add_source(void *context, const snapshot *s, error *err)
{
    (void)err;
    comparison *c = context;
    const snapshot *so_far = curve_sum(c->sources);
    c->several |= so_far && s->from_us + US_PER_S < so_far->until_us;
    curve_add(c->sources, s);
    return true;
}

static bool read_before(comparison *c, error *err)
{
    c->sizes = ((const mix_command_settings *)c->call->settings)->sizes;
    c->usual_bytes = usual_size(c);
    if (!c->sizes.count)
        c->sizes = (number_list){&c->usual_bytes, 1};
    double common_share;
    feed *f = c->call->subject.mix.align ? align_feed(c->feed, &common_share, err) : c->feed;
    bool by_scan = c->call->subject.mix.pooled || c->call->subject.mix.behind_bytes > 0;
    c->before = f ? deployed_read(f, &c->sizes, 0, by_scan, add_source, c, err) : NULL;
    if (f && f != c->feed)
        f->close(f);
    if (!c->before || !c->call->subject.mix.mix)
        return c->before;
    text_list known = {0};
    const snapshot *sources = curve_sum(c->sources);
    for (size_t i = 0; i < sources->class_count; i++)
        text_list_add(&known, sources->classes[i].name);
    error ignored; /* a name with a dash that only a server has: all the sources then count */
    c->expression = mix_new(c->call->subject.mix.mix, &known, &ignored);
    text_list_free(&known);
    return true;
}

/* One class, or with a NULL name all of them, at one size. Whatever is not there has no traffic. */
typedef struct {
    curve_point after, before, alone;
} standing;

static curve_point point_of(const curve *c, const char *name, double bytes)
{
    const snapshot *sum = curve_sum(c);
    if (!name)
        return curve_at(c, CURVE_ALL, bytes);
    const descriptor *d = snapshot_find_class(sum, name);
    return d ? curve_at(c, (size_t)(d - sum->classes), bytes) : (curve_point){0};
}

static curve_point point_before(const comparison *c, const char *name, size_t size_index)
{
    if (!c->several && deployed_server_count(c->before) == 1)
        return point_of(c->sources, name, c->sizes.items[size_index]);
    curve_point p = deployed_point(c->before, name, size_index);
    /* A source that is there to be subtracted is in another one too. */
    const text_list *twice = c->expression && !name ? mix_subtracted(c->expression) : NULL;
    for (size_t i = 0; twice && i < twice->count; i++) {
        curve_point part = deployed_point(c->before, twice->items[i], size_index);
        volume_add(&p.total, part.total, -1);
        volume_add(&p.hits, part.hits, -1);
        p.occupancy_bytes -= part.occupancy_bytes;
    }
    return p;
}

static standing standing_of(const comparison *c, const char *name, size_t size_index)
{
    double bytes = c->sizes.items[size_index];
    const descriptor *own = name ? snapshot_find_class(c->alone, name) : NULL;
    standing s = {.after = point_of(c->after.curve, name, bytes)};
    s.before = point_before(c, name, size_index);
    if (own)
        s.alone = (curve_point){own->total, descriptor_hits_alone(own, bytes)};
    return s;
}

static volume rates_of(curve_point p)
{
    return (volume){traffic_share(p.hits.requests, p.total.requests),
                    traffic_share(p.hits.bytes, p.total.bytes)};
}

static double held_by(curve_point p)
{
    return p.total.requests > 0 ? p.occupancy_bytes : NAN;
}

static void add_row(const comparison *c, const char *name, size_t size_index, report_table *table)
{
    standing s = standing_of(c, name, size_index);
    volume after = rates_of(s.after), before = rates_of(s.before), alone = rates_of(s.alone);
    REPORT_ROW(table, {c->sizes.items[size_index]}, {.text = name ? name : "*"}, {after.requests},
               {after.bytes}, {s.after.total.requests > 0 ? s.after.eviction_age_s : NAN},
               {held_by(s.after)}, {before.requests}, {before.bytes}, {held_by(s.before)},
               {alone.requests}, {alone.bytes});
}

static void add_rows(const comparison *c, report *out)
{
    const snapshot *sum = sum_of(c), *sources = curve_sum(c->sources);
    report_table *table = report_add_table(out, "rows", "", columns);
    for (size_t i = 0; i < c->sizes.count; i++) {
        add_row(c, NULL, i, table);
        for (size_t k = 0; k < sum->class_count; k++)
            add_row(c, sum->classes[k].name, i, table);
        for (size_t k = 0; k < sources->class_count; k++)
            if (!snapshot_find_class(sum, sources->classes[k].name))
                add_row(c, sources->classes[k].name, i, table);
    }
}

/* In percent, by bytes unless there are none. */
static double percent(curve_point p)
{
    volume rates = curve_rates(p.hits, p.total);
    return 100 * (p.total.bytes > 0 ? rates.bytes : rates.requests);
}

static void advise_on_parent(const comparison *c, const char *weight, report *out)
{
    curve_point parent = standing_of(c, NULL, 0).after, both = parent;
    const snapshot *sum = sum_of(c);
    for (size_t i = 0; i < sum->skipped_count; i++) {
        bool in_child = strcmp(sum->skipped[i].reason, "hit_in_child") == 0;
        volume_add(&both.total, sum->skipped[i].weight, in_child);
        volume_add(&both.hits, sum->skipped[i].weight, in_child);
    }
    curve_point children = both;
    volume_add(&children.hits, parent.hits, -1);
    report_advise(out,
                  "A parent of %s hits %.1f%% of the %s that reach it, which lifts the two levels "
                  "together from %.1f%% to %.1f%%.",
                  units_bytes(c->sizes.items[0]).text, percent(parent), weight, percent(children),
                  percent(both));
}

static void advise_on_classes(const comparison *c, const char *weight, report *out)
{
    const snapshot *sum = sum_of(c);
    const char *name = NULL;
    standing worst = {0};
    for (size_t i = 0; i < sum->class_count; i++) {
        standing s = standing_of(c, sum->classes[i].name, 0);
        if (!name ||
            percent(s.alone) - percent(s.after) > percent(worst.alone) - percent(worst.after)) {
            name = sum->classes[i].name;
            worst = s;
        }
    }
    report_advise(out,
                  "In %s the mix hits %.1f%% of %s, and sharing costs %s the most: it holds %s and "
                  "hits %.1f%%, against %.1f%% alone.",
                  units_bytes(c->sizes.items[0]).text, percent(standing_of(c, NULL, 0).after),
                  weight, name, units_bytes(worst.after.occupancy_bytes).text, percent(worst.after),
                  percent(worst.alone));
}

static void advise(const comparison *c, report *out)
{
    const char *weight = sum_of(c)->total.bytes > 0 ? "bytes" : "requests";
    const mix_settings *asked = &c->call->subject.mix;
    standing all = standing_of(c, NULL, 0);
    units_text size = units_bytes(c->sizes.items[0]);
    size_t servers = deployed_server_count(c->before);
    if (asked->behind_bytes > 0)
        advise_on_parent(c, weight, out);
    else if (servers > 1 && !asked->mix && !asked->users)
        report_advise(out,
                      "Splitting the URLs between the %zu servers, as one cache of %s, would hit "
                      "%.1f%% of %s, against %.1f%% as they are deployed.",
                      servers, size.text, percent(all.after), weight, percent(all.before));
    else if (sum_of(c)->class_count > 1 && !asked->users)
        advise_on_classes(c, weight, out);
    else
        report_advise(out, "In %s this traffic would hit %.1f%% of %s, against %.1f%% before.",
                      size.text, percent(all.after), weight, percent(all.before));
}

static bool answer(const command_call *call, report *out, error *err)
{
    comparison c = {call, .alone = snapshot_new("", ""), .sources = curve_new()};
    bool ok = check_question(call, err) && read_after(&c, out, err) && read_before(&c, err);
    if (ok) {
        size_t servers = deployed_server_count(c.before);
        traffic_report_totals(&c.after, out);
        report_set(out, "servers", report_number((double)servers));
        if (servers > 1)
            report_note(out, "Before: %zu separate caches that divide each size.", servers);
        else
            report_note(out, "Before: each source as it is, in a cache of that size.");
        add_rows(&c, out);
        advise(&c, out);
    }
    mix_free(c.expression);
    curve_free(c.sources);
    deployed_free(c.before);
    snapshot_free(c.alone);
    traffic_clear(&c.after);
    feed_close(c.feed);
    return ok;
}

const command mix_command = {
    .name = "mix",
    .operands = "SOURCE... [--mix EXPR] [-o OUT.fd]",
    .summary = "Compare each class before and after a mix, and save the mix as snapshots.",
    .traits = COMMAND_SOURCES | COMMAND_REPORT | COMMAND_ROUTE,
    .options = options,
    .settings_bytes = sizeof(mix_command_settings),
    .answer = answer,
};
