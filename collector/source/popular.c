#include "collector/source/popular.h"

#include <stdlib.h>

#include "collector/calculus/mix/mix.h"
#include "collector/tracegen/fit.h"
#include "collector/tracegen/spans.h"
#include "core/base/mem.h"
#include "core/base/units.h"

#define DAY_US (86400 * US_PER_S)
/* A span's times are whole seconds, so it may seem to overlap the next by this much. */
#define SLACK_US (2 * US_PER_S)

/* One class in one stream of snapshots. */
typedef struct {
    char *name, *server, *pop;
    uint64_t stream;
    uint32_t shard;
    popularity_list recorded;
    fit *fit;
    double requests; /* in its footprint descriptors */
    popularity_span span;
    bool fitted, absorbed; /* by another lane */
} lane;

typedef struct {
    lane *lanes;
    size_t count, last;
    bool merged; /* it is given windows of one cache, whose popularity is of no use */
} gathering;

static void gathering_clear(gathering *g)
{
    for (lane *l = g->lanes; g->lanes && l < g->lanes + g->count; l++) {
        free(l->name);
        free(l->server);
        free(l->pop);
        popularity_list_clear(&l->recorded);
        popularity_span_clear(&l->span);
        fit_free(l->fit);
    }
    free(g->lanes);
    *g = (gathering){0};
}

static lane *lane_of(gathering *g, const snapshot *s, const char *name)
{
    uint64_t stream = g->merged ? 0 : s->id.stream;
    for (size_t i = 0; i < g->count; i++) {
        lane *l = &g->lanes[g->last = (g->last + 1) % g->count];
        if (l->stream == stream && strcmp(l->name, name) == 0 &&
            (g->merged || strcmp(l->server, s->server) == 0))
            return l;
    }
    lane *l = MEM_PUSH(g->lanes, g->count);
    *l = (lane){mem_text(name), mem_text(s->server), mem_text(s->pop), stream, s->shard};
    return l;
}

/* A span that was shipped while still open is replaced by its later copy. */
static void keep_span(lane *l, popularity_span *span)
{
    popularity_span *old = l->recorded.items;
    while (old && old < l->recorded.items + l->recorded.count && old->from_us != span->from_us)
        old++;
    if (!old || old == l->recorded.items + l->recorded.count)
        old = MEM_PUSH(l->recorded.items, l->recorded.count);
    if (popularity_span_requests(span) >= popularity_span_requests(old)) {
        popularity_span replaced = *old;
        *old = *span;
        *span = replaced;
    }
}

static bool gather(void *context, const snapshot *s, error *err)
{
    gathering *g = context;
    for (size_t i = 0; i < s->class_count; i++) {
        if (s->classes[i].total.requests <= 0)
            continue;
        lane *l = lane_of(g, s, s->classes[i].name);
        l->fit = l->fit ? l->fit : fit_new(l->name);
        l->requests += s->classes[i].total.requests;
        fit_add(l->fit, s, &s->classes[i]);
    }
    popularity_list spans = {0};
    bool ok = g->merged ||
              popularity_decode(s->popularity.data, s->popularity.length, &spans, err) ||
              error_at(err, "the snapshot of %s", units_time((double)s->window_start_s).text);
    for (size_t i = 0; ok && i < spans.count; i++)
        keep_span(lane_of(g, s, spans.items[i].name), &spans.items[i]);
    popularity_list_clear(&spans);
    return ok;
}

static bool gather_feed(gathering *g, feed *f, error *err)
{
    f->rewind(f);
    for (snapshot *s; f->next(f, &s, err);) {
        if (!s)
            return true;
        bool ok = gather(g, s, err);
        snapshot_free(s);
        if (!ok)
            break;
    }
    return false;
}

static bool same_place(const lane *a, const lane *b)
{
    return strcmp(a->name, b->name) == 0 && strcmp(a->server, b->server) == 0 &&
           strcmp(a->pop, b->pop) == 0 && a->shard == b->shard;
}

