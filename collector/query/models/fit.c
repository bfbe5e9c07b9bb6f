#include "collector/query/models/fit.h"

#include <sys/stat.h>

#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/log/formats/formats.h"
#include "core/model/cache/policy.h"

enum {
    /* Servers share this many records, which hold a day of most caches. Each gets the least. */
    MOST_RECORDS = 1 << 20,
    LEAST_RECORDS = 1 << 16,
    /* So that a fit's time stays in proportion to a scan's. */
    REQUESTS_PER_RECORD = 2,
    LEAST_REQUESTS = 20, /* with a cache status, for a server to be fitted */
    MOST_SLICE_SIZES_TRIED = 5,
    LEAST_SLICE_VOTES = 20,
};

#define USUAL_SLICE_BYTES 0x1p20
/* Ranges that are wrong on this share of all requests may be stored in slices. */
#define MANY_WRONG_RANGES 0.005
/* With under this share of the outcomes wrong, the log is not divided among caches in another way.
 */
#define FEW_WRONG 0.002

typedef struct {
    fit_sample *sample; /* NULL until it has a request */
    volume total;
    double with_status;
} server_log;

typedef struct {
    fit_answer *answer;
    server_log servers[LOG_MOST_SERVERS + 1];
    size_t seen;
    /* Of all the lines, once a second server is named: the field may mean something else. */
    server_log pooled;
} reading;

static void add_to_log(server_log *log, const cache_request *r, size_t count)
{
    if (!log->sample)
        log->sample = fit_sample_new(MOST_RECORDS);
    fit_sample_add(log->sample, r, count);
    for (; count; count--, r++) {
        volume_add(&log->total, (volume){1, (double)(int64_t)r->bytes}, !r->is_purge);
        log->with_status += outcome_is_hit(r->outcome) || outcome_is_miss(r->outcome);
    }
}

static void share_out_records(reading *r)
{
    size_t each = MAX((size_t)LEAST_RECORDS, MOST_RECORDS / r->seen);
    for (size_t id = 0; id < COUNT_OF(r->servers); id++)
        if (r->servers[id].sample)
            fit_sample_limit(r->servers[id].sample, each);
    if (r->seen > 1 && !r->pooled.sample)
        r->pooled.sample = fit_sample_new(LEAST_RECORDS);
}

/* A server that slices fetches the same round number of bytes for most of its large objects. This
 * is Boyer and Moore's majority vote. */
static void vote_for_slices(fit_answer *a, const request_batch *batch)
{
    for (const request *r = batch->requests; r < batch->requests + batch->count; r++) {
        if (!r->upstream_bytes || r->upstream_bytes % 1024 || r->upstream_bytes >= r->size ||
            r->upstream_bytes == r->bytes)
            continue;
        if (a->slice_votes == 0)
            a->fetched_slice_bytes = (double)r->upstream_bytes;
        a->slice_votes += (double)r->upstream_bytes == a->fetched_slice_bytes ? 1 : -1;
    }
}

static void add(void *model, request_batch *batch)
{
    reading *r = model;
    vote_for_slices(r->answer, batch);
    cache_request requests[2 * STREAM_BATCH];
    size_t count = cache_requests_of(batch, requests);
    r->answer->lines += batch->count + batch->skipped_count;
    for (size_t first = 0, end = 0; first < count; first = end) {
        server_log *log = &r->servers[requests[first].server_id];
        while (end < count && requests[end].server_id == requests[first].server_id)
            end++;
        bool is_new = !log->sample;
        add_to_log(log, requests + first, end - first);
        r->seen += is_new;
        if (is_new)
            share_out_records(r);
    }
    if (r->pooled.sample)
        add_to_log(&r->pooled, requests, count);
}

static bool read_logs(const subject *s, reading *r, error *err)
{
    static const model_type sampler = {"fit", .add = add};
    fit_answer *a = r->answer;
    scan_settings scan = s->scan;
    scan.log = cache_model_for_reading(&(cache_model){0}, scan.log);
    scan.log.origin = &a->origin;
    scan.by_cache = true;
    /* The model decides which TTLs are obeyed. */
    if (scan.log.directives == LOG_DIRECTIVES_TTL)
        scan.log.directives = LOG_DIRECTIVES_NO_CACHE;
    if (!a->classes) {
        a->classes = class_table_new((size_t)scan.log.max_classes);
        a->origin.servers = class_table_new(LOG_MOST_SERVERS);
        class_table_intern(a->origin.servers, "-", 1);
    }
    profiler *p = profiler_for(&sampler, r, a->classes);
    bool ok = scan_requests(&s->operands, &scan, a->classes, profiler_add, p, err);
    profiler_finish(p);
    profiler_free(p);
    return ok;
}

