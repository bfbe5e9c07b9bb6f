#include "collector/query/advice/advise.h"

#include "collector/query/advice/reading.h"
#include "collector/query/advice/snapshots.h"
#include "collector/source/open.h"
#include "core/base/units.h"
#include "core/model/causes/bound.h"

enum {
    LEAST_STATUSES = 1000, /* for a model to be fitted */
    BISECTIONS = 10,
    BISECTED_RECORDS = 1 << 18,
};

#define FAR_GAP 0.05 /* between its hit rate and the log's */
#define SMALLEST_CACHE_BYTES 0x1p16
#define USUAL_SLICE_BYTES 0x1p20

typedef struct {
    const subject *subject;
    const advise_question *question;
    advise_answer *answer;
    provenance *provenance;
    model_choice choice;
    advise_reading reading;
    scenario today;
    double usual_room_ratio;
} inquiry;

/* Gives each server that the log names a copy of the model. */
static void give_each_server(inquiry *q, const cache_model *m)
{
    advise_reading *r = &q->reading;
    const char *wanted = q->subject->scan.profile.server;
    size_t named = class_table_count(r->origin.servers);
    for (size_t id = 1; named > 2 && id < named; id++)
        if (!wanted || strcmp(wanted, class_table_name(r->origin.servers, id)) == 0)
            text_list_add(&r->servers, class_table_name(r->origin.servers, id));
    for (size_t i = 0; i < MAX(r->servers.count, 1u); i++)
        *MEM_PUSH(q->today.models, q->today.server_count) = *m;
}

static void assume_model(inquiry *q)
{
    const scan_settings *scan = &q->subject->scan;
    bool is_ideal = q->choice.source == MODEL_IDEAL;
    cache_model m = cache_model_of_server(is_ideal ? LOG_SERVER_NONE : scan->log.server_model);
    m.obeys_logged_ttl = scan->log.directives != LOG_DIRECTIVES_IGNORE;
    m.obeys_purges = true;
    m.slice_bytes = scan->log.slice_bytes;
    m.idle_expiry_s =
        scan->profile.idle_expiry_s > 0 ? scan->profile.idle_expiry_s : m.idle_expiry_s;
    give_each_server(q, &m);
    notes_add(
        &q->provenance->notes, "%s, so this assumes %s, %s. %s",
        is_ideal ? "You gave --model ideal" : "The log has too few cache statuses to fit a model",
        m.server ? "the server's default settings"
                 : "an LRU cache that stores each object at once and obeys the logged TTLs",
        scan->profile.cache_bytes > 0 ? "at the size that you gave" : "with room for everything",
        scan->profile.cache_bytes > 0 ? "`cacheprint inspect` shows what to log."
                                      : "Give its size with --cache-size.");
}

static void take_fitted(inquiry *q, const fit_answer *fit)
{
    advise_reading *r = &q->reading;
    bool names_servers =
        fit->count > 1 || (fit->servers->name && class_table_count(r->origin.servers) > 2);
    for (const fitted_server *one = fit->servers; one < fit->servers + fit->count; one++) {
        *MEM_PUSH(q->today.models, q->today.server_count) = one->fit.model;
        if (names_servers)
            text_list_add(&r->servers, one->name);
    }
    const fit_result *first = &fit->servers->fit;
    q->usual_room_ratio = first->model.overhead_bytes > 0 || first->model.cache_bytes == 0
                              ? 1
                              : first->usual_room_ratio;
    q->answer->agreement = fit_answer_agreement(fit);
}

static void count_agreement(void *context, const trace_record *r, volume v, miss_cause cause)
{
    double *agreed = context;
    *agreed +=
        (cause ? !outcome_is_hit(r->outcome) : !outcome_is_miss(r->outcome)) ? v.requests : 0;
}

static double agreement_of(const trace *t, const scenario *s)
{
    double agreed = 0;
    replay_follow(t, s, count_agreement, &agreed);
    return agreed / t->total.requests;
}

static double logged_hits(const trace *t)
{
    double hits = 0;
    for (size_t id = 0; id < t->class_count; id++)
        for (unsigned i = 0; i < TRACE_STRATA; i++)
            hits += trace_logged_kind(i) == LOGGED_HIT ? t->strata[id][i].total.requests : 0;
    return hits;
}

/* Makes each server an LRU cache with its fitted TTLs, of the size that gives the logged hits. */
static void match_hits_with_lru(const trace *t, scenario *s)
{
    for (cache_model *m = s->models; m < s->models + s->server_count; m++) {
        m->eviction = cache_model_ideal().eviction;
        m->min_uses = 1;
        m->max_keys = m->max_object_bytes = m->idle_expiry_s = m->ram_bytes = 0;
        m->ring = false;
    }
    double low = log2(SMALLEST_CACHE_BYTES), high = log2(SMALLEST_CACHE_BYTES + t->total.bytes);
    for (int step = 0; step < BISECTIONS; step++) {
        double middle = (low + high) / 2;
        for (size_t i = 0; i < s->server_count; i++)
            s->models[i].cache_bytes = round(exp2(middle));
        *(replay_run(t, s).hits.requests < logged_hits(t) ? &low : &high) = middle;
    }
}

