#include "collector/advice/candidates.h"

#include "core/base/units.h"
#include "core/model/cache/policy.h"

enum { MOST_CLASSES = 12, MOST_CACHEABLE = 8, MOST_PARAMS = 16 };

/* Less of the traffic than this cannot give a worthwhile gain. */
#define LEAST_SHARE (ADVICE_WORTHWHILE / 2)
/* Of the repeats of a path that never changes, those that may show a new size all the same. */
#define MOST_CHANGED 0.001

static const double durations_s[] = {1,   2,    5,    10,   30,    60,    120,   300,
                                     600, 1800, 3600, 7200, 21600, 43200, 86400, 7 * 86400};

static action_candidate *add(action_candidates *list, action_kind kind, double before)
{
    action_candidate *c = MEM_PUSH(list->items, list->count);
    c->action = (action){kind, TTL_EVERY_CLASS, .value = NAN, .before = before};
    return c;
}

static void add_value(action_candidate *c, double value)
{
    if (c->value_count < CANDIDATE_MOST_VALUES)
        c->values[c->value_count++] = value;
}

/* Those above today's, up to the first that outlasts the log. */
static void add_durations(action_candidate *c, const trace *t, double above_s)
{
    double span_s = (double)(t->until_us - t->from_us) / US_PER_S;
    for (size_t i = 0; i < COUNT_OF(durations_s) && (!i || durations_s[i - 1] < span_s); i++)
        if (durations_s[i] > above_s)
            add_value(c, durations_s[i]);
}

static bool is_notable(const advice_input *in, volume part)
{
    volume total = in->trace->total;
    return part.requests > LEAST_SHARE * total.requests || part.bytes > LEAST_SHARE * total.bytes;
}

/* Keys */

static void add_to_subject(action *a, const char *name)
{
    size_t length = strlen(a->subject);
    snprintf(a->subject + length, sizeof a->subject - length, "%s%s", length ? "," : "", name);
}

static void add_rewrite(const advice_input *in, action_candidate *c, const key_rewrite *r)
{
    const url_names *names = in->trace->settings.names;
    key_rules_set(&c->action.keys, r, true);
    c->action.needs_judgement |= r->may_authorise;
    add_to_subject(&c->action, r->kind == REWRITE_PARAM   ? name_table_text(&names->params, r->name)
                               : r->kind == REWRITE_ORDER ? "parameter_order"
                               : r->kind == REWRITE_CASE  ? "host_case"
                                                         : name_table_text(&names->hosts, r->name));
    c->value_count = 0;
    add_value(c, NAN);
    c->lifts_limit = true;
}

/* The mirrors of one host share a candidate. */
static action_candidate *candidate_for(action_candidates *list, const rewrite_list *rewrites,
                                       const key_rewrite *r)
{
    for (const key_rewrite *other = rewrites->items; r->kind == REWRITE_MIRROR && other < r;
         other++)
        for (size_t i = 0; other->kind == REWRITE_MIRROR && i < list->count; i++)
            if (list->items[i].action.keys.mirror_of[other->name] == r->target)
                return &list->items[i];
    return add(list, r->kind == REWRITE_PARAM ? ACTION_DROP_PARAM : ACTION_NORMALISE_KEY, NAN);
}

static void add_keys(const advice_input *in, action_candidates *list)
{
    size_t params = 0;
    for (const key_rewrite *r = in->rewrites.items; r < in->rewrites.items + in->rewrites.count;
         r++)
        if (r->is_safe && !key_rules_have(&in->today->keys, r) &&
            (r->kind != REWRITE_PARAM || params++ < MOST_PARAMS))
            add_rewrite(in, candidate_for(list, &in->rewrites, r), r);
}

/* TTLs */

/* The shortest TTL that a notable part of the class has; INFINITY if there is none. */
static double shortest_ttl_s(const advice_input *in, const ttl_lookup *ttls, uint16_t class_id)
{
    const trace *t = in->trace;
    struct {
        volume traffic;
        double ttl_s;
    } bands[COUNT_OF(durations_s)] = {0};
    for (const trace_record *r = t->records; r < t->records + t->record_count; r++) {
        double ttl_s = r->class_id == class_id && !r->is_purge ? ttl_lookup_s(ttls, r) : 0;
        size_t band = ttl_s > 0 ? BISECT(i, 0, COUNT_OF(bands), durations_s[i] >= ttl_s) : SIZE_MAX;
        if (band < COUNT_OF(bands)) {
            volume_add(&bands[band].traffic,
                       trace_volume(t, r, trace_weight(t, trace_object_of(t, r))), 1);
            bands[band].ttl_s = fmax(bands[band].ttl_s, ttl_s);
        }
    }
    volume sum = {0};
    for (size_t band = 0; band < COUNT_OF(bands); band++) {
        volume_add(&sum, bands[band].traffic, 1);
        if (is_notable(in, sum))
            return bands[band].ttl_s;
    }
    return INFINITY;
}

