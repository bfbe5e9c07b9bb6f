#include "core/model/causes/live/params.h"

#include <math.h>

#include "core/base/units.h"
#include "core/log/hash.h"
#include "core/model/causes/rewrites.h"

enum {
    FIRST_JUDGEMENT = 128, /* requests of a round */
    ROUND_REQUESTS = 8192,
    ROUND_S = 1800, /* it ends after this long, if it has a quarter of those */
    FIRST_ALLOWANCE = 4 * ROUND_REQUESTS,
    MOST_KEY_BYTES = 4096,
    MOST_REFUTED = 64,
    REFUTED_S = 7 * 86400, /* for which a parameter that a round spoke against is not listed */
};

#define LEAST_SHARE 0x1p-14
/* A round begins on a warm cache, where some URLs that are new to it hit under any key. */
#define LEAST_APPLIED_SHARE 0.7

struct param_finder {
    found_param params[PARAMS_MOST];
    size_t count;
    struct {
        uint64_t name_hash;
        int64_t time_us;
    } refuted[MOST_REFUTED];

    url_names names;
    url_survey survey;
    size_t requests, judged_requests; /* of this round */
    int64_t from_us, until_us;
    double share, allowance;
};

static void start_round(param_finder *f)
{
    survey_clear(&f->survey);
    url_names_clear(&f->names);
    f->names = url_names_new();
    f->survey = (url_survey){&f->names};
    f->requests = f->judged_requests = 0;
    f->share =
        f->allowance > ROUND_REQUESTS ? fmin(1, 2 * f->share) : fmax(LEAST_SHARE, f->share / 4);
}

param_finder *param_finder_new(void)
{
    param_finder *f = MEM_NEW(param_finder, .share = 1, .allowance = FIRST_ALLOWANCE);
    start_round(f);
    return f;
}

void param_finder_free(param_finder *f)
{
    survey_clear(&f->survey);
    url_names_clear(&f->names);
    free(f);
}

const found_param *param_finder_list(const param_finder *f, size_t *count)
{
    *count = f->count;
    return f->params;
}

/* The place in the list of the name of NAME=VALUE; the list's count if it has none. */
static size_t place_of(const param_finder *f, span param)
{
    size_t i = 0;
    for (; i < f->count; i++) {
        const char *name = f->params[i].name.text;
        if (param.length && *param.text == *name && span_starts(param, name) &&
            span_starts(span_from(param, strlen(name)), "="))
            break;
    }
    return i;
}

/* The hash of the key without the parameters of these bits. `found` gets the bits that it had. */
static uint64_t hash_without(const param_finder *f, span key, const char *mark, unsigned dropped,
                             unsigned *found)
{
    char text[MOST_KEY_BYTES], *query = mempcpy(text, key.text, (size_t)(mark - key.text));
    char *out = query;
    for (const char *p = mark + 1, *stop; p < span_end(key); p = stop + 1) {
        stop = memchr(p, '&', (size_t)(span_end(key) - p));
        stop = stop ? stop : span_end(key);
        unsigned bit = 1u << place_of(f, span_between(p, stop)) & dropped;
        *found |= bit;
        if (!bit) {
            *out = out == query ? '?' : '&';
            out = mempcpy(out + 1, p, (size_t)(stop - p));
        }
    }
    return hash_text(span_between(text, out));
}

variant_keys param_finder_keys(const param_finder *f, const request *r, span key)
{
    variant_keys keys = {r->key, r->key};
    const char *mark = f->count ? memchr(key.text, '?', key.length) : NULL;
    if (!mark || key.length > MOST_KEY_BYTES)
        return keys;
    unsigned found = 0, applied = 0;
    uint64_t object = hash_without(f, key, mark, (1u << f->count) - 1, &found);
    if (!found)
        return keys;
    for (size_t i = 0; i < f->count; i++)
        applied |= (unsigned)f->params[i].is_applied << i;
    keys.object = object;
    keys.params = found & ~applied;
    if (found & applied)
        keys.today = keys.params ? hash_without(f, key, mark, applied, &found) : object;
    return keys;
}

static bool is_round_over(const param_finder *f)
{
    return f->requests >= ROUND_REQUESTS ||
           (f->requests >= ROUND_REQUESTS / 4 && f->until_us - f->from_us > ROUND_S * US_PER_S);
}

bool param_finder_add(param_finder *f, const request *r, const request_text *text)
{
    const char *mark = memchr(text->key.text, '?', text->key.length);
    if (!mark || (random_fraction(r->key) >= f->share &&
                  random_fraction(hash_text(span_between(text->key.text, mark))) >= f->share))
        return false;
    survey_add(&f->survey, r, text);
    f->from_us = f->requests++ ? f->from_us : r->time_us;
    f->until_us = r->time_us;
    f->allowance--;
    return f->requests >= MAX((size_t)FIRST_JUDGEMENT, 2 * f->judged_requests) || is_round_over(f);
}

void param_finder_allow(param_finder *f, double requests)
{
    f->allowance = fmin(FIRST_ALLOWANCE, f->allowance + requests);
}

