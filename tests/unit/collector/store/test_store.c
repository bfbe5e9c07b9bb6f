/* The store through its interface alone: nothing here depends on which database holds it. */
#include "tests/support/stores.h"

#include <math.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "collector/query/fleet.h"
#include "collector/store/ingest/ingest.h"
#include "collector/store/maintenance/tasks.h"
#include "collector/store/state/delivery.h"
#include "collector/store/state/drift.h"
#include "collector/store/state/inputs.h"
#include "collector/store/state/plans.h"
#include "core/base/mem.h"
#include "tests/support/profiling.h"

#define START_S (PROFILING_EPOCH_US / 1000000)
#define NOW_S ((double)START_S + 10 * DAY_S)
#define STORE_TEST(name) cmocka_unit_test_setup_teardown(name, open_store, close_store)

enum { WINDOW_S = 600, OBJECT_BYTES = 1000, CACHE_BYTES = 50000 };

/* A new, empty store for each test. */
static store_place place;
static store *db;
static error err;
static double arrival_s; /* the wall time of what is sent */

static int open_store(void **state)
{
    place = empty_place();
    (void)state;
    arrival_s = NOW_S;
    db = store_open(&place, &err);
    assert_ok(db, err);
    return 0;
}

static int close_store(void **state)
{
    (void)state;
    assert_ok(store_ok(db, &err), err);
    store_close(db);
    return 0;
}

static void commit(void)
{
    assert_ok(store_commit(db, &err), err);
}

static ingest_outcome ingest(const void *bytes, size_t length)
{
    ingest_batch batch = {0};
    ingest_read(&batch, bytes, length, 1e9, "a test");
    store_begin(db);
    ingest_store(db, &batch, &(ingest_rules){arrival_s, 0, 400 * DAY_S});
    commit();
    ingest_outcome outcome = batch.items->outcome;
    ingest_clear(&batch);
    return outcome;
}

/* Sends a server's window of that number, with `count` requests of OBJECT_BYTES each. */
static ingest_outcome send_window(const char *pop, const char *server, int64_t window, size_t count)
{
    request *requests = mem_array(count, sizeof *requests);
    for (size_t i = 0; i < count; i++)
        requests[i] =
            plain_request((double)(window * WINDOW_S + (int64_t)i), i % 7 + 1, OBJECT_BYTES);
    profile_settings settings = {
        .pop = pop, .server = server, .window_s = WINDOW_S, .cache_bytes = CACHE_BYTES};
    profiling *p = profiling_run(settings, 1, requests, count);
    uint64_t number = (uint64_t)window + 1;
    p->snapshots[0]->id = (snapshot_id){UINT64_MAX - (uint64_t)*server, number, number};
    buffer frame = {0};
    codec_encode(p->snapshots[0], CODEC_COMPACT, &frame);
    ingest_outcome outcome = ingest(frame.data, frame.length);
    buffer_free(&frame);
    profiling_free(p);
    free(requests);
    return outcome;
}

/* In each window: 10 requests to a and 20 to b in POP east, and 40 to c in POP west. */
static void send_fleet(int64_t windows)
{
    for (int64_t window = 0; window < windows; window++) {
        assert_int_equal(send_window("east", "a", window, 10), INGEST_STORED);
        assert_int_equal(send_window("east", "b", window, 20), INGEST_STORED);
        assert_int_equal(send_window("west", "c", window, 40), INGEST_STORED);
    }
}

/* Runs a task until it has no job left, and returns how many it had. */
static int run_task(const maintenance_task *task, retention_rules rules)
{
    store *reader = store_open_reader(&place, &err);
    assert_ok(reader, err);
    merger_cache *mergers = merger_cache_new(NULL);
    store_set_job(reader, (store_job){.mergers = mergers});
    int jobs = 0;
    for (task_job job; job = (task_job){NOW_S + HOUR_S, rules}, task->find(db, &job); jobs++) {
        assert_true(jobs < 100);
        assert_ok(task->compute(reader, &job, &err), err);
        store_begin(db);
        task->save(db, &job);
        commit();
        task_job_clear(&job);
    }
    merger_cache_free(mergers);
    store_close(reader);
    return jobs;
}

static bool add_requests(void *sum, const snapshot *s, error *failure)
{
    (void)failure;
    *(double *)sum += s->total.requests;
    return true;
}

