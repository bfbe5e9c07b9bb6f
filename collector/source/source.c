#include "collector/source/source.h"

#include <inttypes.h>
#include <string.h>

#include "collector/calculus/caches.h"
#include "collector/calculus/merge/merge.h"
#include "collector/calculus/mix/mix.h"
#include "collector/source/align.h"
#include "core/base/mem.h"
#include "core/base/units.h"

/* About 50 MB, which holds a week of two servers' samples at their full rate. */
enum { REPLAY_OBJECTS = 3 << 18, MOST_TIERS = 4 };

/* Aligned sources that share less of their time than this get a warning. */
#define LEAST_COMMON_SHARE 0.9

#define COLD_STARTS                                                                            \
    "the sources are scans of one time after another, and each began with an empty cache, so " \
    "large caches' hit rates are too low. "

#define RESCANS                                                                                    \
    "some sources hold the same requests, as from a second scan of one log. They count once. For " \
    "twice the traffic, use --mix"

#define AT(field) offsetof(mix_settings, field)

const option_spec mix_options[] = {
    {"mix", OPTION_TEXT, AT(mix), "EXPR", NULL,
     "The traffic to ask about, such as 'web*2 + share(video, 25%) - trial'. A lone * is "
     "every class not named, web@NAME is one server's or POP's, and web@2Gbps or web@500rps is "
     "the class at that mean rate."},
    {"align", OPTION_FLAG, AT(align), NULL, NULL,
     "Lay sources from different dates over each other, by time of day. Each log is then a source "
     "of its own."},
    {"pooled", OPTION_FLAG, AT(pooled), NULL, NULL,
     "Ask about one cache that takes all the servers' traffic, by a replay of their samples. It "
     "also carries the cache over from one scan to the next."},
    {"behind", OPTION_SIZES, AT(behind), "SIZE", NULL,
     "Ask about a parent cache that gets the misses of each server's cache of this size. Each "
     "further --behind is one more tier: a single cache that gets the misses of the last.",
     1, 0x1p60},
    {"users", OPTION_NUMBER, AT(users), "SHARE", NULL,
     "Ask about a cache that gets this share of the users, picked at random, and so of the "
     "requests for every URL.",
     0.001, 1},
    {NULL},
};

double source_child_bytes(const mix_settings *settings)
{
    return settings->behind.count ? *settings->behind.items : 0;
}

static bool has_fewer_users(const mix_settings *settings)
{
    return settings->users > 0 && settings->users < 1;
}

static bool drops_requests(const mix_settings *settings)
{
    return settings->behind.count || has_fewer_users(settings);
}

static bool always_replays(const mix_settings *settings)
{
    return settings->pooled || drops_requests(settings);
}

bool source_needs_servers(const mix_settings *settings)
{
    return settings->pooled || settings->align || drops_requests(settings) ||
           (settings->mix && expression_has_place(settings->mix));
}

/* One pass over a feed. */
typedef struct {
    const mix_settings *settings;
    source_window_fn *on_window;
    void *context;

    feed *feed;
    snapshot **snapshots; /* those of the current window */
    size_t count;
    snapshot *next; /* the first of the next window */
    bool selected;  /* the mix removed or added classes in this window */
    mix *mix;
    merger *merger;
    merger *tiers[MOST_TIERS]; /* from 1: for each --behind after the first */
    snapshot *last_head;       /* the head of the last snapshot, while all are from one cache */
    bool several;              /* a second cache has appeared */
    snapshot **endings;        /* the head of each scan's last snapshot */
    size_t ending_count;
    bool has_merges; /* some input is a stored merge of several servers */
    bool restarted;  /* some cache's windows come from one scan after another */
    size_t windows[SNAPSHOT_REPLAYED + 1], done;
    double common_share;
} pass;

static const snapshot *const *inputs_of(const pass *p)
{
    return (const snapshot *const *)p->snapshots;
}

