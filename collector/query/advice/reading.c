#include "collector/query/advice/reading.h"

#include <errno.h>
#include <sys/stat.h>

#include "core/base/file.h"

/* With the caches that replay it, a trace at these limits takes about 400 MB. */
static const trace_limits limits = {2400000, 600000};

static bool is_cache_request(const request *r)
{
    return !r->skip || r->skip == SKIP_NO_STORE ||
           (r->skip == SKIP_BYPASS && r->outcome == OUTCOME_BYPASS);
}

/* A pipe can be read only once. */
static bool add_operand(advise_reading *r, const char *path, error *err)
{
    struct stat status;
    bool is_stdin = strcmp(path, "-") == 0;
    FILE *in = is_stdin                                           ? stdin
               : !stat(path, &status) && S_ISFIFO(status.st_mode) ? fopen(path, "rb")
                                                                  : NULL;
    if (!in) {
        text_list_add(&r->subject.operands, path);
        return true;
    }
    FILE *copy = file_temporary(NULL, err);
    char piece[1 << 16];
    for (size_t got; copy && !ferror(copy) && (got = fread(piece, 1, sizeof piece, in));)
        fwrite(piece, 1, got, copy);
    bool copied = copy && !ferror(in) && fflush(copy) == 0 && !ferror(copy);
    if (!is_stdin)
        fclose(in);
    if (!copy)
        return false;
    *MEM_PUSH(r->copies, r->copy_count) = copy;
    AUTO_FREE char *name = mem_printf("/dev/fd/%d", fileno(copy));
    text_list_add(&r->subject.operands, name);
    return copied ||
           error_set(err,
                     "%s: cannot copy it to read it again: %s. Set TMPDIR to a directory with room",
                     path, strerror(errno));
}

static void discard(void *context, const request *requests, size_t count)
{
    (void)context, (void)requests, (void)count;
}

static bool read_with(advise_reading *r,
                      void (*on_request)(void *, request *, const request_text *), error *err)
{
    scan_settings scan = r->subject.scan;
    scan.log = cache_model_for_reading(&(cache_model){0}, scan.log);
    scan.log.slice_bytes = 0;
    scan.log.origin = &r->origin;
    scan.log.tap = &(request_tap){on_request, r};
    return scan_requests(&r->subject.operands, &scan, r->classes, discard, NULL, err);
}

static void add_to_survey(void *context, request *q, const request_text *text)
{
    advise_reading *r = context;
    r->format = text->format;
    r->is_sliced |= text->is_sliced;
    if (is_cache_request(q))
        survey_add(&r->survey, q, text);
}

static void choose_rules(advise_reading *r, bool believes_outcomes)
{
    r->today = (key_rules){.folds_case = !r->survey.has_logged_key};
    r->safe = r->today;
    for (const key_rewrite *one = r->rewrites.items; one < r->rewrites.items + r->rewrites.count;
         one++) {
        bool is_applied = one->seems_applied && (believes_outcomes || one->kind == REWRITE_CASE);
        key_rules_set(&r->today, one, is_applied);
        key_rules_set(&r->safe, one, is_applied || one->is_safe);
    }
}

bool advise_reading_open(advise_reading *r, const subject *s, class_table *classes, error *err)
{
    *r = (advise_reading){*s, .classes = classes, .names = url_names_new(),
                          .survey.names = &r->names};
    r->origin.servers = class_table_new(LOG_MOST_SERVERS);
    class_table_intern(r->origin.servers, "-", 1);
    r->subject.operands = (text_list){0};
    for (size_t i = 0; i < s->operands.count; i++)
        if (!add_operand(r, s->operands.items[i], err))
            return false;
    if (!read_with(r, add_to_survey, err))
        return false;
    r->subject.scan.is_second_reading = true;
    if (!r->survey.count)
        return error_set(err,
                         "%s: no request uses the cache. Name a log that has GETs answered 200",
                         s->operands.items[0]);
    r->rewrites = rewrites_find(&r->survey);
    r->has_never_stored = survey_find_never_stored(&r->survey, r->never_stored);
    choose_rules(r, true);
    return true;
}

static void skip_if_never_stored(advise_reading *r, request *q, const url_parts *parts)
{
    if (r->has_never_stored && !q->skip && !outcome_is_hit(q->outcome) &&
        r->never_stored[url_directory(&r->names, parts->path)])
        q->skip = SKIP_NO_STORE;
}

static void give_todays_key(void *context, request *q, const request_text *text)
{
    advise_reading *r = context;
    url_parts parts;
    url_read(&r->names, q, text, &parts);
    q->key = url_key(&parts.url, parts.params, &r->today);
    skip_if_never_stored(r, q, &parts);
}

/* Whether today's key is the one that the reader makes by itself. */
static bool has_plain_key(const advise_reading *r)
{
    key_rules plain = {.folds_case = !r->survey.has_logged_key};
    return memcmp(&plain, &r->today, sizeof plain) == 0;
}

static bool fit_with_todays_key(advise_reading *r, fit_answer *fit, provenance *p, error *err)
{
    subject s = r->subject;
    request_tap tap = {give_todays_key, r};
    s.scan.log.tap = r->has_never_stored || !has_plain_key(r) ? &tap : NULL;
    return fit_query(&s, fit, p, err);
}

bool advise_reading_fit(advise_reading *r, fit_answer *fit, provenance *p, error *err)
{
    if (!fit_with_todays_key(r, fit, p, err))
        return false;
    key_rules believed = r->today;
    choose_rules(r, false);
    if (memcmp(&believed, &r->today, sizeof believed) == 0)
        return true;
    /* New URLs also hit in a cache that was warm when the log began. The better fit decides. */
    fit_answer other = {0};
    if (fit_with_todays_key(r, &other, NULL, &(error){0}) &&
        fit_answer_agreement(&other) > fit_answer_agreement(fit)) {
        fit_answer_clear(fit);
        *fit = other;
    } else {
        fit_answer_clear(&other);
        choose_rules(r, true);
    }
    return true;
}

/* The number of the line's server among the models; their count if it has none. */
static size_t server_of(const advise_reading *r, const request *q, const request_text *text)
{
    size_t named = text_list_find(&r->servers, class_table_name(r->origin.servers, q->server_id));
    return named < r->servers.count ? named : text_list_find(&r->servers, text->path);
}

static void add_to_trace(void *context, request *q, const request_text *text)
{
    advise_reading *r = context;
    size_t server = r->servers.count ? server_of(r, q, text) : 0;
    if ((!is_cache_request(q) && q->skip != SKIP_PURGE) ||
        (r->servers.count && server == r->servers.count))
        return;
    url_parts parts;
    url_read(&r->names, q, text, &parts);
    skip_if_never_stored(r, q, &parts);
    trace_add(r->trace, q, text, &parts, (uint8_t)server);
}

bool advise_reading_trace(advise_reading *r, error *err)
{
    r->trace = trace_new(
        &(trace_settings){&r->names, &r->today, &r->safe, survey_size_jitter(&r->survey), limits});
    bool ok = read_with(r, add_to_trace, err);
    trace_finish(r->trace);
    return ok;
}

void advise_reading_clear(advise_reading *r)
{
    trace_free(r->trace);
    survey_clear(&r->survey);
    url_names_clear(&r->names);
    class_table_free(r->origin.servers);
    text_list_free(&r->servers);
    text_list_free(&r->subject.operands);
    for (size_t i = 0; i < r->copy_count; i++)
        fclose(r->copies[i]);
    MEM_FREE(r->copies, r->rewrites.items);
}
