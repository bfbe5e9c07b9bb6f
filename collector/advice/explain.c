#include "collector/advice/explain.h"

#include "core/base/units.h"

typedef struct {
    const advice_input *in;
    const advice *found;
    const action *action;
    buffer evidence, risk;
} explanation;

/* Of all the requests, those of the action's class that miss for this cause. */
static double percent_missing(const explanation *e, unsigned cause)
{
    const miss_causes *c = e->in->causes;
    uint16_t id = e->action->class_id;
    const cause_tally *tally = id == TTL_EVERY_CLASS ? &c->all : &c->classes[id];
    return 100 * tally->misses[cause].requests / c->all.total.requests;
}

static void explain_key(explanation *e)
{
    const rewrite_list *list = &e->in->rewrites;
    key_rewrite sum = {0};
    for (const key_rewrite *r = list->items; r < list->items + list->count; r++)
        if (key_rules_have(&e->action->keys, r) && r->same_pairs > sum.same_pairs)
            sum = *r;
    static const char *const differences[] = {
        [REWRITE_PARAM] = "it",
        [REWRITE_ORDER] = "the order of their parameters",
        [REWRITE_CASE] = "the case of their host",
        [REWRITE_MIRROR] = "their host",
    };
    buffer_printf(&e->evidence,
                  "Of %s sampled pairs of URLs that differ in %s, %s have the same size",
                  units_count((double)(sum.same_pairs + sum.different_pairs)).text,
                  differences[sum.kind], units_count((double)sum.same_pairs).text);
    if (sum.etag_pairs)
        buffer_printf(&e->evidence, ", and %s the same ETag too.",
                      units_count((double)sum.etag_pairs).text);
    else
        buffer_printf(&e->evidence, e->in->trace ? ". The log has no ETags to compare."
                                                 : ". An agent does not compare ETags.");
    if (!*e->action->subject)
        buffer_printf(
            &e->evidence,
            " The snapshots do not name the parameter. Give the agent --share-names, or "
            "run `cacheprint advise` on a server's log, and put the name in place of PARAM.");
    if (sum.kind == REWRITE_MIRROR)
        buffer_printf(&e->evidence, " They mirror %s.",
                      name_table_text(&e->in->trace->settings.names->hosts, sum.target));
    if (e->action->needs_judgement)
        buffer_printf(&e->risk,
                      "It is named like a signature or a session. If the origin checks it, "
                      "the cache would answer clients that the origin refuses.");
    else
        buffer_printf(&e->risk, "Answers that differ but have the same size would be mixed up. The "
                                "origin sees fewer of these URLs, if it counts them.");
}

static void explain_staleness(explanation *e)
{
    const action *a = e->action;
    buffer_printf(&e->risk, "A change at the origin may go unseen for %s. ",
                  units_duration(a->value).text);
    if (a->alone.outdated_share > 0)
        buffer_printf(&e->risk,
                      "By the changes of size%s in the log, %.2g%% of all requests "
                      "would get an outdated copy.",
                      e->in->trace ? " or ETag" : "", 100 * a->alone.outdated_share);
    else
        buffer_printf(&e->risk, "No change of size%s in the log would have been missed.",
                      e->in->trace ? " or ETag" : "");
    if (a->scope.kind == SCOPE_UNKNOWN && !e->in->trace)
        buffer_printf(&e->risk, " Put the class's own URLs in place of /PATH/. With --share-names, "
                                "agents send their directories.");
    else if (a->scope.kind == SCOPE_UNKNOWN)
        buffer_printf(&e->risk,
                      " No directory, extension or host marks these URLs, so put your own "
                      "pattern in place of /PATH/.");
}

static void explain_ttl(explanation *e)
{
    const action *a = e->action;
    if (!isnan(a->before))
        buffer_printf(&e->evidence, "The TTL is %s today. ", units_duration(a->before).text);
    buffer_printf(&e->evidence, "%.1f%% of all requests find an expired copy of this class. ",
                  percent_missing(e, MISS_EXPIRED));
    buffer_printf(&e->evidence,
                  a->was_asked_for ? "You asked to try %s." : "The curve's knee is at %s.",
                  units_duration(a->value).text);
    explain_staleness(e);
}

static void explain_cacheable(explanation *e)
{
    buffer_printf(&e->evidence,
                  "These URLs are asked for again and again, keep their sizes, and are "
                  "never stored.");
    buffer_printf(&e->risk,
                  "They may be private: a page can have the same size for every user. Check "
                  "that all clients may get the same answer. ");
    explain_staleness(e);
}

static void explain_room_needed(explanation *e)
{
    if (e->found->today.cache_bytes > 0)
        buffer_printf(&e->risk, "None that the log shows: the size still limits the cache.");
    else if (!e->in->trace)
        buffer_printf(&e->risk, "The cache would hold more. The log does not show that it has the "
                                "room: give the agent --cache-size to check.");
    else
        buffer_printf(&e->risk,
                      "The cache would hold about %s, against %s today. The log does not "
                      "show that it has that room: give --cache-size to check.",
                      units_bytes(e->action->alone.held_bytes).text,
                      units_bytes(e->found->today.held_bytes).text);
}