static void new_merger(pass *p)
{
    const mix_settings *s = p->settings;
    merger_free(p->merger);
    p->merger = merger_new(&(merge_settings){s->pooled, !p->several && !always_replays(s),
                                             source_child_bytes(s), s->users, REPLAY_OBJECTS,
                                             p->mix ? mix_subtracted(p->mix) : NULL});
}

/* Consecutive scans of one server would be added, each with its cold start. Giving each a name of
 * its own makes the merger replay them as one cache. */
static void name_by_scan(snapshot *s)
{
    if (!s->from_scan)
        return;
    char *name = mem_printf("%s\n%" PRIx64, s->server, s->id.stream);
    free(s->server);
    s->server = name;
}

static void restore_name(snapshot *merged)
{
    merged->server[strcspn(merged->server, "\n")] = '\0';
}

static void free_window(pass *p)
{
    for (size_t i = 0; i < p->count; i++)
        snapshot_free(p->snapshots[i]);
    free(p->snapshots);
    p->snapshots = NULL;
    p->count = 0;
}

static bool read_next(pass *p, error *err)
{
    p->next = NULL;
    return feed_next(p->feed, &p->next, err);
}

static bool rewind_feed(pass *p, error *err)
{
    snapshot_free(p->next);
    p->feed->rewind(p->feed);
    return read_next(p, err);
}

/* Where the snapshots' lengths differ, the longest sets the window. Past the last, `count` is 0. */
static bool read_window(pass *p, error *err)
{
    free_window(p);
    p->selected = false;
    for (int64_t longest_s = 0, end_s = INT64_MAX; p->next && p->next->window_start_s < end_s;) {
        if (p->next->window_s > longest_s) {
            longest_s = p->next->window_s;
            end_s = p->next->window_start_s + longest_s;
        }
        *MEM_PUSH(p->snapshots, p->count) = p->next;
        p->has_merges |= p->next->revision && p->next->method != SNAPSHOT_MEASURED;
        p->selected |= p->mix && mix_select(p->mix, p->next);
        if (!read_next(p, err))
            return false;
    }
    return true;
}

static bool is_one_cache_so_far(pass *p)
{
    for (size_t i = 0; i < p->count; i++) {
        const snapshot *s = p->snapshots[i], *last = p->last_head;
        bool same_stack = last && s->id.stream && s->id.stream == last->id.stream;
        if (last && !(caches_same_server(last, s) && (same_stack || last->until_us <= s->from_us)))
            return false;
        snapshot_free(p->last_head);
        p->last_head = snapshot_copy_frame(s);
    }
    return true;
}

static void look_for_restarts(pass *p)
{
    const snapshot *const *inputs = inputs_of(p);
    for (size_t i = 0; i < p->count && !p->restarted; i++)
        if (inputs[i]->ends_scan)
            *MEM_PUSH(p->endings, p->ending_count) = snapshot_copy_frame(inputs[i]);
    for (size_t i = 0; i < p->count; i++) {
        const snapshot *s = inputs[i];
        for (size_t k = 0; s->from_scan && s->id.first == 1 && k < p->ending_count; k++) {
            const snapshot *last = p->endings[k];
            /* A log of whole seconds covers its last second, in which the next may begin. */
            p->restarted |= last->id.stream != s->id.stream && caches_same_server(last, s) &&
                            last->until_us <= s->from_us + US_PER_S && last->until_us < s->until_us;
        }
    }
}

/* A merger needs no history while there is only one cache, as in most questions. So the earlier
 * windows are read again and given to it only when a second cache appears. */
static bool warm_merger(pass *p, error *err)
{
    p->several = true;
    if (always_replays(p->settings))
        return true;
    new_merger(p);
    if (!p->done)
        return true;
    if (!rewind_feed(p, err))
        return false;
    for (size_t i = 0; i < p->done; i++) {
        if (!read_window(p, err))
            return false;
        merger_warm(p->merger, inputs_of(p), p->count);
    }
    return read_window(p, err);
}

