#include "collector/drift/alert.h"

#include <inttypes.h>
#include <math.h>

#include "core/base/json.h"
#include "core/base/mem.h"
#include "core/base/units.h"

enum { KIND_TRAFFIC, KIND_NEIGHBOUR, KIND_CACHE, KIND_AGENT };

/* The summary leaves out a cause with a smaller share of the loss, and a smaller change in load. */
#define NOTABLE_SHARE 0.15
#define BUSTING_SHARE 0.33

enum { MOST_CLASSES_NAMED = 3 };

const char *const alert_kinds[] = {"traffic", "neighbour", "cache", "agent", NULL};

/* An alert that is over is told in the past tense, and gives no advice. */
static const char *tense(const alert *a, const char *firing, const char *over)
{
    return a->figures.outcome == OUTCOME_OPEN ? firing : over;
}

static void advise(const alert *a, buffer *out, const char *advice)
{
    buffer_printf(out, "%s", tense(a, advice, ""));
}

/* Why a class reuses less. The names are public. */
typedef enum { REUSE_UNKNOWN, REUSE_CACHE_BUSTING, REUSE_CATALOGUE } reuse_reason;

/* Key variants explain it if they are a good part of the rise in requests for new objects. */
static reuse_reason reuse_reason_of(const alert_figures *f)
{
    if (f->cause != CAUSE_REUSE || isnan(f->key_variant_share))
        return REUSE_UNKNOWN;
    double usual = isnan(f->usual_key_variant_share) ? 0 : f->usual_key_variant_share;
    double rise = f->new_share - f->usual_new_share;
    if (rise > 0 && f->key_variant_share - usual > BUSTING_SHARE * rise)
        return REUSE_CACHE_BUSTING;
    return f->load < 1 - NOTABLE_SHARE ? REUSE_UNKNOWN : REUSE_CATALOGUE;
}

static void describe_busting(const alert *a, buffer *out)
{
    const alert_figures *f = &a->figures;
    buffer_printf(out, ". That %s cache-busting: known objects %s asked for under a new ",
                  tense(a, "is", "was"), tense(a, "are", "were"));
    if (*f->param)
        buffer_printf(out, "value of the parameter %s", f->param);
    else
        buffer_printf(out, "query string%s",
                      tense(a, ", whose name agents send only with --share-names", ""));
    advise(a, out, ". `cacheprint advise` gives the lines that leave it out of the key");
}

static void describe_reuse(const alert *a, buffer *out)
{
    const alert_figures *f = &a->figures;
    buffer_printf(out, "%.0f%% of its requests %s for objects not used lately, up from %.0f%%",
                  100 * f->new_share, tense(a, "are", "were"), 100 * f->usual_new_share);
    if (reuse_reason_of(f) == REUSE_CACHE_BUSTING)
        describe_busting(a, out);
    else if (a->culprit && strcmp(a->class_name, "*") == 0)
        buffer_printf(out, ", as more of the traffic %s %s's", tense(a, "is", "was"), a->culprit);
    else if (f->load < 1 - NOTABLE_SHARE)
        buffer_printf(out, ", and it %s %.0f%% of its usual requests", tense(a, "has", "had"),
                      100 * f->load);
    else if (reuse_reason_of(f) == REUSE_CATALOGUE)
        buffer_printf(out, ": no query parameter %s it, so it %s like a larger catalogue",
                      tense(a, "explains", "explained"), tense(a, "looks", "looked"));
    else
        advise(a, out, ": look for a larger catalogue or cache-busting query strings");
}

static void describe_unstorable(const alert *a, buffer *out)
{
    buffer_printf(out, "%.0f%% of its requests %s be stored, up from %.0f%%",
                  100 * a->figures.unstorable_share, tense(a, "cannot", "could not"),
                  100 * a->figures.usual_unstorable_share);
    advise(a, out, ": look at methods, statuses and Cache-Control");
}

static void describe_neighbours(const alert *a, buffer *out)
{
    const char *squeezes = tense(a, "squeezes", "squeezed");
    if (!a->culprit)
        buffer_printf(out, "other classes %s more of the cache", tense(a, "take", "took"));
    else if (isnan(a->figures.culprit_load))
        buffer_printf(out, "%s %s new, and %s it", a->culprit, tense(a, "is", "was"), squeezes);
    else
        buffer_printf(
            out, "%s %s it, with %.1f times its usual footprint and %.1f times its usual requests",
            a->culprit, squeezes, a->figures.culprit_footprint, a->figures.culprit_load);
}

bool alert_has_shrunk(const alert_figures *f)
{
    return f->cache_bytes < ALERT_SMALLER_SIZE * f->usual_cache_bytes;
}