static void assert_feed(store *s, selection which, int resolution, size_t length, double requests)
{
    feed *f = store_feed(s, &which, &(store_reading){resolution}, &err);
    double sum = 0;
    assert_ok(f && feed_each(f, add_requests, &sum, &err), err);
    assert_int_equal(store_feed_length(f), length);
    assert_near(sum, requests, 1e-6);
    feed_close(f);
}

TEST(a_transaction_is_seen_whole_or_not_at_all)
{
    store *reader = store_open_reader(&place, &err);
    store_begin(db);
    assert_int_equal(store_count(db, "n", 2), 2);
    assert_int_equal(store_counter(reader, "n"), 0);
    store_rollback(db);
    store_begin(reader);
    assert_int_equal(store_counter(reader, "n"), 0);
    store_begin(db);
    assert_int_equal(store_count(db, "n", INT64_C(1) << 60), INT64_C(1) << 60);
    commit();
    assert_int_equal(store_counter(reader, "n"), 0);
    store_rollback(reader);
    assert_int_equal(store_counter(reader, "n"), INT64_C(1) << 60);
    store_count(reader, "n", 1);
    assert_false(store_ok(reader, &err));
    store_close(reader);
}

TEST(one_failed_call_undoes_its_transaction)
{
    store_plan plan = {1, "place", true, 0, "{}", "{}"};
    store_begin(db);
    store_count(db, "n", 1);
    store_add_plan(db, &plan, 10);
    store_add_plan(db, &plan, 10);
    assert_false(store_commit(db, &err));
    assert_int_equal(store_counter(db, "n") + store_latest_plan(db, NULL), 0);
}

static void note_aside(void *id, const ingest_aside *aside)
{
    assert_string_equal(aside->reason, "damaged");
    *(int64_t *)id = aside->id;
}

TEST(a_snapshot_counts_once)
{
    assert_int_equal(send_window("east", "a", 1, 10), INGEST_STORED);
    assert_int_equal(send_window("east", "a", 0, 10), INGEST_STORED);
    assert_int_equal(send_window("east", "a", 1, 10), INGEST_DUPLICATE);
    assert_int_equal(send_window("east", "a", 1, 11), INGEST_CONFLICT);
    assert_near(store_read_totals(db).requests, 20, 0);
    assert_int_equal(store_counter(db, "duplicate"), 1);
}

TEST(bytes_that_are_no_snapshot_are_kept_as_they_came)
{
    assert_int_equal(ingest("a\0b", 3), INGEST_DAMAGED);
    int64_t id = 0;
    buffer bytes = {0};
    ingest_each_aside(db, note_aside, &id);
    assert_true(ingest_read_aside(db, id, &bytes));
    assert_false(ingest_read_aside(db, id + 1, &bytes));
    assert_int_equal(bytes.length, 3);
    assert_memory_equal(bytes.data, "a\0b", 3);
    buffer_free(&bytes);
}

TEST(totals_are_the_same_pending_merged_and_rolled_up)
{
    send_fleet(18);
    assert_int_equal(store_pending_windows(db), 36);
    assert_feed(db, (selection){0}, STORE_FINEST, 36, 18 * 70);
    run_task(&merge_task, (retention_rules){0});
    assert_int_equal(store_pending_windows(db), 0);
    assert_feed(db, (selection){"east", .since_s = START_S + WINDOW_S, START_S + 3 * WINDOW_S},
                STORE_FINEST, 2, 60);
    assert_feed(db, (selection){.server = "b"}, STORE_FINEST, 18, 18 * 20);
    assert_int_equal(run_task(&hour_task, (retention_rules){0}), 6);
    assert_feed(db, (selection){0}, STORE_HOURS, 6, 18 * 70);
    /* Each POP's first two hours are rolled up, and its third keeps its six windows. */
    assert_int_equal(run_task(&rollup_task, (retention_rules){1200, 15 * DAY_S}), 4);
    assert_feed(db, (selection){0}, STORE_FINEST, 16, 18 * 70);
    assert_feed(db, (selection){.server = "b"}, STORE_FINEST, 8, 18 * 20);
    assert_int_equal(send_window("east", "a", 0, 10), INGEST_DUPLICATE);
    store_begin(db);
    assert_int_equal(store_expire(db, &(retention_rules){.retention_s = 2 * HOUR_S}, NOW_S), 2);
    commit();
    assert_near(store_read_totals(db).bytes, 12 * 70 * OBJECT_BYTES, 0);
}

