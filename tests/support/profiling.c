#include "tests/support/profiling.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/mem.h"
#include "core/base/random.h"
#include "tests/support/check.h"

request *skewed_requests(uint64_t seed, size_t count, size_t classes, size_t objects,
                         int64_t step_us)
{
    request *requests = mem_array(count, sizeof *requests);
    for (size_t i = 0; i < count; i++) {
        uint64_t rank = (uint64_t)(pow(random_unit(&seed), 4) * (double)objects);
        uint16_t class_id = (uint16_t)random_below(&seed, classes);
        uint64_t key = random_mix(rank * classes + class_id + 1);
        uint64_t size = (uint64_t)exp2(16 * random_fraction(random_mix(key)));
        requests[i] = (request){key,
                                PROFILING_EPOCH_US + (int64_t)i * step_us,
                                size,
                                size,
                                .class_id = class_id,
                                .flags = REQUEST_SIZE_KNOWN};
    }
    return requests;
}

request plain_request(double second, uint64_t object, uint64_t size)
{
    return (request){random_mix(object + 1), PROFILING_EPOCH_US + llround(second * 1e6), size, size,
                     .flags = REQUEST_SIZE_KNOWN};
}

static void keep(void *context, snapshot *s)
{
    profiling *p = context;
    *MEM_PUSH(p->snapshots, p->count) = s;
    curve_add(p->curve, s);
}

void profiling_set_option(profile_settings *settings, const char *flag)
{
    error err;
    option_set *set = options_new();
    models_add_options(set, settings);
    assert_ok(options_parse(set, 1, (char *[]){(char *)flag}, NULL, &err), err);
    options_free(set);
}

profiling *profiling_start(profile_settings settings, size_t class_count)
{
    error err;
    profiling *p = mem_array(1, sizeof *p);
    p->classes = class_table_new(CLASS_LIMIT);
    p->curve = curve_new();
    for (size_t i = 0; i < class_count; i++) {
        char name[32];
        class_table_intern(p->classes, name, (size_t)snprintf(name, sizeof name, "c%zu", i));
    }
    settings.window_s = settings.window_s ? settings.window_s : 3600;
    assert_ok(p->profiler = profiler_new(&settings, p->classes, 7, keep, p, &err), err);
    return p;
}

profiling *profiling_run(profile_settings settings, size_t class_count, const request *requests,
                         size_t count)
{
    profiling *p = profiling_start(settings, class_count);
    profiler_add(p->profiler, requests, count);
    profiler_flush(p->profiler);
    return p;
}

void profiling_free(profiling *p)
{
    for (size_t i = 0; i < p->count; i++)
        snapshot_free(p->snapshots[i]);
    free(p->snapshots);
    curve_free(p->curve);
    profiler_free(p->profiler);
    class_table_free(p->classes);
    free(p);
}

static bool write_to(void *context, const void *bytes, size_t length)
{
    buffer_append(context, bytes, length);
    return true;
}

bool profiling_read(void *context, void *bytes, size_t length)
{
    buffer *rest = context;
    if (length > rest->length)
        return false;
    memcpy(bytes, rest->data, length);
    *rest = (buffer){rest->data + length, rest->length - length};
    return true;
}

buffer profiling_save(profiling *p)
{
    buffer saved = {0};
    assert_true(profiler_save(p->profiler, write_to, &saved));
    return saved;
}

profiling *profiling_load(profile_settings settings, buffer saved)
{
    error err;
    profiling *p = profiling_start(settings, 0);
    assert_ok(profiler_load(p->profiler, profiling_read, &saved, &err), err);
    return p;
}
