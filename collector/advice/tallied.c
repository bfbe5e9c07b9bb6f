#include "collector/advice/tallied.h"

#include "collector/advice/explain.h"
#include "collector/advice/worth.h"
#include "core/base/units.h"
#include "core/log/hash.h"
#include "core/model/causes/live/trials.h"
#include "core/model/causes/param_names.h"

#define SAME_SETTING_RATIO 1.25
#define UNSHARED_NAME "PARAM"
#define LEAST_PARAM_SHARE 0.02  /* of the misses of the one that has the most */
#define MOST_DOUBTED_SHARE 0.2  /* likewise */
#define LEAST_CLASS_SHARE 0.005 /* of the requests or the bytes */

static bool is_near(double a, double b)
{
    return fmax(a, b) <= SAME_SETTING_RATIO * fmin(a, b);
}

static bool has_changed(const tried_cache *a, const tried_cache *b)
{
    return a->min_uses != b->min_uses || !is_near(a->cache_bytes, b->cache_bytes) ||
           !is_near(a->max_keys, b->max_keys) || !is_near(a->idle_expiry_s, b->idle_expiry_s) ||
           !is_near(a->max_object_bytes, b->max_object_bytes);
}

/* Multiplies all that the trials gave. */
static void scale_trials(miss_tally *t, volume factor, double time_factor)
{
    for (trial_effect *e = t->trials; e < t->trials + MISSES_TRIALS; e++)
        trial_effect_scale(e, factor);
    volume *sums[] = {&t->tried, &t->tried_misses, &t->model_misses, &t->tried_first_uses};
    for (size_t i = 0; i < COUNT_OF(sums); i++)
        *sums[i] = volume_times(*sums[i], time_factor);
    t->written_bytes *= time_factor;
    t->cache_byte_seconds *= time_factor;
}

static double storable_requests(const miss_tally *t)
{
    return t->traffic.requests - t->causes[MISS_UNCACHEABLE].requests;
}

/* What was tried on earlier settings, or on an earlier model of them, says nothing of today's. */
static void add_class(tallied_misses *t, const snapshot *s, const descriptor *d)
{
    uint16_t id = class_table_intern(t->classes, d->name, strlen(d->name));
    place_tally *place = HASH_AT(&t->places, tallied_place_key(s, d->name));
    place->class_id = id;
    if (place->tally && d->misses->tried.requests > 0 &&
        has_changed(&place->tally->cache, &d->misses->cache))
        scale_trials(place->tally, (volume){0}, 0);
    miss_tally_add(&place->tally, d->misses, 1);
    t->untried_requests += fmax(0, storable_requests(d->misses) - d->misses->tried.requests);
}

uint64_t tallied_place_key(const snapshot *s, const char *class_name)
{
    uint64_t key =
        random_mix(hash_text(span_of(s->pop)) + s->shard) ^ hash_text(span_of(s->server));
    return random_mix(key) ^ hash_text(span_of(class_name));
}

void tallied_add(tallied_misses *t, const snapshot *s)
{
    bool has_tally = false;
    for (const descriptor *d = s->classes; d < s->classes + s->class_count; d++) {
        double requests = d->total.requests;
        t->untallied_requests +=
            d->misses ? fmax(0, requests - d->misses->traffic.requests) : requests;
        if (!d->misses || d->misses->traffic.requests <= 0)
            continue;
        add_class(t, s, d);
        t->observed_requests += d->observed.requests;
        t->excess_bytes += d->upstream.excess_bytes;
        has_tally = true;
    }
    if (!has_tally)
        return;
    int64_t from_us = t->until_us ? MIN(t->from_us, s->from_us) : s->from_us;
    int64_t earlier_us = t->until_us ? t->from_us - from_us : 0;
    t->seconds +=
        (double)(earlier_us + MAX(0, s->until_us - MAX(s->from_us, t->until_us))) / US_PER_S;
    t->from_us = from_us;
    t->until_us = MAX(t->until_us, s->until_us);
}

/* No change cures a first use, so the effects go with the other misses. A model that misses more
 * than the log would also save more, so its effects are scaled down to match. */
