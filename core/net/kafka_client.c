#include "core/net/kafka_client.h"

#include <string.h>

#include "core/base/mem.h"
#include "core/net/loop.h"

enum { TICK_MS = 500, FIRST_VERSION_WITH_WORKING_SCRAM = 0x02060100 };

static const struct {
    rd_kafka_resp_err_t code;
    bool cuts_off;
    const char *cure;
} cures[] = {
    {RD_KAFKA_RESP_ERR__AUTHENTICATION, true,
     "The broker refused the login. Check sasl.username, sasl.password and sasl.mechanism"},
    {RD_KAFKA_RESP_ERR__SSL, true, "Check security.protocol, ssl.ca.location and the host's name"},
    {RD_KAFKA_RESP_ERR__RESOLVE, true, "Check the host's name"},
    {RD_KAFKA_RESP_ERR__TRANSPORT, true,
     "Check that the broker runs there, and that security.protocol is what it expects"},
    {RD_KAFKA_RESP_ERR__ALL_BROKERS_DOWN, true, "Check that a broker runs there"},
    {RD_KAFKA_RESP_ERR_UNKNOWN_TOPIC_OR_PART, false, "Create the topic"},
    {RD_KAFKA_RESP_ERR__UNKNOWN_TOPIC, false, "Create the topic"},
    {RD_KAFKA_RESP_ERR_TOPIC_AUTHORIZATION_FAILED, false, "Grant this user the topic"},
    {RD_KAFKA_RESP_ERR_GROUP_AUTHORIZATION_FAILED, false, "Grant this user the consumer group"},
    {RD_KAFKA_RESP_ERR_MSG_SIZE_TOO_LARGE, false,
     "Raise the topic's max.message.bytes, or give its value as --kafka message.max.bytes=N"},
};

static size_t find_cure(rd_kafka_resp_err_t code)
{
    size_t i = 0;
    while (i < COUNT_OF(cures) && cures[i].code != code)
        i++;
    return i;
}

static bool has_broken_scram(const kafka_client *client)
{
    char mechanism[64] = "";
    size_t length = sizeof mechanism;
    rd_kafka_conf_get(client->conf, "sasl.mechanisms", mechanism, &length);
    return strstr(mechanism, "SCRAM") && rd_kafka_version() < FIRST_VERSION_WITH_WORKING_SCRAM;
}

void kafka_client_explain(const kafka_client *client, rd_kafka_resp_err_t code, const char *reason,
                          error *err)
{
    size_t i = find_cure(code);
    error_set(err, "%s: %s. %s", client->url, reason,
              i < COUNT_OF(cures) ? cures[i].cure : "It will be tried again");
    if (code == RD_KAFKA_RESP_ERR__AUTHENTICATION && has_broken_scram(client))
        error_set(err,
                  "%s. Even with the right password, SCRAM fails between librdkafka %s and Kafka "
                  "4: use PLAIN over TLS, or librdkafka 2.6.1 or later",
                  err->text, rd_kafka_version_str());
}

void kafka_client_report(kafka_client *client, rd_kafka_resp_err_t code, const char *reason)
{
    client->fatal |= code == RD_KAFKA_RESP_ERR__FATAL;
    /* This one follows each of the others, which say more. */
    if (code == RD_KAFKA_RESP_ERR__ALL_BROKERS_DOWN && kafka_client_trouble(client))
        return;
    error explained;
    kafka_client_explain(client, code, reason, &explained);
    size_t i = find_cure(code);
    notice_limit *limit = &client->other_limit;
    if (i < COUNT_OF(cures) && cures[i].cuts_off) {
        client->trouble = explained;
        limit = code == RD_KAFKA_RESP_ERR__AUTHENTICATION ? &client->login_limit
                                                          : &client->connection_limit;
    }
    notice_warn_limited(limit, "%s", explained.text);
}

