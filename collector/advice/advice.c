/* Values are chosen on a small sample of the trace, and the chosen actions are then replayed on all
 * of it. */
#include "collector/advice/advice.h"

#include "collector/advice/candidates.h"
#include "collector/advice/explain.h"
#include "core/base/units.h"

enum { SEARCH_RECORDS = 1 << 18 };

#define MONTH_US (30 * 86400.0 * US_PER_S)
#define MOST_LOSS 0.002 /* of either hit rate */
/* The knee is the smallest change that gets this share of the most that any gets. A longer TTL has
 * a risk, and so has a longer idle expiry in a cache of unknown size. */
#define RISKY_KNEE 0.9
#define SAFE_KNEE 0.98
/* Of a class's requests, the most that a longer TTL may answer with an outdated copy. */
#define MOST_OUTDATED 0.01
/* What an action must add to all the others. */
#define LEAST_ADDED (ADVICE_WORTHWHILE / 4)
/* The rank of more room against that of mending a fault, for the same gain. */
#define ROOM_WEIGHT 0.5

typedef struct {
    const advice_input *in;
    advice *out;
    const trace *trace;
    replay_totals today;     /* on that trace */
    bool some_class_changes; /* so that a longer TTL for it was ruled out */
} adviser;

static double all_bytes(const scenario *s)
{
    double bytes = s->shield_bytes;
    for (size_t i = 0; i < s->server_count; i++)
        bytes += s->models[i].cache_bytes;
    return bytes;
}

static volume rates_of(volume hits, volume total)
{
    return (volume){hits.requests / total.requests, total.bytes > 0 ? hits.bytes / total.bytes : 0};
}

/* Today's figure, plus the change between the two replays. A model that misses more than the log
 * would also save more, so its change is scaled down to match. */
static double changed(double today, double replayed_today, double replayed_after)
{
    double scale = replayed_today > today ? today / replayed_today : 1;
    return fmax(0, today + scale * (replayed_after - replayed_today));
}

static double changed_rate(double today, double replayed_today, double replayed_after)
{
    return fmax(0, 1 - changed(1 - today, 1 - replayed_today, 1 - replayed_after));
}

static forecast forecast_of(const adviser *a, const scenario *s)
{
    replay_totals after = replay_run(a->trace, s);
    const forecast *today = &a->out->today;
    volume total = a->trace->total;
    volume from = rates_of(a->today.hits, total), to = rates_of(after.hits, total);
    return (forecast){{changed_rate(today->hit_rates.requests, from.requests, to.requests),
                       changed_rate(today->hit_rates.bytes, from.bytes, to.bytes)},
                      changed(today->origin_bytes, a->today.origin_bytes, after.origin_bytes),
                      changed(today->written_bytes, a->today.written_bytes, after.written_bytes),
                      fmax(0, after.outdated_hits - a->today.outdated_hits) / total.requests,
                      after.held_bytes,
                      all_bytes(s)};
}

static forecast forecast_with(const adviser *a, const scenario *base, const action *change)
{
    AUTO(scenario) s = scenario_copy(base);
    action_apply(change, &s);
    return forecast_of(a, &s);
}

/* `left_out` may be NULL. */
static forecast forecast_together(const adviser *a, const action *left_out)
{
    AUTO(scenario) s = scenario_copy(a->in->today);
    for (const action *one = a->out->actions; one < a->out->actions + a->out->count; one++)
        if (one != left_out)
            action_apply(one, &s);
    return forecast_of(a, &s);
}

/* In requests that hit, and in bytes that the origin no longer sends, as shares of all. */
static volume gain_of(const adviser *a, const forecast *after, const forecast *before)
{
    double bytes = fmax(1, fmax(a->trace->total.bytes, a->out->today.origin_bytes));
    return (volume){after->hit_rates.requests - before->hit_rates.requests,
                    (before->origin_bytes - after->origin_bytes) / bytes};
}

static double mean_gain(const adviser *a, const forecast *after, const forecast *before)
{
    volume gain = gain_of(a, after, before);
    return (gain.requests + gain.bytes) / 2;
}

static bool is_harmless(const forecast *after, const forecast *before)
{
    return after->hit_rates.requests > before->hit_rates.requests - MOST_LOSS &&
           after->hit_rates.bytes > before->hit_rates.bytes - MOST_LOSS;
}