TEST(summaries_add_up_by_pop_by_server_and_over_time)
{
    send_fleet(3);
    fleet_caches pops, servers;
    series line;
    assert_ok(fleet_caches_query(db, &(selection){.since_s = START_S + WINDOW_S}, &pops, &err),
              err);
    assert_int_equal(pops.count, 2);
    assert_string_equal(pops.items->server.pop, "east");
    assert_true(pops.items->names == 2 && pops.items->windows == 2);
    assert_near(pops.items->total.sums.is.requests, 60, 0);
    assert_near(pops.items->total.sums.is.cache_bytes, 2 * CACHE_BYTES, 0);
    assert_ok(fleet_caches_query(db, &(selection){"east", .by_server = true}, &servers, &err), err);
    assert_true(servers.count == 2 && servers.items[1].windows == 3);
    assert_near(servers.items[1].total.sums.is.requests, 60, 0);
    assert_ok(fleet_series_query(db, &(selection){0}, 1200, &line, &err), err);
    assert_true(line.count == 2 && line.points->total.servers == 3);
    assert_int_equal(line.points[1].time_s, START_S + 1200);
    assert_near(line.points[0].total.sums.is.requests, 140, 0);
    assert_near(line.points[1].total.sums.is.requests, 70, 0);
    assert_near(line.points[0].total.sums.is.cache_bytes, 3 * CACHE_BYTES, 0);
    fleet_caches_free(&pops);
    fleet_caches_free(&servers);
    series_clear(&line);
}

TEST(one_wrong_clock_does_not_move_the_fleets)
{
    send_fleet(2);
    send_window("west", "c", 100, 5);
    assert_int_equal(send_window("west", "d", 1000000, 5), INGEST_DOUBTED);
    assert_int_equal(store_clock(db).retains_s, START_S + 2 * WINDOW_S);
    assert_int_equal(store_clock(db).end_s, START_S + 2 * WINDOW_S);
    assert_near(store_read_progress(db, "east", NULL).newest_s, START_S + 2 * WINDOW_S, 0);
    assert_near(store_read_progress(db, "west", "d").newest_s, 0, 0);
}

/* Servers a and b send a window as it ends, and c sends the one `c_ahead` windows from that. The
 * collector's clock is `wall_ahead_s` wrong. Returns what became of c's. */
static ingest_outcome send_live(int64_t window, int64_t c_ahead, double wall_ahead_s)
{
    arrival_s = (double)(START_S + (window + 1) * WINDOW_S) + wall_ahead_s;
    assert_int_equal(send_window("east", "a", window, 10), INGEST_STORED);
    assert_int_equal(send_window("east", "b", window, 20), INGEST_STORED);
    return send_window("west", "c", window + c_ahead, 40);
}

static clock_error clock_error_of_c(void)
{
    fleet_caches answer;
    assert_ok(fleet_caches_query(db, &(selection){"west", .by_server = true}, &answer, &err), err);
    clock_error found = answer.items->clock;
    fleet_caches_free(&answer);
    return found;
}

TEST(a_live_server_that_is_years_behind_is_doubted_from_its_first_window)
{
    const int64_t years = 5 * 365 * DAY_S / WINDOW_S;
    assert_int_equal(send_live(years, -years, 0), INGEST_STORED);
    assert_int_equal(send_live(years + 1, -years, 0), INGEST_DOUBTED);
    assert_near(store_read_totals(db).requests, 2 * 30, 0);
    assert_near(clock_error_of_c().ahead_s, -5 * 365 * DAY_S, 0);
}

TEST(a_live_server_west_of_utc_has_its_zone_named)
{
    for (int64_t window = 100; window < 103; window++)
        assert_int_equal(send_live(window, -5 * HOUR_S / WINDOW_S, 0), INGEST_STORED);
    assert_near(clock_error_of_c().zone_s, -5 * HOUR_S, 0);
    assert_int_equal(store_clock(db).newest_s, START_S + 103 * WINDOW_S);
}

TEST(a_collector_whose_own_clock_is_wrong_for_a_while_loses_nothing)
{
    const double errors_s[] = {0, -2 * HOUR_S, 0, -1e9, 0, 1e9, 0};
    int64_t window = 0;
    for (size_t i = 0; i < COUNT_OF(errors_s); i++) {
        for (int k = 0; k < 3; k++) {
            assert_int_equal(send_live(window++, 0, errors_s[i]), INGEST_STORED);
            assert_near(store_read_totals(db).requests, 70.0 * (double)window, 0);
            assert_int_equal(store_clock(db).newest_s, START_S + window * WINDOW_S);
        }
    }
}

