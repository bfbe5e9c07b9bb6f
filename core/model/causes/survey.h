/* A bounded sample of a log's URLs, with the sizes and outcomes of each. It shows which URLs are
 * the same object (rewrites.h), and which directories are never stored.
 *
 * It takes the first URLs that it meets, but keeps room for each parameter in each directory, so
 * that a parameter that matters in one small part of a site is seen to. */
#pragma once

#include "core/model/causes/url.h"

typedef struct {
    url url;
    uint32_t first_param; /* in the survey's `params` */
    uint32_t requests, hits;
    uint32_t etag;                  /* 0 if none was logged */
    uint64_t least_size, most_size; /* 0 if no request showed its size */
    int64_t first_us, last_us;
    uint16_t directory;
    uint8_t first_outcome;
    bool etag_changed;
    bool was_stored; /* the server found a copy, fresh or not */
} surveyed_url;

/* Set `names`, and zero the rest. */
typedef struct {
    url_names *names;
    surveyed_url *urls; /* in the order of their first requests */
    size_t count;
    url_param *params;
    size_t param_count;
    uint64_t status_count; /* of the requests, those that logged a hit or a miss */
    bool has_logged_key;
    bool key_lacks_host; /* the server logs its key, and the client's host is not in it */

    index_table numbers;  /* of the URLs, by their keys */
    index_table variants; /* how many URLs each path has, in all and with each parameter */
    index_table paths;    /* how many paths each directory has with each parameter */
} url_survey;

void survey_add(url_survey *s, const request *r, const request_text *text);
void survey_clear(url_survey *s);

/* By how many bytes the logged size of one object varies, as it does where headers are counted. */
uint64_t survey_size_jitter(const url_survey *s);

/* Marks, by id, the directories whose URLs are asked for again and again and are never found in the
 * cache, although larger ones elsewhere are. Returns whether there is any. */
bool survey_find_never_stored(const url_survey *s, bool directories[URL_NAME_LIMIT]);

/* The object's size, if the request shows it; else 0. */
static inline uint64_t request_shown_size(const request *r)
{
    return r->flags & REQUEST_SIZE_KNOWN || !r->is_partial ? r->size : 0;
}
