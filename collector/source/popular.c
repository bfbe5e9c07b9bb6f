#include "collector/source/popular.h"

#include "collector/calculus/mix/mix.h"
#include "collector/source/align.h"
#include "collector/tracegen/fit.h"
#include "collector/tracegen/spans.h"
#include "core/base/mem.h"
#include "core/base/units.h"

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
    bool fitted; /* it has no recorded span */
    bool joined; /* into another stream */
} class_stream;

typedef struct {
    class_stream *streams;
    size_t count, last;
    bool merged; /* it is given merged windows, whose popularity descriptors do not hold */
} stream_list;

static void stream_list_clear(stream_list *all)
{
    for (class_stream *l = all->streams; all->streams && l < all->streams + all->count; l++) {
        MEM_FREE(l->name, l->server, l->pop);
        popularity_list_clear(&l->recorded);
        popularity_span_clear(&l->span);
        fit_free(l->fit);
    }
    free(all->streams);
    *all = (stream_list){0};
}

static class_stream *stream_of(stream_list *all, const snapshot *s, const char *name)
{
    uint64_t stream = all->merged ? 0 : s->id.stream;
    for (size_t i = 0; i < all->count; i++) {
        class_stream *l = &all->streams[all->last = (all->last + 1) % all->count];
        if (l->stream == stream && strcmp(l->name, name) == 0 &&
            (all->merged || strcmp(l->server, s->server) == 0))
            return l;
    }
    class_stream *l = MEM_PUSH(all->streams, all->count);
    *l = (class_stream){mem_text(name), mem_text(s->server), mem_text(s->pop), stream, s->shard};
    return l;
}

/* A span that was shipped while still open is replaced by its later copy. */
static void keep_span(class_stream *l, popularity_span *span)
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

static bool add_snapshot(void *context, const snapshot *s, error *err)
{
    stream_list *all = context;
    for (size_t i = 0; i < s->class_count; i++) {
        if (s->classes[i].total.requests <= 0)
            continue;
        class_stream *l = stream_of(all, s, s->classes[i].name);
        l->fit = l->fit ? l->fit : fit_new(l->name);
        l->requests += s->classes[i].total.requests;
        fit_add(l->fit, s, &s->classes[i]);
    }
    popularity_list spans = {0};
    bool ok = all->merged ||
              popularity_decode(s->popularity.data, s->popularity.length, &spans, err) ||
              error_at(err, "the snapshot of %s", units_time((double)s->window_start_s).text);
    for (size_t i = 0; ok && i < spans.count; i++)
        keep_span(stream_of(all, s, spans.items[i].name), &spans.items[i]);
    popularity_list_clear(&spans);
    return ok;
}

static bool same_cache_and_class(const class_stream *a, const class_stream *b)
{
    return strcmp(a->name, b->name) == 0 && strcmp(a->server, b->server) == 0 &&
           strcmp(a->pop, b->pop) == 0 && a->shard == b->shard;
}