TEST(a_backup_holds_what_was_committed_and_replaces_nothing)
{
    if (place.url)
        return; /* pg_dump does this, and tests/e2e/service/test_postgres.py tries it */
    send_fleet(2);
    const char *restored = scratch_path("restored");
    char *path = mem_printf("%s/" STORE_FILE, restored);
    assert_int_equal(mkdir(restored, 0700), 0);
    assert_ok(store_backup(place.directory, path, &err), err);
    send_window("east", "a", 2, 10);
    assert_false(store_backup(place.directory, path, &err));
    store *copy = store_open(&(store_place){restored}, &err);
    assert_ok(copy, err);
    assert_feed(copy, (selection){0}, STORE_FINEST, 4, 140);
    store_close(copy);
    free(path);
}

TEST(merges_are_published_once_for_each_destination)
{
    send_fleet(1);
    run_task(&merge_task, (retention_rules){0});
    store_set_destination(db, "http://one");
    store_merge merge;
    assert_int_equal(store_list_unpublished(db, &merge, 1), 1);
    store_mark_published(db, &merge);
    store_set_destination(db, "http://one");
    assert_int_equal(store_count_unpublished(db), 1);
    store_set_destination(db, "http://two");
    assert_int_equal(store_count_unpublished(db), 2);
    free(merge.pop);
}

static void assert_next_message(const char *after, const char *body)
{
    store_message m;
    assert_true(store_outbox_next(db, after, &m));
    assert_string_equal(m.body, body);
    assert_true(store_outbox_remove(db, m.id));
    assert_false(store_outbox_remove(db, m.id));
    free(m.url);
    free(m.key);
    free(m.body);
}

TEST(the_outbox_keeps_order_and_drops_the_oldest)
{
    store_begin(db);
    store_outbox_add(db, "b", "", "it's $1", 0);
    int64_t dropped =
        store_outbox_add(db, "a", "", "first", 0) + store_outbox_add(db, "a", "", "second", 0);
    for (int i = 1; i < OUTBOX_MOST_PER_URL; i++)
        dropped += store_outbox_add(db, "a", "", "later", 0);
    assert_int_equal(dropped, 1);
    assert_next_message("", "second");
    assert_next_message("a", "it's $1");
    assert_int_equal(store_outbox_add(db, "c", "", "", OUTBOX_LONGEST_WAIT_S + 1),
                     OUTBOX_MOST_PER_URL - 1);
    assert_int_equal(store_outbox_length(db), 1);
    commit();
}

TEST(offsets_and_gaps_are_kept_and_a_changed_file_starts_again)
{
    store_offset read;
    int64_t first;
    assert_false(store_read_offset(db, "t", 0, &read));
    store_save_offset(db, "t", 0, (store_offset){5, 1});
    store_save_offset(db, "t", 0, (store_offset){2, UINT64_MAX, 7});
    assert_true(store_read_offset(db, "t", 0, &read) && read.next == 2 && read.mark == UINT64_MAX);
    assert_int_equal(read.stamp, 7);
    store_add_gap(db, "t", 0, STORE_SKIPPED, 10, 3, 100);
    store_add_gap(db, "t", 0, STORE_SKIPPED, 20, 4, 300);
    store_add_gap(db, "t", 1, STORE_SKIPPED, 0, 5, 200);
    store_gaps all = store_read_gaps(db, "t", STORE_SKIPPED);
    assert_true(all.gaps == 3 && all.messages == 12 && all.last_s == 300);
    assert_true(store_take_skipped(db, "t", 0, &first) && first == 10);
    assert_int_equal(store_read_gaps(db, "t", STORE_SKIPPED).messages, 5);
    assert_int_equal(store_read_gaps(db, "t", "retention").gaps, 0);
    store_file file = {"a.fd", 100, 5, 60};
    store_save_file(db, "d", &file);
    assert_int_equal(store_file_offset(db, "d", &file), 60);
    assert_int_equal(store_file_offset(db, "d", &(store_file){"a.fd", 100, 6}), 0);
    store_forget_file(db, "d", "a.fd");
    assert_int_equal(store_file_offset(db, "d", &file), 0);
}

TEST(old_plans_are_dropped_but_not_the_standing_one)
{
    for (int64_t id = 1; id <= 5; id++)
        store_add_plan(db, &(store_plan){id, "place", id <= 2, id * 10, "{}", "[1]"}, 2);
    assert_true(store_standing_plan(db, "place") == 2 && store_latest_plan(db, "place") == 5);
    assert_int_equal(store_plan_config_hash(db, 4), 40);
    buffer record = {0};
    for (int64_t id = 1; id <= 5; id++)
        assert_int_equal(store_read_plan(db, id, &record), id != 1 && id != 3);
    assert_string_equal(record.data, "[1][1][1]");
    json_t *runs = store_plan_summaries(db, "place", 5, 10);
    assert_int_equal(json_array_size(runs), 2);
    json_decref(runs);
    buffer_free(&record);
}