static action_candidate *add_ttl(action_candidates *list, ttl_rule rule, double before_s)
{
    action_candidate *c = add(list, ACTION_TTL, isfinite(before_s) ? before_s : NAN);
    c->action.class_id = rule.class_id;
    c->action.ttl = rule;
    return c;
}

/* Squid's refresh_pattern counts in minutes. */
static double least_ttl_s(const advice_input *in, double above_s)
{
    return in->target.server == LOG_SERVER_SQUID ? fmax(above_s, 59) : above_s;
}

static void add_longer_ttl(const advice_input *in, action_candidates *list, uint16_t class_id,
                           double before_s)
{
    action_candidate *c = add_ttl(list, (ttl_rule){TTL_AT_LEAST, class_id}, before_s);
    add_durations(c, in->trace, least_ttl_s(in, before_s));
    c->lifts_limit = true;
}

static void add_ttls(const advice_input *in, action_candidates *list)
{
    AUTO(ttl_lookup) ttls = ttl_lookup_new(in->today);
    for (const ttl_rule *rule = in->trials; rule < in->trials + in->trial_count; rule++) {
        action_candidate *c = add_ttl(list, *rule, shortest_ttl_s(in, &ttls, rule->class_id));
        c->action.was_asked_for = true;
        add_value(c, rule->ttl_s);
    }
    size_t classes = 0;
    double common_s = NAN;
    for (size_t id = 0; id < in->causes->class_count && classes < MOST_CLASSES; id++) {
        if (!is_notable(in, in->causes->classes[id].total))
            continue;
        double before_s = shortest_ttl_s(in, &ttls, id);
        common_s = !classes++ || before_s == common_s ? before_s : NAN;
        if (isfinite(before_s))
            add_longer_ttl(in, list, id, before_s);
    }
    /* One TTL for every class is one setting. */
    if (classes > 1 && isfinite(common_s))
        add_longer_ttl(in, list, TTL_EVERY_CLASS, common_s);
}

/* What is never stored */

/* The requests of a directory or a path that are not stored. */
typedef struct {
    uint64_t key;
    volume repeats;
    double changes;
    const trace_record *example;
} unstored;

static bool is_cacheable(const advice_input *in, const unstored *u)
{
    return is_notable(in, u->repeats) && u->changes <= MOST_CHANGED * u->repeats.requests;
}

static void add_cacheable(const advice_input *in, action_candidates *list, const unstored *u,
                          bool is_path)
{
    const trace *t = in->trace;
    const trace_key *k = &t->keys[u->example->key];
    action_candidate *c = add(list, ACTION_CACHEABLE, NAN);
    action *a = &c->action;
    a->class_id = u->example->class_id;
    a->ttl = (ttl_rule){TTL_STORES, a->class_id, k->directory, is_path ? k->url.path : 0};
    a->needs_judgement = true;
    span path = scope_path_of(t, k);
    if (is_path)
        snprintf(a->subject, sizeof a->subject, "%.*s", (int)path.length, path.text);
    else
        snprintf(a->subject, sizeof a->subject, "/%s/",
                 name_table_text(&t->settings.names->directories, k->directory));
    add_durations(c, t, least_ttl_s(in, 0));
}

static void add_cacheables(const advice_input *in, action_candidates *list)
{
    const trace *t = in->trace;
    if (!is_notable(in, in->causes->all.misses[MISS_UNCACHEABLE]))
        return;
    AUTO(ttl_lookup) ttls = ttl_lookup_new(in->today);
    AUTO_FREE unstored *directories = mem_array(URL_NAME_LIMIT, sizeof *directories);
    HASH_TABLE(unstored) paths = {0};
    for (const trace_record *r = t->records; r < t->records + t->record_count; r++) {
        if (!(r->marks & TRACE_REPEAT) || ttl_lookup_s(&ttls, r) >= 0)
            continue;
        const trace_key *k = &t->keys[r->key];
        volume v = trace_volume(t, r, trace_weight(t, &t->objects[k->object]));
        unstored *both[] = {&directories[k->directory], HASH_AT(&paths, k->url.path)};
        for (size_t i = 0; i < COUNT_OF(both); i++) {
            volume_add(&both[i]->repeats, v, 1);
            both[i]->changes += r->marks & TRACE_CHANGED ? v.requests : 0;
            both[i]->example = r;
        }
    }
    /* One path that changes, such as a user's own page, rules its directory out. */
    HASH_EACH (u, &paths)
        if (u->changes > 0.1 * u->repeats.requests && u->repeats.requests > 2)
            directories[t->keys[u->example->key].directory].changes = INFINITY;
    directories[0].changes = INFINITY;
    size_t most = list->count + MOST_CACHEABLE;
    for (size_t id = 0; id < URL_NAME_LIMIT && list->count < most; id++)
        if (is_cacheable(in, &directories[id]))
            add_cacheable(in, list, &directories[id], false);
    HASH_EACH (u, &paths)
        if (list->count < most && is_cacheable(in, u) &&
            !is_cacheable(in, &directories[t->keys[u->example->key].directory]))
            add_cacheable(in, list, u, true);
    HASH_FREE(&paths);
}

