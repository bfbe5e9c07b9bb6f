#include "core/model/miniature/learner.h"

#include <stdio.h>

#include "core/base/mem.h"
#include "core/base/units.h"

enum {
    FIRST_FIT_REQUESTS = 1000,
    ENOUGH_REQUESTS = 5000, /* to bear a model out */
    FEWEST_REUSES = 200,
    CHECK_REQUESTS = 2000, /* sampled, between two comparisons of the hit rates */
    LABEL_BYTES = 64 << 10,
    HOUR_S = 3600,
    DAY_S = 86400,
};

/* A model that is wrong on larger shares of the requests, or of the reuses, is worse than none. */
#define MOST_WRONG 0.1
#define MOST_WRONG_REUSES 0.25
/* A hit rate that moves this far from the log's, beyond its noise, suggests a change. */
#define SURPRISING_GAP 0.005
/* A sample that spans this many times what the cache remembers shows all its limits. */
#define AMPLE_REACHES 3
/* The log time that each record of a fit must wait for, which holds fitting to under 1% of a core.
 */
#define REST_US_PER_RECORD 600

struct learner {
    const class_table *classes;
    fit_hints hints;
    size_t most_records;

    fit_sample *sample;
    double requests, fitted_requests; /* with a cache status: in the sample, and at the last fit */
    size_t added;                     /* requests and purges, ever */
    bool is_resumed, is_restarted;    /* from a saved state; after a doubt */
    bool was_ample;                   /* at the fit before */
    int64_t began_us, fitted_us, now_us, offset_us;

    bool has_model;
    model_label label;
    bool is_settled; /* a later fit has borne the model out */
    bool has_earlier;
    cache_model earlier; /* the settled model before the last change */

    miniature_gap checked; /* at the last comparison */
    double usual_gap;      /* the model's extra misses on the sample, as a share */
    bool is_surprised;     /* since the last fit */
    int64_t doubted_us;    /* when a settled model was first in doubt; else 0 */
};

learner *learner_new(size_t most_records, const fit_hints *hints, const class_table *classes)
{
    return MEM_NEW(learner, classes, *hints, most_records, fit_sample_new(most_records));
}

void learner_free(learner *l)
{
    if (!l)
        return;
    fit_sample_free(l->sample);
    free(l);
}

static double seconds_since(const learner *l, int64_t time_us)
{
    return (double)(l->now_us - time_us) / US_PER_S;
}

static bool is_ample(const learner *l)
{
    double seconds = seconds_since(l, l->began_us);
    return l->requests >= ENOUGH_REQUESTS &&
           (seconds > DAY_S || seconds > AMPLE_REACHES * fit_sample_reach(l->sample).seconds);
}

static bool forgets(const cache_model *m)
{
    return m->cache_bytes > 0 || m->max_keys > 0 || m->idle_expiry_s > 0;
}

static void restart_sample(learner *l)
{
    fit_sample_free(l->sample);
    l->sample = fit_sample_new(l->most_records);
    l->requests = l->fitted_requests = 0;
    l->is_restarted = true;
    l->is_surprised = false;
}

/* Returns whether a settled model has just come into doubt. */
static bool compare_hit_rates(learner *l, miniature_gap gap)
{
    if (gap.sampled_requests - l->checked.sampled_requests < CHECK_REQUESTS)
        return false;
    double requests = gap.requests - l->checked.requests;
    double extra = (gap.extra_misses - l->checked.extra_misses) / requests;
    double noise = sqrt(fmax(0, gap.variance - l->checked.variance)) / requests;
    l->checked = gap;
    if (!l->has_model || fabs(extra - l->usual_gap) < SURPRISING_GAP + 3 * noise)
        return false;
    l->is_surprised = true;
    return l->is_settled && !l->doubted_us;
}

static bool is_fit_due(const learner *l)
{
    double rest = (double)(l->now_us - l->fitted_us) / REST_US_PER_RECORD /
                  (double)(l->sample->record_count + 1);
    bool has_rested = rest > 1;
    /* A young sample is fitted as it grows, unless that is very fast. */
    double growth = l->requests < 2.0 * (double)l->most_records && rest > 0.05 ? 1.4 : 3;
    bool has_grown = l->requests >= fmax(FIRST_FIT_REQUESTS, growth * l->fitted_requests);
    bool has_news = l->requests - l->fitted_requests >= FIRST_FIT_REQUESTS;
    return has_grown ||
           (has_news && has_rested && (l->is_surprised || seconds_since(l, l->fitted_us) > HOUR_S));
}

static double wrong_share(const fit_score *score)
{
    return 1 - fit_agreement_share(&score->all);
}

/* Any model gets the first uses right, and a short log has little else. */
static bool explains(const fit_result *fit, const fit_score *score)
{
    return wrong_share(score) <=
           fmin(MOST_WRONG, MOST_WRONG_REUSES * fit->reuses / (double)fit->records);
}