static void save_alert(const char *id, const char *server, int fired_s, json_t *resolved)
{
    json_t *a = json_pack("{ss ss ss? ss ss si so}", "id", id, "pop", "east", "server", server,
                          "class", "*", "kind", "cache", "time", fired_s, "resolved", resolved);
    store_save_alert(db, a);
    json_decref(a);
}

/* `ids` has one letter for each alert, in order. */
static void assert_alerts(alert_filter filter, const char *ids)
{
    json_t *alerts = store_list_alerts(db, &filter, 10);
    assert_int_equal(json_array_size(alerts), strlen(ids));
    assert_int_equal(store_count_alerts(db, &filter).total, strlen(ids));
    for (size_t i = 0; ids[i]; i++)
        assert_int_equal(*json_string_value(json_object_get(json_array_get(alerts, i), "id")),
                         ids[i]);
    json_decref(alerts);
}

TEST(alerts_are_selected_by_server_state_and_time)
{
    send_fleet(1);
    save_alert("p", NULL, 100, json_null());
    save_alert("a", "a", 200, json_null());
    save_alert("b", "b", 300, json_null());
    save_alert("b", "b", 300, json_integer(400));
    assert_alerts((alert_filter){0}, "apb");
    assert_alerts((alert_filter){.which.server = "b"}, "pb");
    assert_alerts((alert_filter){.which.server = "c"}, "");
    assert_alerts((alert_filter){.state = ALERTS_RESOLVED}, "b");
    assert_alerts((alert_filter){.which.since_s = 401}, "ap");
    assert_alerts((alert_filter){.which.until_s = 200}, "p");
    store_set_drift_layout(db, UINT64_MAX);
    assert_alerts((alert_filter){0}, "b");
}

TEST(drift_reads_what_follows_its_saved_state)
{
    send_fleet(3);
    send_window("east", "b", 3, 20);
    double horizon_s = store_drift_horizon_s(db, "east", 0, INFINITY);
    assert_near(horizon_s, START_S + 3 * WINDOW_S, 0);
    store_save_drift_state(db, "east", &(store_drift_blob){"a", START_S + 2 * WINDOW_S});
    size_t count;
    free(store_drift_snapshots(db, "east", horizon_s, &count));
    assert_int_equal(count, 1 + 3);
    buffer hour = {0};
    store_save_drift_hour(db, "east", &(store_drift_blob){NULL, START_S, {"pop", 3}});
    store_save_drift_hour(db, "east", &(store_drift_blob){"", START_S, {"unnamed", 7}});
    store_read_drift_hour(db, "east", NULL, START_S, &hour);
    assert_string_equal(hour.data, "pop");
    buffer_free(&hour);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORE_TEST(a_transaction_is_seen_whole_or_not_at_all),
        STORE_TEST(one_failed_call_undoes_its_transaction),
        STORE_TEST(a_snapshot_counts_once),
        STORE_TEST(bytes_that_are_no_snapshot_are_kept_as_they_came),
        STORE_TEST(totals_are_the_same_pending_merged_and_rolled_up),
        STORE_TEST(summaries_add_up_by_pop_by_server_and_over_time),
        STORE_TEST(one_wrong_clock_does_not_move_the_fleets),
        STORE_TEST(a_live_server_that_is_years_behind_is_doubted_from_its_first_window),
        STORE_TEST(a_live_server_west_of_utc_has_its_zone_named),
        STORE_TEST(a_collector_whose_own_clock_is_wrong_for_a_while_loses_nothing),
        STORE_TEST(a_backup_holds_what_was_committed_and_replaces_nothing),
        STORE_TEST(merges_are_published_once_for_each_destination),
        STORE_TEST(the_outbox_keeps_order_and_drops_the_oldest),
        STORE_TEST(offsets_and_gaps_are_kept_and_a_changed_file_starts_again),
        STORE_TEST(old_plans_are_dropped_but_not_the_standing_one),
        STORE_TEST(alerts_are_selected_by_server_state_and_time),
        STORE_TEST(drift_reads_what_follows_its_saved_state),
    };
    return run_on_each_store(tests, COUNT_OF(tests));
}
