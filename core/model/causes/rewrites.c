/* Each rewrite is judged on top of the others that may be safe, since two parameters that are both
 * new on every request hide each other. Parameters with the most values go first for that reason.
 */
#include "core/model/causes/rewrites.h"

#include <math.h>

#include "core/base/units.h"
#include "core/model/causes/param_names.h"

enum {
    MOST_PARAMS_JUDGED = 64,
    MOST_HOSTS_JUDGED = 24,
    LEAST_PAIRS = 10,
    LEAST_DISTINCT_SIZES = 5,
    LEAST_MIRRORED_SIZES = 20,
    LEAST_VERSION_S = 300, /* for which a version is in use */
    SIZE_OVER_JITTER = 20, /* a smaller size says too little */
};

/* The pairs that may differ all the same, as objects change and downloads are cut short. */
#define LEAST_TOLERANCE 0.02
#define MOST_TOLERANCE 0.2
#define LEAST_MIRRORED_SHARE 0.5

/* How far the sizes in one directory can be trusted. */
typedef struct {
    double repeated, changing;      /* URLs */
    double neighbours, equal_sizes; /* pairs of different paths */
    const surveyed_url *last;
} directory_control;

typedef struct {
    const url_survey *survey;
    uint64_t jitter;
    directory_control controls[URL_NAME_LIMIT];
} judge;

/* The URLs that the rules merge. */
typedef struct {
    uint64_t key;
    const surveyed_url *first, *last;
    uint32_t pairs, different;
    uint32_t later_urls, later_hits; /* on their first requests, where the rewrite merges them */
    uint32_t mirror_requests;
    bool is_disproved, has_target;
} url_group;

typedef struct {
    double same, different, unclear, groups, disproved;
} directory_tally;

/* One value of the parameter that is judged, over all the URLs that have it. Another parameter may
 * make each of those new, so a URL's own requests do not show how often its value is used. */
typedef struct {
    uint64_t key; /* its url_param */
    uint32_t requests;
    int64_t first_us, last_us;
} param_value;

typedef struct {
    directory_tally directories[URL_NAME_LIMIT];
    double
        successions;  /* same pairs in which one URL, asked for often, takes over from the other */
    double used_once; /* same pairs whose later URL was asked for once */
    double cold_groups, cold_hit_shares;
    double mirror_requests, mirrored_requests;
    HASH_TABLE(param_value) values;
} tally;

void key_rules_set(key_rules *rules, const key_rewrite *rewrite, bool applies)
{
    switch (rewrite->kind) {
    case REWRITE_PARAM:
        rules->dropped[rewrite->name] = applies;
        break;
    case REWRITE_ORDER:
        rules->sorts_params = applies;
        break;
    case REWRITE_CASE:
        rules->folds_case = applies;
        break;
    case REWRITE_MIRROR:
        rules->mirror_of[rewrite->name] = applies ? rewrite->target : 0;
        break;
    }
}

bool key_rules_have(const key_rules *rules, const key_rewrite *rewrite)
{
    return rewrite->kind == REWRITE_PARAM   ? rules->dropped[rewrite->name]
           : rewrite->kind == REWRITE_ORDER ? rules->sorts_params
           : rewrite->kind == REWRITE_CASE  ? rules->folds_case
                                            : rules->mirror_of[rewrite->name] != 0;
}

static bool changes(const judge *j, const surveyed_url *u)
{
    return u->etag_changed || u->most_size - u->least_size > j->jitter;
}

static bool have_same_size(const judge *j, const surveyed_url *a, const surveyed_url *b)
{
    return a->least_size <= b->most_size + j->jitter && b->least_size <= a->most_size + j->jitter;
}

static void take_controls(judge *j)
{
    const url_survey *s = j->survey;
    for (const surveyed_url *u = s->urls; u < s->urls + s->count; u++) {
        directory_control *c = &j->controls[u->directory];
        c->repeated += u->requests > 1;
        c->changing += changes(j, u);
        if (c->last && c->last->url.path != u->url.path) {
            c->neighbours++;
            c->equal_sizes += have_same_size(j, c->last, u);
        }
        c->last = u;
    }
}