/* Whether the mix leaves this window as it is. */
static bool is_plain(const pass *p)
{
    return !p->mix || (mix_is_plain(p->mix) && !p->selected);
}

/* Takes over the traffic of the first parent, and returns what misses in every further tier. */
static snapshot *pass_tiers(pass *p, snapshot *traffic)
{
    const number_list *sizes = &p->settings->behind;
    for (size_t i = 1; i < sizes->count; i++) {
        if (!p->tiers[i])
            p->tiers[i] = merger_new(
                &(merge_settings){.behind_bytes = sizes->items[i], .most_objects = REPLAY_OBJECTS});
        /* The tier is one cache from the first window to the last, whichever servers are there. */
        *traffic->server = *traffic->pop = '\0';
        traffic->shard = traffic->shards = 1;
        snapshot *missed = merger_merge(p->tiers[i], &(const snapshot *){traffic}, 1);
        snapshot_free(traffic);
        traffic = missed;
    }
    return traffic;
}

static snapshot *merge_and_mix(pass *p, error *err)
{
    bool plain = is_plain(p);
    for (size_t i = 0; p->settings->pooled && !drops_requests(p->settings) && i < p->count; i++)
        name_by_scan(p->snapshots[i]);
    bool is_placed = plain || p->settings->behind.count > 1;
    snapshot *merged = pass_tiers(
        p, (is_placed ? merger_merge : merger_merge_classes)(p->merger, inputs_of(p), p->count));
    restore_name(merged);
    p->windows[merged->method]++;
    if (plain)
        return merged;
    snapshot *mixed = mix_apply(p->mix, merged, err);
    snapshot_free(merged);
    return mixed;
}

static bool run(pass *p, error *err)
{
    new_merger(p);
    for (;; p->done++) {
        if (!read_window(p, err) ||
            (!p->several && !is_one_cache_so_far(p) && !warm_merger(p, err)))
            return false;
        if (!p->count)
            return true;
        look_for_restarts(p);
        AUTO(snapshot) *window = merge_and_mix(p, err);
        if (!window || !p->on_window(p->context, window, err))
            return false;
    }
}

static bool list_names(void *names, const snapshot *s, error *err)
{
    (void)err;
    for (size_t i = 0; i < s->class_count; i++)
        text_list_intern(names, s->classes[i].name);
    text_list_intern(names, s->server);
    text_list_intern(names, s->pop);
    return true;
}

/* Turns the mix's rates into factors, by a pass that only adds up the traffic. */
static bool settle_rates(mix *m, feed *f, notes *out, error *err)
{
    pass p = {.feed = f, .mix = m};
    double seconds = 0;
    bool ok = rewind_feed(&p, err);
    while (ok && (ok = read_window(&p, err)) && p.count) {
        cache_set caches = caches_of(inputs_of(&p), p.count, true);
        snapshot span = {.from_us = INT64_MAX};
        for (size_t i = 0; i < caches.count; i++) {
            mix_measure(m, caches.at[i]);
            span.from_us = MIN(span.from_us, caches.at[i]->from_us);
            span.until_us = MAX(span.until_us, caches.at[i]->until_us);
        }
        seconds += snapshot_seconds(&span);
        caches_free(&caches);
    }
    free_window(&p);
    snapshot_free(p.next);
    return ok && mix_settle_rates(m, seconds, out, err);
}

mix *source_read_mix(feed *f, const mix_settings *settings, provenance *out, error *err)
{
    if (settings->whole)
        return mix_copy_settled(settings->whole);
    AUTO(text_list) known = {0};
    if (expression_is_ambiguous(settings->mix) && !feed_each(f, list_names, &known, err))
        return NULL;
    mix *m = mix_new(settings->mix, &known, err);
    if (!m || !expression_has_rates(mix_expression(m)) ||
        settle_rates(m, f, out ? &out->notes : NULL, err))
        return m;
    mix_free(m);
    return NULL;
}

