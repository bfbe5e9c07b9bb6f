#include "tests/support/check.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "collector/plan/sheet/sheet.h"
#include "core/base/mem.h"

enum { SITE, LOAD, DISK };
static const sheet_column columns[] = {
    {"site", "name"}, {"load"}, {"disk_bytes", .optional = true}, {NULL}};

static sheet *from_bytes(const char *bytes, size_t length, notes *messages, error *err)
{
    return sheet_open((sheet_input){scratch_file("t.csv", bytes, length)}, columns, messages, err);
}

static sheet *parse(const char *text, error *err)
{
    return from_bytes(text, strlen(text), NULL, err);
}

static void expect_the_table(sheet *s, const error *err)
{
    assert_ok(s, *err);
    double load, disk;
    error failure;
    assert_int_equal(sheet_rows(s), 2);
    assert_string_equal(sheet_cell(s, 0, SITE), "Orléans");
    assert_string_equal(sheet_cell(s, 1, SITE), "-b");
    assert_ok(sheet_number(s, 0, LOAD, -INFINITY, INFINITY, &load, &failure), failure);
    assert_near(load, 1234.5, 0);
    assert_ok(sheet_number(s, 1, LOAD, -INFINITY, INFINITY, &load, &failure), failure);
    assert_near(load, -2, 0);
    assert_ok(sheet_size(s, 0, DISK, &disk, &failure), failure);
    assert_near(disk, 1.5e9, 0);
    assert_string_equal(sheet_cell(s, 1, DISK), "");
    sheet_free(s);
}

TEST(every_way_of_saving_gives_the_same_table)
{
    static const char *const files[] = {
        "site,load,disk_bytes\nOrléans,1234.5,1500000000\n-b,-2,\n",
        "\ufeffSite,Load,Disk Bytes\r\nOrléans,1234.5,1.5GB\r\n'-b,-2",
        "site,load,disk_bytes\rOrl\xe9"
        "ans,1.2345E+03,1.5e9\r-b,-2\r",
        "site,load,disk_bytes\nOrléans,+1234.5,1500000000\n-b,(2.00),\n",
        "site;load;disk_bytes\nOrléans;1234,5;1500000000\n-b;2,0-;\n",
        "sep=;\nname;load;disk-bytes\nOrléans;1.234,5;1,5 GB\n;;\n-b;\u22122;\n",
        "\"Our sites, 2026\n\nx\tdisk_bytes\tload\tsite\n7\t1 500 000 000\t1'234.5\tOrléans\n"
        "\t\t-2\t-b\n",
        "site, load, disk_bytes,\n \"Orléans\" , \"1,234.5\", \"1,50,00,00,000\",\n  \n# note\n"
        "-b\u00a0,-200%,,\nTotal,1232.5\n",
    };
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        error err;
        expect_the_table(parse(files[i], &err), &err);
    }
}

TEST(utf16_reads_in_both_byte_orders)
{
    static const char latin[] = "site\tload\tdisk_bytes\r\nOrl\xe9"
                                "ans\t1234.5\t1.5GB\r\n-b\t-2\r\n";
    for (size_t big = 0; big < 2; big++) {
        char wide[2 * sizeof latin] = {0};
        wide[big] = '\xff';
        wide[!big] = '\xfe';
        for (size_t i = 0; latin[i]; i++)
            wide[2 + 2 * i + big] = latin[i];
        error err;
        expect_the_table(from_bytes(wide, sizeof wide, NULL, &err), &err);
    }
}

TEST(the_rest_of_the_table_settles_a_number_with_three_decimals)
{
    static const struct {
        const char *text;
        double load;
    } cases[] = {
        {"site,load\na,1.234\n", 1.234},
        {"site;load\na;1.234\nb;0,5\n", 1234},
        {"site;load\na;1.234\nb;0.5\n", 1.234},
        {"site;load;disk_bytes\na;1,234;1,5GB\n", 1.234},
        {"site,load\na,\"1,234\"\nb,\"1,234,567\"\n", 1234},
        {"site,load\n192.168.100.200,1.234\n", 1.234},
        {"site;load\na;0,125\n", 0.125},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        error err;
        double load;
        sheet *s = parse(cases[i].text, &err);
        assert_ok(s && sheet_number(s, 0, LOAD, 0, INFINITY, &load, &err), err);
        assert_near(load, cases[i].load, 0);
        sheet_free(s);
    }
}