static bool size_identifies(const judge *j, const surveyed_url *u)
{
    const directory_control *c = &j->controls[u->directory];
    return u->most_size > SIZE_OVER_JITTER * j->jitter && 2 * c->equal_sizes <= c->neighbours;
}

static uint64_t key_of(const judge *j, const surveyed_url *u, const key_rules *rules)
{
    return url_key(&u->url, j->survey->params + u->first_param, rules);
}

/* 0 if the URL does not have it. */
static url_param param_of(const judge *j, const surveyed_url *u, uint16_t name)
{
    const url_param *params = j->survey->params;
    for (size_t i = u->first_param; i < u->first_param + u->url.param_count; i++)
        if (url_param_name(params[i]) == name)
            return params[i];
    return 0;
}

static void count_values(const judge *j, uint16_t name, tally *t)
{
    const url_survey *s = j->survey;
    for (const surveyed_url *u = s->urls; u < s->urls + s->count; u++) {
        url_param param = param_of(j, u, name);
        if (!param)
            continue;
        param_value *v = HASH_AT(&t->values, param);
        v->first_us = v->requests ? v->first_us : u->first_us;
        v->last_us = MAX(v->last_us, u->last_us);
        v->requests += u->requests;
    }
}

static bool takes_over(const param_value *value, const param_value *before)
{
    return value && before && value->first_us >= before->last_us && before->requests >= 3 &&
           before->last_us - before->first_us >= LEAST_VERSION_S * US_PER_S;
}

/* Compares a URL with the one before it in its group. */
static void compare_pair(const judge *j, url_group *g, const surveyed_url *u, key_rewrite *r,
                         tally *t, index_table *sizes)
{
    const surveyed_url *last = g->last;
    directory_tally *d = &t->directories[u->directory];
    /* A URL without the parameter may hit because the cache was warm. */
    bool is_rewritten = r->kind != REWRITE_PARAM || param_of(j, u, r->name);
    g->later_urls += is_rewritten;
    g->later_hits += is_rewritten && outcome_is_hit(u->first_outcome);
    if (!u->most_size || !last->most_size)
        return;
    if (changes(j, u) || changes(j, last)) {
        d->unclear++;
        return;
    }
    bool has_etags = u->etag && last->etag, overlap = u->first_us < last->last_us;
    uint32_t fewer_requests = MIN(u->requests, last->requests);
    g->pairs++;
    if (!have_same_size(j, u, last) || (has_etags && u->etag != last->etag)) {
        d->different++;
        r->different_pairs++;
        g->different++;
        g->is_disproved |= overlap && fewer_requests >= 3;
        return;
    }
    d->same++;
    r->same_pairs++;
    r->etag_pairs += has_etags;
    const param_value *value = HASH_FIND(&t->values, param_of(j, u, r->name));
    const param_value *before = HASH_FIND(&t->values, param_of(j, last, r->name));
    t->successions += (!overlap && fewer_requests >= 3) || takes_over(value, before);
    t->used_once += (value ? value->requests : u->requests) == 1;
    if (has_etags || size_identifies(j, u))
        HASH_AT(sizes, has_etags ? u->etag : u->most_size / (2 * j->jitter + 1));
}

static void close_group(const url_group *g, tally *t)
{
    directory_tally *d = &t->directories[g->first->directory];
    d->groups += g->pairs > 0;
    /* An object that changed once differs in one pair. */
    d->disproved += g->is_disproved || (g->different >= 3 && 3 * g->different > g->pairs);
    if (g->later_urls && g->first->first_outcome == OUTCOME_MISS) {
        t->cold_groups++;
        t->cold_hit_shares += (double)g->later_hits / g->later_urls;
    }
    t->mirror_requests += g->mirror_requests;
    t->mirrored_requests += g->has_target ? g->mirror_requests : 0;
}