static void remove_param(param_finder *f, found_param *p)
{
    memmove(p, p + 1, (size_t)(f->params + --f->count - p) * sizeof *p);
}

/* The name's place among the refuted, or else that of the one that was refuted longest ago. */
static size_t refuted_place(const param_finder *f, uint64_t name_hash)
{
    size_t oldest = 0;
    for (size_t i = 0; i < MOST_REFUTED; i++) {
        if (f->refuted[i].name_hash == name_hash)
            return i;
        oldest = f->refuted[i].time_us < f->refuted[oldest].time_us ? i : oldest;
    }
    return oldest;
}

static bool is_refuted(const param_finder *f, const char *name)
{
    uint64_t hash = hash_text(span_of(name));
    size_t i = refuted_place(f, hash);
    return f->refuted[i].name_hash == hash &&
           f->until_us - f->refuted[i].time_us < REFUTED_S * US_PER_S;
}

/* NULL if the name is refuted or is not plain text that fits, or the list is full of better
 * evidence. */
static found_param *place_for(param_finder *f, const char *name, const key_rewrite *r)
{
    char clean[MISSES_NAME_BYTES];
    text_clean(clean, sizeof clean, name, strlen(name));
    if (strcmp(clean, name) != 0 || is_refuted(f, name))
        return NULL;
    found_param *weakest = f->params;
    for (found_param *p = f->params; p < f->params + f->count; p++) {
        if (strcmp(p->name.text, name) == 0)
            return p;
        weakest = p->name.same_pairs < weakest->name.same_pairs ? p : weakest;
    }
    if (f->count == PARAMS_MOST && weakest->name.same_pairs >= (double)r->same_pairs)
        return NULL;
    found_param *p = f->count < PARAMS_MOST ? &f->params[f->count++] : weakest;
    *p = (found_param){{NAME_OF_PARAM}};
    memcpy(p->name.text, clean, sizeof clean);
    return p;
}

static void take_found(param_finder *f, const rewrite_list *found)
{
    for (const key_rewrite *r = found->items; r < found->items + found->count; r++) {
        found_param *p =
            r->kind == REWRITE_PARAM && (r->is_safe || r->applied_share > LEAST_APPLIED_SHARE)
                ? place_for(f, name_table_text(&f->names.params, r->name), r)
                : NULL;
        if (!p)
            continue;
        if (!isnan(r->applied_share))
            p->is_applied = r->seems_applied && r->applied_share > LEAST_APPLIED_SHARE;
        p->name.same_pairs = (double)r->same_pairs;
        p->name.different_pairs = (double)r->different_pairs;
    }
}

void param_finder_judge(param_finder *f, miss_tally *doubted)
{
    if (4 * f->requests < 5 * f->judged_requests + FIRST_JUDGEMENT && !is_round_over(f))
        return;
    f->judged_requests = f->requests;
    rewrite_list found = rewrites_find(&f->survey);
    for (size_t id = 1; id <= f->names.params.texts.count; id++) {
        if (!found.is_refuted[id])
            continue;
        uint64_t hash = hash_text(span_of(name_table_text(&f->names.params, (uint16_t)id)));
        size_t i = refuted_place(f, hash);
        f->refuted[i].name_hash = hash;
        f->refuted[i].time_us = f->until_us;
    }
    for (size_t i = f->count; i-- > 0;) {
        found_param *p = &f->params[i];
        if (!is_refuted(f, p->name.text))
            continue;
        p->name.doubts = 1;
        miss_tally_add_name(doubted, &p->name, 1);
        remove_param(f, p);
    }
    take_found(f, &found);
    free(found.items);
    if (is_round_over(f))
        start_round(f);
}

void param_finder_save(const param_finder *f, record_writer *out)
{
    record_put_whole(out, f->count);
    for (const found_param *p = f->params; p < f->params + f->count; p++) {
        record_put_string(out, p->name.text, strlen(p->name.text));
        record_put_real(out, p->name.same_pairs);
        record_put_real(out, p->name.different_pairs);
        record_put_whole(out, p->is_applied);
    }
    for (size_t i = 0; i < MOST_REFUTED; i++) {
        record_put_whole(out, f->refuted[i].name_hash);
        record_put_whole(out, (uint64_t)f->refuted[i].time_us);
    }
}

void param_finder_load(param_finder *f, record_reader *in)
{
    f->count = record_get_whole(in, PARAMS_MOST);
    for (found_param *p = f->params; p < f->params + f->count; p++) {
        size_t length;
        AUTO_FREE char *name = record_get_string(in, MISSES_NAME_BYTES - 1, &length);
        text_clean(p->name.text, sizeof p->name.text, name, length);
        p->name.same_pairs = record_get_real(in, ROUND_REQUESTS);
        p->name.different_pairs = record_get_real(in, ROUND_REQUESTS);
        p->is_applied = record_get_whole(in, 1);
    }
    for (size_t i = 0; i < MOST_REFUTED; i++) {
        f->refuted[i].name_hash = record_get_whole(in, UINT64_MAX);
        f->refuted[i].time_us = (int64_t)record_get_whole(in, UINT64_C(1) << 60);
    }
}