static double stretch_of(const miss_tally *t, double time_factor, bool by_bytes)
{
    double logged = volume_weight(t->tried_misses, by_bytes);
    double modelled = volume_weight(t->model_misses, by_bytes);
    double tried = logged - volume_weight(t->tried_first_uses, by_bytes);
    double all = volume_weight(miss_tally_misses(t), by_bytes) -
                 volume_weight(t->causes[MISS_FIRST_USE], by_bytes) -
                 volume_weight(t->causes[MISS_UNCACHEABLE], by_bytes);
    return (modelled > logged ? logged / modelled : 1) *
           (tried > 0 ? fmax(1, fmin(time_factor, all / tried)) : 1);
}

void tallied_finish(tallied_misses *t)
{
    t->count = class_table_count(t->classes);
    t->by_class = mem_array(t->count, sizeof *t->by_class);
    HASH_EACH (place, &t->places) {
        miss_tally *one = place->tally;
        double factor =
            one->tried.requests > 0 ? fmax(1, storable_requests(one) / one->tried.requests) : 0;
        scale_trials(one, (volume){stretch_of(one, factor, false), stretch_of(one, factor, true)},
                     factor);
        miss_tally_join(&t->by_class[place->class_id], one, 1);
    }
}

void tallied_clear(tallied_misses *t)
{
    HASH_EACH (place, &t->places)
        miss_tally_free(place->tally);
    HASH_FREE(&t->places);
    for (size_t id = 0; id < t->count; id++)
        miss_tally_free(t->by_class[id]);
    free(t->by_class);
    *t = (tallied_misses){t->classes};
}

/* With the names that have the most misses. The caller frees it. */
static miss_tally *sum_classes(const tallied_misses *t)
{
    miss_tally *sum = mem_array(1, sizeof *sum);
    for (size_t id = 0; id < t->count; id++)
        miss_tally_join(&sum, t->by_class[id], 1);
    return sum;
}

miss_tally tallied_whole(const tallied_misses *t)
{
    miss_tally *sum = sum_classes(t), whole = *sum;
    whole.names = NULL;
    whole.name_count = 0;
    miss_tally_free(sum);
    return whole;
}

static cause_tally cause_tally_of(const miss_tally *t)
{
    cause_tally tally = {t->traffic};
    memcpy(tally.misses + 1, t->causes + 1, sizeof tally.misses - sizeof *tally.misses);
    return tally;
}

miss_causes tallied_causes(const tallied_misses *t)
{
    miss_tally *sum = sum_classes(t);
    miss_causes c = {cause_tally_of(sum), mem_array(t->count, sizeof *c.classes), t->count};
    for (size_t id = 0; id < t->count; id++)
        if (t->by_class[id])
            c.classes[id] = cause_tally_of(t->by_class[id]);
    for (const miss_name *n = sum->names; n < sum->names + sum->name_count; n++) {
        bool is_param = n->kind == NAME_OF_PARAM;
        if (*n->text && n->misses.requests > 0)
            *MEM_PUSH(c.sources, c.source_count) =
                (miss_source){is_param ? CAUSE_KEY_VARIANT : MISS_NONE,
                              is_param ? SOURCE_PARAMETER : SOURCE_DIRECTORY,
                              mem_printf(is_param ? "%s" : "/%s/", n->text), n->misses,
                              n->requests / sum->traffic.requests};
    }
    miss_tally_free(sum);
    return c;
}

typedef struct {
    valuation value;
    const tallied_misses *tallies;
    const miss_tally *sum;
    url_names *names;
    rewrite_list *rewrites;
} adviser;

static double rate_after(double rate, double more_hits, double total)
{
    return total > 0 ? fmax(0, fmin(1, rate + more_hits / total)) : rate;
}