static bool read_hints(const log_settings *log, const fit_answer *a, fit_hints *hints, error *err)
{
    *hints = (fit_hints){.server = log->server_model ? log->server_model : a->origin.server,
                         .is_named = log->server_model != LOG_SERVER_NONE,
                         .overhead_bytes = -1,
                         .block_bytes = -1,
                         .is_evident = a->origin.server && !a->origin.is_plain,
                         .given_bytes = a->given_bytes};
    if (log->object_overhead &&
        !units_parse_size(log->object_overhead, &hints->overhead_bytes, err))
        return error_usage(err, "--object-overhead: %s", err->text);
    if (log->block_size && !units_parse_size(log->block_size, &hints->block_bytes, err))
        return error_usage(err, "--block-size: %s", err->text);
    return true;
}

static bool refuse_without_status(const subject *s, fit_answer *a, error *err)
{
    const char *path = s->operands.items[0], *format = formats_advised(a->origin.syntax);
    a->lacks_status = true;
    if (format)
        return error_set(err,
                         "%s: the log has no cache status, so it does not show what the cache did. "
                         "This format logs it:\n  %s",
                         path, format);
    return error_set(
        err,
        "%s: the log has no cache status, so it does not show what the cache did. If a "
        "field has HIT or MISS, name it with --field cache=NAME. If none does, log "
        "one. In nginx:\n  %s\nIn Varnish:\n  %s",
        path, formats_advised(SYNTAX_NGINX), formats_advised(SYNTAX_APACHE));
}

static fitted_server fit_one(const subject *s, const fit_answer *a, const fit_hints *hints,
                             const server_log *log, const char *name)
{
    fitted_server one = {name, log->total};
    size_t affordable = (size_t)log->total.requests / REQUESTS_PER_RECORD;
    fit_sample_finish(log->sample, MAX(affordable, (size_t)FIT_SAMPLE_RECORDS));
    fit_run(log->sample, a->classes, hints, &one.fit);
    cache_model *m = &one.fit.model;
    m->slice_bytes = s->scan.log.slice_bytes;
    /* Traffic Server writes Squid's format by default, and Squid has no FIFO. */
    if (!hints->is_named && m->server == LOG_SERVER_SQUID && m->eviction.policy == &fifo_policy)
        m->server = LOG_SERVER_ATS;
    return one;
}

static void clear_servers(fit_answer *a)
{
    while (a->count)
        fit_result_clear(&a->servers[--a->count].fit);
}

double fit_answer_agreement(const fit_answer *a)
{
    double agreed = 0, requests = 0;
    for (const fitted_server *one = a->servers; one < a->servers + a->count; one++) {
        agreed += one->total.requests * fit_agreement_share(&one->fit.score.all);
        requests += one->total.requests;
    }
    return agreed / requests;
}

/* A field that is called `server` or `node` may name a site, or a worker of one cache. */
static void pool_if_better(const subject *s, const reading *r, const fit_hints *hints, notes *n)
{
    fit_answer *a = r->answer;
    double wrong = 1 - fit_answer_agreement(a);
    if (wrong < FEW_WRONG || r->pooled.with_status < LEAST_REQUESTS)
        return;
    fitted_server pooled = fit_one(s, a, hints, &r->pooled, NULL);
    if (1 - fit_agreement_share(&pooled.fit.score.all) > wrong / 2) {
        fit_result_clear(&pooled.fit);
        return;
    }
    notes_add(n, "The log names %zu servers, but they act as one cache, and are fitted as one.",
              a->count);
    clear_servers(a);
    pooled.total = a->total;
    a->servers[a->count++] = pooled;
}

COMPARATOR(busiest_first, fitted_server, DESCENDING(total.requests));

static bool fit_servers(const subject *s, const reading *r, notes *n, error *err)
{
    fit_answer *a = r->answer;
    const char *wanted = s->scan.profile.server, *path = s->operands.items[0];
    double with_status = 0;
    size_t matches = 0;
    fit_hints hints;
    if (!read_hints(&s->scan.log, a, &hints, err))
        return false;
    for (size_t id = 0; id < class_table_count(a->origin.servers); id++) {
        const server_log *log = &r->servers[id];
        const char *name = class_table_name(a->origin.servers, (uint16_t)id);
        volume_add(&a->total, log->total, 1);
        with_status += log->with_status;
        if (!log->sample || (wanted && r->seen > 1 && strcmp(name, wanted) != 0))
            continue;
        matches++;
        if (log->with_status >= LEAST_REQUESTS)
            *MEM_PUSH(a->servers, a->count) =
                fit_one(s, a, &hints, log, id || r->seen > 1 ? name : wanted);
        else if (r->seen > 1)
            notes_warn(n, "the server %s has too few lines with a cache status to be fitted", name);
    }
    if (a->total.requests == 0)
        return error_set(
            err, "%s: no request uses the cache. Name a log that has GETs answered 200", path);
    if (with_status == 0)
        return refuse_without_status(s, a, err);
    if (!matches)
        return error_usage(err,
                           "--server: %s has no server '%.80s'. Leave the flag out to fit them all",
                           path, wanted);
    if (!a->count)
        return error_set(err,
                         "%s: too few lines have a cache status to fit a model. Name a log of "
                         "some thousands of requests",
                         path);
    mem_sort(a->servers, a->count, sizeof *a->servers, busiest_first);
    if (a->count > 1 && r->seen > 1)
        pool_if_better(s, r, &hints, n);
    return true;
}

