#include "collector/source/modelled.h"

#include <stdio.h>
#include <string.h>

#include "core/base/mem.h"
#include "core/descriptor/curve.h"

/* A prediction that is further than this from the logged hit rate gets a warning. */
#define LARGE_GAP 0.01
/* The gap of fewer requests than this is mostly that of an empty cache. */
#define FEWEST_REQUESTS 1000

struct feed_model {
    model_choice choice;
    double cache_bytes;
    provenance *provenance;                          /* NULL once it is filled in */
    void (*watch)(void *context, const snapshot *s); /* or NULL */
    void *watch_context;

    double requests, modelled_requests;
    hit_comparison compared;
    model_label latest;
    char latest_server[CLASS_NAME_BYTES];
    bool has_label, has_several;
};

void feed_use_model(feed *f, const model_choice *choice, double cache_bytes, provenance *p)
{
    f->model = MEM_NEW(struct feed_model, *choice, cache_bytes, p);
}

void feed_watch_models(feed *f, void (*watch)(void *context, const snapshot *s), void *context)
{
    f->model->watch = watch;
    f->model->watch_context = context;
}

static void compare(struct feed_model *m, const snapshot *s)
{
    volume logged = {0}, hits = {0};
    for (size_t i = 0; i < s->class_count; i++) {
        volume_add(&logged, s->classes[i].observed, 1);
        volume_add(&hits, s->classes[i].observed_hits, 1);
    }
    snapshot sized = *s;
    sized.cache_bytes = s->cache_bytes > 0 ? s->cache_bytes : m->cache_bytes;
    if (logged.requests < 0.99 * s->total.requests)
        return;
    deployment d = curve_deployment(&sized);
    if (d.traffic.requests < 0.99 * s->total.requests)
        return;
    volume_add(&m->compared.total, logged, 1);
    volume_add(&m->compared.logged_hits, hits, 1);
    volume_add(&m->compared.predicted_hits, d.hits[AT_OWN_SIZE], 1);
}

static void make_ideal(snapshot *s)
{
    snapshot_drop_model(s);
    if (s->cache_bytes > 0)
        s->eviction_age_s = curve_of_snapshot(s, CURVE_ALL, s->cache_bytes).eviction_age_s;
}

static bool is_of_model(const snapshot *s, const cache_model *wanted)
{
    model_label own;
    return s->total.requests <= 0 ||
           (model_label_parse(s->model, &own) && model_has_same_curves(&own.model, wanted));
}

void model_note(model_provenance *out, const cache_model *model, double share, notes *messages)
{
    AUTO(buffer) text = {0};
    if (model)
        model_describe(model, &text);
    *out = (model_provenance){share, .gap = {NAN, NAN}};
    snprintf(out->description, sizeof out->description, "%s",
             model ? text.data : "each server's own");
    notes_add(messages, "The cache model is %s.", out->description);
    if (share < 0.99)
        notes_add(
            messages,
            "%.0f%% of the requests have no fitted model, and are read as an ideal LRU cache's.",
            100 * (1 - share));
}

static volume gap_of(hit_comparison c)
{
    volume_add(&c.predicted_hits, c.logged_hits, -1);
    return curve_rates(c.predicted_hits, c.total);
}

static bool is_far(hit_comparison c)
{
    volume gap = gap_of(c);
    return c.total.requests >= FEWEST_REQUESTS &&
           fmax(fabs(gap.requests), fabs(gap.bytes)) > LARGE_GAP;
}

static char *describe_rates(hit_comparison c)
{
    volume predicted = curve_rates(c.predicted_hits, c.total),
           logged = curve_rates(c.logged_hits, c.total);
    return mem_printf(
        "hits %.1f%% of requests and %.1f%% of bytes, and the log shows %.1f%% and %.1f%%",
        100 * predicted.requests, 100 * predicted.bytes, 100 * logged.requests, 100 * logged.bytes);
}

void model_warn_of_ideal(hit_comparison c, notes *messages)
{
    AUTO_FREE char *rates = describe_rates(c);
    if (is_far(c))
        notes_warn(messages,
                   "at today's size an ideal LRU cache %s. For the cache that is really there, add "
                   "--model auto",
                   rates);
}

static void note_fitted(const struct feed_model *m, provenance *p)
{
    model_note(&p->model, m->has_label && !m->has_several ? &m->latest.model : NULL,
               m->modelled_requests / m->requests, &p->notes);
    if (m->compared.total.requests <= 0)
        return;
    p->model.gap = gap_of(m->compared);
    AUTO_FREE char *rates = describe_rates(m->compared);
    if (is_far(m->compared) && !model_is_file(m->choice.name))
        notes_warn(&p->notes,
                   "at today's size the fitted model %s. `cacheprint fit` on the log says "
                   "what it does not explain",
                   rates);
    else
        notes_add(&p->notes, "At today's size it %s.", rates);
}

static void finish(struct feed_model *m)
{
    provenance *p = m->provenance;
    m->provenance = NULL;
    if (m->choice.source == MODEL_IDEAL) {
        model_warn_of_ideal(m->compared, &p->notes);
        if (m->modelled_requests > 0 && !m->choice.name)
            notes_add(&p->notes,
                      "This is for an ideal LRU cache. The snapshots also have the curves "
                      "of the cache's own model, which --model auto uses.");
    } else if (m->modelled_requests > 0) {
        note_fitted(m, p);
    } else if (m->choice.name && m->requests > 0) {
        notes_warn(&p->notes,
                   "the sources have no fitted model, so this is for an ideal LRU cache. An agent "
                   "fits one if its log has a cache status, and so does `scan --model auto`");
    }
}

static void note_label(struct feed_model *m, const snapshot *s)
{
    m->has_several |= !s->model || (m->has_label && strcmp(m->latest_server, s->server) != 0);
    snprintf(m->latest_server, sizeof m->latest_server, "%s", s->server);
    if (s->model && !m->has_several)
        m->has_label = model_label_parse(s->model, &m->latest);
}

bool feed_model_take(struct feed_model *m, snapshot *s, error *err)
{
    if (!s) {
        if (m->provenance)
            finish(m);
        return true;
    }
    if (model_is_file(m->choice.name) && !is_of_model(s, &m->choice.given.model))
        return error_set(
            err,
            "--model %s: the snapshots were not made with this model. Name the log, or "
            "scan it again with this --model. For the model that they have, give auto",
            m->choice.name);
    if (m->watch)
        m->watch(m->watch_context, s);
    double modelled = snapshot_modelled_share(s) * s->total.requests;
    bool drops = m->choice.source == MODEL_IDEAL && (s->model || modelled > 0);
    if (drops)
        make_ideal(s);
    if (!m->provenance)
        return true;
    m->requests += s->total.requests;
    m->modelled_requests += modelled;
    if (modelled > 0 && !drops)
        note_label(m, s);
    /* A stored merge has only the fitted models' hits for its servers as they are deployed. */
    if (drops && s->revision)
        m->provenance->model.is_in_merges = true;
    else
        compare(m, s);
    return true;
}