/* A second scan of one log counts once, and a later scan of the same server goes on from it. */
static void absorb(lane *earlier, lane *l, notes *out)
{
    popularity_span *a = &earlier->span, *b = &l->span;
    if (a->from_us == b->from_us && a->until_us == b->until_us &&
        earlier->requests == l->requests) {
        notes_warn(out, "two sources hold the same requests of %s, which count once", l->name);
        if (earlier->fitted && !l->fitted) {
            earlier->absorbed = true;
            return;
        }
    } else if (a->until_us <= b->from_us + SLACK_US && earlier->fitted == l->fitted) {
        popularity_list both = {0};
        *MEM_PUSH(both.items, both.count) = *a;
        *MEM_PUSH(both.items, both.count) = *b;
        *b = (popularity_span){0};
        *a = spans_join(&both);
    } else {
        return;
    }
    l->absorbed = true;
}

static void finish_lanes(gathering *g, bool align, notes *out)
{
    if (!g->lanes)
        return;
    int64_t earliest_us = INT64_MAX;
    for (size_t i = 0; i < g->count; i++) {
        lane *l = &g->lanes[i];
        l->fitted = !l->recorded.count;
        l->span = l->fitted ? fit_span(l->fit) : spans_join(&l->recorded);
        earliest_us = l->span.from_us < earliest_us ? l->span.from_us : earliest_us;
    }
    for (size_t i = 0; i < g->count; i++) {
        popularity_span *span = &g->lanes[i].span;
        int64_t days = align ? (span->from_us - earliest_us + DAY_US / 2) / DAY_US : 0;
        span->from_us -= days * DAY_US;
        span->until_us -= days * DAY_US;
        for (size_t k = 0; k < i && !g->lanes[i].absorbed; k++)
            if (!g->lanes[k].absorbed && same_place(&g->lanes[k], &g->lanes[i]))
                absorb(&g->lanes[k], &g->lanes[i], out);
    }
}

static bool names(const expression_node *node, const lane *l)
{
    return node->kind == NODE_CLASS && strcmp(node->name, l->name) == 0 &&
           (!node->place || strcmp(node->place, l->server) == 0 ||
            strcmp(node->place, l->pop) == 0);
}

static bool is_named(const expression *e, const lane *l)
{
    for (size_t i = 0; i < e->count; i++)
        if (names(&e->nodes[i], l))
            return true;
    return false;
}

/* Whether the expression only adds, scales and takes shares, but for `* - class`. */
static bool is_linear(const expression *e)
{
    for (size_t i = 0; i < e->count; i++) {
        size_t left = e->nodes[i].kind == NODE_SUBTRACT ? e->nodes[i - 1].first - 1 : SIZE_MAX;
        if (left != SIZE_MAX &&
            (e->nodes[i - 1].kind != NODE_CLASS ||
             (e->nodes[left].kind != NODE_OTHERS && e->nodes[left].kind != NODE_SUBTRACT)))
            return false;
    }
    return true;
}

/* Adds the lane as the leaf `leaf` has it, under each operator above that. */
static void add_term(const expression *e, size_t leaf, const lane *l, popular_traffic *traffic)
{
    double factor = 1, share = 1;
    for (size_t i = leaf + 1; i < e->count; i++) {
        const expression_node *above = &e->nodes[i];
        if (above->first > leaf)
            continue;
        factor *= above->kind == NODE_SCALE                       ? above->number
                  : above->kind == NODE_SUBTRACT && leaf + 1 == i ? 0
                                                                  : 1;
        share *= above->kind == NODE_SHARE ? above->number : 1;
    }
    if (factor * share == 0)
        return;
    popularity_span *span = MEM_PUSH(traffic->spans.items, traffic->spans.count);
    *span = span_copy(&l->span);
    span_scale(span, factor);
    if (share < 1)
        span_share(span, share);
    if (e->nodes[leaf].place) {
        free(span->name);
        span->name = mem_printf("%s@%s", l->name, e->nodes[leaf].place);
    }
    if (l->fitted)
        text_list_intern(&traffic->fitted, span->name);
}