static bool gains(const adviser *a, const forecast *after, const forecast *before, double least)
{
    volume gain = gain_of(a, after, before);
    return fmax(gain.requests, gain.bytes) >= least && is_harmless(after, before);
}

double advice_usd_a_month(const advice *a, const advice_prices *prices, const forecast *f)
{
    double saved_gb = (a->today.origin_bytes - f->origin_bytes) / 1e9;
    return (a->months > 0 ? saved_gb * prices->miss_usd_per_gb / a->months : NAN) -
           (f->cache_bytes - a->today.cache_bytes) / 1e9 * prices->storage_usd_per_gb_month;
}

static bool is_priced(const adviser *a, const action *one)
{
    return one->kind == ACTION_SIZE && a->in->prices.are_given;
}

static bool is_ttl_of_all(const action *one)
{
    return one->kind == ACTION_TTL && one->class_id == TTL_EVERY_CLASS && !one->was_asked_for;
}

static bool serves_outdated(const adviser *a, const action *one, const forecast *f,
                            const forecast *base)
{
    const miss_causes *causes = a->in->causes;
    const cause_tally *scope =
        one->class_id == TTL_EVERY_CLASS ? &causes->all : &causes->classes[one->class_id];
    return (one->kind == ACTION_TTL || one->kind == ACTION_CACHEABLE) &&
           (f->outdated_share - base->outdated_share) * causes->all.total.requests >
               MOST_OUTDATED * scope->total.requests;
}

/* What a value is worth on top of `base`; 0 if it must not be advised. */
static double worth_of(adviser *a, const action *one, const forecast *f, const forecast *base)
{
    bool is_outdated = serves_outdated(a, one, f, base);
    a->some_class_changes |= is_outdated && one->kind == ACTION_TTL && !is_ttl_of_all(one);
    if (is_outdated || (a->some_class_changes && is_ttl_of_all(one)))
        return 0;
    double usd = advice_usd_a_month(a->out, &a->in->prices, f) -
                 advice_usd_a_month(a->out, &a->in->prices, base);
    if (is_priced(a, one))
        return fmax(0, usd);
    return is_harmless(f, base) ? fmax(0, mean_gain(a, f, base)) : 0;
}

/* Sets the candidate's value to the knee of its curve on top of `base`, and returns whether that
 * gains this much. */
static bool choose_value(adviser *a, action_candidate *c, const scenario *base, double least)
{
    action *one = &c->action;
    bool is_alone = base == a->in->today;
    forecast before = is_alone ? a->out->today : forecast_of(a, base), at[CANDIDATE_MOST_VALUES];
    double worths[CANDIDATE_MOST_VALUES], most = 0;
    for (size_t i = 0; i < c->value_count; i++) {
        one->value = c->values[i];
        at[i] = forecast_with(a, base, one);
        most = fmax(most, worths[i] = worth_of(a, one, &at[i], &before));
        if (is_alone && !isnan(one->value) && !one->was_asked_for)
            *MEM_PUSH(a->out->points, a->out->point_count) =
                (advice_point){one->kind, one->class_id, one->value, at[i]};
    }
    bool has_risk = one->kind == ACTION_TTL || one->kind == ACTION_CACHEABLE ||
                    (one->kind == ACTION_IDLE_EXPIRY && a->out->today.cache_bytes == 0);
    double knee = has_risk ? RISKY_KNEE : SAFE_KNEE;
    for (size_t i = 0; i < c->value_count && most > 0; i++)
        if (worths[i] >= knee * most) {
            one->value = c->values[i];
            return is_priced(a, one) || gains(a, &at[i], &before, least);
        }
    return false;
}

static bool is_key_change(const action *one)
{
    return one->kind == ACTION_DROP_PARAM || one->kind == ACTION_NORMALISE_KEY;
}

/* Whether it is worthwhile once the other limits are lifted, as when an object that no longer
 * expires is dropped for being idle. */
