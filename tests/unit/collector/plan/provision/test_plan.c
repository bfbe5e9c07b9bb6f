/* provision.h as the collector uses it. */
#include "tests/support/check.h"

#include <stdlib.h>

#include "collector/plan/provision/provision.h"
#include "tests/support/profiling.h"

enum { REQUESTS = 30000, STEP_S = 30 }; /* 250 hours, which is more than are kept apart */

static provision_site two_sites[] = {{"a", NULL, 4e6, 1e6}, {"b", NULL, 2e6, 1e6}};
static const provision_settings defaults = {
    .seed = 1, .restarts = 2, .step = 0.1, .min_share = 0.05, .max_utilization = 1, .max_move = 1};

typedef struct {
    provision_traffic *traffic;
    double class_bps[2];
} fixture;

static provision_plan stored_plan(void)
{
    error err = {0};
    json_t *json = json_load_file(TEST_DATA "/formats/provision-plan-v1.json", 0, NULL);
    provision_plan plan = {0};
    assert_ok(provision_plan_from_json(json, &plan, &err), err);
    json_decref(json);
    return plan;
}

static int profile_traffic(void **state)
{
    static fixture f;
    error err = {0};
    request *requests = skewed_requests(1, REQUESTS, 2, 500, STEP_S * INT64_C(1000000));
    profiling *p = profiling_run((profile_settings){.exact = true}, 2, requests, REQUESTS);
    f.traffic = provision_traffic_new();
    for (size_t n = 0; n < p->count; n++)
        assert_ok(provision_traffic_add(f.traffic, p->snapshots[n], &err), err);
    for (size_t n = 0; n < REQUESTS; n++)
        f.class_bps[requests[n].class_id] += 8.0 * (double)requests[n].size / REQUESTS / STEP_S;
    profiling_free(p);
    free(requests);
    *state = &f;
    return 0;
}

static int free_traffic(void **state)
{
    provision_traffic_free(((fixture *)*state)->traffic);
    return 0;
}

TEST(a_stored_plan_opens_and_gives_the_moves_to_another)
{
    provision_plan from = stored_plan();
    provision_share shares[] = {{"c0", "a", 0.5}, {"c0", "b", 0.5}, {"c1", "a", 1}, {"c2", "b", 1}};
    size_t count;
    provision_move *moves = provision_plan_moves(&from, &(provision_plan){shares, 4}, &count);
    assert_int_equal(count, 2);
    assert_string_equal(moves[0].class_name, "c0");
    assert_string_equal(moves[0].from, "b");
    assert_string_equal(moves[0].to, "a");
    assert_near(moves[0].share, 0.25, 1e-12);
    assert_string_equal(moves[1].class_name, "c2");
    assert_null(moves[1].from);
    free(moves);
    provision_plan_clear(&from);
}

TEST(a_newer_or_damaged_plan_is_refused)
{
    const char *cases[][2] = {
        {"{\"version\": 2, \"shares\": []}", "newer"},
        {"{\"version\": 1}", "not a plan"},
        {"{\"shares\": [{\"class\": \"c\", \"site\": \"a\", \"share\": 2}]}", "not a plan"},
    };
    for (size_t n = 0; n < sizeof cases / sizeof *cases; n++) {
        error err = {0};
        json_t *json = json_loads(cases[n][0], 0, NULL);
        assert_false(provision_plan_from_json(json, &(provision_plan){0}, &err));
        assert_contains(err.text, cases[n][1]);
        json_decref(json);
    }
}

TEST(a_standing_plan_is_scored_on_all_the_days_and_its_broken_rule_is_named)
{
    const fixture *f = *state;
    provision_site sites[] = {two_sites[0], two_sites[1]};
    provision_request asked = {&defaults, &(provision_sites){sites, 2}, f->traffic};
    provision_plan plan = stored_plan();
    asked.standing = &plan;
    error err = {0};
    for (int percent = 99; percent <= 101; percent += 2) {
        sites[1].capacity_bps = 0.75 * f->class_bps[0] * percent / 100;
        provision_result *r = provision_solve(&asked, NULL, &err);
        assert_ok(r, err);
        assert_near(r->load_bps / (f->class_bps[0] + f->class_bps[1]), 1, 1e-3);
        assert_int_equal(r->standing_score.feasible, percent > 100);
        assert_contains(r->standing_score.broken, percent > 100 ? "" : "b carries");
        provision_result_free(r);
    }
    provision_plan_clear(&plan);
}

static bool at_once(void *calls)
{
    return ++*(int *)calls > 0;
}

TEST(a_stopped_search_still_gives_a_whole_plan_and_passes_over_an_absent_class)
{
    const fixture *f = *state;
    provision_settings settings = defaults;
    settings.pins = (text_list){(char *[]){"gone=a"}, 1};
    int calls = 0;
    provision_request asked = {&settings, &(provision_sites){two_sites, 2}, f->traffic,
                               .stop = at_once, .stop_context = &calls};
    error err = {0};
    assert_null(provision_solve(&asked, NULL, &err));
    assert_contains(err.text, "no class 'gone'");
    asked.classes_may_be_absent = true;
    provision_result *r = provision_solve(&asked, NULL, &err);
    assert_ok(r, err);
    double sum = 0;
    for (size_t n = 0; n < r->plan.count; n++)
        sum += r->plan.items[n].share;
    assert_near(sum, 2, 1e-9);
    assert_true(calls > 0);
    provision_result_free(r);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_stored_plan_opens_and_gives_the_moves_to_another),
        cmocka_unit_test(a_newer_or_damaged_plan_is_refused),
        cmocka_unit_test(a_standing_plan_is_scored_on_all_the_days_and_its_broken_rule_is_named),
        cmocka_unit_test(a_stopped_search_still_gives_a_whole_plan_and_passes_over_an_absent_class),
    };
    return cmocka_run_group_tests(tests, profile_traffic, free_traffic);
}
