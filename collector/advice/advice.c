/* Values are chosen on a small sample of the trace, and the chosen actions are then replayed on all
 * of it. */
#include "collector/advice/advice.h"

#include "collector/advice/explain.h"
#include "collector/advice/worth.h"
#include "core/base/units.h"

enum { SEARCH_RECORDS = 1 << 18 };

/* What an action must add to all the others. */
#define LEAST_ADDED (ADVICE_WORTHWHILE / 4)

typedef struct {
    const advice_input *in;
    advice *out;
    valuation value;
    const trace *trace;
    replay_totals today; /* on that trace */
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

/* As worth_choose(), on top of `base`. */
static bool choose_value(adviser *a, action_candidate *c, const scenario *base, double least)
{
    bool is_alone = base == a->in->today;
    forecast lifted = is_alone ? (forecast){0} : forecast_of(a, base), at[CANDIDATE_MOST_VALUES];
    for (size_t i = 0; i < c->value_count; i++) {
        c->action.value = c->values[i];
        at[i] = forecast_with(a, base, &c->action);
    }
    return worth_choose(&a->value, c, at, is_alone ? &a->out->today : &lifted, least);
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
    if (worth_gains(&a->value, &together, &apart, ADVICE_WORTHWHILE))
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

/* Takes out, from the last up, the actions that the others make needless or harmful. */
static void prune_actions(adviser *a)
{
    advice *out = a->out;
    out->together = out->count == 1 ? out->actions->alone
                    : out->count    ? forecast_together(a, NULL)
                                    : out->today;
    for (size_t i = out->count; i-- > 0;) {
        action *one = &out->actions[i];
        bool stands_alone = worth_gains(&a->value, &one->alone, &out->today, ADVICE_WORTHWHILE);
        /* Such a change only takes misses away, and leaves nothing for another to do instead. */
        if (one->was_asked_for || worth_is_priced(&a->value, one) ||
            (stands_alone && is_key_change(one)))
            continue;
        forecast without = out->count > 1 ? forecast_together(a, one) : out->today;
        double least = stands_alone && !worth_adds_room(one) ? LEAST_ADDED : ADVICE_WORTHWHILE;
        if (!worth_is_harmless(&one->alone, &out->today) ||
            !worth_gains(&a->value, &out->together, &without, least)) {
            advice_remove(out, one);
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
    a->out->months = (double)(t->until_us - t->from_us) / US_PER_S / ADVICE_MONTH_S;
    a->out->replayed_hit_rates = rates_of(a->today.hits, t->total);
    a->out->today = (forecast){
        rates_of(hits, t->total), fmax(0, a->today.origin_bytes + a->today.hits.bytes - hits.bytes),
        a->today.written_bytes,   0,
        a->today.held_bytes,      all_bytes(a->in->today)};
}

static void find_scopes(const advice_input *in, advice *out)
{
    for (action *one = out->actions; one < out->actions + out->count; one++) {
        ttl_rule rule = one->ttl;
        rule.ttl_s = one->value;
        if (one->kind == ACTION_TTL || one->kind == ACTION_CACHEABLE)
            one->scope = scope_of(in->trace, in->today, &rule);
    }
}

void advice_write_out(const advice_input *in, advice *out)
{
    for (action *one = out->actions; one < out->actions + out->count; one++) {
        explain_action(in, out, one);
        one->config = config_lines(&in->target, in->today, one, 1);
    }
    if (out->count)
        out->together_config = config_lines(&in->target, in->today, out->actions, out->count);
}

advice advice_find(const advice_input *in)
{
    advice out = {0};
    adviser whole = {in, &out, {in, &out}};
    use_trace(&whole, in->trace);
    describe_today(&whole);

    adviser search = whole;
    trace *small = trace_smaller(in->trace, SEARCH_RECORDS);
    if (small)
        use_trace(&search, small);
    choose_actions(&search);
    trace_free(small);

    worth_settle_ttls(&out);
    for (action *one = out.actions; one < out.actions + out.count; one++)
        one->alone = forecast_with(&whole, in->today, one);
    worth_rank(&whole.value);
    prune_actions(&whole);
    find_scopes(in, &out);
    advice_write_out(in, &out);
    return out;
}

void advice_clear(advice *a)
{
    for (size_t i = 0; i < a->count; i++)
        action_clear(&a->actions[i]);
    MEM_FREE(a->actions, a->points, a->together_config);
    *a = (advice){0};
}