static bool gains_with_others(adviser *a, const action_candidates *list, action_candidate *c)
{
    AUTO(scenario) lifted = scenario_copy(a->in->today);
    size_t others = 0;
    for (const action_candidate *other = list->items; other < list->items + list->count; other++) {
        if (other == c || !other->lifts_limit || !other->value_count ||
            (other->action.kind == ACTION_TTL && c->action.kind == ACTION_TTL))
            continue;
        action most = other->action;
        most.value = other->values[other->value_count - 1];
        action_apply(&most, &lifted);
        others++;
    }
    if (!others || !c->lifts_limit)
        return false;
    action_candidate last = {c->action, {c->values[c->value_count - 1]}, 1};
    return choose_value(a, &last, &lifted, ADVICE_WORTHWHILE) &&
           (c->value_count == 1 || choose_value(a, c, &lifted, ADVICE_WORTHWHILE));
}

static void add_action(adviser *a, const action *one)
{
    *MEM_PUSH(a->out->actions, a->out->count) = *one;
}

static void join_param(action *into, const action *one)
{
    size_t length = strlen(into->subject);
    snprintf(into->subject + length, sizeof into->subject - length, "%s%s", length ? "," : "",
             one->subject);
    key_rules_add(&into->keys, &one->keys);
    into->needs_judgement |= one->needs_judgement;
}

/* Parameters that come together, or that each gain too little, are one action. */
static void add_joint_params(adviser *a, const action_candidates *list)
{
    action joint = {ACTION_DROP_PARAM, TTL_EVERY_CLASS, .value = NAN, .before = NAN};
    AUTO(scenario) listed = scenario_copy(a->in->today);
    for (const action *one = a->out->actions; one < a->out->actions + a->out->count; one++)
        if (one->kind == ACTION_DROP_PARAM)
            action_apply(one, &listed);
    size_t count = 0, unlisted = 0;
    for (const action_candidate *c = list->items; c < list->items + list->count; c++)
        if (c->action.kind == ACTION_DROP_PARAM) {
            join_param(&joint, &c->action);
            count++;
        }
    for (size_t id = 0; id < URL_NAME_LIMIT; id++)
        unlisted += joint.keys.dropped[id] && !listed.keys.dropped[id];
    if (count < 2 || !unlisted)
        return;
    forecast apart = forecast_of(a, &listed), together = forecast_with(a, &listed, &joint);
    if (gains(a, &together, &apart, ADVICE_WORTHWHILE))
        add_action(a, &joint);
}

static bool is_in_an_action(const adviser *a, const action *param)
{
    for (const action *one = a->out->actions; one < a->out->actions + a->out->count; one++)
        for (size_t id = 0; id < URL_NAME_LIMIT; id++)
            if (param->keys.dropped[id] && one->keys.dropped[id])
                return true;
    return false;
}

static void choose_actions(adviser *a)
{
    action_candidates list = candidates_find(a->in);
    AUTO_FREE bool *is_chosen = mem_array(list.count, sizeof *is_chosen);
    for (size_t i = 0; i < list.count; i++) {
        action_candidate *c = &list.items[i];
        /* The sample may be a little low. All of the trace decides in the end. */
        double least = a->trace == a->in->trace ? ADVICE_WORTHWHILE : 0.7 * ADVICE_WORTHWHILE;
        if ((is_chosen[i] = choose_value(a, c, a->in->today, least) || c->action.was_asked_for))
            add_action(a, &c->action);
    }
    add_joint_params(a, &list);
    for (size_t i = 0; i < list.count; i++) {
        action_candidate *c = &list.items[i];
        if (!is_chosen[i] && c->value_count && !is_in_an_action(a, &c->action) &&
            gains_with_others(a, &list, c))
            add_action(a, &c->action);
    }
    free(list.items);
}

static bool adds_room(const action *one)
{
    return one->kind == ACTION_SIZE || one->kind == ACTION_SHIELD || one->kind == ACTION_POLICY ||
           (one->kind == ACTION_ADMISSION && one->value > one->before);
}

COMPARATOR(best_first, action, DESCENDING(rank), ASCENDING(kind), ASCENDING(class_id),
           strcmp(a->subject, b->subject));

