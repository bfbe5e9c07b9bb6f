#include <stdlib.h>
#include <string.h>

#include "core/base/mem.h"
#include "core/net/kafka_client.h"

enum { KEY_AND_FRAMING_BYTES = 1536 };

struct kafka_producer {
    kafka_client client;
    kafka_delivery_fn *on_delivery;
    void *context;
    size_t limit_bytes;
};

static void on_report(rd_kafka_t *handle, const rd_kafka_message_t *message, void *opaque)
{
    (void)handle;
    kafka_producer *p = opaque;
    uint64_t tag = *(uint64_t *)message->_private;
    free(message->_private);
    error failure;
    if (message->err)
        kafka_client_explain(&p->client, message->err, rd_kafka_err2str(message->err), &failure);
    else
        p->client.trouble.kind = ERROR_NONE;
    if (p->on_delivery)
        p->on_delivery(p->context, tag, message->err ? &failure : NULL);
}

/* Ends every message that is under way with a failure. */
static void abandon(kafka_producer *p)
{
    if (!p->client.handle)
        return;
    rd_kafka_purge(p->client.handle, RD_KAFKA_PURGE_F_QUEUE | RD_KAFKA_PURGE_F_INFLIGHT);
    rd_kafka_flush(p->client.handle, 1000);
    kafka_client_disconnect(&p->client);
}

static void serve(kafka_client *client)
{
    while (client->handle && rd_kafka_poll(client->handle, 0) > 0)
        continue;
    /* An idempotent producer cannot recover from a fatal error; the next message makes another.
     */
    if (client->fatal)
        abandon((kafka_producer *)client);
}

kafka_producer *kafka_producer_new(uv_loop_t *loop, const char *url, const kafka_settings *settings,
                                   kafka_delivery_fn *on_delivery, void *context, error *err)
{
    static const char *const defaults[] = {
        "enable.idempotence", "true", "message.timeout.ms", "0", "partitioner",
        "murmur2_random",     NULL};
    char *topic, limit[32] = "";
    rd_kafka_conf_t *conf = kafka_configure(url, defaults, settings, &topic, err);
    if (!conf)
        return NULL;
    rd_kafka_conf_set_dr_msg_cb(conf, on_report);
    rd_kafka_conf_get(conf, "message.max.bytes", limit, &(size_t){sizeof limit});
    size_t most = strtoul(limit, NULL, 10);
    kafka_producer *p =
        MEM_NEW(kafka_producer,
                .client = {.conf = conf, .topic = topic, .type = RD_KAFKA_PRODUCER, .serve = serve},
                .on_delivery = on_delivery, .context = context,
                .limit_bytes = most > KEY_AND_FRAMING_BYTES ? most - KEY_AND_FRAMING_BYTES : 0);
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
    if (!code)
        return true;
    free(held);
    kafka_client_explain(&p->client, code, rd_kafka_err2str(code), err);
    return false;
}

size_t kafka_producer_limit_bytes(const kafka_producer *p)
{
    return p->limit_bytes;
}

const char *kafka_producer_trouble(const kafka_producer *p)
{
    return kafka_client_trouble(&p->client);
}
