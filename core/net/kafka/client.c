#include "core/net/kafka/client.h"

#include <string.h>

#include "core/base/mem.h"
#include "core/net/kafka/statistics.h"
#include "core/net/loop.h"

enum { TICK_MS = 500, UNREACHED_MS = 4000, UNJOINED_MS = 30000, SYSLOG_WARNING = 4 };

const char *kafka_client_trouble(const kafka_client *client)
{
    return client->cut_off.kind   ? client->cut_off.text
           : client->refusal.kind ? client->refusal.text
                                  : NULL;
}

void kafka_client_reached(kafka_client *client)
{
    if (client->cut_off.kind)
        notice_info("%s: connected again", client->url);
    client->cut_off.kind = client->last_failure.kind = ERROR_NONE;
    client->unreached_since_ms = 0;
}

/* One broker of several may be away, so the statistics decide whether that cuts the client off. */
static void report_connection(kafka_client *client, rd_kafka_resp_err_t code, const error *why)
{
    bool all_down = code == RD_KAFKA_RESP_ERR__ALL_BROKERS_DOWN;
    client->disconnections++;
    /* That one follows each of the others, which say more. */
    if (!all_down || !client->last_failure.kind)
        client->last_failure = *why;
    if (!all_down)
        notice_warn_limited(code == RD_KAFKA_RESP_ERR__TRANSPORT ? &client->connection_limit
                                                                 : &client->login_limit,
                            "%s", why->text);
    if (kafka_cuts_off(code) || client->cut_off.kind)
        client->cut_off = client->last_failure;
}

void kafka_client_report(kafka_client *client, rd_kafka_resp_err_t code, const char *reason)
{
    char cause[512];
    if (code == RD_KAFKA_RESP_ERR__FATAL) {
        client->fatal = true;
        code = rd_kafka_fatal_error(client->handle, cause, sizeof cause);
        reason = code ? cause : reason;
    }
    error why;
    kafka_explain(client->conf, client->url, code, reason, &why);
    if (kafka_is_connection_error(code)) {
        report_connection(client, code, &why);
        return;
    }
    /* A producer's errors come again in its delivery reports. */
    if (client->type == RD_KAFKA_CONSUMER)
        client->refusal = why;
    notice_warn_limited(&client->refusal_limit, "%s", why.text);
}

static void on_error(rd_kafka_t *handle, int code, const char *reason, void *client)
{
    (void)handle;
    kafka_client_report(client, (rd_kafka_resp_err_t)code, reason);
}

static void on_log(const rd_kafka_t *handle, int level, const char *facility, const char *text)
{
    kafka_client *client = rd_kafka_opaque(handle);
    /* on_error() has each FAIL too, a batch has the gap behind each OFFSET, and CONFWARN is of
     * settings meant for the other role. */
    if (level > SYSLOG_WARNING)
        notice_info("%s: %s: %s", client->url, facility, text);
    else if (strcmp(facility, "FAIL") != 0 && strcmp(facility, "OFFSET") != 0 &&
             strcmp(facility, "CONFWARN") != 0)
        notice_warn_limited(&client->other_limit, "%s: %s", client->url, text);
}

/* Starts the clock at the first call. */
static bool has_lasted(uint64_t *since_ms, uint64_t length_ms)
{
    if (!*since_ms)
        *since_ms = loop_now_ms();
    return loop_now_ms() - *since_ms >= length_ms;
}

static void judge_reach(kafka_client *client, const kafka_statistics *now)
{
    error *why = &client->cut_off;
    /* A broker that refuses the group names no coordinator, and its reason says more. */
    bool lacks_coordinator = now->lacks_coordinator && !client->refusal.kind;
    if (now->connected && now->stranded < 0 && !lacks_coordinator) {
        kafka_client_reached(client);
        return;
    }
    if (!has_lasted(&client->unreached_since_ms, UNREACHED_MS))
        return;
    if (now->connected && now->leaderless)
        error_set(why, "%s: partition %d has no leader. Start a broker that holds it", client->url,
                  now->stranded);
    else if (client->last_failure.kind)
        *why = client->last_failure;
    else if (now->connected && lacks_coordinator)
        error_set(why,
                  "%s: its group's coordinator does not answer. Check that the brokers run, and "
                  "can keep the topic __consumer_offsets",
                  client->url);
    else
        error_set(why, "%s: the broker does not answer. Check that it runs, and the network",
                  client->url);
    /* A failure that goes on is logged here, since librdkafka does not repeat it. */
    notice_warn_limited(&client->cut_off_limit, "%s", why->text);
}

static void judge_group(kafka_client *client, const kafka_statistics *now)
{
    if (now->joined)
        client->refusal.kind = ERROR_NONE;
    if (now->joined || kafka_client_trouble(client)) {
        client->unjoined_since_ms = 0;
    } else if (has_lasted(&client->unjoined_since_ms, UNJOINED_MS)) {
        error_set(&client->refusal,
                  "%s: it has been waiting to join its consumer group. Check the group's other "
                  "members",
                  client->url);
        notice_warn_limited(&client->refusal_limit, "%s", client->refusal.text);
    }
}

static int on_statistics(rd_kafka_t *handle, char *json, size_t length, void *opaque)
{
    (void)handle;
    kafka_client *client = opaque;
    kafka_statistics now;
    bool consumes = client->type == RD_KAFKA_CONSUMER;
    bool idle = !consumes && !client->under_way && !client->cut_off.kind;
    if (idle || !kafka_statistics_read(json, length, client->topic, &now))
        return 0;
    judge_reach(client, &now);
    if (consumes && !client->fatal)
        judge_group(client, &now);
    return 0;
}

void kafka_client_wake(rd_kafka_t *handle, void *client)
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
    if (!(client->handle = kafka_open(client->conf, client->type, client->url, err)))
        return false;
    client->fatal = false;
    if (client->type == RD_KAFKA_CONSUMER) {
        rd_kafka_poll_set_consumer(client->handle);
        client->queue = rd_kafka_queue_get_consumer(client->handle);
    } else {
        client->queue = rd_kafka_queue_get_main(client->handle);
    }
    rd_kafka_set_log_queue(client->handle, NULL);
    rd_kafka_queue_cb_event_enable(client->queue, kafka_client_wake, client);
    return true;
}

void kafka_client_disconnect(kafka_client *client)
{
    if (!client->handle)
        return;
    rd_kafka_queue_cb_event_enable(client->queue, NULL, NULL);
    rd_kafka_queue_destroy(client->queue);
    kafka_close(client->handle);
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