static void rank_actions(adviser *a)
{
    advice *out = a->out;
    for (action *one = out->actions; one < out->actions + out->count; one++) {
        one->alone = forecast_with(a, a->in->today, one);
        one->rank = mean_gain(a, &one->alone, &out->today) * (adds_room(one) ? ROOM_WEIGHT : 1);
        if (one->kind == ACTION_SIZE && one->value > one->before)
            one->rank /= log2(one->value / one->before);
    }
    mem_sort(out->actions, out->count, sizeof *out->actions, best_first);
}

static void remove_action(advice *out, action *one)
{
    memmove(one, one + 1, (size_t)(out->actions + --out->count - one) * sizeof *one);
}

/* Keeps one TTL for every class if several classes need it, and else each class's own. */
static void settle_ttls(advice *out)
{
    size_t classes = 0, of_all = 0;
    for (const action *one = out->actions; one < out->actions + out->count; one++) {
        of_all += is_ttl_of_all(one);
        classes += one->kind == ACTION_TTL && !one->was_asked_for && !is_ttl_of_all(one);
    }
    for (size_t i = out->count; of_all && i-- > 0;) {
        action *one = &out->actions[i];
        if (one->kind == ACTION_TTL && !one->was_asked_for && is_ttl_of_all(one) == (classes == 1))
            remove_action(out, one);
    }
}

/* Takes out, from the last up, the actions that the others make needless or harmful. */
static void prune_actions(adviser *a)
{
    advice *out = a->out;
    out->together = out->count == 1 ? out->actions->alone
                    : out->count    ? forecast_together(a, NULL)
                                    : out->today;
    for (size_t i = out->count; i-- > 0;) {
        action *one = &out->actions[i];
        bool stands_alone = gains(a, &one->alone, &out->today, ADVICE_WORTHWHILE);
        /* Such a change only takes misses away, and leaves nothing for another to do instead. */
        if (one->was_asked_for || is_priced(a, one) || (stands_alone && is_key_change(one)))
            continue;
        forecast without = out->count > 1 ? forecast_together(a, one) : out->today;
        double least = stands_alone && !adds_room(one) ? LEAST_ADDED : ADVICE_WORTHWHILE;
        if (!is_harmless(&one->alone, &out->today) || !gains(a, &out->together, &without, least)) {
            remove_action(out, one);
            out->together = without;
        }
    }
}

static void use_trace(adviser *a, const trace *t)
{
    a->trace = t;
    a->today = replay_run(t, a->in->today);
}

/* The hit rates are the log's. The origin's bytes are the model's, with the logged misses. */
static void describe_today(adviser *a)
{
    const trace *t = a->trace;
    volume hits = cause_tally_hits(&a->in->causes->all);
    a->out->months = (double)(t->until_us - t->from_us) / MONTH_US;
    a->out->replayed_hit_rates = rates_of(a->today.hits, t->total);
    a->out->today = (forecast){
        rates_of(hits, t->total), fmax(0, a->today.origin_bytes + a->today.hits.bytes - hits.bytes),
        a->today.written_bytes,   0,
        a->today.held_bytes,      all_bytes(a->in->today)};
}

static void write_out(const advice_input *in, advice *out)
{
    for (action *one = out->actions; one < out->actions + out->count; one++) {
        ttl_rule rule = one->ttl;
        rule.ttl_s = one->value;
        if (one->kind == ACTION_TTL || one->kind == ACTION_CACHEABLE)
            one->scope = scope_of(in->trace, in->today, &rule);
        explain_action(in, out, one);
        one->config = config_lines(&in->target, in->today, one, 1);
    }
    if (out->count)
        out->together_config = config_lines(&in->target, in->today, out->actions, out->count);
}

advice advice_find(const advice_input *in)
{
    advice out = {0};
    adviser whole = {in, &out};
    use_trace(&whole, in->trace);
    describe_today(&whole);

    adviser search = whole;
    trace *small = trace_smaller(in->trace, SEARCH_RECORDS);
    if (small)
        use_trace(&search, small);
    choose_actions(&search);
    trace_free(small);

    settle_ttls(&out);
    rank_actions(&whole);
    prune_actions(&whole);
    write_out(in, &out);
    return out;
}

void advice_clear(advice *a)
{
    for (size_t i = 0; i < a->count; i++)
        action_clear(&a->actions[i]);
    MEM_FREE(a->actions, a->points, a->together_config);
    *a = (advice){0};
}