/* Chance alone moves a count of errors by about its root, and a fit is tuned to its own sample. */
static bool is_clearly_better(const fit_result *fit, const fit_score *present)
{
    double judged = fmin(present->all.total.requests, (double)fit->records);
    double errors = wrong_share(present) * judged;
    return wrong_share(&fit->score) * judged < 0.8 * errors - 3 - 2 * sqrt(errors);
}

static void note_score(learner *l, const fit_score *score)
{
    const fit_agreement *all = &score->all;
    l->label.agreement = fit_agreement_share(all);
    l->usual_gap = (all->logged_hits.requests - all->predicted_hits.requests) / all->total.requests;
}

/* A limit that binds only at night, or only at the peak, is absent from a sample of other hours. */
static cache_model with_unreached_limits(const fit_result *fit, const cache_model *present)
{
    cache_model m = fit->model;
    const struct {
        limit_kind kind;
        double *value, present;
    } limits[] = {
        {LIMIT_BYTES, &m.cache_bytes, present->cache_bytes},
        {LIMIT_IDLE, &m.idle_expiry_s, present->idle_expiry_s},
        {LIMIT_OBJECT, &m.max_object_bytes, present->max_object_bytes},
    };
    for (size_t i = 0; i < COUNT_OF(limits); i++)
        if (*limits[i].value == 0 && fit->limits[limits[i].kind].low <= limits[i].present)
            *limits[i].value = limits[i].present;
    return m;
}

/* Returns whether an operator would notice the difference. */
static bool adopt(learner *l, const cache_model *model)
{
    AUTO(buffer) change = {0};
    bool is_new = !l->has_model || model_describe_change(&l->label.model, model, &change);
    /* What a first sample shows as it grows has been so all along. */
    bool is_change = l->is_settled && (l->is_restarted || l->is_resumed || l->was_ample);
    if (is_new && (is_change || !l->label.since_s)) {
        l->has_earlier = is_change;
        l->earlier = l->label.model;
        l->label.since_s = ((l->doubted_us ? l->doubted_us : l->now_us) - l->offset_us) / US_PER_S;
    }
    l->is_settled &= !is_new;
    l->has_model = true;
    l->label.model = *model;
    change.length = 0;
    bool has_changed = l->has_earlier && model_describe_change(&l->earlier, model, &change);
    snprintf(l->label.change, sizeof l->label.change, "%s", has_changed ? change.data : "");
    return is_new;
}

/* A limit that the cache had not reached before, such as an idle expiry on its first night, has
 * been there all along if the whole sample bears it out. Returns whether the fit adds only that,
 * and then takes it up. */
static bool add_unseen_limit(learner *l, const fit_result *fit)
{
    cache_model *present = &l->label.model, found = with_unreached_limits(fit, present);
    bool adds_size = present->cache_bytes == 0 && found.cache_bytes > 0;
    bool adds_idle = present->idle_expiry_s == 0 && found.idle_expiry_s > 0;
    cache_model same = *present;
    same.cache_bytes = adds_size ? found.cache_bytes : same.cache_bytes;
    same.idle_expiry_s = adds_idle ? found.idle_expiry_s : same.idle_expiry_s;
    AUTO(buffer) change = {0};
    if (!l->is_settled || l->doubted_us || !forgets(present) || !(adds_size || adds_idle) ||
        model_describe_change(&same, &found, &change))
        return false;
    *present = found;
    if (adds_size && l->earlier.cache_bytes == 0)
        l->earlier.cache_bytes = found.cache_bytes;
    if (adds_idle && l->earlier.idle_expiry_s == 0)
        l->earlier.idle_expiry_s = found.idle_expiry_s;
    return true;
}

/* Returns whether the model changed. */
static bool weigh(learner *l, const fit_result *fit, bool is_ample_sample)
{
    fit_score present =
        l->has_model ? fit_score_of(l->sample, &l->label.model, l->classes) : (fit_score){0};
    /* Under a steady load an idle expiry can mimic a size, and it would promise nothing for more.
     */
    bool drops_size = l->has_model && l->label.model.cache_bytes > 0 && fit->model.cache_bytes == 0;
    bool wins = explains(fit, &fit->score) && (!drops_size || l->is_surprised || l->doubted_us) &&
                (!l->has_model || is_clearly_better(fit, &present));
    const cache_model *settled = l->is_settled                     ? &l->label.model
                                 : l->has_earlier && l->doubted_us ? &l->earlier
                                                                   : NULL;
    cache_model model = settled ? with_unreached_limits(fit, settled) : fit->model;
    bool is_new = wins && !add_unseen_limit(l, fit) && adopt(l, &model);
    if (l->has_model)
        note_score(l, wins ? &fit->score : &present);
    if (l->has_model && !is_new && (is_ample_sample || !l->doubted_us)) {
        l->has_model = wins || explains(fit, &present);
        l->is_settled =
            l->has_model && (l->is_settled || is_ample_sample ||
                             (forgets(&l->label.model) && l->requests >= ENOUGH_REQUESTS));
        l->doubted_us = 0;
    }
    fit_score_clear(&present);
    return wins;
}

