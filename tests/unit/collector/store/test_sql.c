/* The ledger, migrations, values and sharing, in the SQL that every database of the store takes. */
#include "tests/support/stores.h"

#include <math.h>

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

TEST(values_come_back_as_they_were_sent)
{
    store *s = open_store();
    const int64_t integers[] = {0, -1, 9999, 100000000, -100020003, INT64_MAX, INT64_MIN};
    for (size_t i = 0; i < COUNT_OF(integers); i++)
        assert_true(sql_integer(s, "SELECT sum($1)", "l", integers[i]) == integers[i]);
    const double reals[] = {0.1, -1e300, 5e-324, INFINITY};
    for (size_t i = 0; i < COUNT_OF(reals); i++) {
        double back;
        assert_true(sql_get(s, "SELECT $1", "d>d", reals[i], &back) && back == reals[i]);
    }
    assert_true(sql_integer(s, "SELECT $1 IS NULL AND $2 IS NULL AND $3 IS NOT NULL", "dtb", NAN,
                            NULL, NULL, (size_t)0));
    /* A name that is not UTF-8 must not stop a batch, and names sort by their bytes. */
    const char *names[] = {"caf\xe9", "a", "B"};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        store_count(s, names[i], -7);
    assert_int_equal(store_counter(s, names[0]), -7);
    AUTO(text_list) sorted = {0};
    sql_texts(sql_query(s, "SELECT name FROM counters WHERE value = -7 ORDER BY name", ""),
              &sorted);
    assert_int_equal(sorted.count, 3);
    assert_string_equal(sorted.items[0], "B");
    store_close(s);
}

static void check_in(store *s)
{
    error err;
    assert_ok(store_check_in(s, &err), err);
}

TEST(one_collector_leads_and_each_pop_falls_to_one)
{
    error err;
    store_place place = empty_place();
    store *first = store_open(&place, &err), *second = store_open(&place, &err);
    check_in(first);
    assert_int_equal(store_sharing_of(first).term, 1);
    assert_int_equal(second != NULL, place.url != NULL);
    if (second) {
        check_in(second);
        check_in(first);
        assert_int_equal(store_sharing_of(second).term, 0);
        assert_int_equal(store_sharing_of(first).collectors, 2);
    }
    int64_t firsts = 0;
    for (int i = 0; i < 200; i++) {
        static const char ours[] = "SELECT is_ours($1)";
        AUTO_FREE char *pop = mem_printf("pop%d", i);
        int64_t is_firsts = sql_integer(first, ours, "t", pop);
        assert_int_equal(is_firsts + (second ? sql_integer(second, ours, "t", pop) : 0), 1);
        firsts += is_firsts;
    }
    assert_near((double)firsts, second ? 100 : 200, second ? 50 : 0);
    store_close(first);
    store_close(second);
}

TEST(a_lost_connection_fails_its_whole_transaction_and_ends_the_term)
{
    error err;
    store_place place = empty_place();
    if (!place.url)
        return;
    store *s = store_open(&place, &err), *other = store_open(&place, &err);
    check_in(s);
    int64_t term = store_sharing_of(s).term;
    store_begin_in_term(s, term);
    store_count(s, "n", 1);
    assert_true(sql_integer(other, "SELECT pg_terminate_backend($1::integer, 20000)", "l",
                            sql_integer(s, "SELECT pg_backend_pid()", "")));
    store_count(s, "n", 10);
    assert_false(store_ok(s, &err));
    store_count(s, "n", 100); /* by a caller that passed over the failure */
    assert_false(store_commit(s, &err));
    assert_true(store_is_away(s));

    check_in(s);
    assert_true(store_sharing_of(s).term > term);
    store_begin_in_term(s, term);
    store_count(s, "n", 1000);
    assert_false(store_commit(s, &err));
    assert_contains(err.text, "lost the lead");
    assert_int_equal(store_counter(other, "n"), 0);
    store_close(s);
    store_close(other);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_ledger_agrees_with_a_table_of_every_number),
        cmocka_unit_test(each_migration_runs_once_and_a_failed_upgrade_changes_nothing),
        cmocka_unit_test(values_come_back_as_they_were_sent),
        cmocka_unit_test(one_collector_leads_and_each_pop_falls_to_one),
        cmocka_unit_test(a_lost_connection_fails_its_whole_transaction_and_ends_the_term),
    };
    return run_on_each_store(tests, COUNT_OF(tests));
}