/* Counts the pairs that `r` merges and the other rules do not. */
static void count_pairs(const judge *j, const key_rules *rules, key_rewrite *r, tally *t)
{
    const url_survey *s = j->survey;
    key_rules with = *rules, without = *rules;
    key_rules_set(&with, r, true);
    key_rules_set(&without, r, false);
    *r = (key_rewrite){r->kind, r->name, r->target};
    *t = (tally){0};
    if (r->kind == REWRITE_PARAM)
        count_values(j, r->name, t);
    HASH_TABLE(url_group) groups = {0};
    index_table sizes = {0};
    for (const surveyed_url *u = s->urls; u < s->urls + s->count; u++) {
        uint16_t host = u->url.host;
        if (r->kind == REWRITE_MIRROR && host != r->target && with.mirror_of[host] != r->target)
            continue;
        url_group *g = HASH_AT(&groups, key_of(j, u, &with));
        if (g->last && key_of(j, u, &without) != key_of(j, g->last, &without))
            compare_pair(j, g, u, r, t, &sizes);
        g->first = g->first ? g->first : u;
        g->last = u;
        g->mirror_requests += host == r->name ? u->requests : 0;
        g->has_target |= host != r->name;
    }
    HASH_EACH (g, &groups)
        close_group(g, t);
    r->distinct_sizes = sizes.count;
    HASH_FREE(&t->values);
    HASH_FREE(&groups);
    HASH_FREE(&sizes);
}

static param_role role_of(const judge *j, const key_rewrite *r)
{
    return r->kind == REWRITE_PARAM
               ? param_role_of(name_table_text(&j->survey->names->params, r->name))
               : PARAM_UNKNOWN;
}

/* Whether its name or its kind says that it is harmless, so that less evidence will do. */
static bool is_expected(const judge *j, const key_rewrite *r)
{
    return r->kind == REWRITE_ORDER || r->kind == REWRITE_CASE || role_of(j, r) == PARAM_TRACKING;
}

static bool is_contradicted(const judge *j, const key_rewrite *r, const tally *t)
{
    bool expected = is_expected(j, r);
    for (size_t id = 0; id < URL_NAME_LIMIT; id++) {
        const directory_tally *d = &t->directories[id];
        const directory_control *c = &j->controls[id];
        double by_chance = 1.5 * c->changing / fmax(1, c->repeated);
        double tolerance =
            fmax(LEAST_TOLERANCE, expected ? by_chance : fmin(by_chance, MOST_TOLERANCE));
        if (d->different > tolerance * (d->same + d->different) + (d->same > 0) ||
            d->disproved > by_chance * d->groups ||
            (!expected && d->unclear > d->same + LEAST_PAIRS))
            return true;
    }
    return false;
}

static bool is_borne_out(const judge *j, const key_rewrite *r, const tally *t)
{
    double same = (double)r->same_pairs;
    if (r->same_pairs < LEAST_PAIRS || is_expected(j, r))
        return r->same_pairs >= LEAST_PAIRS;
    if (r->kind == REWRITE_MIRROR)
        return r->distinct_sizes >= LEAST_MIRRORED_SIZES &&
               t->mirrored_requests >= LEAST_MIRRORED_SHARE * t->mirror_requests;
    /* Values that take over from each other are versions, and a new one may have the old size. */
    if (t->successions > same / 2)
        return false;
    return r->distinct_sizes >= LEAST_DISTINCT_SIZES &&
           (role_of(j, r) != PARAM_OPTION || r->etag_pairs == r->same_pairs ||
            t->used_once > 0.95 * same);
}

/* Of the URLs that missed at first, the mean share of their later requests that hit. */
static double repeat_hit_share(const url_survey *s)
{
    double urls = 0, shares = 0;
    for (const surveyed_url *u = s->urls; u < s->urls + s->count; u++)
        if (u->requests > 1 && u->first_outcome == OUTCOME_MISS) {
            urls++;
            shares += (double)u->hits / (u->requests - 1);
        }
    return urls > 0 ? shares / urls : 1;
}

static bool seems_applied(const judge *j, const key_rewrite *r, const tally *t)
{
    if (j->survey->has_logged_key)
        return false;
    if (t->cold_groups < LEAST_PAIRS)
        return r->kind == REWRITE_CASE;
    return t->cold_hit_shares / t->cold_groups > fmax(0.05, 0.4 * repeat_hit_share(j->survey));
}

typedef struct {
    uint16_t id;
    size_t count;
} counted_name;

COMPARATOR(most_first, counted_name, DESCENDING(count), ASCENDING(id));