/* Adds the models of the subject's logs to the answer. */
static bool fit_once(const subject *s, fit_answer *a, notes *n, error *err)
{
    reading *r = mem_array(1, sizeof *r);
    r->answer = a;
    a->given_bytes = s->scan.profile.cache_bytes;
    bool ok = read_logs(s, r, err) && fit_servers(s, r, n, err);
    for (size_t id = 0; id < COUNT_OF(r->servers); id++)
        fit_sample_free(r->servers[id].sample);
    fit_sample_free(r->pooled.sample);
    free(r);
    return ok;
}

bool fit_can_read_again(const subject *s)
{
    struct stat status;
    for (size_t i = 0; i < s->operands.count; i++)
        if (stat(s->operands.items[i], &status) != 0 || !S_ISREG(status.st_mode))
            return false;
    return true;
}

/* Keeps the other answer in place of `a` if it gets under this share wrong, and clears it. */
static bool take_if_better(fit_answer *a, fit_answer *other, double most_wrong)
{
    bool is_better = other->count && 1 - fit_answer_agreement(other) < most_wrong;
    fit_answer worse = is_better ? *a : *other;
    *a = is_better ? *other : *a;
    fit_answer_clear(&worse);
    return is_better;
}

/* Logs that name no server may be one server's rotated files, or each of its own server. */
static bool try_logs_apart(const subject *s, fit_answer *a)
{
    if (s->operands.count < 2 || class_table_count(a->origin.servers) > 1 ||
        1 - fit_answer_agreement(a) < FEW_WRONG || !fit_can_read_again(s))
        return false;
    fit_answer apart = {0};
    subject one = *s;
    one.scan.is_second_reading = true;
    for (size_t i = 0; i < s->operands.count; i++) {
        one.operands = (text_list){.items = &s->operands.items[i], .count = 1};
        one.scan.profile.server = s->operands.items[i];
        fit_once(&one, &apart, NULL, &(error){0}); /* an empty log adds no server */
    }
    return take_if_better(a, &apart, 0.25 * (1 - fit_answer_agreement(a)));
}

/* Slices are cut as the log is read, so each size needs a reading of its own. Slices that are too
 * large give hits that the server did not have, and those that are too small the reverse. */
static void try_slices(const subject *s, fit_answer *a)
{
    const fit_score *whole = &a->servers->fit.score;
    bool is_logged = a->slice_votes >= LEAST_SLICE_VOTES;
    if (s->scan.log.slice_bytes > 0 || !fit_can_read_again(s) ||
        (!is_logged && whole->partial.false_hits <= MANY_WRONG_RANGES * whole->all.total.requests))
        return;
    subject sliced = *s;
    sliced.scan.is_second_reading = true;
    sliced.scan.log.slice_bytes = is_logged ? a->fetched_slice_bytes : USUAL_SLICE_BYTES;
    double direction = 0;
    for (int tries = 0; tries < MOST_SLICE_SIZES_TRIED; tries++) {
        fit_answer other = {0};
        bool ok = fit_once(&sliced, &other, NULL, &(error){0});
        fit_agreement ranges = ok ? other.servers->fit.score.partial : (fit_agreement){0};
        double wrong = 1 - fit_answer_agreement(a);
        take_if_better(a, &other, is_logged ? wrong + FEW_WRONG : 0.8 * wrong);
        double step = ranges.false_hits > ranges.false_misses ? 0.5 : 2;
        if (!ok || is_logged || direction * step == 1 ||
            fit_agreement_share(&ranges) > 1 - MANY_WRONG_RANGES)
            return;
        sliced.scan.log.slice_bytes *= direction = step;
    }
}

bool fit_query(const subject *s, fit_answer *a, provenance *p, error *err)
{
    notes *n = p ? &p->notes : NULL;
    if (!fit_once(s, a, n, err))
        return false;
    if (try_logs_apart(s, a))
        notes_add(n,
                  "The logs do not act as one cache's, so each is fitted as a server of its own.");
    else
        try_slices(s, a);
    return true;
}

void fit_answer_clear(fit_answer *a)
{
    clear_servers(a);
    free(a->servers);
    class_table_free(a->classes);
    class_table_free(a->origin.servers);
    *a = (fit_answer){0};
}