TEST(a_name_is_found_in_any_case_that_leaves_no_doubt)
{
    text_list known = {0};
    text_list_add(&known, "ab");
    text_list_add(&known, "AB");
    text_list_add(&known, "sea");
    error err;
    size_t index;
    sheet *s = parse("site,load\nSea,1\nAB,1\nAb,1\n", &err);
    assert_ok(s && sheet_lookup(s, 0, SITE, &known, "site", &index, &err), err);
    assert_int_equal(index, 2);
    assert_ok(sheet_lookup(s, 1, SITE, &known, "site", &index, &err), err);
    assert_int_equal(index, 1);
    assert_false(sheet_lookup(s, 2, SITE, &known, "site", &index, &err));
    assert_contains(err.text, "t.csv:4: column site: unknown site 'Ab'");
    sheet_free(s);
    text_list_free(&known);
}

static void expect_failure(sheet *s, error *err, const char *message)
{
    bool ok = s && sheet_check_unique(s, SITE, err);
    for (size_t row = 0; ok && row < sheet_rows(s); row++) {
        double load;
        ok = sheet_number(s, row, LOAD, 0, 5000, &load, err);
    }
    sheet_free(s);
    assert_false(ok);
    assert_contains(err->text, message);
}

TEST(errors_name_the_line_and_the_column)
{
    static const char *const cases[][2] = {
        {"", "t.csv:1: the file is empty. Start it with the line site,load[,disk_bytes]"},
        {"a,1\n", "t.csv:1: the file has no header"},
        {"title\nsite,lead\na,1\n", "t.csv:2: the header has no column load"},
        {"site,load,name\n", "t.csv:1: the header has column site twice"},
        {"site,load\n", "t.csv:1: no rows"},
        {"site,load\na,1,5\n", "t.csv:2: 3 fields, but the header names 2"},
        {"site,load\n\"a,1\nb,2\n", "t.csv:2: a quote is never closed"},
        {"site,load\r\n\"a\r\nb\",1\r\nc,-1\r\n", "t.csv:4: column load: -1 is negative"},
        {"site,load\na,5001\n", "t.csv:2: column load: 5001 is out of range"},
        {"site,load\na,NaN\n", "'NaN' is not a number"},
        {"site,load\na,1 2\n", "is not a number"},
        {"site,load\na,\n", "t.csv:2: column load: no value"},
        {"site;load\na;1.234\n", "t.csv:2: column load: '1.234' is ambiguous"},
        {"site,load\na,\"1,234\"\n", "'1,234' is ambiguous"},
        {"site,load\na,1\nb,1\na,2\n", "t.csv:4: column site: duplicate 'a', which is on line 2"},
        {"PK\x03\x04....", "Save it as CSV"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        error err;
        expect_failure(parse(cases[i][0], &err), &err, cases[i][1]);
    }
}

TEST(guesses_are_reported)
{
    error err;
    notes messages = {0};
    const char *text = "site,load,disk_byte\n\xe9,1\nTotal,1\n";
    sheet *s = from_bytes(text, strlen(text), &messages, &err);
    assert_ok(s, err);
    const text_list *warnings = &messages.warnings;
    assert_int_equal(warnings->count, 3);
    assert_contains(warnings->items[0], "t.csv:2: not UTF-8");
    assert_contains(warnings->items[1], "Should it be disk_bytes?");
    assert_contains(warnings->items[2], "t.csv:3: taken for a row of totals");
    notes_clear(&messages);
    sheet_free(s);
}

static sheet *from_yaml(const char *yaml, error *err)
{
    config_node *root = config_read(scratch_text("c.yaml", yaml), err);
    assert_ok(root, *err);
    sheet *s = sheet_open((sheet_input){.node = config_child(root, "sites")}, columns, NULL, err);
    config_free(root);
    return s;
}

TEST(a_config_holds_the_table_or_names_its_file)
{
    error err;
    expect_the_table(from_yaml("sites:\n- {site: Orléans, load: 1234.5, disk-bytes: 1.5GB}\n"
                               "- site: '-b'\n  load: -2\n",
                               &err),
                     &err);
    scratch_text("s.csv", "site,load,disk_bytes\nOrléans,1234.5,1.5GB\n-b,-2\n");
    expect_the_table(from_yaml("sites: s.csv\n", &err), &err);
    expect_failure(from_yaml("sites:\n- {site: a, lod: 1}\n", &err), &err,
                   "c.yaml:2: unknown key 'lod'");
    expect_failure(from_yaml("sites:\n- {site: a, load: 1}\n- {site: b}\n", &err), &err,
                   "c.yaml:3: column load: no value");
    expect_failure(from_yaml("\nsites: none.csv\n", &err), &err, "c.yaml:2: ");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_way_of_saving_gives_the_same_table),
        cmocka_unit_test(utf16_reads_in_both_byte_orders),
        cmocka_unit_test(the_rest_of_the_table_settles_a_number_with_three_decimals),
        cmocka_unit_test(a_name_is_found_in_any_case_that_leaves_no_doubt),
        cmocka_unit_test(errors_name_the_line_and_the_column),
        cmocka_unit_test(guesses_are_reported),
        cmocka_unit_test(a_config_holds_the_table_or_names_its_file),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