const char *kafka_client_trouble(const kafka_client *client)
{
    return client->trouble.kind == ERROR_NONE ? NULL : client->trouble.text;
}

static void on_error(rd_kafka_t *handle, int code, const char *reason, void *client)
{
    (void)handle;
    kafka_client_report(client, (rd_kafka_resp_err_t)code, reason);
}

static void on_log(const rd_kafka_t *handle, int level, const char *facility, const char *text)
{
    enum { SYSLOG_WARNING = 4 };
    kafka_client *client = rd_kafka_opaque(handle);
    /* on_error() has each FAIL too, and CONFWARN is of settings meant for the other role. */
    if (level > SYSLOG_WARNING)
        notice_info("%s: %s: %s", client->url, facility, text);
    else if (strcmp(facility, "FAIL") != 0 && strcmp(facility, "CONFWARN") != 0)
        notice_warn_limited(&client->other_limit, "%s: %s", client->url, text);
}

static int on_statistics(rd_kafka_t *handle, char *json, size_t length, void *opaque)
{
    (void)handle;
    kafka_client *client = opaque;
    static const char up[] = "\"state\": \"UP\"";
    if (memmem(json, length, up, strlen(up)))
        client->trouble.kind = ERROR_NONE;
    return 0;
}

/* On one of librdkafka's threads. */
static void on_queue_event(rd_kafka_t *handle, void *client)
{
    (void)handle;
    uv_async_send(&((kafka_client *)client)->wake);
}

static void on_wake(uv_async_t *wake)
{
    kafka_client *client = wake->data;
    client->serve(client);
}

static void on_tick(uv_timer_t *tick)
{
    kafka_client *client = tick->data;
    client->serve(client);
}

bool kafka_client_connect(kafka_client *client, error *err)
{
    if (client->handle)
        return true;
    char reason[512];
    rd_kafka_conf_t *conf = rd_kafka_conf_dup(client->conf);
    client->handle = rd_kafka_new(client->type, conf, reason, sizeof reason);
    if (!client->handle) {
        rd_kafka_conf_destroy(conf);
        return error_usage(err, "%s: %s. Check the --kafka settings", client->url, reason);
    }
    client->fatal = false;
    if (client->type == RD_KAFKA_CONSUMER) {
        rd_kafka_poll_set_consumer(client->handle);
        client->queue = rd_kafka_queue_get_consumer(client->handle);
    } else {
        client->queue = rd_kafka_queue_get_main(client->handle);
    }
    rd_kafka_set_log_queue(client->handle, NULL);
    rd_kafka_queue_cb_event_enable(client->queue, on_queue_event, client);
    return true;
}

void kafka_client_disconnect(kafka_client *client)
{
    if (!client->handle)
        return;
    rd_kafka_queue_cb_event_enable(client->queue, NULL, NULL);
    rd_kafka_queue_destroy(client->queue);
    rd_kafka_destroy(client->handle);
    client->handle = NULL;
}

bool kafka_client_start(kafka_client *client, uv_loop_t *loop, const char *url, error *err)
{
    client->url = mem_text(url);
    uv_async_init(loop, &client->wake, on_wake);
    uv_timer_init(loop, &client->tick);
    client->wake.data = client->tick.data = client;
    uv_timer_start(&client->tick, on_tick, 0, TICK_MS);
    rd_kafka_conf_set_opaque(client->conf, client);
    rd_kafka_conf_set_error_cb(client->conf, on_error);
    rd_kafka_conf_set_log_cb(client->conf, on_log);
    rd_kafka_conf_set_stats_cb(client->conf, on_statistics);
    return kafka_client_connect(client, err);
}

void kafka_client_free(kafka_client *client)
{
    kafka_client_disconnect(client);
    rd_kafka_conf_destroy(client->conf);
    free(client->url);
    free(client->topic);
    LOOP_CLOSE_AND_FREE(client, &client->wake, &client->tick);
}
