/* Where a fitted model falls short of the log, and where the cache falls short of its given size.
 */
#include "collector/report/fit/parts.h"
#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/model/cache/words.h"

/* A part of the traffic is unexplained if this share of it is wrong, and that is this many requests
 * and this share of them all. */
#define UNEXPLAINED_SHARE 0.05
#define UNEXPLAINED_REQUESTS 20
#define UNEXPLAINED_SHARE_OF_ALL 0.0005
/* Within this share, a cache acts as large as it was said to be. */
#define SIZE_TOLERANCE 0.05

const report_column unexplained_columns[] = {
    {"server", "server", REPORT_TEXT},
    {"kind", "kind", REPORT_TEXT},
    {"name", "name", REPORT_TEXT},
    {"requests", "requests", REPORT_COUNT},
    {"wrong_share", "wrong", REPORT_RATE},
    {"reason", "likely reason", REPORT_TEXT},
    {NULL},
};

static const char *reason_for(const fit_agreement *a, const fit_score *score)
{
    if (a->false_hits > 3 * a->false_misses)
        return "misses that should hit: some answers are not stored (Set-Cookie, no lifetime), or "
               "the key has more than the log shows (Vary, the host)";
    if (a->false_misses > 3 * a->false_hits && score->first_seen_hits > score->all.false_misses / 2)
        return "hits on URLs not seen before: the cache ignores a part of them (try --ignore-query "
               "or --ignore-host), or the log lacks some of its traffic";
    return "another eviction policy, a change of settings, or several caches in one log (try "
           "--field server=NAME)";
}

static bool is_unexplained(const fit_agreement *a, const fit_score *score)
{
    double wrong = a->false_hits + a->false_misses;
    return wrong > UNEXPLAINED_SHARE * a->total.requests && wrong >= UNEXPLAINED_REQUESTS &&
           wrong > UNEXPLAINED_SHARE_OF_ALL * score->all.total.requests;
}

static void add_if_unexplained(const fitted_server *server, const char *kind, const char *name,
                               const fit_agreement *a, const char *reason, report_table *t)
{
    if (is_unexplained(a, &server->fit.score))
        REPORT_ROW(t, {.text = server->name}, {.text = kind}, {.text = name},
                   {round(a->total.requests)}, {1 - fit_agreement_share(a)},
                   {.text = reason ? reason : reason_for(a, &server->fit.score)});
}

void unexplained_report(const fitted_server *server, const class_table *classes, report_table *t)
{
    const fit_score *score = &server->fit.score;
    for (size_t id = 0; id < score->class_count; id++) {
        const char *name = class_table_name(classes, (uint16_t)id);
        const cache_class_ttl *row = cache_model_class_ttl(&server->fit.model, name);
        const fit_agreement *a = &score->classes[id];
        if (row && row->ttl_s == 0 && a->total.requests > 0)
            REPORT_ROW(t, {.text = server->name}, {.text = "class"}, {.text = name},
                       {a->total.requests}, {1 - fit_agreement_share(a)},
                       {.text = "it is never stored, and the log does not show why (Set-Cookie, no "
                                "lifetime, a rule)"});
        else
            add_if_unexplained(server, "class", name, a, NULL, t);
    }
    for (cache_outcome outcome = 0; outcome < OUTCOME_COUNT; outcome++) {
        bool is_stale = outcome != OUTCOME_HIT && outcome != OUTCOME_MISS;
        add_if_unexplained(
            server, "status", outcome_name(outcome), &score->outcomes[outcome],
            is_stale
                ? "TTLs differ within a class: log Cache-Control, or divide it with --class-rule"
                : NULL,
            t);
    }
    if (score->unknown_words > 0)
        REPORT_ROW(t, {.text = server->name}, {.text = "status"},
                   {.text = outcome_name(OUTCOME_UNKNOWN_WORD)}, {score->unknown_words}, {NAN},
                   {.text = "these are neither hits nor misses, and are left out: `cacheprint "
                            "inspect` lists the words"});
    add_if_unexplained(server, "requests", "ranges", &score->partial,
                       "objects may be stored in slices: log Content-Range, and try --slice SIZE",
                       t);
}

