#include <string.h>

#include "collector/calculus/mix/expression.h"
#include "core/base/buffer.h"
#include "core/base/mem.h"
#include "core/base/random.h"
#include "tests/support/check.h"

static void assert_postfix(const char *text, const text_list *known, const char *expected)
{
    static const char *const signs[] = {
        [NODE_OTHERS] = "*", [NODE_ADD] = "+", [NODE_SUBTRACT] = "-"};
    expression e;
    error err;
    assert_ok(expression_parse(text, known, &e, &err), err);
    buffer found = {0};
    for (const expression_node *n = e.nodes; n < e.nodes + e.count; n++) {
        if (n->kind == NODE_CLASS)
            buffer_printf(&found, " [%s]%s", n->name, n->place ? n->place : "");
        else if (n->kind == NODE_SCALE || n->kind == NODE_SHARE)
            buffer_printf(&found, " %s%g", n->kind == NODE_SCALE ? "x" : "share", n->number);
        else
            buffer_printf(&found, " %s", signs[n->kind]);
    }
    assert_string_equal(found.data + 1, expected);
    buffer_free(&found);
    expression_free(&e);
}

TEST(operators_bind_as_in_arithmetic)
{
    static const char *const cases[][2] = {
        {"web*2 + video - trial", "[web] x2 [video] + [trial] -"},
        {"a - (b + c)", "[a] [b] [c] + -"},
        {"(a/2 + b)/4 + c", "[a] x0.5 [b] + x0.25 [c] +"},
        {"2*3*a", "[a] x6"},
        {"150% * a", "[a] x1.5"},
        {"share(a + b, 25%) + share", "[a] [b] + share0.25 [share] +"},
        {"* + web@fra*2", "* [web]fra x2 +"},
        {"'a b' + \"2\" + 'it''s'", "[a b] [2] + [it's] +"},
        {"cdn.example.com + 4k + vidéo", "[cdn.example.com] [4k] + [vidéo] +"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_postfix(cases[i][0], NULL, cases[i][1]);
}

TEST(a_dash_is_part_of_a_name_that_the_sources_have)
{
    text_list known = {0};
    text_list_add(&known, "eu-west");
    assert_true(expression_is_ambiguous("eu-west"));
    assert_false(expression_is_ambiguous("eu - west/2"));
    assert_postfix("eu-west-trial", &known, "[eu-west] [trial] -");
    assert_postfix("eu-west", NULL, "[eu] [west] -");
    text_list_free(&known);
}

TEST(a_mistake_is_named_and_marked)
{
    static const char *const cases[][2] = {
        {"", "expected a class"},
        {"web +", "expected a class, a number or a bracket\n  web +\n       ^"},
        {"é + (b", "never closed\n  é + (b\n      ^"},
        {"a)", "never opened"},
        {"'a", "quote is never closed"},
        {"a*b", "only be multiplied or divided by a number"},
        {"2/a", "only be multiplied or divided by a number"},
        {"a/0", "divides by zero"},
        {"a*-1", "expected a class, a number"},
        {"a*1e999", "between a millionth and a million"},
        {"(a*2000)*2000", "between a millionth and a million"},
        {"a + 2", "not a number"},
        {"share(a, 2)", "from 0 to 1"},
        {"a%25", "share(web, 25%)"},
        {"a b", "Quote a name"},
        {"(((((((((((((((((((((((((((((((((a", "at most 32 deep"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        expression e;
        error err;
        assert_false(expression_parse(cases[i][0], NULL, &e, &err));
        assert_int_equal(err.kind, ERROR_USAGE);
        assert_contains(err.text, cases[i][1]);
        expression_free(&e);
    }
}

TEST(any_text_is_refused_or_leaves_one_result)
{
    static const char *const pieces[] = {"a", "b", "2", ".5", "+", "-",  "*", "/",      "(",
                                         ")", ",", "%", "@",  "'", "\"", " ", "share(", "\xc3"};
    uint64_t random = 1;
    size_t accepted = 0;
    for (int i = 0; i < 50000; i++) {
        buffer text = {0};
        for (uint64_t left = 1 + random_below(&random, 8); left--;)
            buffer_printf(&text, "%s", pieces[random_below(&random, COUNT_OF(pieces))]);
        expression e;
        error err;
        if (expression_parse(text.data, NULL, &e, &err)) {
            int depth = 0;
            for (const expression_node *n = e.nodes; n < e.nodes + e.count; n++) {
                depth += (n->kind == NODE_CLASS || n->kind == NODE_OTHERS) -
                         (n->kind == NODE_ADD || n->kind == NODE_SUBTRACT);
                assert_true(depth > 0);
            }
            assert_int_equal(depth, 1);
            accepted++;
        }
        expression_free(&e);
        buffer_free(&text);
    }
    assert_true(accepted > 1000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(operators_bind_as_in_arithmetic),
        cmocka_unit_test(a_dash_is_part_of_a_name_that_the_sources_have),
        cmocka_unit_test(a_mistake_is_named_and_marked),
        cmocka_unit_test(any_text_is_refused_or_leaves_one_result),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
