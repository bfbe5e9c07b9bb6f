#include "core/model/causes/survey.h"

enum {
    MOST_URLS = 1 << 17,
    /* Past this many URLs, a directory and a parameter get room only for their first few paths. */
    CROWDED_URLS = MOST_URLS / 2,
    MOST_PATHS = 1024,
    MOST_PATHS_IF_CROWDED = 16,
    /* The URLs of one path with one parameter. A directory's first paths get more, for a site that
     * serves everything from one script. */
    MOST_VARIANTS = 12,
    MOST_VARIANTS_OF_FIRST = 4096,
    MOST_JITTER_BYTES = 512,
    OFTEN = 10,              /* requests of one URL */
    LEAST_OFTEN_ASKED = 100, /* requests of such URLs in a directory */
    ANY_PARAM = URL_NAME_LIMIT,
};

static uint64_t pair_key(uint64_t first, unsigned name)
{
    return random_mix(first) + name;
}

static size_t count_of(const index_table *t, uint64_t key)
{
    const index_slot *slot = HASH_FIND(t, key);
    return slot ? slot->index : 0;
}

/* The name under which a URL's parameter `i` is counted. One with no query counts under 0. */
static unsigned name_at(const url_parts *parts, size_t i)
{
    return i < parts->url.param_count ? url_param_name(parts->params[i]) : 0;
}

static bool has_room(const url_survey *s, const url_parts *parts, uint16_t directory)
{
    uint64_t path = parts->url.path;
    bool is_crowded = s->count >= CROWDED_URLS;
    for (size_t i = 0; i < MAX(parts->url.param_count, 1u); i++) {
        unsigned name = name_at(parts, i);
        size_t variants = count_of(&s->variants, pair_key(path, name));
        size_t paths = count_of(&s->paths, pair_key(directory, name));
        if (variants ? variants < MAX(MOST_VARIANTS,
                                      is_crowded ? 0 : MOST_VARIANTS_OF_FIRST / MAX(paths, 1u))
                     : paths < (is_crowded ? MOST_PATHS_IF_CROWDED : MOST_PATHS))
            return true;
    }
    return !parts->url.param_count && !count_of(&s->variants, pair_key(path, 0)) &&
           count_of(&s->variants, pair_key(path, ANY_PARAM));
}

static surveyed_url *add_url(url_survey *s, const url_parts *parts, uint64_t key, const request *r)
{
    uint16_t directory = url_directory(s->names, parts->path);
    if (s->count == MOST_URLS || !has_room(s, parts, directory))
        return NULL;
    for (size_t i = 0; i < MAX(parts->url.param_count, 1u); i++) {
        HASH_AT(&s->paths, pair_key(directory, name_at(parts, i)))->index +=
            !HASH_AT(&s->variants, pair_key(parts->url.path, name_at(parts, i)))->index++;
    }
    HASH_AT(&s->variants, pair_key(parts->url.path, ANY_PARAM))->index++;
    HASH_AT(&s->numbers, key)->index = s->count;
    surveyed_url *u = MEM_PUSH(s->urls, s->count);
    *u = (surveyed_url){parts->url, (uint32_t)s->param_count, .first_us = r->time_us,
                        .directory = directory, .first_outcome = r->outcome};
    for (size_t i = 0; i < parts->url.param_count; i++)
        *MEM_PUSH(s->params, s->param_count) = parts->params[i];
    return u;
}

void survey_add(url_survey *s, const request *r, const request_text *text)
{
    static const key_rules as_logged;
    url_parts parts;
    url_read(s->names, r, text, &parts);
    s->status_count += outcome_is_hit(r->outcome) || outcome_is_miss(r->outcome);
    s->has_logged_key |= text->is_logged_key;
    s->key_lacks_host |= text->is_logged_key && text->host.length && !parts.url.host;
    uint64_t key = url_key(&parts.url, parts.params, &as_logged), size = request_shown_size(r);
    const index_slot *known = HASH_FIND(&s->numbers, key);
    surveyed_url *u = known ? &s->urls[known->index] : add_url(s, &parts, key, r);
    if (!u)
        return;
    u->requests++;
    u->hits += outcome_is_hit(r->outcome);
    u->was_stored |= outcome_is_hit(r->outcome) || r->outcome == OUTCOME_EXPIRED;
    u->last_us = r->time_us;
    if (size) {
        u->least_size = u->least_size ? MIN(u->least_size, size) : size;
        u->most_size = MAX(u->most_size, size);
    }
    if (text->etag) {
        u->etag_changed |= u->etag && u->etag != ((uint32_t)text->etag | 1);
        u->etag = (uint32_t)text->etag | 1;
    }
}

void survey_clear(url_survey *s)
{
    MEM_FREE(s->urls, s->params);
    HASH_FREE(&s->numbers);
    HASH_FREE(&s->variants);
    HASH_FREE(&s->paths);
}

uint64_t survey_size_jitter(const url_survey *s)
{
    size_t by_spread[MOST_JITTER_BYTES + 1] = {0}, repeated = 0, within = 0;
    for (const surveyed_url *u = s->urls; u < s->urls + s->count; u++) {
        repeated += u->requests > 1;
        if (u->requests > 1 && u->most_size - u->least_size <= MOST_JITTER_BYTES) {
            by_spread[u->most_size - u->least_size]++;
            within++;
        }
    }
    /* Headers vary on every URL. Where only some URLs vary, it is their content that does. */
    if (2 * (within - by_spread[0]) <= repeated)
        return 0;
    uint64_t jitter = 0;
    for (size_t sum = by_spread[0]; 100 * sum < 99 * within;)
        sum += by_spread[++jitter];
    return jitter;
}

bool survey_find_never_stored(const url_survey *s, bool directories[URL_NAME_LIMIT])
{
    uint64_t largest_stored = 0, often_asked[URL_NAME_LIMIT] = {0};
    bool stores[URL_NAME_LIMIT] = {0}, any = false;
    for (const surveyed_url *u = s->urls; u < s->urls + s->count; u++) {
        stores[u->directory] |= u->was_stored;
        largest_stored = u->was_stored ? MAX(largest_stored, u->most_size) : largest_stored;
    }
    for (const surveyed_url *u = s->urls; u < s->urls + s->count; u++)
        if (u->requests >= OFTEN && u->most_size < largest_stored &&
            u->first_outcome == OUTCOME_MISS)
            often_asked[u->directory] += u->requests;
    for (size_t id = 1; id < URL_NAME_LIMIT; id++)
        any |= directories[id] = !stores[id] && often_asked[id] >= LEAST_OFTEN_ASKED;
    return any;
}