static void explain_idle_expiry(explanation *e)
{
    buffer_printf(&e->evidence,
                  "Objects are dropped after %s without a request, and %.1f%% of the "
                  "requests miss for that.",
                  units_duration(e->action->before).text, percent_missing(e, MISS_IDLE));
    explain_room_needed(e);
}

static void explain_admission(explanation *e)
{
    const action *a = e->action;
    if (a->value < a->before) {
        buffer_printf(&e->evidence,
                      "An object is stored only on use %.0f, and %.1f%% of the requests "
                      "miss for that.",
                      a->before, percent_missing(e, MISS_ADMISSION));
        buffer_printf(&e->risk, "More is written to disk, which wears flash: ");
    } else {
        buffer_printf(&e->evidence,
                      "Objects that are seldom used push out those that are used often.");
        buffer_printf(&e->risk,
                      "Each new object misses %.0f times. Less is written to disk: ", a->value);
    }
    buffer_printf(&e->risk, "%s in place of %s over this log.",
                  units_bytes(a->alone.written_bytes).text,
                  units_bytes(e->found->today.written_bytes).text);
}

static void explain_max_object(explanation *e)
{
    const action *a = e->action;
    if (isnan(a->before)) {
        buffer_printf(&e->evidence, "Objects of over %s push out more hits than they get.",
                      units_bytes(a->value).text);
        buffer_printf(&e->risk, "A large object that becomes popular is fetched every time.");
        return;
    }
    buffer_printf(&e->evidence,
                  "Objects of over %s are not stored, and %.1f%% of the requests miss for that.",
                  units_bytes(a->before).text, percent_missing(e, MISS_TOO_LARGE));
    explain_room_needed(e);
}

static void explain_keys(explanation *e)
{
    buffer_printf(&e->evidence,
                  "The cache evicts once it has about %s keys, whatever room is left.",
                  units_count(e->action->before).text);
    explain_room_needed(e);
}

static void explain_slice(explanation *e)
{
    buffer_printf(&e->evidence, "Clients ask for ranges, and the cache %s.",
                  e->in->today->models->stores_ranges ? "fetches whole objects for them"
                                                      : "does not store those");
    buffer_printf(&e->risk, "The origin must answer range requests, and an object must not change "
                            "under its URL. The cache starts empty for these URLs.");
}

static void explain_policy(explanation *e)
{
    buffer_printf(&e->evidence,
                  "The cache is full, and %.1f%% of the requests miss on evicted objects.",
                  percent_missing(e, MISS_CAPACITY));
    buffer_printf(&e->risk,
                  "The server's policy may differ in details from the one that was replayed.");
}

static void explain_size(explanation *e)
{
    const action *a = e->action;
    buffer_printf(&e->evidence,
                  "The cache holds %s, and %.1f%% of the requests miss on evicted objects.",
                  units_bytes(a->before).text, percent_missing(e, MISS_CAPACITY));
    buffer_printf(&e->risk,
                  a->value > a->before
                      ? "It needs the disk or the memory, and room for more keys."
                      : "It saves money at these prices, and more traffic reaches the origin.");
}

static void explain_fleet(explanation *e)
{
    buffer_printf(&e->evidence, "The %zu servers each fetch and hold the same objects.",
                  e->in->today->server_count);
    buffer_printf(&e->risk, e->action->kind == ACTION_SHIELD
                                ? "It is another server to run, and a miss takes one more hop. Its "
                                  "hits count as hits here."
                                : "One popular URL loads one server, and a server that fails takes "
                                  "its share of the cache with it.");
}

void explain_action(const advice_input *in, const advice *found, action *a)
{
    static void (*const explainers[ACTION_KINDS])(explanation *) = {
        [ACTION_DROP_PARAM] = explain_key,
        [ACTION_NORMALISE_KEY] = explain_key,
        [ACTION_TTL] = explain_ttl,
        [ACTION_CACHEABLE] = explain_cacheable,
        [ACTION_IDLE_EXPIRY] = explain_idle_expiry,
        [ACTION_ADMISSION] = explain_admission,
        [ACTION_MAX_OBJECT] = explain_max_object,
        [ACTION_KEYS] = explain_keys,
        [ACTION_SLICE] = explain_slice,
        [ACTION_POLICY] = explain_policy,
        [ACTION_SIZE] = explain_size,
        [ACTION_URL_HASHING] = explain_fleet,
        [ACTION_SHIELD] = explain_fleet,
    };
    explanation e = {in, found, a};
    explainers[a->kind](&e);
    double gain = fmax(a->alone.hit_rates.requests - found->today.hit_rates.requests,
                       a->alone.hit_rates.bytes - found->today.hit_rates.bytes);
    if (fabs(gain) < ADVICE_WORTHWHILE && found->count > 1 && !a->was_asked_for && in->trace &&
        a->kind != ACTION_SIZE && a->kind != ACTION_SLICE)
        buffer_printf(&e.evidence, " It gains little alone, and more with the other actions.");
    a->evidence = e.evidence.data;
    a->risk = e.risk.data;
}
