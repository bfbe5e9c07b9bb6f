#include <stdlib.h>
#include <string.h>

#include "core/base/mem.h"
#include "core/net/kafka/client.h"

struct kafka_producer {
    kafka_client client;
    kafka_delivery_fn *on_delivery;
    void *context;
    size_t most_bytes;    /* of a message, and of a batch of them */
    bool refused, halved; /* since this handle was made */
};

/* The broker's limit is on a batch, and it does not say what the limit is. A longer message is
 * still sent, in a batch of its own. */
static void send_less(kafka_producer *p)
{
    if (p->halved || p->most_bytes / 2 < KAFKA_MIN_MESSAGE_BYTES)
        return;
    p->halved = true;
    p->most_bytes /= 2;
    AUTO_FREE char *bytes = mem_printf("%zu", p->most_bytes);
    rd_kafka_conf_set(p->client.conf, "batch.size", bytes, NULL, 0);
    notice_warn("%s: the broker refused messages as too large, so until a reload they are kept "
                "under %s bytes, with less detail if need be. Raise the topic's max.message.bytes",
                p->client.url, bytes);
}

static void on_report(rd_kafka_t *handle, const rd_kafka_message_t *message, void *opaque)
{
    (void)handle;
    kafka_producer *p = opaque;
    uint64_t tag = *(uint64_t *)message->_private;
    free(message->_private);
    p->client.under_way--;
    rd_kafka_resp_err_t code = message->err;
    p->refused |= code && code != RD_KAFKA_RESP_ERR__MSG_TIMED_OUT;
    if (code == RD_KAFKA_RESP_ERR_MSG_SIZE_TOO_LARGE ||
        code == RD_KAFKA_RESP_ERR_RECORD_LIST_TOO_LARGE)
        send_less(p);
    error failure;
    if (!code)
        kafka_client_reached(&p->client);
    else if (code == RD_KAFKA_RESP_ERR__MSG_TIMED_OUT && p->client.cut_off.kind)
        failure = p->client.cut_off;
    else
        kafka_explain(p->client.conf, p->client.url, code, rd_kafka_err2str(code), &failure);
    if (p->on_delivery)
        p->on_delivery(p->context, tag, code ? &failure : NULL);
}

/* Ends every message that is under way with a failure. */
static void abandon(kafka_producer *p)
{
    if (!p->client.handle)
        return;
    rd_kafka_purge(p->client.handle, RD_KAFKA_PURGE_F_QUEUE | RD_KAFKA_PURGE_F_INFLIGHT);
    rd_kafka_flush(p->client.handle, 1000);
    kafka_client_disconnect(&p->client);
    p->client.under_way = 0;
}

static void serve(kafka_client *client)
{
    kafka_producer *p = (kafka_producer *)client;
    while (client->handle && rd_kafka_poll(client->handle, 0) > 0)
        continue;
    /* A handle keeps a fatal error for good, and a topic's error for minutes, and its sequence
     * numbers have a hole after a refusal. So the next message makes another. */
    if (!client->fatal && (!p->refused || client->under_way))
        return;
    abandon(p);
    p->refused = p->halved = false;
}

kafka_producer *kafka_producer_new(uv_loop_t *loop, const char *url, const kafka_settings *settings,
                                   kafka_delivery_fn *on_delivery, void *context, error *err)
{
    char *topic;
    rd_kafka_conf_t *conf = kafka_configure(url, NULL, settings, &topic, err);
    if (!conf)
        return NULL;
    rd_kafka_conf_set_dr_msg_cb(conf, on_report);
    kafka_producer *p =
        MEM_NEW(kafka_producer,
                .client = {.conf = conf, .topic = topic, .type = RD_KAFKA_PRODUCER, .serve = serve},
                .on_delivery = on_delivery, .context = context,
                .most_bytes = strtoul(kafka_property(conf, "message.max.bytes").text, NULL, 10));
    if (kafka_client_start(&p->client, loop, url, err))
        return p;
    kafka_producer_free(p);
    return NULL;
}

void kafka_producer_free(kafka_producer *p)
{
    if (!p)
        return;
    p->on_delivery = NULL;
    abandon(p);
    kafka_client_free(&p->client);
}

bool kafka_produce(kafka_producer *p, const char *key, const void *bytes, size_t length,
                   uint64_t tag, error *err)
{
    if (!kafka_client_connect(&p->client, err))
        return false;
    uint64_t *held = mem_copy(&tag, 1, sizeof tag);
    rd_kafka_resp_err_t code = rd_kafka_producev(
        p->client.handle, RD_KAFKA_V_TOPIC(p->client.topic), RD_KAFKA_V_KEY(key, strlen(key)),
        RD_KAFKA_V_VALUE((void *)bytes, length), RD_KAFKA_V_MSGFLAGS(RD_KAFKA_MSG_F_COPY),
        RD_KAFKA_V_OPAQUE(held), RD_KAFKA_V_END);
    p->client.under_way += !code;
    if (!code)
        return true;
    free(held);
    p->refused = true;
    kafka_explain(p->client.conf, p->client.url, code, rd_kafka_err2str(code), err);
    return false;
}

size_t kafka_producer_limit_bytes(const kafka_producer *p)
{
    return p->most_bytes - KAFKA_FRAMING_BYTES;
}

const char *kafka_producer_trouble(const kafka_producer *p)
{
    return kafka_client_trouble(&p->client);
}
