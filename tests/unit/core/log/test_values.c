/* Numbers, times and byte searches, against the C library's. */
#include "tests/support/check.h"

#include <inttypes.h>
#include <stdio.h>
#include <time.h>

#include "core/base/mem.h"
#include "core/base/random.h"
#include "core/log/timestamp.h"

enum { TEXT_BYTES = 128 };

/* With digits in the padding, which must not be read as part of it. */
static span padded(const char *text)
{
    static char room[TEXT_BYTES + LOG_PADDING];
    size_t length = (size_t)snprintf(room, TEXT_BYTES, "%s", text);
    memset(room + length, '7', sizeof room - length);
    return (span){room, length};
}

static int64_t time_of(const char *text, timestamp_rules rules)
{
    int64_t time_us;
    return timestamp_parse(padded(text), &rules, &time_us) ? time_us : -1;
}

TEST(masks_have_a_bit_for_each_byte)
{
    uint64_t seed = 1;
    for (int round = 0; round < 2000; round++) {
        char block[BLOCK_BYTES], wanted = (char)random_below(&seed, 128);
        uint32_t equal = 0, below = 0;
        for (int i = 0; i < BLOCK_BYTES; i++) {
            block[i] = (char)(random_below(&seed, 2) ? random_next(&seed) : wanted + i % 3 - 1u);
            equal |= (uint32_t)(block[i] == wanted) << i;
            below |= (uint32_t)((signed char)block[i] < wanted) << i;
        }
        for (int wide = 0; wide <= bytes_wide_available(); wide++) {
            assert_int_equal(bytes_equal(block, wanted, wide), equal);
            assert_int_equal(bytes_below(block, wanted, wide), below);
        }
    }
}

TEST(digits_are_read_and_nothing_else_is)
{
    uint64_t seed = 2, value = 0;
    for (int round = 0; round < 5000; round++) {
        char text[TEXT_BYTES];
        uint64_t number = random_next(&seed) >> random_below(&seed, 64);
        size_t length = (size_t)snprintf(text, sizeof text, "%" PRIu64, number);
        assert_int_equal(value_digits(padded(text), &value), length <= 16);
        assert_true(length > 16 || value == number);
        text[random_below(&seed, length)] = "/: a\xb5"[round % 5];
        assert_false(value_digits(padded(text), &value));
    }
    assert_false(value_digits(padded(""), &value));
}

TEST(counts_are_read_as_spreadsheets_save_them)
{
    static const char *const spellings[] = {"1,234,000", "1.234.000",    "1 234 000", "1'234'000",
                                            "1234000.0", "1,234,000.00", "1.234E+06", " 1234000 "};
    uint64_t value;
    for (size_t i = 0; i < COUNT_OF(spellings); i++) {
        assert_true(value_formatted_count(padded(spellings[i]), false, &value));
        assert_int_equal(value, 1234000);
    }
    assert_true(value_formatted_count(padded("5.000"), false, &value) && value == 5);
    assert_true(value_formatted_count(padded("5.000"), true, &value) && value == 5000);
    static const char *const refused[] = {"-1", "NaN", "inf", "0x10", "5 kB", "1e30", ""};
    for (size_t i = 0; i < COUNT_OF(refused); i++)
        assert_false(value_formatted_count(padded(refused[i]), false, &value));
}

TEST(escapes_are_undone)
{
    char out[TEXT_BYTES];
    span text = padded("\\x22\\\"\\\\\\/\\u00e9\\ud83d\\ude00\\t\\q\\x2");
    out[value_unescape(text, ESCAPES_BACKSLASH, out)] = '\0';
    assert_string_equal(out, "\"\"\\/\u00e9\U0001F600\t\\q\\x2");
}

TEST(dates_are_read_as_strftime_wrote_them)
{
    static const char *const formats[] = {
        "%d/%b/%Y:%H:%M:%S %z", "%Y-%m-%dT%H:%M:%S%z",      "%Y-%m-%d %H:%M:%S %z MSK",
        "%Y%m%dT%H%M%S%z",      "%a, %d %b %Y %H:%M:%S %z", "%a %b %e %H:%M:%S %z %Y",
        "%d.%m.%Y %H:%M:%S %z", "%B %d, %Y %I:%M:%S %p %z",
    };
    uint64_t seed = 3;
    time_zone *east = time_zone_fixed(3600);
    for (size_t round = 0; round < 8000; round++) {
        time_t utc = 86400 + (time_t)random_below(&seed, 5000000000);
        long zone_s = 900 * ((long)random_below(&seed, 105) - 48);
        struct tm local;
        char text[TEXT_BYTES];
        gmtime_r(&(time_t){utc + zone_s}, &local)->tm_gmtoff = zone_s;
        assert_true(strftime(text, sizeof text, formats[round % COUNT_OF(formats)], &local));
        assert_int_equal(time_of(text, (timestamp_rules){.zone = east}), utc * 1000000);
    }
    time_zone_free(east);
}

TEST(an_epoch_time_shows_its_unit)
{
    static const char *const texts[] = {"1767225600.25",       "1767225600,250000001",
                                        "1767225600250",       "1767225600250000",
                                        "1767225600250000999", "1.76722560025e9"};
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        assert_int_equal(time_of(texts[i], (timestamp_rules){0}), 1767225600250000);
    assert_int_equal(time_of("1500", (timestamp_rules){0}), 1500000000);
    assert_int_equal(time_of("1500", (timestamp_rules){.unit_ns = 1000000}), 1500000);

    const char *digits = "1767225600.12345678";
    for (int length = 12; length <= 19; length++) {
        char text[TEXT_BYTES];
        int64_t quick_us = 0;
        snprintf(text, sizeof text, "%.*s", length, digits);
        assert_true(timestamp_epoch_seconds(padded(text), &quick_us));
        assert_int_equal(quick_us, time_of(text, (timestamp_rules){0}));
    }
}

TEST(packed_and_exported_dates_are_not_epoch_times)
{
    assert_int_equal(time_of("20260101000005", (timestamp_rules){0}), 1767225605000000);
    time_zone *east = time_zone_fixed(3600);
    assert_int_equal(time_of("20260101010005.5", (timestamp_rules){.zone = east}),
                     1767225605500000);
    time_zone_free(east);
    assert_int_equal(time_of("20260101000005", (timestamp_rules){.unit_ns = 1000}), 20260101000005);
    assert_int_equal(time_of("Jan 1, 2026 @ 00:00:05.250", (timestamp_rules){0}), 1767225605250000);
}

TEST(impossible_and_ambiguous_times_are_refused)
{
    static const char *const texts[] = {
        "01/02/2026 00:00:00",     "2026-02-29 00:00:00", "2026-13-01", "2026-01-01 00:61:00",
        "2026-01-01 00:00:00 IST", "1969-12-31 23:59:59", "-5",         "",
    };
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        assert_int_equal(time_of(texts[i], (timestamp_rules){0}), -1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(masks_have_a_bit_for_each_byte),
        cmocka_unit_test(digits_are_read_and_nothing_else_is),
        cmocka_unit_test(counts_are_read_as_spreadsheets_save_them),
        cmocka_unit_test(escapes_are_undone),
        cmocka_unit_test(dates_are_read_as_strftime_wrote_them),
        cmocka_unit_test(an_epoch_time_shows_its_unit),
        cmocka_unit_test(packed_and_exported_dates_are_not_epoch_times),
        cmocka_unit_test(impossible_and_ambiguous_times_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