static fit_result fit_now(const learner *l)
{
    /* The overhead stays as it is, or the size would seem to change with it. */
    fit_hints hints = l->hints;
    if (l->has_model && l->label.model.overhead_bytes > 0 && hints.overhead_bytes < 0) {
        hints.overhead_bytes = l->label.model.overhead_bytes;
        hints.block_bytes = l->label.model.block_bytes;
    }
    fit_result fit;
    fit_run(l->sample, l->classes, &hints, &fit);
    return fit;
}

/* Returns whether that changed the model. Otherwise the cache may have changed. */
static bool doubt(learner *l)
{
    const cache_model *m = &l->label.model;
    if (forgets(m) && (m->cache_bytes == 0 || m->idle_expiry_s == 0)) {
        fit_result fit = fit_now(l);
        fit_score present = fit_score_of(l->sample, m, l->classes);
        bool is_explained = is_clearly_better(&fit, &present) && add_unseen_limit(l, &fit);
        if (is_explained)
            note_score(l, &fit.score);
        fit_score_clear(&present);
        fit_result_clear(&fit);
        l->is_surprised = !is_explained;
        if (is_explained)
            return true;
    }
    l->doubted_us = l->now_us;
    /* A cache that is only now filling needs all its history to show its size. */
    if (is_ample(l) || forgets(m))
        restart_sample(l);
    return false;
}

static bool fit_again(learner *l)
{
    bool is_ample_sample = is_ample(l);
    l->fitted_requests = l->requests;
    l->fitted_us = l->now_us;
    /* After a restart, a short sample has nothing to add to a model that is not in doubt. */
    if (l->is_resumed && l->is_settled && !l->doubted_us && !is_ample_sample)
        return false;
    fit_result fit = fit_now(l);
    bool can_tell = fit.reuses >= FEWEST_REUSES && fit.score.all.total.requests > 0;
    bool has_changed = can_tell && weigh(l, &fit, is_ample_sample);
    fit_result_clear(&fit);
    l->was_ample = is_ample_sample;
    return has_changed;
}

bool learner_add(learner *l, const cache_request *requests, size_t count, miniature_gap gap,
                 int64_t offset_us)
{
    fit_sample_add(l->sample, requests, count);
    l->added += count;
    bool is_first = l->requests == 0;
    size_t with_status = 0;
    for (const cache_request *r = requests; r < requests + count; r++) {
        with_status += !!(r->flags & (REQUEST_HIT | REQUEST_MISS));
        l->now_us = MAX(l->now_us, r->time_us);
    }
    l->requests += (double)with_status;
    l->began_us = is_first ? l->now_us : l->began_us;
    l->offset_us = offset_us;
    if (with_status && compare_hit_rates(l, gap) && doubt(l))
        return true;
    if (!is_fit_due(l))
        return false;
    bool has_changed = fit_again(l);
    l->is_surprised = false;
    return has_changed;
}

const model_label *learner_label(const learner *l)
{
    return l->has_model ? &l->label : NULL;
}

const fit_sample *learner_whole_log(const learner *l)
{
    return !l->is_resumed && !l->is_restarted && l->added < l->most_records / 10 * 9 ? l->sample
                                                                                     : NULL;
}

static void put_label(record_writer *out, const model_label *label)
{
    AUTO_FREE char *text = label ? model_label_text(label) : mem_text("");
    record_put_string(out, text, strlen(text));
}

static bool get_label(record_reader *in, model_label *label)
{
    size_t length;
    AUTO_FREE char *text = record_get_string(in, LABEL_BYTES, &length);
    return model_label_parse(text, label);
}

void learner_save(const learner *l, record_writer *out)
{
    put_label(out, learner_label(l));
    put_label(out, l->has_earlier ? &(model_label){l->earlier} : NULL);
    record_put_whole(out, l->is_settled);
    record_put_whole(out, (uint64_t)l->doubted_us);
    record_put_real(out, 1 + fmin(1, fmax(-1, l->usual_gap)));
}

void learner_load(learner *l, record_reader *in)
{
    model_label earlier;
    l->is_resumed = true;
    l->has_model = get_label(in, &l->label);
    l->has_earlier = get_label(in, &earlier);
    l->earlier = earlier.model;
    l->is_settled = record_get_whole(in, 1) && l->has_model;
    l->doubted_us = (int64_t)record_get_whole(in, INT64_MAX);
    l->usual_gap = record_get_real(in, 2) - 1;
}
