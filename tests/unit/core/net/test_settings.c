/* What a daemon reads at its start: addresses, tokens, Kafka settings and systemd's socket. */
#include <arpa/inet.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "core/base/mem.h"
#include "core/net/address.h"
#include "core/net/kafka.h"
#include "core/net/systemd.h"
#include "core/net/token.h"
#include "tests/support/check.h"

TEST(an_address_with_no_host_is_loopback)
{
    static const char *const good[] = {"9380", ":9380", "127.0.0.1:9380"};
    static const char *const bad[] = {"", "127.0.0.1", "127.0.0.1:", ":65536", ":-1", ":http"};
    socket_address a;
    error err;
    for (size_t i = 0; i < COUNT_OF(good); i++) {
        assert_ok(address_resolve(good[i], SOCK_STREAM, &a, &err), err);
        assert_int_equal(ntohl(a.ipv4.sin_addr.s_addr), INADDR_LOOPBACK);
        assert_int_equal(ntohs(a.ipv4.sin_port), 9380);
    }
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_false(address_resolve(bad[i], SOCK_STREAM, &a, &err));
    assert_ok(address_resolve("[::1]:0", SOCK_STREAM, &a, &err), err);
    assert_true(IN6_IS_ADDR_LOOPBACK(&a.ipv6.sin6_addr));
    assert_false(address_resolve(":0", SOCK_DGRAM, &a, &err));
}

TEST(a_token_is_the_same_however_its_file_was_saved)
{
    static const char *const files[] = {"s3cret", "s3cret\n", "\xef\xbb\xbf s3cret\r\n"};
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        buffer token = {0};
        error err;
        assert_ok(token_read(&token, scratch_text("token", files[i]), "TEST_TOKEN", &err), err);
        assert_string_equal(token.data, "s3cret");
        buffer_free(&token);
    }
}

TEST(a_bad_token_is_refused_without_being_shown)
{
    const char *paths[] = {scratch_text("empty", "\n"), scratch_text("two", "s3cret words"),
                           scratch_file("utf-16", "s\0e\0", 4)};
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        buffer token = {0};
        error err;
        assert_false(token_read(&token, paths[i], "TEST_TOKEN", &err));
        assert_contains(err.text, paths[i]);
        assert_null(strstr(err.text, "s3cret"));
        buffer_free(&token);
    }
}

/* kafka_check() connects to nothing. */
TEST(kafka_settings_are_checked_without_showing_a_secret)
{
    static const struct {
        char *url, *property;
        const char *complaint, *group;
    } cases[] = {
        {"kafka://127.0.0.1:9092/snapshots", "client.id=test", NULL},
        {"kafka://127.0.0.1:9092", "client.id=test", "not a Kafka URL"},
        {"kafka://me:s3cret@127.0.0.1:9092/t", "client.id=test", "no user or password"},
        {"kafka://127.0.0.1:9092/t", "sasl.pasword=s3cret", "no such property"},
        {"kafka://127.0.0.1:9092/t", "s3cret", "has no key"},
        {"kafka://127.0.0.1:9092/t", "acks=1", "`acks` must be set to `all`"},
        {"kafka://127.0.0.1:9092/t", "acks=1", NULL, "group"},
        {"kafka://127.0.0.1:9092/t", "retries=0", "`retries` must be set"},
        {"kafka://127.0.0.1:9092/t", "max.in.flight=6", "`max.in.flight` must be set"},
        {"kafka://127.0.0.1:9092/t", "linger.ms=90000", "must be greater than `linger.ms`"},
        {"kafka://127.0.0.1:9092/t", "message.max.bytes=2000", "too small"},
        {"kafka://127.0.0.1:9092/t", "session.timeout.ms=400000", "max.poll.interval.ms", "group"},
        {"kafka://127.0.0.1:9092/t", "fetch.max.bytes=1000", "fetch.max.bytes", "group"},
        {"kafka://127.0.0.1:9092/t", "partition.assignment.strategy=x", "strategy", "group"},
        {"kafka://127.0.0.1:9092/t", "group.id=", "has no name", "group"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        kafka_settings settings = {.values = {(char *[]){cases[i].property}, 1}};
        error err = {0};
        assert_int_equal(kafka_check(cases[i].url, cases[i].group, &settings, &err),
                         !cases[i].complaint);
        assert_contains(err.text, cases[i].complaint ? cases[i].complaint : "");
        assert_null(strstr(err.text, "s3cret"));
    }
}

static void assert_received(int fd, const char *start)
{
    char message[100] = "";
    assert_true(recv(fd, message, sizeof message - 1, MSG_DONTWAIT) > 0);
    assert_memory_equal(message, start, strlen(start));
}

TEST(systemd_is_told_each_state)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof address.sun_path, "%s", scratch_path("notify"));
    int fd = socket(AF_UNIX, SOCK_DGRAM, 0);
    assert_int_equal(bind(fd, (struct sockaddr *)&address, sizeof address), 0);
    setenv("NOTIFY_SOCKET", address.sun_path, true);
    unsetenv("WATCHDOG_USEC");
    systemd_alive();
    systemd_ready();
    assert_received(fd, "READY=1");
    systemd_reloading();
    assert_received(fd, "RELOADING=1\nMONOTONIC_USEC=");
    setenv("WATCHDOG_USEC", "1000000", true);
    systemd_alive();
    assert_received(fd, "WATCHDOG=1");
    systemd_stopping();
    assert_received(fd, "STOPPING=1");
    close(fd);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_address_with_no_host_is_loopback),
        cmocka_unit_test(a_token_is_the_same_however_its_file_was_saved),
        cmocka_unit_test(a_bad_token_is_refused_without_being_shown),
        cmocka_unit_test(kafka_settings_are_checked_without_showing_a_secret),
        cmocka_unit_test(systemd_is_told_each_state),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