static bool read_mix(pass *p, provenance *out, error *err)
{
    return !p->settings->mix || (p->mix = source_read_mix(p->feed, p->settings, out, err));
}

static void note_method(const pass *p, notes *out)
{
    const merge_findings *found = merger_findings(p->merger);
    const size_t *windows = p->windows;
    bool subtracts = p->mix && mix_subtracted(p->mix)->count;
    const number_list *tiers = &p->settings->behind;
    if (tiers->count)
        notes_add(out, "The parent of %zu cache%s of %s, by a replay of the samples.",
                  found->most_caches, found->most_caches == 1 ? "" : "s",
                  units_bytes(*tiers->items).text);
    else if (has_fewer_users(p->settings))
        notes_add(out, "%.3g%% of the users, by a replay of the samples.",
                  100 * p->settings->users);
    else if (windows[SNAPSHOT_REPLAYED])
        notes_add(out, "Merged into one cache by a replay of the samples, in %zu of %zu windows%s.",
                  windows[SNAPSHOT_REPLAYED], p->done,
                  found->shared.requests > 0 ? ": the sources share objects" : "");
    else if (windows[SNAPSHOT_MIXED])
        notes_add(out, "Merged into one cache by the sum of descriptors%s.",
                  found->most_caches > 1 && found->unsampled.requests <= 0 && !subtracts
                      ? ": the sources share almost no objects"
                      : "");
    for (size_t i = 1; i < tiers->count; i++)
        notes_add(out, "Tier %zu is one cache of %s, and its misses go to tier %zu.", i + 1,
                  units_bytes(tiers->items[i]).text, i + 2);
}

static void add_warnings(const pass *p, notes *out)
{
    const merge_findings *found = merger_findings(p->merger);
    double all = found->sampled.requests + found->unsampled.requests;
    if (found->rescans)
        notes_warn(out, RESCANS);
    if (found->unsampled.requests > 0.01 * all &&
        (found->most_caches > 1 || drops_requests(p->settings)))
        notes_warn(out, "%.0f%% of the requests come with no sample of their objects, so %s",
                   100 * found->unsampled.requests / all,
                   drops_requests(p->settings) || found->shared.requests > 0
                       ? "that part of the answer is a rough guide"
                       : "their sources are taken to share none");
    if (p->restarted && drops_requests(p->settings))
        notes_warn(out, COLD_STARTS "Scan each server's logs together");
    else if (p->restarted && !p->settings->pooled)
        notes_warn(
            out, COLD_STARTS
            "Add --pooled to carry the cache over, or --align to lay the scans over each other");
    if (found->unread_requests > 0)
        notes_warn(out,
                   "%s requests are in shards that are not among the sources, so the answer is "
                   "for a part of the URLs. For all of them, name every shard",
                   units_count(found->unread_requests).text);
    if (found->began_late)
        notes_warn(out, "the servers' caches were warm before the first window here, and the "
                        "replay was not, so the hit rates of large caches are too low. Select "
                        "more of the past");
    if (p->common_share < LEAST_COMMON_SHARE)
        notes_warn(out,
                   "--align: the sources are all there for only %.0f%% of the time, and are mixed "
                   "only then. Select spans of the same length and hours",
                   100 * p->common_share);
}

static bool finish(const pass *p, provenance *out, error *err)
{
    const merge_findings *found = merger_findings(p->merger);
    if ((drops_requests(p->settings) || (p->settings->pooled && found->most_caches > 1)) &&
        found->unsampled.requests > 0 && found->sampled.requests <= 0)
        return error_set(err, "--pooled, --behind and --users replay samples, and these sources "
                              "have none. Use snapshots that Cacheprint made from a log");
    if (out) {
        out->merged = true;
        out->mix = p->settings->mix;
        out->pooled = found->most_caches > 1 || p->has_merges;
        memcpy(out->windows, p->windows, sizeof p->windows);
        note_method(p, &out->notes);
        add_warnings(p, &out->notes);
    }
    return !p->mix || mix_finish(p->mix, out ? &out->notes : NULL, err);
}