/* Limits */

static void add_max_object(const advice_input *in, action_candidates *list, const cache_model *m)
{
    double largest = 0, limit = m->max_object_bytes;
    for (size_t i = 0; i < in->trace->object_count; i++)
        largest = fmax(largest, in->trace->objects[i].largest);
    /* nginx can only count the digits of a Content-Length. */
    double base = in->target.server == LOG_SERVER_NGINX ? 10 : 4, first = base == 10 ? 1e5 : 0x1p16;
    if (limit > 0) {
        action_candidate *higher = add(list, ACTION_MAX_OBJECT, limit);
        higher->lifts_limit = true;
        for (int power = 0; first * pow(base, power - 1) < largest; power++)
            if (first * pow(base, power) > limit)
                add_value(higher, first * pow(base, power));
    } else if (m->cache_bytes > 0 && largest > m->cache_bytes / 100) {
        action_candidate *lower = add(list, ACTION_MAX_OBJECT, NAN);
        for (int power = (int)floor(log(largest / first) / log(base)); power >= 0; power--)
            add_value(lower, first * pow(base, power));
    }
}

static void add_admission(const advice_input *in, action_candidates *list, const cache_model *m)
{
    bool can_count = in->target.server == LOG_SERVER_NGINX || in->target.server == LOG_SERVER_NONE;
    action_candidate *c = add(list, ACTION_ADMISSION, (double)m->min_uses);
    for (int uses = 1; uses <= (can_count && m->cache_bytes > 0 ? 3 : 1); uses++)
        if (uses != m->min_uses)
            add_value(c, uses);
}

static bool has_ranges(const trace *t)
{
    size_t ranges = 0;
    for (size_t i = 0; i < t->record_count; i++)
        ranges += t->records[i].first_kib > 0;
    return (double)ranges > LEAST_SHARE * (double)t->record_count;
}

static void add_policy(action_candidates *list, const policy *p)
{
    action_candidate *c = add(list, ACTION_POLICY, NAN);
    c->action.policy = p;
    add_to_subject(&c->action, candidate_of(p).name);
    add_value(c, NAN);
}

static void add_limits(const advice_input *in, action_candidates *list)
{
    const cache_model *m = in->today->models;
    int server = in->target.server;
    if (m->idle_expiry_s > 0) {
        action_candidate *c = add(list, ACTION_IDLE_EXPIRY, m->idle_expiry_s);
        add_durations(c, in->trace, m->idle_expiry_s);
        c->lifts_limit = true;
    }
    if (m->max_keys > 0) {
        action_candidate *c = add(list, ACTION_KEYS, m->max_keys);
        for (int factor = 2; factor <= 256; factor *= 2)
            add_value(c, factor * m->max_keys);
        c->lifts_limit = true;
    }
    add_admission(in, list, m);
    add_max_object(in, list, m);
    if ((server == LOG_SERVER_NGINX || server == LOG_SERVER_NONE) && m->slice_bytes == 0 &&
        has_ranges(in->trace)) {
        action_candidate *c = add(list, ACTION_SLICE, NAN);
        for (int mib = 16; mib >= 1; mib /= 4)
            add_value(c, mib * 0x1p20);
    }
    if (m->cache_bytes > 0 && server == LOG_SERVER_SQUID && m->eviction.policy == &lru_policy)
        add_policy(list, &gdsf_policy);
    if (m->cache_bytes > 0 && server == LOG_SERVER_NONE && m->eviction.policy == &fifo_policy)
        add_policy(list, &lru_policy);
}

static void add_room(const advice_input *in, action_candidates *list)
{
    static const double priced_factors[] = {2, 0.5, 4, 0.25, 8};
    const scenario *today = in->today;
    double bytes = today->models->cache_bytes, all_bytes = 0;
    if (bytes > 0) {
        action_candidate *c = add(list, ACTION_SIZE, bytes);
        for (size_t i = 0; i < (in->prices.are_given ? COUNT_OF(priced_factors) : 1); i++)
            add_value(c, priced_factors[i] * bytes);
    }
    if (today->server_count < 2)
        return;
    add_value(add(list, ACTION_URL_HASHING, NAN), NAN);
    for (size_t i = 0; i < today->server_count; i++)
        all_bytes += today->models[i].cache_bytes;
    if (all_bytes > 0)
        add_value(add(list, ACTION_SHIELD, NAN), all_bytes);
}

action_candidates candidates_find(const advice_input *in)
{
    action_candidates list = {0};
    add_keys(in, &list);
    add_ttls(in, &list);
    add_cacheables(in, &list);
    add_limits(in, &list);
    add_room(in, &list);
    return list;
}
