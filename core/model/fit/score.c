#include "core/model/fit/score.h"

#include "core/base/mem.h"
#include "core/model/cache/cache.h"

enum { BLOCK = 512 };

typedef struct {
    const fit_sample *sample;
    fit_score *score;
    cache *corrected, *alone;
    size_t first_scored;
    /* A server that may still hold what it had before the sample is not wrong to hit on that. */
    bool has_turned_over;
} scoring;

static void add_agreement(fit_agreement *sum, const fit_agreement *more)
{
    volume_add(&sum->total, more->total, 1);
    volume_add(&sum->logged_hits, more->logged_hits, 1);
    volume_add(&sum->predicted_hits, more->predicted_hits, 1);
    sum->false_hits += more->false_hits;
    sum->false_misses += more->false_misses;
}

static void add_to_score(fit_score *score, size_t class_id, cache_outcome logged,
                         const fit_agreement *more)
{
    add_agreement(&score->all, more);
    add_agreement(&score->classes[class_id], more);
    add_agreement(&score->outcomes[logged], more);
}

static void add_totals(fit_score *score, const fit_segment *g)
{
    for (size_t id = 0; id < g->class_count; id++) {
        score->unknown_words += g->classes[id].by_outcome[OUTCOME_UNKNOWN_WORD].requests;
        for (cache_outcome logged = 0; logged < OUTCOME_COUNT; logged++) {
            volume total = g->classes[id].by_outcome[logged];
            volume hits = outcome_is_hit(logged) ? total : (volume){0};
            if (outcome_is_hit(logged) || outcome_is_miss(logged))
                add_to_score(score, id, logged, &(fit_agreement){total, hits, hits});
        }
    }
}

static void replay(const scoring *s, size_t index, const cache_request *r)
{
    bool hit = outcome_is_hit(r->outcome), is_new = !s->sample->records[index].back;
    bool is_given = index < s->first_scored || (hit && is_new && !s->has_turned_over);
    bool corrected_hit = outcome_is_hit(cache_follow(s->corrected, r).outcome);
    bool alone_hit = outcome_is_hit((is_given ? cache_follow : cache_serve)(s->alone, r).outcome);
    if (is_given || (!hit && !outcome_is_miss(r->outcome)))
        return;
    volume weight = {r->weight, r->weight * (double)r->bytes};
    fit_agreement change = {.false_hits = corrected_hit && !hit ? r->weight : 0,
                            .false_misses = !corrected_hit && hit ? r->weight : 0};
    volume_add(&change.predicted_hits, weight, alone_hit - hit);
    if (alone_hit != hit || corrected_hit != hit)
        add_to_score(s->score, r->class_id, r->outcome, &change);
    s->score->first_seen_hits += is_new ? change.false_misses : 0;
    if (r->flags & REQUEST_PARTIAL) {
        change.total = weight;
        volume_add(&change.logged_hits, weight, hit);
        volume_add(&change.predicted_hits, weight, hit);
        add_agreement(&s->score->partial, &change);
    }
}

fit_score fit_score_of(const fit_sample *s, const cache_model *m, const class_table *classes)
{
    size_t reach = fit_sample_reach(s).records, warm = MIN(2 * reach, s->record_count / 3);
    size_t first = BISECT(i, 0, s->segment_count - 1, s->segments[i].first_record >= warm);
    fit_score score = {s->segments[first].from_us, s->until_us,
                       .classes = mem_array(s->class_count, sizeof *score.classes),
                       .class_count = s->class_count};
    for (size_t i = first; i < s->segment_count; i++)
        add_totals(&score, &s->segments[i]);
    scoring run = {s,
                   &score,
                   cache_new(m, &(cache_settings){0}),
                   cache_new(m, &(cache_settings){0}),
                   s->segments[first].first_record,
                   warm >= 2 * reach};
    cache_add_classes(run.corrected, classes);
    cache_add_classes(run.alone, classes);
    for (size_t start = 0; start < s->record_count; start += BLOCK) {
        cache_request block[BLOCK];
        size_t count = MIN((size_t)BLOCK, s->record_count - start);
        for (size_t i = 0; i < count; i++)
            block[i] = fit_sample_request(s, start + i);
        for (size_t i = 0; i < count; i++) {
            cache_prefetch(run.corrected, block + i, count - i);
            cache_prefetch(run.alone, block + i, count - i);
            replay(&run, start + i, &block[i]);
        }
    }
    cache_free(run.corrected);
    cache_free(run.alone);
    return score;
}

void fit_score_clear(fit_score *score)
{
    free(score->classes);
    *score = (fit_score){0};
}

double fit_agreement_share(const fit_agreement *a)
{
    double wrong = a->false_hits + a->false_misses;
    return a->total.requests > 0 ? fmax(0, 1 - wrong / a->total.requests) : NAN;
}