static void describe_resized(const alert *a, buffer *out)
{
    if (!alert_has_shrunk(&a->figures)) {
        buffer_printf(out, "the cache's settings %s", tense(a, "have changed", "changed"));
        advise(a, out, ": `cacheprint fit` on the snapshots says how");
        return;
    }
    buffer_printf(out, "the cache %s from %s to %s", tense(a, "has shrunk", "shrank"),
                  units_bytes(a->figures.usual_cache_bytes).text,
                  units_bytes(a->figures.cache_bytes).text);
}

static void describe_shortfall(const alert *a, buffer *out)
{
    buffer_printf(out, "the cache %s short of its prediction", tense(a, "falls", "fell"));
    if (a->figures.acting_bytes > 0)
        buffer_printf(out, ", and %s as if it had %s of its %s", tense(a, "hits", "hit"),
                      units_bytes(a->figures.acting_bytes).text,
                      units_bytes(a->figures.cache_bytes).text);
    advise(a, out, ": look for a restart, a purge, a lost disk or a changed config");
}

static void describe_silent(const alert *a, buffer *out)
{
    buffer_printf(out, "%s after %s", tense(a, "No log lines", "The log had stopped"),
                  units_time(a->figures.since_s).text);
    advise(a, out, ". Check the agent, its log and its output");
}

static void describe_late(const alert *a, buffer *out)
{
    buffer_printf(out, "Snapshots %s %s", tense(a, "come late, since", "came late from"),
                  units_time(a->figures.since_s).text);
    advise(a, out, ". Check the agent's lag, its spool and its clock");
}

static void describe_skipping(const alert *a, buffer *out)
{
    buffer_printf(out, "%.1f%% of the log's lines %s be read, up from %.1f%%, %s %s",
                  100 * a->figures.skipped_share, tense(a, "cannot", "could not"),
                  100 * a->figures.usual_skipped_share, tense(a, "since", "after"),
                  units_time(a->figures.since_s).text);
    advise(a, out, ". Check that --format is still the server's");
}

static const struct {
    const char *name;
    int kind;
    void (*describe)(const alert *a, buffer *out);
} causes[] = {
    [CAUSE_REUSE] = {"less_reuse", KIND_TRAFFIC, describe_reuse},
    [CAUSE_UNSTORABLE] = {"unstorable", KIND_TRAFFIC, describe_unstorable},
    [CAUSE_NEIGHBOURS] = {"squeezed", KIND_NEIGHBOUR, describe_neighbours},
    [CAUSE_RESIZED] = {"resized", KIND_CACHE, describe_resized},
    [CAUSE_SHORTFALL] = {"shortfall", KIND_CACHE, describe_shortfall},
    [CAUSE_SILENT] = {"silent", KIND_AGENT, describe_silent},
    [CAUSE_LATE] = {"late", KIND_AGENT, describe_late},
    [CAUSE_SKIPPING] = {"skipping", KIND_AGENT, describe_skipping},
};

#define FIGURE(name) #name, offsetof(alert_figures, name)

/* The figures that go into the JSON under their own names. */
static const struct {
    const char *key;
    size_t offset;
} plain_figures[] = {
    {FIGURE(extra_midgress_bps)}, {FIGURE(extra_midgress_bytes)},
    {FIGURE(cache_bytes)},        {FIGURE(usual_cache_bytes)},
    {FIGURE(restore_bytes)},      {FIGURE(acting_bytes)},
    {FIGURE(accepted_bytes)},     {FIGURE(load)},
    {FIGURE(new_share)},          {FIGURE(usual_new_share)},
    {FIGURE(unstorable_share)},   {FIGURE(usual_unstorable_share)},
    {FIGURE(skipped_share)},      {FIGURE(usual_skipped_share)},
    {FIGURE(culprit_load)},       {FIGURE(culprit_footprint)},
    {FIGURE(key_variant_share)},  {FIGURE(usual_key_variant_share)},
};

alert_figures alert_blank(alert_cause cause, double since_s, double fired_s)
{
    alert_figures f = {cause,
                       .since_s = since_s,
                       .fired_s = fired_s,
                       .resolved_s = NAN,
                       .usual_rate = {NAN, NAN},
                       .latest_rate = {NAN, NAN}};
    for (size_t i = 0; i < COUNT_OF(plain_figures); i++)
        *(double *)((char *)&f + plain_figures[i].offset) = NAN;
    return f;
}

const char *alert_kind(alert_cause cause)
{
    return alert_kinds[causes[cause].kind];
}

bool alert_blames_cache(alert_cause cause)
{
    return causes[cause].kind == KIND_CACHE;
}

