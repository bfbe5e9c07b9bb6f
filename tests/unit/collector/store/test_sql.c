/* The ledger and migrations, in the SQL that every database of the store takes. */
#include "tests/support/stores.h"

#include "collector/store/driver.h"
#include "collector/store/ingest/ledger.h"
#include "core/base/random.h"

enum { STREAMS = 3, NUMBERS = 60 };

static store *open_store(void)
{
    error err;
    store_place place = empty_place();
    store *s = store_open(&place, &err);
    assert_ok(s, err);
    return s;
}

static uint64_t draw(uint64_t *seed, uint64_t below)
{
    return random_mix(++*seed) % below;
}

/* A few ranges, which may overlap, and the same numbers one by one. Streams use all 64 bits. */
static range_set draw_set(uint64_t *seed, bool has[STREAMS][NUMBERS])
{
    range_set set = {0};
    for (uint64_t count = 1 + draw(seed, 3); count--;) {
        uint64_t stream = draw(seed, STREAMS), first = 1 + draw(seed, NUMBERS - 6);
        snapshot_id id = {stream * (UINT64_MAX / 2), first, first + draw(seed, 6)};
        ranges_add(&set, id);
        for (uint64_t n = id.first; n <= id.last; n++)
            has[stream][n] = true;
    }
    ranges_normalize(&set);
    return set;
}

TEST(the_ledger_agrees_with_a_table_of_every_number)
{
    store *s = open_store();
    bool counted[STREAMS][NUMBERS] = {0};
    uint64_t seed = 1;
    size_t removals = 0;
    store_begin(s);
    for (int step = 0; step < 2000; step++) {
        bool has[STREAMS][NUMBERS] = {0};
        range_set set = draw_set(&seed, has), all = {0};
        uint64_t size = 0, known = 0;
        for (uint64_t stream = 0; stream < STREAMS; stream++) {
            for (uint64_t n = 0; n < NUMBERS; n++) {
                size += has[stream][n];
                known += has[stream][n] && counted[stream][n];
                if (counted[stream][n])
                    ranges_add(&all, (snapshot_id){stream * (UINT64_MAX / 2), n, n});
            }
        }
        ranges_normalize(&all);
        assert_int_equal(ranges_size(&set), size);
        assert_int_equal(store_ledger_known(s, &set), known);
        assert_int_equal(ranges_within(&set, &all), known == size);
        assert_int_equal(sql_integer(s, "SELECT count(*) FROM seen", ""), all.count);
        removals += known == size;
        if (known == size)
            store_ledger_remove(s, &set);
        else
            store_ledger_add(s, &set, step);
        for (size_t stream = 0; stream < STREAMS; stream++)
            for (size_t n = 0; n < NUMBERS; n++)
                counted[stream][n] = has[stream][n] ? known != size : counted[stream][n];
        ranges_clear(&set);
        ranges_clear(&all);
    }
    error err;
    assert_ok(store_commit(s, &err), err);
    assert_true(removals > 100);
    store_close(s);
}

static bool migrate(store *s, const char *const *scripts, error *err)
{
    store_begin(s);
    store_migrate(s, (const schema_part[]){{"t", scripts}, {NULL}});
    return store_commit(s, err);
}

TEST(each_migration_runs_once_and_a_failed_upgrade_changes_nothing)
{
    const char *scripts[] = {"CREATE TABLE t (n INTEGER); INSERT INTO t VALUES (1)", NULL, NULL,
                             NULL};
    error err;
    store *s = open_store();
    assert_ok(migrate(s, scripts, &err), err);
    scripts[1] = "UPDATE t SET n = n * 10";
    scripts[2] = "UPDATE missing SET n = 0";
    assert_false(migrate(s, scripts, &err));
    assert_int_equal(sql_integer(s, "SELECT sum(n) FROM t", ""), 1);
    scripts[2] = "UPDATE t SET n = n + 2";
    for (int run = 0; run < 2; run++) {
        assert_ok(migrate(s, scripts, &err), err);
        assert_int_equal(sql_integer(s, "SELECT sum(n) FROM t", ""), 12);
    }
    scripts[2] = NULL;
    assert_false(migrate(s, scripts, &err));
    assert_contains(err.text, "at version 3, and this program knows 2");
    store_close(s);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_ledger_agrees_with_a_table_of_every_number),
        cmocka_unit_test(each_migration_runs_once_and_a_failed_upgrade_changes_nothing),
    };
    return run_on_each_store(tests, COUNT_OF(tests));
}