/* Adds the rewrite to the list and the rules, unless the survey speaks against it. */
static bool propose(const judge *j, key_rewrite r, key_rules *rules, rewrite_list *list, tally *t)
{
    count_pairs(j, rules, &r, t);
    bool is_refuted = is_contradicted(j, &r, t);
    list->is_refuted[r.name] |= is_refuted && r.kind == REWRITE_PARAM;
    if (is_refuted || (r.kind == REWRITE_MIRROR && !is_borne_out(j, &r, t)))
        return false;
    key_rules_set(rules, &r, true);
    *MEM_PUSH(list->items, list->count) = r;
    return true;
}

static void propose_params(const judge *j, key_rules *rules, rewrite_list *list, tally *t)
{
    const url_survey *s = j->survey;
    counted_name names[URL_NAME_LIMIT] = {0};
    index_table seen = {0};
    for (size_t i = 0; i < s->param_count; i++) {
        uint16_t id = url_param_name(s->params[i]);
        names[id] =
            (counted_name){id, names[id].count + (id && !HASH_AT(&seen, s->params[i])->index++)};
    }
    HASH_FREE(&seen);
    mem_sort(names, COUNT_OF(names), sizeof *names, most_first);
    for (const counted_name *n = names; n < names + MOST_PARAMS_JUDGED && n->count; n++) {
        key_rewrite r = {REWRITE_PARAM, n->id};
        if (role_of(j, &r) != PARAM_IDENTITY)
            propose(j, r, rules, list, t);
    }
}

static bool is_plain_host(const char *host)
{
    return !host[strspn(host, "abcdefghijklmnopqrstuvwxyz0123456789.-:_")];
}

static void propose_mirrors(const judge *j, key_rules *rules, rewrite_list *list, tally *t)
{
    const url_survey *s = j->survey;
    counted_name hosts[URL_NAME_LIMIT] = {0};
    for (const surveyed_url *u = s->urls; u < s->urls + s->count; u++)
        hosts[u->url.host] = (counted_name){u->url.host, hosts[u->url.host].count + u->requests};
    for (counted_name *h = hosts; h < hosts + COUNT_OF(hosts); h++)
        h->count *= h->id && is_plain_host(name_table_text(&s->names->hosts, h->id));
    mem_sort(hosts, COUNT_OF(hosts), sizeof *hosts, most_first);
    for (const counted_name *h = hosts + 1; h < hosts + MOST_HOSTS_JUDGED && h->count; h++)
        for (const counted_name *busier = hosts; busier < h; busier++)
            if (!rules->mirror_of[busier->id] &&
                propose(j, (key_rewrite){REWRITE_MIRROR, h->id, busier->id}, rules, list, t))
                break;
}

/* Judges each on top of all the others, and takes out the first that does not stand. */
static bool take_out_one(const judge *j, key_rules *rules, rewrite_list *list, size_t *next,
                         tally *t)
{
    for (size_t checked = 0; checked < list->count; checked++, ++*next) {
        key_rewrite *r = &list->items[ *next %= list->count];
        count_pairs(j, rules, r, t);
        bool holds = !is_contradicted(j, r, t);
        r->is_safe = holds && is_borne_out(j, r, t);
        r->seems_applied = holds && seems_applied(j, r, t);
        r->applied_share = t->cold_groups < LEAST_PAIRS
                               ? NAN
                               : t->cold_hit_shares / t->cold_groups / repeat_hit_share(j->survey);
        r->may_authorise = role_of(j, r) == PARAM_CREDENTIAL;
        if (!r->is_safe && !r->seems_applied) {
            key_rules_set(rules, r, false);
            memmove(r, r + 1, (--list->count - *next) * sizeof *r);
            return true;
        }
    }
    return false;
}

rewrite_list rewrites_find(const url_survey *s)
{
    AUTO_FREE judge *j = mem_array(1, sizeof *j);
    AUTO_FREE tally *t = mem_array(1, sizeof *t);
    j->survey = s;
    j->jitter = survey_size_jitter(s);
    take_controls(j);
    key_rules rules = {0};
    rewrite_list list = {0};
    propose(j, (key_rewrite){REWRITE_CASE}, &rules, &list, t);
    propose(j, (key_rewrite){REWRITE_ORDER}, &rules, &list, t);
    propose_params(j, &rules, &list, t);
    propose_mirrors(j, &rules, &list, t);
    for (size_t next = 0; take_out_one(j, &rules, &list, &next, t);)
        ;
    return list;
}
