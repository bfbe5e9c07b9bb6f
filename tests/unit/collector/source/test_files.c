#include "tests/support/check.h"

#include "collector/source/files.h"
#include "collector/source/sink.h"
#include "core/base/mem.h"

static bool list_windows(void *context, const char *pop, feed *f, error *err)
{
    buffer_printf(context, " %s:", pop);
    for (snapshot *s; f->next(f, &s, err) && s; snapshot_free(s))
        buffer_printf(context, "%s%d", s->pop, (int)s->window_start_s);
    return true;
}

TEST(each_pop_gets_its_own_snapshots)
{
    const char *const pops[] = {"b", "a", "c", "a", "b", "c", "a"};
    error err;
    file_feed *files = file_feed_new((selection){0});
    FILE *file = file_feed_open_temporary(files, "test", &err);
    for (size_t i = 0; i < COUNT_OF(pops); i++) {
        snapshot *s = snapshot_new("", pops[i]);
        s->window_start_s = (int64_t)i;
        s->from_us = s->until_us = (int64_t)i * 1000000;
        sink_write(file, s);
        snapshot_free(s);
    }
    feed *f = file_feed_finish(files, file_feed_add_temporary(files, &err), &err);
    buffer seen = {0};
    assert_ok(f && file_feed_each_pop(f, list_windows, &seen, &err), err);
    f->rewind(f);
    list_windows(&seen, "again", f, &err);
    assert_string_equal(seen.data, " b:b0b4 a:a1a3a6 c:c2c5 again:b0a1c2a3b4c5a6");
    buffer_free(&seen);
    f->close(f);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_pop_gets_its_own_snapshots),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