static double present_rate(const alert_figures *f, int weight)
{
    double rate = f->usual_rate[weight];
    for (int c = 0; c < CAUSES; c++)
        rate -= f->losses[weight][c];
    return rate;
}

/* Its share of the loss, among the causes whose loss is positive. */
static double share_of(const alert_figures *f, int cause)
{
    double lost = 0;
    for (int c = 0; c < CAUSES; c++)
        lost += fmax(0, f->losses[f->weight][c]);
    return record_ratio(fmax(0, f->losses[f->weight][cause]), lost);
}

static void describe_subject(const alert *a, buffer *out)
{
    buffer_printf(out, "The %s hit rate of %s", a->figures.weight == BY_BYTES ? "byte" : "request",
                  strcmp(a->class_name, "*") == 0 ? "all traffic" : a->class_name);
}

static void describe_other_classes(const alert *a, buffer *out)
{
    const text_list *names = &a->other_classes;
    if (!names->count || strcmp(a->class_name, "*") == 0)
        return;
    buffer_printf(out, " The same change %s ", tense(a, "hurts", "hurt"));
    for (size_t i = 0; i < MIN(names->count, MOST_CLASSES_NAMED); i++)
        buffer_printf(out, "%s%s", i ? ", " : "", names->items[i]);
    if (names->count > MOST_CLASSES_NAMED)
        buffer_printf(out, " and %zu more", names->count - MOST_CLASSES_NAMED);
    buffer_printf(out, ".");
}

static void describe_loss(const alert *a, buffer *out)
{
    const alert_figures *f = &a->figures;
    describe_subject(a, out);
    bool still_low = f->outcome == OUTCOME_ACCEPTED || f->outcome == OUTCOME_MERGED;
    if (still_low && !isnan(f->latest_rate[f->weight]))
        buffer_printf(out, " is now %.1f%%. It", 100 * f->latest_rate[f->weight]);
    buffer_printf(out, " %s from %.1f%% to %.1f%%, %s %s.", tense(a, "fell", "had fallen"),
                  100 * f->usual_rate[f->weight], 100 * present_rate(f, f->weight),
                  tense(a, "since", "after"), units_time(f->since_s).text);
    for (int i = 0; i < CAUSES; i++) {
        int c = (f->cause + i) % CAUSES;
        if (i && share_of(f, c) < NOTABLE_SHARE)
            continue;
        buffer_printf(out, " For %.0f%% of that, ", 100 * share_of(f, c));
        causes[c].describe(a, out);
        buffer_printf(out, ".");
    }
    describe_other_classes(a, out);
    buffer_printf(out, " It %s %s of midgress. ", tense(a, "adds", "added"),
                  units_bps(f->extra_midgress_bps).text);
    if (isnan(f->restore_bytes))
        buffer_printf(out, "No cache size %s known to restore it", tense(a, "is", "was"));
    else
        buffer_printf(out, "A %scache of %s would %s it",
                      f->cause == CAUSE_SHORTFALL ? "sound " : "",
                      units_bytes(f->restore_bytes).text, tense(a, "restore", "have restored"));
}

static void describe_outcome(const alert_figures *f, buffer *out)
{
    if (f->outcome == OUTCOME_RECOVERED)
        buffer_printf(out, f->cause < CAUSES ? "Recovered: the hit rate is back to the usual. "
                                             : "Recovered. ");
    else if (f->outcome == OUTCOME_GONE)
        buffer_printf(out, "Closed, as this traffic is gone. ");
    else if (f->outcome == OUTCOME_MERGED)
        buffer_printf(out, "Merged into a wider alert, which goes on. ");
    else if (f->outcome == OUTCOME_ACCEPTED && f->accepted_bytes > 0)
        buffer_printf(out, "The cache's new size of %s was accepted as the usual. ",
                      units_bytes(f->accepted_bytes).text);
    else if (f->outcome == OUTCOME_ACCEPTED && f->resolved_s - f->since_s < ALERT_LONGEST_S)
        buffer_printf(out, "The cache's new settings were accepted as the usual. ");
    else if (f->outcome == OUTCOME_ACCEPTED)
        buffer_printf(out, "The change has lasted a week, and was accepted as the usual. ");
}

static json_t *summary_json(const alert *a)
{
    buffer text = {0};
    describe_outcome(&a->figures, &text);
    if (a->figures.cause < CAUSES)
        describe_loss(a, &text);
    else
        causes[a->figures.cause].describe(a, &text);
    buffer_printf(&text, ".");
    json_t *json = json_of_text(text.data);
    buffer_free(&text);
    return json;
}