static forecast forecast_of(const adviser *a, size_t slot, uint16_t class_id)
{
    const forecast *today = &a->value.out->today;
    trial_effect e =
        (class_id == TTL_EVERY_CLASS ? a->sum : a->tallies->by_class[class_id])->trials[slot];
    volume total = a->sum->traffic;
    return (forecast){{rate_after(today->hit_rates.requests, e.hits.requests, total.requests),
                       rate_after(today->hit_rates.bytes, e.hits.bytes, total.bytes)},
                      fmax(0, today->origin_bytes + e.origin_bytes),
                      fmax(0, today->written_bytes + e.written_bytes),
                      fmax(0, e.outdated_hits) / total.requests,
                      .cache_bytes = today->cache_bytes *
                                     (trials[slot].kind == TRIAL_SIZE ? trials[slot].value : 1)};
}

/* The next limit above the largest object, as in candidates.c. */
static double limit_above(const adviser *a)
{
    double base = a->value.in->target.server == LOG_SERVER_NGINX ? 10 : 4;
    double bytes = fmax(a->sum->cache.largest_bytes, a->sum->cache.max_object_bytes);
    return pow(base, floor(log(bytes) / log(base)) + 1);
}

/* The value that a trial gives the setting; 0 if it is not to be advised. */
static double value_of(const adviser *a, const action *one, const trial *t)
{
    int server = a->value.in->target.server;
    switch (t->kind) {
    case TRIAL_TTL: /* Squid's refresh_pattern counts in minutes. */
        return t->value > one->before && (server != LOG_SERVER_SQUID || t->value >= 60) ? t->value
                                                                                        : 0;
    case TRIAL_IDLE_EXPIRY:
        return t->value > one->before ? t->value : 0;
    case TRIAL_ADMISSION:
        return t->value != one->before &&
                       (t->value == 1 ||
                        ((server == LOG_SERVER_NGINX || !server) && a->sum->cache.cache_bytes > 0))
                   ? t->value
                   : 0;
    case TRIAL_MAX_OBJECT:
        return limit_above(a);
    case TRIAL_KEYS:
    case TRIAL_SIZE:
        return t->value > 1 || a->value.in->prices.are_given ? t->value * one->before : 0;
    default:
        return NAN;
    }
}

static void weigh(adviser *a, action one, trial_kind kind)
{
    action_candidate c = {one};
    forecast at[CANDIDATE_MOST_VALUES];
    for (size_t i = 0; i < TRIALS && one.before != 0; i++) {
        double value = trials[i].kind == kind ? value_of(a, &one, &trials[i]) : 0;
        if (value != 0) {
            at[c.value_count] = forecast_of(a, i, one.class_id);
            c.values[c.value_count++] = value;
        }
    }
    advice *out = a->value.out;
    if (worth_choose(&a->value, &c, at, &out->today, ADVICE_WORTHWHILE))
        *MEM_PUSH(out->actions, out->count) = c.action;
}

static void add_param(adviser *a, action *one, const miss_name *n)
{
    key_rewrite r = {REWRITE_PARAM,
                     name_table_id(&a->names->params, span_of(*n->text ? n->text : UNSHARED_NAME)),
                     .same_pairs = (size_t)n->same_pairs,
                     .different_pairs = (size_t)n->different_pairs};
    *MEM_PUSH(a->rewrites->items, a->rewrites->count) = r;
    key_rules_set(&one->keys, &r, true);
    one->needs_judgement |= param_role_of(n->text) == PARAM_CREDENTIAL;
    size_t length = strlen(one->subject);
    snprintf(one->subject + length, sizeof one->subject - length, "%s%s", length ? "," : "",
             n->text);
}

/* Some agents may share the names and others not. Then the named ones stand for all. */
static void weigh_params(adviser *a)
{
    const miss_name *names = a->sum->names, *end = names + a->sum->name_count, *unnamed = NULL;
    action one = {ACTION_DROP_PARAM, TTL_EVERY_CLASS, .before = NAN};
    double most = 0;
    for (const miss_name *n = names; n < end; n++)
        most = n->kind == NAME_OF_PARAM ? fmax(most, n->misses.requests) : most;
    for (const miss_name *n = names; n < end; n++) {
        if (n->kind != NAME_OF_PARAM || n->misses.requests < LEAST_PARAM_SHARE * most)
            continue;
        if (n->doubts > 0 && n->misses.requests > MOST_DOUBTED_SHARE * most)
            return;
        if (!*n->text)
            unnamed = n;
        else if (n->doubts == 0)
            add_param(a, &one, n);
    }
    if (!*one.subject && unnamed)
        add_param(a, &one, unnamed);
    if (a->rewrites->count)
        weigh(a, one, TRIAL_DROP_PARAMS);
}

