/* Replays a log through the cache of a model file, and prints a line for each request:
 * outcome, miss cause, fetched bytes, written bytes, logged outcome and sent bytes.
 *
 *   cache-replay MODEL LOG */
#include <inttypes.h>
#include <stdio.h>

#include "collector/source/scan.h"
#include "core/model/cache/cache.h"
#include "core/model/cache/model_file.h"

typedef struct {
    cache *cache;
    class_table *classes;
} replay;

static void add(void *model, request_batch *batch)
{
    replay *run = model;
    cache_request requests[2 * STREAM_BATCH], *end = requests + cache_requests_of(batch, requests);
    cache_add_classes(run->cache, run->classes);
    for (const cache_request *r = requests; r < end; r++) {
        cache_result result = cache_serve(run->cache, r);
        if (!r->is_purge)
            printf("%s %s %" PRIu64 " %" PRIu64 " %s %" PRIu64 "\n", outcome_name(result.outcome),
                   miss_cause_name(result.cause), result.fetched_bytes, result.written_bytes,
                   outcome_name(r->outcome), r->bytes);
    }
}

int main(int argc, char **argv)
{
    static const model_type printer = {"replay", .forgets_objects = true, .add = add};
    error err = {.text = "usage: cache-replay MODEL LOG"};
    cache_model model;
    if (argc != 3 || !cache_model_read(argv[1], NULL, &model, &err)) {
        fprintf(stderr, "%s\n", err.text);
        return 1;
    }
    log_settings log = {.directives = LOG_DIRECTIVES_NO_CACHE, .max_classes = 64};
    scan_settings scan = {
        .log = cache_model_for_reading(&model, log), .threads = 1, .by_cache = true};
    text_list paths = {0};
    text_list_add(&paths, argv[2]);
    replay run = {cache_new(&model, &(cache_settings){.history_keys = 1 << 22}),
                  class_table_new((size_t)log.max_classes)};
    profiler *p = profiler_for(&printer, &run, run.classes);
    bool ok = scan_requests(&paths, &scan, run.classes, profiler_add, p, &err);
    profiler_finish(p);
    if (!ok)
        fprintf(stderr, "%s\n", err.text);
    profiler_free(p);
    cache_free(run.cache);
    class_table_free(run.classes);
    text_list_free(&paths);
    return !ok;
}
