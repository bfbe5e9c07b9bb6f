#include <stdlib.h>
#include <string.h>

#include "agent/input/stream_input.h"
#include "core/base/mem.h"
#include "tests/support/check.h"

#define LINE "192.0.2.1 - - [01/Jan/2026:00:00:00 +0000] \"GET /a: HTTP/1.1\" 200 5"

static const char *const headers[] = {
    "",
    "<190>",
    "<190>Jan  1 00:00:00 edge1 nginx: ",
    "<190>Jan 31 00:00:00 nginx: ",
    "<13>Jan  1 00:00:00 squid[4242]: ",
    "<13>2026-01-01T00:00:00.5+01:00 edge1 varnishncsa[7]: ",
    "<13>1 2026-01-01T00:00:00Z edge1 nginx - - - ",
    "<13>1 2026-01-01T00:00:00Z edge1 nginx 7 ID47 - \xEF\xBB\xBF",
    "<13>1 2026-01-01T00:00:00Z edge1 nginx - - [timeQuality tzKnown=\"1\" isSynced=\"0\"] ",
    "<13>1 - - - - - [a b=\"] \\\" [\"][c d=\"\\\\\"] ",
};

TEST(each_header_ends_where_the_line_starts)
{
    for (size_t i = 0; i < COUNT_OF(headers); i++) {
        char *message = mem_printf("%s%s", headers[i], LINE);
        assert_string_equal(message + syslog_header_bytes(message, strlen(message)), LINE);
        free(message);
    }
}

TEST(a_message_that_stops_inside_its_header_is_not_read_past)
{
    for (size_t i = 0; i < COUNT_OF(headers); i++) {
        for (size_t length = 1; length <= strlen(headers[i]); length++) {
            char *cut = mem_copy(headers[i], length, 1);
            assert_in_range(syslog_header_bytes(cut, length), 0, length);
            free(cut);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_header_ends_where_the_line_starts),
        cmocka_unit_test(a_message_that_stops_inside_its_header_is_not_read_past),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