static json_t *causes_json(const alert_figures *f)
{
    json_t *list = json_array();
    for (int c = 0; f->cause < CAUSES && c < CAUSES; c++)
        json_array_append_new(list,
                              json_pack("{ss ss so so so}", "kind", alert_kind(c), "cause",
                                        causes[c].name, "share", json_of_number(share_of(f, c)),
                                        "request_loss", json_of_number(f->losses[BY_REQUESTS][c]),
                                        "byte_loss", json_of_number(f->losses[BY_BYTES][c])));
    return list;
}

static json_t *kind_share_json(const alert_figures *f, int kind)
{
    double share = f->cause < CAUSES ? 0 : NAN;
    for (int c = 0; c < CAUSES; c++)
        share += causes[c].kind == kind ? share_of(f, c) : 0;
    return json_of_number(share);
}

static json_t *names_json(const text_list *names)
{
    json_t *list = json_array();
    for (size_t i = 0; i < names->count; i++)
        json_array_append_new(list, json_of_text(names->items[i]));
    return list;
}

bool alert_concerns(const json_t *a, const char *server)
{
    const json_t *servers = json_object_get(a, "servers");
    for (size_t i = 0; i < json_array_size(servers); i++)
        if (strcmp(json_string_value(json_array_get(servers, i)), server) == 0)
            return true;
    return !json_array_size(servers);
}

void alert_withdraw(json_t *a, double now_s)
{
    static const char *const times[] = {"since", "time"};
    for (size_t i = 0; i < COUNT_OF(times); i++)
        if (json_number_value(json_object_get(a, times[i])) > now_s)
            json_object_set_new(a, times[i], json_of_number(now_s));
    json_object_set_new(a, "resolved", json_of_number(now_s));
    json_object_set_new(a, "state", json_string("resolved"));
    json_object_set_new(a, "outcome", json_string("withdrawn"));
    json_object_set_new(a, "summary",
                        json_sprintf("Withdrawn, as it was judged on windows with a wrong time. It "
                                     "fires again if the cause is still there. It had said: %s",
                                     alert_text(a, "summary")));
}

json_t *alert_json(const alert *a)
{
    static const char *const outcomes[] = {NULL, "recovered", "accepted", "gone", "merged"};
    static const char *const reasons[] = {NULL, "cache_busting", "catalogue"};
    const alert_figures *f = &a->figures;
    reuse_reason reason = reuse_reason_of(f);
    const char *weight = f->cause >= CAUSES ? NULL : f->weight == BY_BYTES ? "bytes" : "requests";
    const struct {
        const char *key;
        json_t *value;
    } fields[] = {
        {"id", json_sprintf("%016" PRIx64, a->id)},
        {"time", json_of_number(floor(f->fired_s))},
        {"class", json_of_text(a->class_name)},
        {"kind", json_string(alert_kind(f->cause))},
        {"cause", json_string(causes[f->cause].name)},
        {"pop", json_of_text(a->pop)},
        {"server", json_of_text(a->server)},
        {"state", json_string(f->outcome == OUTCOME_OPEN ? "firing" : "resolved")},
        {"since", json_of_number(floor(f->since_s))},
        {"resolved", json_of_number(floor(f->resolved_s))},
        {"outcome", json_of_text(outcomes[f->outcome])},
        {"summary", summary_json(a)},
        {"found_by", json_of_text(weight)},
        {"usual_request_hit_rate", json_of_number(f->usual_rate[BY_REQUESTS])},
        {"request_hit_rate", json_of_number(present_rate(f, BY_REQUESTS))},
        {"usual_byte_hit_rate", json_of_number(f->usual_rate[BY_BYTES])},
        {"byte_hit_rate", json_of_number(present_rate(f, BY_BYTES))},
        {"traffic_share", kind_share_json(f, KIND_TRAFFIC)},
        {"neighbour_share", kind_share_json(f, KIND_NEIGHBOUR)},
        {"cache_share", kind_share_json(f, KIND_CACHE)},
        {"causes", causes_json(f)},
        {"culprit", json_of_text(a->culprit)},
        {"reuse_reason", json_of_text(reasons[reason])},
        {"parameter", json_of_text(reason == REUSE_CACHE_BUSTING && *f->param ? f->param : NULL)},
        {"latest_request_hit_rate", json_of_number(f->latest_rate[BY_REQUESTS])},
        {"latest_byte_hit_rate", json_of_number(f->latest_rate[BY_BYTES])},
        {"other_classes", names_json(&a->other_classes)},
        {"servers", a->servers.count ? names_json(&a->servers) : json_null()},
    };
    json_t *object = json_object();
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        json_object_set_new(object, fields[i].key, fields[i].value);
    for (size_t i = 0; i < COUNT_OF(plain_figures); i++)
        json_object_set_new(
            object, plain_figures[i].key,
            json_of_number(*(const double *)((const char *)f + plain_figures[i].offset)));
    return object;
}