/* A cache that works in some way that `fit` does not know may get a model that is far off. */
static void replace_far_model(inquiry *q)
{
    trace *small = trace_smaller(q->reading.trace, BISECTED_RECORDS);
    const trace *t = small ? small : q->reading.trace;
    if (fabs(replay_run(t, &q->today).hits.requests - logged_hits(t)) >
        FAR_GAP * t->total.requests) {
        match_hits_with_lru(t, &q->today);
        q->answer->agreement = agreement_of(t, &q->today);
        notes_warn(&q->provenance->notes,
                   "no fitted model comes near the logged hit rate, so this is for an LRU cache of "
                   "%s, which does. That may not be the real size",
                   units_bytes(q->today.models->cache_bytes).text);
    }
    trace_free(small);
}

/* A high `min_uses` can pass for a TTL that is shorter than most gaps between requests, and its
 * cure would gain nothing. So a poor fit is checked against the same model without it. */
static void check_poor_fit(inquiry *q)
{
    advise_answer *a = q->answer;
    if (!(a->agreement < FIT_POOR_AGREEMENT))
        return;
    AUTO(scenario) simpler = scenario_copy(&q->today);
    for (size_t i = 0; i < simpler.server_count; i++)
        simpler.models[i].min_uses = 1;
    double agreement = agreement_of(q->reading.trace, &simpler);
    if (agreement > agreement_of(q->reading.trace, &q->today)) {
        memcpy(q->today.models, simpler.models, simpler.server_count * sizeof *simpler.models);
        a->agreement = agreement;
    }
    if (a->agreement < FIT_POOR_AGREEMENT)
        replace_far_model(q);
    if (a->agreement < FIT_POOR_AGREEMENT)
        notes_warn(
            &q->provenance->notes,
            "the fitted model gets only %.0f%% of the logged outcomes right, so do not rely on "
            "the gains. `cacheprint fit` says what it does not explain",
            100 * a->agreement);
}

static bool find_models(inquiry *q, error *err)
{
    const profile_settings *given = &q->subject->scan.profile;
    if (q->choice.source == MODEL_GIVEN) {
        give_each_server(q, &q->choice.given.model);
    } else if (q->choice.source == MODEL_LEARNED &&
               q->reading.survey.status_count >= LEAST_STATUSES) {
        fit_answer fit = {0};
        bool ok = advise_reading_fit(&q->reading, &fit, q->provenance, err);
        if (ok)
            take_fitted(q, &fit);
        fit_answer_clear(&fit);
        if (!ok)
            return false;
    } else {
        assume_model(q);
    }
    for (cache_model *m = q->today.models; m < q->today.models + q->today.server_count; m++) {
        m->cache_bytes = m->cache_bytes > 0 ? m->cache_bytes : given->cache_bytes;
        m->slice_bytes =
            m->slice_bytes == 0 && q->reading.is_sliced ? USUAL_SLICE_BYTES : m->slice_bytes;
    }
    q->today.keys = q->reading.today;
    return true;
}

/* Each --ttl, for the caller to free. */
static bool read_trials(const inquiry *q, ttl_rule **trials, size_t *count, error *err)
{
    const text_list *ttls = &q->subject->scan.log.ttls;
    if (ttls->count > SCENARIO_MOST_TTL_RULES / 2)
        return error_usage(err, "--ttl: at most %d can be tried at once",
                           SCENARIO_MOST_TTL_RULES / 2);
    for (size_t i = 0; i < ttls->count; i++) {
        const char *text = ttls->items[i], *equals = strrchr(text, '=');
        ttl_rule rule = {TTL_EXACTLY, TTL_EVERY_CLASS};
        if (!units_parse_duration(equals ? equals + 1 : text, &rule.ttl_s, err))
            return error_usage(err, "--ttl '%.80s' is not CLASS=DURATION, such as web=5m", text);
        if (equals && strncmp(text, "*=", 2) != 0) {
            rule.class_id = class_table_find(q->answer->classes, text, (size_t)(equals - text));
            if (rule.class_id >= q->reading.trace->class_count)
                return error_usage(err,
                                   "--ttl '%.80s': the log has no such class. Without --ttl, "
                                   "`advise` lists its classes",
                                   text);
        }
        *MEM_PUSH(*trials, *count) = rule;
    }
    return true;
}

static void note_reading(const inquiry *q)
{
    const advise_reading *r = &q->reading;
    notes *n = &q->provenance->notes;
    for (const key_rewrite *one = r->rewrites.items; one < r->rewrites.items + r->rewrites.count;
         one++)
        if (one->kind == REWRITE_PARAM && key_rules_have(&r->today, one))
            notes_add(n, "The hits show that the cache key already leaves out %s.",
                      name_table_text(&r->names.params, one->name));
    if (r->trace->is_cut)
        notes_warn(
            n, "the log is long and has few objects, so only its first %s requests were replayed",
            units_count((double)r->trace->record_count).text);
}