static void weigh_ttl(adviser *a, uint16_t class_id, double before_s)
{
    weigh(a, (action){ACTION_TTL, class_id, .before = before_s, .ttl = {TTL_AT_LEAST, class_id}},
          TRIAL_TTL);
}

static void weigh_ttls(adviser *a)
{
    size_t classes = 0;
    double common_s = 0;
    for (size_t id = 0; id < a->tallies->count; id++) {
        const miss_tally *t = a->tallies->by_class[id];
        if (!t || (t->traffic.requests <= LEAST_CLASS_SHARE * a->sum->traffic.requests &&
                   t->traffic.bytes <= LEAST_CLASS_SHARE * a->sum->traffic.bytes))
            continue;
        common_s = !classes++ || t->cache.ttl_s == common_s ? t->cache.ttl_s : 0;
        weigh_ttl(a, (uint16_t)id, t->cache.ttl_s);
    }
    if (classes > 1)
        weigh_ttl(a, TTL_EVERY_CLASS, common_s);
}

static void weigh_limits(adviser *a)
{
    const tried_cache *c = &a->sum->cache;
    const struct {
        action_kind action;
        trial_kind trial;
        double before;
    } limits[] = {
        {ACTION_IDLE_EXPIRY, TRIAL_IDLE_EXPIRY, c->idle_expiry_s},
        {ACTION_ADMISSION, TRIAL_ADMISSION, c->min_uses},
        {ACTION_MAX_OBJECT, TRIAL_MAX_OBJECT, c->max_object_bytes},
        {ACTION_KEYS, TRIAL_KEYS, c->max_keys},
        {ACTION_SIZE, TRIAL_SIZE, c->cache_bytes},
    };
    for (size_t i = 0; i < COUNT_OF(limits); i++)
        weigh(a, (action){limits[i].action, TTL_EVERY_CLASS, .before = limits[i].before},
              limits[i].trial);
}

static forecast today_of(const tallied_misses *t, const miss_tally *sum)
{
    volume misses = miss_tally_misses(sum), total = sum->traffic;
    return (forecast){{rate_after(1, -misses.requests, total.requests),
                       total.bytes > 0 ? rate_after(1, -misses.bytes, total.bytes) : 0},
                      fmax(0, misses.bytes + t->excess_bytes),
                      sum->written_bytes,
                      .cache_bytes = t->seconds > 0 ? sum->cache_byte_seconds / t->seconds : 0};
}

advice tallied_advice(const tallied_misses *t, const miss_causes *causes, advice_prices prices,
                      int server, bool believes_trials)
{
    miss_tally *sum = sum_classes(t);
    url_names names = url_names_new();
    cache_model model = tried_cache_model(&sum->cache);
    AUTO_FREE scenario *today = MEM_NEW(scenario, &model, 1, t->classes);
    advice_input in = {NULL, today, causes, .prices = prices, {server, NULL, &names, false, 1}};
    advice out = {today_of(t, sum), .months = t->seconds / ADVICE_MONTH_S};
    adviser a = {{&in, &out}, t, sum, &names, &in.rewrites};
    if (believes_trials) {
        weigh_params(&a);
        weigh_ttls(&a);
        weigh_limits(&a);
    }
    worth_settle_ttls(&out);
    worth_rank(&a.value);
    out.together = out.count == 1 ? out.actions->alone
                   : out.count    ? (forecast){{NAN, NAN}, NAN, NAN, NAN, 0, NAN}
                                  : out.today;
    for (action *one = out.actions; one < out.actions + out.count; one++)
        if (one->kind == ACTION_TTL)
            one->scope = scope_of_class(t->by_class, t->count, one->class_id);
    advice_write_out(&in, &out);
    free(in.rewrites.items);
    url_names_clear(&names);
    miss_tally_free(sum);
    return out;
}
