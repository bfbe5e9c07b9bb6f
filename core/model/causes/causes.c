#include "core/model/causes/causes.h"

typedef struct {
    const trace *trace;
    miss_causes *out;
    uint8_t *causes; /* of each record */
    bool *was_asked; /* by key */
} finder;

const char *cause_name(unsigned cause)
{
    return cause == CAUSE_KEY_VARIANT   ? "key_variant"
           : cause == CAUSE_UNEXPLAINED ? "unexplained"
                                        : miss_cause_name(cause);
}

const char *miss_source_kind_name(miss_source_kind kind)
{
    static const char *const names[] = {"host", "path", "parameter", "url", "user_agent"};
    return names[kind];
}

volume cause_tally_hits(const cause_tally *tally)
{
    volume hits = tally->total;
    for (unsigned cause = 0; cause < CAUSE_COUNT; cause++)
        volume_add(&hits, tally->misses[cause], -1);
    return hits;
}

static unsigned cause_of(const trace_record *r, miss_cause predicted, bool is_new_key)
{
    if (outcome_is_hit(r->outcome))
        return MISS_NONE;
    if (r->outcome == OUTCOME_EXPIRED && !(r->marks & TRACE_UNCACHEABLE))
        return MISS_EXPIRED;
    if (predicted == MISS_FIRST_USE && is_new_key && r->marks & TRACE_REPEAT)
        return CAUSE_KEY_VARIANT;
    return !predicted && r->outcome == OUTCOME_MISS ? CAUSE_UNEXPLAINED : predicted;
}

static void count_request(void *context, const trace_record *r, volume v, miss_cause predicted)
{
    finder *f = context;
    unsigned cause = cause_of(r, predicted, !f->was_asked[r->key]);
    f->was_asked[r->key] = true;
    f->causes[r - f->trace->records] = (uint8_t)cause;
    if (cause)
        volume_add(&f->out->classes[r->class_id].misses[cause], v, 1);
}

/* Adds the exact totals, and the misses of strata that have no sampled request. */
static void count_strata(const trace_stratum *strata, cause_tally *tally)
{
    for (unsigned i = 0; i < TRACE_STRATA; i++) {
        const trace_stratum *s = &strata[i];
        logged_kind kind = trace_logged_kind(i);
        volume unsampled = {s->factor.requests > 0 ? 0 : s->total.requests,
                            s->factor.bytes > 0 ? 0 : s->total.bytes};
        volume_add(&tally->total, s->total, 1);
        if (kind == LOGGED_MISS || kind == LOGGED_UNCACHEABLE)
            volume_add(&tally->misses[kind == LOGGED_MISS ? CAUSE_UNEXPLAINED : MISS_UNCACHEABLE],
                       unsampled, 1);
    }
}

static char *source_name(const trace *t, miss_source_kind kind, size_t id)
{
    const url_names *names = t->settings.names;
    switch (kind) {
    case SOURCE_HOST:
        return mem_text(name_table_text(&names->hosts, (uint16_t)id));
    case SOURCE_DIRECTORY:
        return mem_printf("/%s/", name_table_text(&names->directories, (uint16_t)id));
    case SOURCE_PARAMETER:
        return mem_text(name_table_text(&names->params, (uint16_t)id));
    case SOURCE_AGENT:
        return mem_text(name_table_text(&names->agents, (uint16_t)id));
    default:
        return mem_text(t->objects[id - 1].text);
    }
}

/* Traffic by the ids of each kind of source. The first of each is for what has no name. */
typedef struct {
    volume *sums[SOURCE_KINDS];
    size_t counts[SOURCE_KINDS];
} source_sums;

static void source_sums_free(source_sums *s)
{
    for (miss_source_kind kind = 0; kind < SOURCE_KINDS; kind++)
        free(s->sums[kind]);
}
AUTO_VALUE(source_sums);

/* Of the requests that missed for this cause, or with CAUSE_COUNT of all requests. */
static source_sums sum_sources(const finder *f, unsigned cause)
{
    const trace *t = f->trace;
    source_sums s = {.counts = {URL_NAME_LIMIT, URL_NAME_LIMIT, URL_NAME_LIMIT, t->object_count + 1,
                                t->settings.names->agents.limit}};
    for (miss_source_kind kind = 0; kind < SOURCE_KINDS; kind++)
        s.sums[kind] = mem_array(s.counts[kind], sizeof(volume));
    for (size_t i = 0; i < t->record_count; i++) {
        const trace_record *r = &t->records[i];
        if (cause == CAUSE_COUNT ? r->is_purge : f->causes[i] != cause)
            continue;
        const trace_key *k = &t->keys[r->key];
        volume v = trace_volume(t, r, trace_weight(t, &t->objects[k->object]));
        volume_add(&s.sums[SOURCE_HOST][k->url.host], v, 1);
        volume_add(&s.sums[SOURCE_DIRECTORY][k->directory], v, 1);
        volume_add(&s.sums[SOURCE_AGENT][r->agent], v, 1);
        for (size_t p = 0; p < k->url.param_count; p++)
            volume_add(&s.sums[SOURCE_PARAMETER][url_param_name(t->params[k->first_param + p])], v,
                       1);
        if (t->objects[k->object].text)
            volume_add(&s.sums[SOURCE_URL][k->object + 1], (volume){1, (double)r->bytes}, 1);
    }
    return s;
}

static void find_sources(const finder *f, unsigned cause, const source_sums *usual)
{
    AUTO(source_sums) missed = sum_sources(f, cause);
    for (miss_source_kind kind = 0; kind < SOURCE_KINDS; kind++) {
        volume *sums = missed.sums[kind];
        sums[0] = (volume){kind == SOURCE_URL}; /* a URL that missed once is no finding */
        for (size_t rank = 0, best = 0; rank < CAUSES_TOP_SOURCES; rank++, best = 0) {
            for (size_t id = 1; id < missed.counts[kind]; id++)
                best = sums[id].requests > sums[best].requests ? id : best;
            if (!best)
                break;
            *MEM_PUSH(f->out->sources, f->out->source_count) =
                (miss_source){cause, kind, source_name(f->trace, kind, best), sums[best],
                              usual->sums[kind][best].requests / f->trace->total.requests};
            sums[best] = (volume){0};
        }
    }
}

miss_causes causes_find(const trace *t, const scenario *today)
{
    miss_causes c = {.classes = mem_array(t->class_count, sizeof *c.classes), t->class_count};
    finder f = {t, &c, mem_array(t->record_count, 1), mem_array(t->key_count, sizeof(bool))};
    replay_follow(t, today, count_request, &f);
    for (size_t id = 0; id < c.class_count; id++) {
        count_strata(t->strata[id], &c.classes[id]);
        volume_add(&c.all.total, c.classes[id].total, 1);
        for (unsigned cause = 0; cause < CAUSE_COUNT; cause++)
            volume_add(&c.all.misses[cause], c.classes[id].misses[cause], 1);
    }
    AUTO(source_sums) usual = sum_sources(&f, CAUSE_COUNT);
    for (unsigned cause = MISS_FIRST_USE; cause < CAUSE_COUNT; cause++)
        if (c.all.misses[cause].requests > 0)
            find_sources(&f, cause, &usual);
    MEM_FREE(f.causes, f.was_asked);
    return c;
}

void causes_clear(miss_causes *c)
{
    for (size_t i = 0; i < c->source_count; i++)
        free(c->sources[i].name);
    MEM_FREE(c->sources, c->classes);
    *c = (miss_causes){0};
}
