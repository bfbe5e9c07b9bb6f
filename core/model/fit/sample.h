/* A bounded, weighted sample of one cache's requests and their logged outcomes, to fit a model on.
 *
 * It keeps every request of an object or none. An object is kept with a chance that grows with its
 * size, and stands for 1 / chance objects, as in a miniature cache (Waldspurger et al., ATC 2017).
 * When the sample is full it lowers that chance, as long as the cache would still hold thousands of
 * its objects. After that it drops its oldest requests. Totals are counted exactly beside it. */
#pragma once

#include "core/base/hash_table.h"
#include "core/descriptor/descriptor.h"
#include "core/model/cache/request.h"

/* Enough to tell a size within 1%. A sample takes at most 110 bytes for each of its records. */
enum { FIT_SAMPLE_RECORDS = 1 << 18, FIT_SAMPLE_SEGMENTS = 64 };

typedef struct {
    uint64_t id;   /* its object_id() */
    uint64_t size; /* OBJECT_SIZE() */
    uint32_t last; /* its last record, from 1 */
    float largest; /* size, which sets its chance */
    uint16_t class_id;
    uint8_t last_outcome;
} fit_object;

typedef struct {
    int64_t time_us;
    uint64_t size;
    float bytes;
    uint32_t ttl_s, object;
    uint32_t back; /* how many records ago its object was last used; 0 for never */
    uint8_t flags, outcome;
    bool is_purge;
} fit_record;

typedef struct {
    volume by_outcome[OUTCOME_COUNT];
} fit_tally;

/* A run of time. The sample drops whole ones, and a score starts at the start of one. */
typedef struct {
    int64_t from_us;
    uint32_t first_record;
    double requests;
    fit_tally *classes; /* of all requests, sampled or not */
    size_t class_count;
} fit_segment;

typedef struct {
    size_t most_records;
    double rate, mean_size; /* the chance is rate (1 + size / mean_size) / 2 */
    size_t merged_within;   /* a hit this few records after its object's last hit is left out */
    double segment_requests;
    int64_t until_us;

    fit_record *records;
    size_t record_count;
    fit_object *objects;
    size_t object_count;
    index_table numbers; /* of the objects, by object_id() */
    uint64_t *filter;    /* has a bit set for each of them, which saves most look-ups */
    size_t filter_words;
    fit_segment segments[FIT_SAMPLE_SEGMENTS];
    size_t segment_count, class_count;
} fit_sample;

fit_sample *fit_sample_new(size_t most_records);
void fit_sample_free(fit_sample *s);

/* In the order of time. It remembers its own objects' sizes, so the stream need not. */
void fit_sample_add(fit_sample *s, const cache_request *requests, size_t count);

/* Lowers the limit, and the sample with it. */
void fit_sample_limit(fit_sample *s, size_t most_records);

/* Thins it to what a fit needs, and to at most this many records, after which it takes no more
 * requests. It gives up some accuracy before it drops its oldest hours, as a limit such as an idle
 * expiry may show only at night. */
void fit_sample_finish(fit_sample *s, size_t most_records);

/* Drops the segments that start before this time, such as those from before a change of settings.
 */
void fit_sample_drop_before(fit_sample *s, int64_t time_us);

/* A copy within a lower limit, which takes no more requests. */
fit_sample *fit_sample_smaller(const fit_sample *s, size_t most_records);

/* Whether it has every object of the time that it covers. */
bool fit_sample_is_whole(const fit_sample *s);

/* How many objects this one stands for. */
float fit_sample_weight(const fit_sample *s, const fit_object *o);

/* A record as a cache takes it, to replay the sample or to warm a miniature cache. */
cache_request fit_sample_request(const fit_sample *s, size_t record);

/* How long the cache remembers: nearly every copy that it found had been used within this, but for
 * strays. */
typedef struct {
    size_t records;
    double seconds;
} fit_reach;

fit_reach fit_sample_reach(const fit_sample *s);

/* Whether the server had a copy, even one that it could not serve. */
static inline bool fit_found_copy(cache_outcome outcome)
{
    return outcome_is_hit(outcome) || outcome == OUTCOME_EXPIRED;
}
