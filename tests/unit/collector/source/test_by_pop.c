#include "tests/support/check.h"

#include "collector/source/by_pop.h"
#include "core/base/mem.h"

static bool list_windows(void *context, const char *pop, feed *f, error *err)
{
    buffer_printf(context, " %s:", pop);
    for (snapshot *s; f->next(f, &s, err) && s; snapshot_free(s))
        buffer_printf(context, "%s%d", s->pop, (int)s->window_start_s);
    return true;
}

TEST(each_pop_gets_its_own_snapshots_in_any_memory)
{
    const char *const pops[] = {"b", "a", "c", "a", "b", "c", "a"};
    snapshot *snapshots[COUNT_OF(pops)];
    for (size_t i = 0; i < COUNT_OF(pops); i++) {
        snapshots[i] = snapshot_new("", pops[i]);
        snapshots[i]->window_start_s = (int64_t)i;
    }
    feed *f = feed_of_snapshots(snapshots, COUNT_OF(pops));
    for (size_t held = 0; held <= COUNT_OF(pops); held++) {
        buffer seen = {0};
        error err;
        assert_ok(by_pop_each(f, (double)(held * sizeof(snapshot)), list_windows, &seen, &err),
                  err);
        assert_string_equal(seen.data, " b:b0b4 a:a1a3a6 c:c2c5");
        buffer_free(&seen);
    }
    f->close(f);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_pop_gets_its_own_snapshots_in_any_memory),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