double shortfall_acting_bytes(const fit_result *fit)
{
    return fit->model.cache_bytes > 0 ? fit->model.cache_bytes : fit->limits[LIMIT_BYTES].low;
}

/* Why a cache that evicts for lack of room holds less than it was given. */
static const char *reason_for_less_room(const fit_result *fit, double share)
{
    const cache_model *m = &fit->model;
    double with_overhead = m->overhead_bytes == 0 ? share * fit->usual_room_ratio : share;
    if (with_overhead > 1 - SIZE_TOLERANCE)
        return "The server's overhead and block size for each object would take the rest.";
    const fit_rival *rival = &fit->rivals[RIVAL_LIMIT];
    if (m->server == LOG_SERVER_NGINX && rival->model.max_keys > 0 &&
        rival->errors < 2 * rival->fitted_errors)
        return "It may run out of keys first: keys_zone holds about 8,000 a megabyte.";
    if (m->server == LOG_SERVER_SQUID && with_overhead > 0.85)
        return "Squid starts to evict at cache_swap_low, which is 90% of cache_dir by default.";
    if (m->server == LOG_SERVER_ATS && share > 0.7)
        return "Traffic Server keeps a part of each volume for its directory and ahead of its "
               "write cursor.";
    return m->server == LOG_SERVER_NGINX
               ? "Check that max_size is what you gave, that the disk or min_free does not stop it "
                 "sooner, and whether sites that are not in this log share the zone."
               : "Check that the size is what you gave, that the disk is not full, and whether "
                 "traffic that is not in this log shares the cache.";
}

static char *describe_other_limit(const cache_model *m)
{
    bool by_keys = m->max_keys > 0;
    cache_words words = cache_setting_words(m, by_keys ? SETTING_KEYS : SETTING_IDLE_EXPIRY,
                                            by_keys ? m->max_keys : m->idle_expiry_s);
    const char *open = *words.text ? " (" : "", *close = *words.text ? ")" : "";
    return by_keys ? mem_printf("It runs out of keys first, at %s%s%s%s. Raise that limit.",
                                units_count(m->max_keys).text, open, words.text, close)
                   : mem_printf(
                         "It drops objects after %s idle%s%s%s, before it fills. Raise that limit.",
                         units_duration(m->idle_expiry_s).text, open, words.text, close);
}

void shortfall_report(const fitted_server *server, double given_bytes, report *out)
{
    const fit_result *fit = &server->fit;
    const cache_model *m = &fit->model;
    const char *who = server->name ? server->name : "The cache";
    double acting = shortfall_acting_bytes(fit), share = acting / given_bytes;
    units_text shown = units_bytes(acting), given = units_bytes(given_bytes);
    bool has_other_limit = fit->limits[LIMIT_KEYS].is_found || fit->limits[LIMIT_IDLE].is_found;
    if (share > 1 + SIZE_TOLERANCE) {
        report_advise(out,
                      "%s acts larger than the %s given: it holds %s%s. Check the size and its "
                      "unit, and whether the log has several caches.",
                      who, given.text, m->cache_bytes > 0 ? "" : "at least ", shown.text);
    } else if (share >= 1 - SIZE_TOLERANCE) {
        report_advise(out, "%s uses all of the %s given.", who, given.text);
    } else if (m->cache_bytes > 0 || has_other_limit) {
        char *reason = m->cache_bytes > 0 ? mem_text(reason_for_less_room(fit, share))
                                          : describe_other_limit(m);
        report_advise(out,
                      "%s acts smaller than the %s given: it holds %s%s, or %.0f%% of that. %s",
                      who, given.text, m->cache_bytes > 0 ? "" : "at most about ", shown.text,
                      100 * share, reason);
        free(reason);
    } else {
        report_advise(out, "%s was never seen to fill: its hits needed only %s of the %s given.",
                      who, shown.text, given.text);
    }
}