/* A second scan of one log counts once, and a later scan of the same server goes on from it. */
static void join_streams(class_stream *earlier, class_stream *l, notes *out)
{
    popularity_span *a = &earlier->span, *b = &l->span;
    if (a->from_us == b->from_us && a->until_us == b->until_us &&
        earlier->requests == l->requests) {
        notes_warn(out, "two sources hold the same requests of %s, which count once", l->name);
        if (earlier->fitted && !l->fitted) {
            earlier->joined = true;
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
    l->joined = true;
}

static void finish_streams(stream_list *all, bool align, notes *out)
{
    if (!all->streams)
        return;
    int64_t earliest_us = INT64_MAX;
    for (size_t i = 0; i < all->count; i++) {
        class_stream *l = &all->streams[i];
        l->fitted = !l->recorded.count;
        l->span = l->fitted ? fit_span(l->fit) : spans_join(&l->recorded);
        earliest_us = l->span.from_us < earliest_us ? l->span.from_us : earliest_us;
    }
    for (size_t i = 0; i < all->count; i++) {
        popularity_span *span = &all->streams[i].span;
        int64_t by_us = align ? align_shift_us(span->from_us, earliest_us) : 0;
        span->from_us -= by_us;
        span->until_us -= by_us;
        for (size_t k = 0; k < i && !all->streams[i].joined; k++)
            if (!all->streams[k].joined && same_cache_and_class(&all->streams[k], &all->streams[i]))
                join_streams(&all->streams[k], &all->streams[i], out);
    }
}

static bool names(const expression_node *node, const class_stream *l)
{
    return node->kind == NODE_CLASS && strcmp(node->name, l->name) == 0 &&
           (!node->place || strcmp(node->place, l->server) == 0 ||
            strcmp(node->place, l->pop) == 0);
}

static bool is_named(const expression *e, const class_stream *l)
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

/* Adds the stream in place of the expression's node `leaf`, with each operator above that applied.
 */
static void add_term(const expression *e, size_t leaf, const class_stream *l,
                     popular_traffic *traffic)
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

static void apply(const expression *e, const stream_list *all, popular_traffic *traffic)
{
    for (size_t i = 0; i < e->count; i++)
        for (const class_stream *l = all->streams; all->streams && l < all->streams + all->count;
             l++)
            if (!l->joined &&
                (e->nodes[i].kind == NODE_OTHERS ? !is_named(e, l) : names(&e->nodes[i], l)))
                add_term(e, i, l, traffic);
}

static bool parse(const char *text, const stream_list *all, expression *e, error *err)
{
    AUTO(text_list) known = {0};
    for (size_t i = 0; i < all->count; i++) {
        text_list_intern(&known, all->streams[i].name);
        text_list_intern(&known, all->streams[i].server);
        text_list_intern(&known, all->streams[i].pop);
    }
    return expression_parse(text ? text : "*", &known, e, err);
}

/* A class that two sources have, other than as shards; or NULL. */
static const char *shared_class(const stream_list *all)
{
    for (size_t i = 0; i < all->count; i++)
        for (const class_stream *a = &all->streams[i], *b = all->streams; b < a; b++)
            if (!a->joined && !b->joined && strcmp(a->name, b->name) == 0 && a->shard == b->shard)
                return a->name;
    return NULL;
}

/* If not, the footprint calculus does the mixing. It also reports an unknown name. */
static bool can_mix_spans(const stream_list *all, const expression *e, const mix_settings *settings)
{
    /* With no recorded popularity to keep, the calculus is better: it finds shared objects. */
    bool able = !shared_class(all);
    for (size_t i = 0; i < all->count; i++)
        able |= all->streams[i].recorded.count > 0;
    for (size_t i = 0; i < e->count; i++) {
        bool known = e->nodes[i].kind != NODE_CLASS;
        for (size_t k = 0; k < all->count; k++)
            known |= names(&e->nodes[i], &all->streams[k]);
        able &= known;
    }
    return able && is_linear(e) && !settings->pooled && !settings->behind.count &&
           (!settings->users || settings->users == 1);
}

static void add_warnings(const stream_list *all, const popularity_list *spans, notes *out)
{
    const char *shared = shared_class(all);
    if (shared)
        notes_warn(out,
                   "several sources have %s, and are taken to share no objects. If they do, scan "
                   "their logs together, pick one with --server, or use --pooled",
                   shared);
    for (size_t i = 0; !all->merged && i < spans->count; i++) {
        span_times times = spans_times(spans);
        if (spans->items[i].until_us < times.until_us - (times.until_us - times.from_us) / 2) {
            notes_warn(out,
                       "%s ends long before other classes do. To lay sources from different "
                       "dates over each other, add --align",
                       spans->items[i].name);
            return;
        }
    }
}

/* Turns each rate of the expression into its factor. */
static bool settle_rates(expression *e, feed *f, const mix_settings *settings, provenance *out,
                         error *err)
{
    if (!expression_has_rates(e))
        return true;
    feed *aligned = settings->align ? align_feed(f, &(double){0}, err) : NULL;
    mix *m = !settings->align || aligned ? source_read_mix(aligned ?: f, settings, out, err) : NULL;
    feed_close(aligned);
    if (!m)
        return false;
    expression_free(e);
    *e = expression_copy(mix_expression(m));
    mix_free(m);
    return true;
}

bool popular_read(feed *f, const mix_settings *settings, popular_traffic *traffic, provenance *out,
                  error *err)
{
    stream_list all = {0};
    expression e = {0};
    bool ok = feed_each(f, add_snapshot, &all, err) && parse(settings->mix, &all, &e, err);
    if (ok && !can_mix_spans(&all, &e, settings)) {
        stream_list_clear(&all);
        expression_free(&e);
        all.merged = true;
        ok = source_each_window(f, settings, add_snapshot, &all, out, err) &&
             parse(NULL, &all, &e, err);
    }
    ok = ok && settle_rates(&e, f, settings, out, err);
    if (ok) {
        finish_streams(&all, settings->align && !all.merged, out ? &out->notes : NULL);
        apply(&e, &all, traffic);
        add_warnings(&all, &traffic->spans, out ? &out->notes : NULL);
    }
    expression_free(&e);
    stream_list_clear(&all);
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
