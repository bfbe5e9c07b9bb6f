/* A model that the product does not have, written as model.h says: it counts large requests. */
#include <stdlib.h>

#include "agent/state/frames.h"
#include "core/base/mem.h"
#include "core/descriptor/section.h"
#include "tests/support/check.h"
#include "tests/support/profiling.h"

typedef struct {
    double least_bytes;
    uint64_t counts[2]; /* in this interval, and ever */
} large;

static void *create(const model_setup *setup)
{
    return mem_copy(&(large){*(const double *)setup->own_settings}, 1, sizeof(large));
}

static void add(void *model, request_batch *batch)
{
    large *m = model;
    for (size_t i = 0; i < batch->count; i++)
        for (size_t which = 0; which < 2; which++)
            m->counts[which] += (double)batch->requests[i].size >= m->least_bytes;
}

static void close_interval(void *model, snapshot *s)
{
    large *m = model;
    section_add(s, "large", 1, m->counts, sizeof m->counts);
    m->counts[0] = 0;
}

static void save(const void *model, record_writer *out)
{
    record_put_whole(out, ((const large *)model)->counts[1]);
}

static void load(void *model, record_reader *in, uint32_t version)
{
    assert_int_equal(version, 1);
    ((large *)model)->counts[1] = record_get_whole(in, UINT64_MAX);
}

static void merge(buffer *into, const void *data, size_t length)
{
    uint64_t later[2];
    assert_int_equal(length, sizeof later);
    memcpy(later, data, length);
    later[0] += *(uint64_t *)into->data;
    memcpy(into->data, later, length);
}

static const option_spec options[] = {{"large", OPTION_SIZE, 0, "SIZE", NULL, "."}, {NULL}};

static const model_type large_model = {"large",
                                       1,
                                       options,
                                       .create = create,
                                       .free = free,
                                       .add = add,
                                       .close = close_interval,
                                       .save = save,
                                       .load = load,
                                       .merge = merge};

static profile_settings with_large(void)
{
    static const model_type *const models[] = {&lru_model, &large_model, NULL};
    profile_settings settings = {.exact = true, .window_s = 60, .models = models};
    profiling_set_option(&settings, "--large=500");
    return settings;
}

/* One a second, and every third is large. */
static void play(profiling *p, int from_s, int until_s)
{
    for (int second = from_s; second < until_s; second++) {
        request r = plain_request(second, second % 7, second % 3 ? 10 : 500);
        profiler_add(p->profiler, &r, 1);
    }
}

static void assert_counts(const snapshot *s, uint64_t in_window, uint64_t ever)
{
    section_list list = sections_read(&s->sections);
    assert_int_equal(list.count, 1);
    assert_string_equal(list.items[0].name, "large");
    assert_memory_equal(list.items[0].data, ((uint64_t[]){in_window, ever}), 16);
    section_list_free(&list);
}

TEST(it_gets_its_option_its_windows_and_its_saved_state)
{
    profiling *before = profiling_start(with_large(), 1);
    play(before, 0, 90);
    buffer saved = profiling_save(before);
    assert_counts(before->snapshots[0], 20, 20);

    profiling *after = profiling_load(with_large(), saved);
    play(after, 90, 120);
    profiler_finish(after->profiler);
    assert_counts(after->snapshots[0], 20, 40);

    profiling *without = profiling_load((profile_settings){true, .window_s = 60}, saved);
    profiler_finish(without->profiler);
    assert_near(without->snapshots[0]->total.requests, 30, 0);
    assert_counts(without->snapshots[0], 10, 30);
    profiling_free(before);
    profiling_free(after);
    profiling_free(without);
    buffer_free(&saved);
}

TEST(an_agent_that_lacks_it_ships_its_sections_through_a_merged_spool)
{
    error err;
    profiling *p = profiling_start(with_large(), 1);
    play(p, 0, 180);
    profiler_finish(p->profiler);
    buffer frames = {0};
    uint64_t next = 1;
    for (size_t i = 0; i < p->count; i++)
        frames_pack(snapshot_copy(p->snapshots[i]), 7, &next, FRAMES_MAX_BYTES, &frames);
    frames_merge(&frames, 0, FRAMES_MAX_BYTES);
    snapshot *hour;
    assert_ok(hour = codec_decode(frames.data, frames.length, &err), err);
    models_merge_sections(with_large().models, hour);
    assert_counts(hour, 60, 60);
    snapshot_free(hour);
    buffer_free(&frames);
    profiling_free(p);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_gets_its_option_its_windows_and_its_saved_state),
        cmocka_unit_test(an_agent_that_lacks_it_ships_its_sections_through_a_merged_spool),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
