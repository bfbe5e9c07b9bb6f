/* The parts of the Kafka consumer that need no broker. */
#include <string.h>

#include "core/base/mem.h"
#include "core/net/kafka/cursor.h"
#include "core/net/kafka/statistics.h"
#include "tests/support/check.h"

enum { MARK = 7, OTHER = 9, END = 0 };

TEST(a_cursor_tells_each_kind_of_gap)
{
    /* Each starts with offsets 0 to 9 read, and the last being fetched again. */
    static const struct {
        kafka_fetched got;
        cursor_step step;
        int64_t next, lost[KAFKA_GAP_CAUSES];
    } cases[] = {
        {{9, MARK}, CURSOR_SEEN, 10},
        {{10, OTHER, 10}, CURSOR_NEW, 11},
        {{10, END, 10}, CURSOR_SEEN, 10},
        {{14, OTHER, 14}, CURSOR_NEW, 15, {4}},
        {{14, END, 14}, CURSOR_NEW, 14, {4}},
        {{14, OTHER, 20}, CURSOR_NEW, 15, {4}},
        {{14, OTHER, 0}, CURSOR_NEW, 15, {0, 4}},
        {{15, OTHER, 12}, CURSOR_NEW, 16, {2, 3}},
        {{11, OTHER, 0}, CURSOR_NEW, 12, {0, 1}},
        {{11, OTHER, 0, .uncompacted = true}, CURSOR_NEW, 12},
        {{11, OTHER, 11, .uncompacted = true}, CURSOR_NEW, 12, {1}},
        {{12, OTHER, 0, .uncompacted = true}, CURSOR_NEW, 13, {0, 2}},
        {{9, OTHER}, CURSOR_REWIND, KAFKA_START},
        {{9, END}, CURSOR_REWIND, KAFKA_START},
        {{0, MARK}, CURSOR_REWIND, KAFKA_START},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        kafka_cursor cursor = {{3, 10, MARK}};
        kafka_batch batch = {0};
        int64_t lost[KAFKA_GAP_CAUSES] = {0};
        assert_int_equal(kafka_cursor_restart(&cursor), 9);
        assert_int_equal(kafka_cursor_step(&cursor, cases[i].got, &batch), cases[i].step);
        assert_int_equal(cursor.at.next, cases[i].next);
        for (size_t k = 0; k < batch.gap_count; k++)
            lost[batch.gaps[k].cause] += batch.gaps[k].count;
        assert_memory_equal(lost, cases[i].lost, sizeof lost);
        assert_int_equal(batch.gap_count && batch.gaps->cause == KAFKA_GAP_TRUNCATION,
                         cases[i].step == CURSOR_REWIND);
        free(batch.gaps);
    }
}

TEST(a_cursor_at_the_start_begins_wherever_the_partition_does)
{
    kafka_cursor cursor = {{0, KAFKA_START}};
    kafka_batch batch = {0};
    assert_int_equal(kafka_cursor_restart(&cursor), KAFKA_START);
    assert_int_equal(kafka_cursor_step(&cursor, (kafka_fetched){50, MARK, 50}, &batch), CURSOR_NEW);
    assert_true(cursor.at.next == 51 && !batch.gap_count);
}

TEST(a_broker_that_is_away_matters_only_if_it_leads_a_partition_in_use)
{
    static const struct {
        int leader, waiting, stranded;
    } cases[] = {{1, 5, -1}, {2, 0, -1}, {2, 5, 4}, {-1, 5, 4}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        AUTO_FREE char *json = mem_printf(
            "{\"brokers\": {\"seed\": {\"nodeid\": -1, \"state\": \"UP\"},"
            " \"a\": {\"nodeid\": 1, \"state\": \"UP\"}, \"b\": {\"nodeid\": 2, \"state\": "
            "\"DOWN\"}}, \"topics\": {\"t\": {\"partitions\": {\"4\": {\"partition\": 4,"
            " \"leader\": %d, \"broker\": %d, \"msgq_cnt\": %d}}}}}",
            cases[i].leader, cases[i].leader, cases[i].waiting);
        kafka_statistics read;
        assert_true(kafka_statistics_read(json, strlen(json), "t", &read) && read.connected);
        assert_int_equal(read.stranded, cases[i].stranded);
        assert_int_equal(read.leaderless, cases[i].leader < 0);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_cursor_tells_each_kind_of_gap),
        cmocka_unit_test(a_cursor_at_the_start_begins_wherever_the_partition_does),
        cmocka_unit_test(a_broker_that_is_away_matters_only_if_it_leads_a_partition_in_use),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