static void clear_pass(pass *p)
{
    free_window(p);
    snapshot_free(p->next);
    snapshot_free(p->last_head);
    for (size_t i = 0; i < p->ending_count; i++)
        snapshot_free(p->endings[i]);
    free(p->endings);
    merger_free(p->merger);
    for (size_t i = 0; i < MOST_TIERS; i++)
        merger_free(p->tiers[i]);
    mix_free(p->mix);
}

bool source_each_window(feed *f, const mix_settings *settings, source_window_fn *on_window,
                        void *context, provenance *out, error *err)
{
    if (settings->behind.count && has_fewer_users(settings))
        return error_usage(err, "--behind and --users go one at a time. Save the first with "
                                "`cacheprint mix --users SHARE -o FILE`, then ask about that file");
    if (settings->behind.count > MOST_TIERS)
        return error_usage(err, "--behind: %zu tiers are too many. Give at most %d",
                           settings->behind.count, MOST_TIERS);
    pass p = {settings, on_window, context, .common_share = 1};
    feed *aligned = NULL;
    bool ok = !settings->align || (aligned = align_feed(f, &p.common_share, err));
    p.feed = aligned ? aligned : f;
    ok = ok && read_mix(&p, out, err) && rewind_feed(&p, err) && run(&p, err) &&
         finish(&p, out, err);
    clear_pass(&p);
    feed_close(aligned);
    return ok;
}

POINTER_COMPARATOR(by_server, snapshot, strcmp(a->pop, b->pop), strcmp(a->server, b->server),
                   ASCENDING(shards), ASCENDING(shard));

static bool mix_alone(pass *p, const snapshot *cache, error *err)
{
    if (is_plain(p))
        return p->on_window(p->context, cache, err);
    snapshot *mixed = mix_apply(p->mix, cache, err);
    bool ok = mixed && p->on_window(p->context, mixed, err);
    snapshot_free(mixed);
    return ok;
}

static bool hand_over_caches(pass *p, bool keep_names, size_t *rescans, error *err)
{
    mem_sort(p->snapshots, p->count, sizeof *p->snapshots, by_server);
    const snapshot *const *inputs = inputs_of(p);
    bool ok = true;
    for (size_t first = 0, end = 0; ok && first < p->count; first = end) {
        while (end < p->count && caches_same_server(inputs[first], inputs[end]))
            end++;
        cache_set caches = caches_of(inputs + first, end - first, keep_names);
        for (size_t i = 0; ok && i < caches.count; i++)
            ok = mix_alone(p, caches.at[i], err);
        *rescans += caches.rescans;
        caches_free(&caches);
    }
    return ok;
}

bool source_each_cache(feed *f, const char *mix_text, bool keep_names, source_window_fn *on_cache,
                       void *context, provenance *out, error *err)
{
    mix_settings settings = {mix_text};
    pass p = {&settings, on_cache, context, f};
    size_t rescans = 0;
    bool ok = read_mix(&p, out, err) && rewind_feed(&p, err);
    for (; ok && (ok = read_window(&p, err)) && p.count; p.done++)
        ok = hand_over_caches(&p, keep_names, &rescans, err);
    if (ok && out) {
        out->merged = true;
        out->mix = mix_text;
        out->windows[SNAPSHOT_MEASURED] = p.done;
        if (rescans)
            notes_warn(&out->notes, RESCANS);
    }
    ok = ok && (!p.mix || mix_finish(p.mix, out ? &out->notes : NULL, err));
    clear_pass(&p);
    return ok;
}
