#include "core/base/mem.h"
#include "core/model/cache/model_file.h"
#include "core/model/cache/policy.h"
#include "tests/support/check.h"

static cache_model read_text(const char *text, const char *server)
{
    cache_model m;
    error err = {0};
    assert_ok(cache_model_read(scratch_text("model.json", text), server, &m, &err), err);
    return m;
}

TEST(a_file_of_version_1_opens_whole)
{
    const char *path = TEST_DATA "/formats/cache-model-v1.json";
    cache_model m;
    error err = {0};
    assert_ok(cache_model_read(path, NULL, &m, &err), err);
    json_t *stored = json_load_file(path, 0, NULL), *written = cache_model_json(&m), *value;
    const char *key;
    json_object_foreach (stored, key, value)
        if (strcmp(key, "model_version") != 0)
            assert_true(json_equal(value, json_object_get(written, key)));
    assert_int_equal(json_object_size(stored), 23);
    json_decref(stored);
    json_decref(written);
}

TEST(what_is_left_out_is_the_servers_default_and_null_is_none)
{
    cache_model m = read_text("{\"server_model\": \"squid\", \"cache_bytes\": \"10GB\"}", NULL);
    assert_near(m.cache_bytes, 10e9, 0);
    assert_near(m.max_object_bytes, 4194304, 0);
    assert_false(m.stores_ranges);
    assert_near(read_text("{\"server_model\": \"nginx\"}", NULL).idle_expiry_s, 600, 0);
    m = read_text("{\"idle_expiry_s\": null, \"server_model\": \"nginx\"}", NULL);
    assert_near(m.idle_expiry_s, 0, 0);
    assert_near(read_text("{\"server_model\": \"varnish\"}", NULL).class_ttls->ttl_s, 120, 0);
    m = read_text("{\"server_model\": \"varnish\", \"class_ttls\": []}", NULL);
    assert_int_equal(m.class_ttl_count, 0);
    assert_true(read_text("{\"server_model\": \"trafficserver\"}", NULL).ring);
    assert_false(
        read_text("{\"server_model\": \"trafficserver\", \"policy\": \"lru\"}", NULL).ring);
}

TEST(a_name_picks_one_of_several_servers)
{
    const char *text = "{\"min_uses\": 2, \"servers\": [{\"server\": \"a\", \"min_uses\": 2},"
                       " {\"server\": \"b\", \"min_uses\": 3}]}";
    assert_int_equal(read_text(text, NULL).min_uses, 2);
    assert_int_equal(read_text(text, "b").min_uses, 3);
}

TEST(a_mistake_is_named)
{
    static const char *const cases[][2] = {
        {"", "the file is empty"},
        {"{\"min_uses\": 2", "fit LOG --json"},
        {"[1]", "model.json"},
        {"{\n\"min_use\": 2}", "model.json:2: a cache model has no field 'min_use'. Did you mean"},
        {"{\"min_uses\": 0}", "min_uses"},
        {"{\"cache_bytes\": -1}", "cache_bytes"},
        {"{\"server_model\": \"apache\"}", "nginx"},
        {"{\"policy\": \"mru\"}", "mru"},
        {"{\"policy\": \"lru\", \"ring\": true}", "Set the policy to fifo"},
        {"{\"policy\": \"lru+nth-hit=2\"}", "set min_uses"},
        {"{\"class_ttls\": [{\"class\": \"api\"}]}", "write each as"},
        {"{\"model_version\": 2}", "Upgrade"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        cache_model m;
        error err = {0};
        assert_false(cache_model_read(scratch_text("model.json", cases[i][0]), NULL, &m, &err));
        assert_contains(err.text, cases[i][1]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_file_of_version_1_opens_whole),
        cmocka_unit_test(what_is_left_out_is_the_servers_default_and_null_is_none),
        cmocka_unit_test(a_name_picks_one_of_several_servers),
        cmocka_unit_test(a_mistake_is_named),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