static bool key_lacks_host(const advise_reading *r)
{
    bool merges_hosts = false;
    for (size_t id = 0; id < URL_NAME_LIMIT; id++)
        merges_hosts |= r->today.mirror_of[id] != 0;
    return r->survey.key_lacks_host || merges_hosts;
}

static bool answer(inquiry *q, error *err)
{
    advise_reading *r = &q->reading;
    advise_answer *a = q->answer;
    if (!find_models(q, err) || !advise_reading_trace(r, err))
        return false;
    const trace *t = r->trace;
    if (!t->record_count)
        return error_set(err, "%s: no request of that server uses the cache",
                         q->subject->operands.items[0]);
    AUTO_FREE ttl_rule *trials = NULL;
    size_t trial_count = 0;
    if (!read_trials(q, &trials, &trial_count, err))
        return false;
    check_poor_fit(q);
    note_reading(q);
    a->model = *q->today.models;
    a->server = q->subject->scan.log.server_model ? q->subject->scan.log.server_model
                : a->model.server                 ? a->model.server
                                                  : r->origin.server;
    a->server_count = q->today.server_count;
    a->has_status = r->survey.status_count > 0;
    a->seconds = (double)(t->until_us - t->from_us) / US_PER_S;
    a->sampled_share = trace_is_whole(t) ? 1 : (double)t->record_count / t->total.requests;
    a->causes = causes_find(t, &q->today);
    config_target target = {a->server, r->format ? r->format : q->subject->scan.log.format,
                            &r->names, key_lacks_host(r), q->usual_room_ratio};
    a->advice = advice_find(&(advice_input){t, &q->today, &a->causes, r->rewrites, trials,
                                            trial_count, q->question->prices, target});
    volume bound = bound_hits(t, a->advice.today.cache_bytes), today = a->advice.today.hit_rates;
    /* A server that fetches a whole object for one range can beat it, as can a sample's noise. */
    a->bound_rates = (volume){fmax(bound.requests / t->total.requests, today.requests),
                              fmax(bound.bytes / t->total.bytes, today.bytes)};
    return true;
}

static bool advise_from_logs(const subject *s, const advise_question *question, advise_answer *a,
                             provenance *p, error *err)
{
    a->classes = class_table_new((size_t)s->scan.log.max_classes);
    a->agreement = NAN;
    AUTO_FREE inquiry *q = mem_array(1, sizeof *q);
    *q = (inquiry){s,
                   question,
                   a,
                   p,
                   s->scan.profile.model,
                   .today.classes = a->classes,
                   .usual_room_ratio = 1};
    q->choice.name = q->choice.name ? q->choice.name : "auto";
    /* The model decides which TTLs are obeyed, and --ttl is a change to try. */
    subject as_logged = *s;
    as_logged.scan.log.ttls = (text_list){0};
    if (as_logged.scan.log.directives == LOG_DIRECTIVES_TTL)
        as_logged.scan.log.directives = LOG_DIRECTIVES_NO_CACHE;
    log_settings unsliced = s->scan.log; /* the replays slice the objects themselves */
    bool ok = model_choice_read(&q->choice, &unsliced, s->scan.profile.server, err) &&
              advise_reading_open(&q->reading, &as_logged, a->classes, err) && answer(q, err);
    advise_reading_clear(&q->reading);
    scenario_free(&q->today);
    return ok;
}

bool advise_replays(const subject *s, const advise_question *q)
{
    bool has_only_logs = s->operands.count && !s->store;
    for (size_t i = 0; i < s->operands.count; i++)
        has_only_logs &= operand_is_log(s->operands.items[i]);
    return has_only_logs && !q->compare_with_s && !s->which.since_s && !s->which.until_s &&
           !s->which.last_s;
}

bool advise_query(const subject *s, const advise_question *question, advise_answer *a,
                  provenance *p, error *err)
{
    if (!advise_replays(s, question))
        return advise_from_snapshots(s, question, a, p, err);
    bool has_target = question->byte_target > 0 || question->request_target > 0;
    if (has_target && !fit_can_read_again(s))
        return error_usage(err, "an outlook reads the log once more, so it must be a file");
    subject labelled = *s;
    labelled.scan.profile.server = s->which.server;
    return advise_from_logs(&labelled, question, a, p, err) &&
           (!has_target || advise_add_outlooks(s, question, a, err));
}

void advise_answer_clear(advise_answer *a)
{
    for (size_t i = 0; i < a->outlook_count; i++)
        free(a->outlooks[i].pop);
    free(a->outlooks);
    advice_clear(&a->advice);
    causes_clear(&a->causes);
    class_table_free(a->classes);
    *a = (advise_answer){0};
}
