/* Prints the record that the reader makes of each line, as TSV, for tests to check one by one.
 *
 *   log-records [scan's flags for logs] [--threads N] [--portable] [--follow] LOG...
 *
 * --follow feeds one log a line at a time to the agent's parser, in place of the file reader. */
#include <inttypes.h>
#include <string.h>

#include "core/base/buffer.h"
#include "core/stream/read/parser.h"
#include "core/stream/read/reader.h"

typedef struct {
    log_settings log;
    int64_t threads;
    bool follow;
} settings;

static const option_spec options[] = {
    {"threads", OPTION_INTEGER, offsetof(settings, threads), "N", "1", ""},
    {"portable", OPTION_FLAG, offsetof(settings, log.portable), NULL, NULL, ""},
    {"cost-field", OPTION_TEXT, offsetof(settings, log.cost_field), "FIELD", NULL, ""},
    {"follow", OPTION_FLAG, offsetof(settings, follow), NULL, NULL, ""},
    {NULL},
};

static void print_records(void *classes, const request *records, size_t count)
{
    for (const request *r = records; r < records + count; r++)
        printf("%" PRId64 "\t%016" PRIx64 "\t%" PRIu64 "\t%d\t%" PRIu64 "\t%s\t%s\t%" PRId64
               "\t%s\t%s\t%" PRIu64 "\n",
               r->time_us, r->key, r->size, r->flags & REQUEST_SIZE_KNOWN, r->bytes,
               r->class_id == REQUEST_NO_CLASS ? "" : class_table_name(classes, r->class_id),
               r->flags & REQUEST_HIT    ? "hit"
               : r->flags & REQUEST_MISS ? "miss"
                                         : "",
               r->flags & REQUEST_TTL_KNOWN ? (int64_t)r->ttl_s : -1,
               r->skip ? skip_reason_name(r->skip) : "", outcome_name(r->outcome),
               (uint64_t)r->upstream_bytes);
}

static void print_warning(void *context, const char *text)
{
    (void)context;
    fprintf(stderr, "%s\n", text);
}

static bool follow(const log_job *job, error *err)
{
    const char *path = job->paths->items[0];
    buffer text = {0};
    log_parser *p = log_parser_new(path, job->settings, job->classes, job->on_requests,
                                   job->on_warning, job->context, err);
    bool ok = p && buffer_read_file(&text, path, 1 << 30, err);
    size_t length = text.length;
    memset(buffer_extend(&text, LOG_PADDING), 0, LOG_PADDING);
    for (char *line = text.data, *newline;
         ok && (newline = memchr(line, '\n', (size_t)(text.data + length - line)));
         line = newline + 1)
        log_parser_feed(p, line, (size_t)(newline + 1 - line));
    ok = ok && log_parser_check(p, err);
    log_parser_free(p);
    buffer_free(&text);
    return ok;
}

int main(int argc, char **argv)
{
    settings s = {0};
    text_list paths = {0};
    error err;
    option_set *set = options_new();
    options_add(set, "Logs", log_options, &s.log);
    options_add(set, "Tests", options, &s);
    bool ok = options_parse(set, argc - 1, argv + 1, &paths, &err) &&
              (paths.count || error_usage(&err, "name a log"));
    class_table *classes = class_table_new((size_t)s.log.max_classes);
    log_job job = {&paths,        &s.log,        classes, pool_new((int)s.threads),
                   print_records, print_warning, NULL,    classes};
    if (!(ok = ok && (s.follow ? follow : log_read)(&job, &err)))
        fprintf(stderr, "%s\n", err.text);
    pool_free(job.pool);
    class_table_free(classes);
    text_list_free(&paths);
    options_free(set);
    return ok ? 0 : err.kind == ERROR_USAGE ? 2 : 1;
}