static void apply(const expression *e, const gathering *g, popular_traffic *traffic)
{
    for (size_t i = 0; i < e->count; i++)
        for (const lane *l = g->lanes; g->lanes && l < g->lanes + g->count; l++)
            if (!l->absorbed &&
                (e->nodes[i].kind == NODE_OTHERS ? !is_named(e, l) : names(&e->nodes[i], l)))
                add_term(e, i, l, traffic);
}

static bool parse(const char *text, const gathering *g, expression *e, error *err)
{
    text_list known = {0};
    for (size_t i = 0; i < g->count; i++) {
        text_list_intern(&known, g->lanes[i].name);
        text_list_intern(&known, g->lanes[i].server);
        text_list_intern(&known, g->lanes[i].pop);
    }
    bool ok = expression_parse(text ? text : "*", &known, e, err);
    text_list_free(&known);
    return ok;
}

/* A class that two sources have, other than as shards; or NULL. */
static const char *shared_class(const gathering *g)
{
    for (size_t i = 0; i < g->count; i++)
        for (const lane *a = &g->lanes[i], *b = g->lanes; b < a; b++)
            if (!a->absorbed && !b->absorbed && strcmp(a->name, b->name) == 0 &&
                a->shard == b->shard)
                return a->name;
    return NULL;
}

/* Otherwise the footprint calculus takes over, and it also words the error of an unknown name. */
static bool can_mix_alone(const gathering *g, const expression *e, const mix_settings *settings)
{
    /* With no popularity to lose, it is better to let it find what namesakes share. */
    bool able = !shared_class(g);
    for (size_t i = 0; i < g->count; i++)
        able |= g->lanes[i].recorded.count > 0;
    for (size_t i = 0; i < e->count; i++) {
        bool known = e->nodes[i].kind != NODE_CLASS;
        for (size_t k = 0; k < g->count; k++)
            known |= names(&e->nodes[i], &g->lanes[k]);
        able &= known;
    }
    return able && is_linear(e) && !settings->pooled && !settings->behind_bytes &&
           (!settings->users || settings->users == 1);
}

static void warn_of_doubts(const gathering *g, const popularity_list *spans, notes *out)
{
    const char *shared = shared_class(g);
    if (shared)
        notes_warn(out,
                   "several sources have %s, and are taken to share no objects. If they do, scan "
                   "their logs together, pick one with --server, or use --pooled",
                   shared);
    for (size_t i = 0; !g->merged && i < spans->count; i++) {
        span_times all = spans_times(spans);
        if (spans->items[i].until_us < all.until_us - (all.until_us - all.from_us) / 2) {
            notes_warn(out,
                       "%s ends long before other classes do. To lay sources from different "
                       "dates over each other, add --align",
                       spans->items[i].name);
            return;
        }
    }
}

bool popular_read(feed *f, const mix_settings *settings, popular_traffic *traffic, provenance *out,
                  error *err)
{
    gathering g = {0};
    expression e = {0};
    bool ok = gather_feed(&g, f, err) && parse(settings->mix, &g, &e, err);
    if (ok && !can_mix_alone(&g, &e, settings)) {
        gathering_clear(&g);
        expression_free(&e);
        g.merged = true;
        ok = source_each_window(f, settings, gather, &g, out, err) && parse(NULL, &g, &e, err);
    }
    if (ok) {
        finish_lanes(&g, settings->align && !g.merged, out ? &out->notes : NULL);
        apply(&e, &g, traffic);
        warn_of_doubts(&g, &traffic->spans, out ? &out->notes : NULL);
    }
    expression_free(&e);
    gathering_clear(&g);
    if (ok && !traffic->spans.count && settings->mix)
        return error_set(err, "the mix leaves no traffic. Keep at least one class in it");
    return ok && (traffic->spans.count ||
                  error_set(err, "no request in the source uses the cache. `cacheprint curve` "
                                 "shows why its lines were skipped"));
}

void popular_clear(popular_traffic *traffic)
{
    popularity_list_clear(&traffic->spans);
    text_list_free(&traffic->fitted);
}
