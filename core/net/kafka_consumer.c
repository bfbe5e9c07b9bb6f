
#include "core/base/mem.h"
#include "core/net/kafka_client.h"
#include "core/net/kafka_merge.h"

enum { BATCH_MESSAGES = 1024, BATCH_BYTES = 4 << 20, RETRY_MS = 400, COMMIT_WAIT_MS = 5000 };

struct kafka_consumer {
    kafka_client client;
    kafka_handlers handlers;
    rd_kafka_topic_partition_list_t *taken; /* each partition's next offset, while it is ours */
    kafka_merge merge;                      /* is empty unless it reads in time order */
    bool revoking;
    uint64_t retry_at_ms; /* of a batch that was not taken; else 0 */
    size_t count, bytes;
    rd_kafka_message_t *held[BATCH_MESSAGES];
    kafka_message batch[BATCH_MESSAGES];
};

static void drop_batch(kafka_consumer *c)
{
    for (size_t i = 0; i < c->count; i++)
        rd_kafka_message_destroy(c->held[i]);
    c->count = c->bytes = c->retry_at_ms = 0;
}

static void mark_taken(kafka_consumer *c)
{
    rd_kafka_topic_partition_t *at = NULL;
    for (const kafka_message *m = c->batch; m < c->batch + c->count; m++) {
        if (!at || at->partition != m->partition)
            at = rd_kafka_topic_partition_list_find(c->taken, c->client.topic, m->partition);
        if (!at)
            at = rd_kafka_topic_partition_list_add(c->taken, c->client.topic, m->partition);
        at->offset = m->offset + 1;
    }
}

static bool offer_batch(kafka_consumer *c)
{
    if (!c->count)
        return true;
    rd_kafka_topic_partition_list_t *before = rd_kafka_topic_partition_list_copy(c->taken);
    mark_taken(c);
    bool taken = c->handlers.on_messages(c->handlers.context, c->batch, c->count);
    rd_kafka_topic_partition_list_destroy(taken ? before : c->taken);
    if (taken) {
        drop_batch(c);
    } else {
        c->taken = before;
        c->retry_at_ms = uv_now(c->client.tick.loop) + RETRY_MS;
    }
    return taken;
}

static bool has_partition(rd_kafka_topic_partition_list_t *list, const rd_kafka_message_t *m)
{
    return rd_kafka_topic_partition_list_find(list, rd_kafka_topic_name(m->rkt), m->partition);
}

/* Whoever gets these partitions next reads their untaken messages again. */
static void drop_partitions(kafka_consumer *c, rd_kafka_topic_partition_list_t *list)
{
    size_t kept = 0;
    for (size_t i = 0; i < c->count; i++) {
        if (has_partition(list, c->held[i])) {
            c->bytes -= c->batch[i].length;
            rd_kafka_message_destroy(c->held[i]);
        } else {
            c->held[kept] = c->held[i];
            c->batch[kept++] = c->batch[i];
        }
    }
    c->count = kept;
    for (int i = 0; i < list->cnt; i++)
        rd_kafka_topic_partition_list_del(c->taken, c->client.topic, list->elems[i].partition);
}

static void choose_offsets(kafka_consumer *c, rd_kafka_topic_partition_list_t *list)
{
    bool answered = !rd_kafka_committed(c->client.handle, list, COMMIT_WAIT_MS);
    for (rd_kafka_topic_partition_t *at = list->elems; at < list->elems + list->cnt; at++) {
        int64_t committed = answered && !at->err ? at->offset : -1;
        int64_t wanted = c->handlers.resume_at(c->handlers.context, at->partition, committed);
        if (wanted == INT64_MAX)
            at->offset = RD_KAFKA_OFFSET_INVALID; /* which stands for the group's */
        else if (wanted <= 0 || committed < 0)
            at->offset = RD_KAFKA_OFFSET_BEGINNING;
        else if (wanted < at->offset)
            at->offset = wanted;
    }
}

static void on_rebalance(rd_kafka_t *handle, rd_kafka_resp_err_t code,
                         rd_kafka_topic_partition_list_t *list, void *opaque)
{
    kafka_consumer *c = opaque;
    bool assign = code == RD_KAFKA_RESP_ERR__ASSIGN_PARTITIONS;
    AUTO_FREE int32_t *partitions = mem_array((size_t)list->cnt, sizeof *partitions);
    for (int i = 0; i < list->cnt; i++) {
        partitions[i] = list->elems[i].partition;
        if (assign && c->handlers.in_time_order)
            kafka_merge_open(&c->merge, partitions[i], uv_now(c->client.tick.loop));
        else
            kafka_merge_close(&c->merge, partitions[i]);
    }
    c->revoking = !assign;
    __auto_type handler = assign ? c->handlers.on_assign : c->handlers.on_revoke;
    if (handler)
        handler(c->handlers.context, partitions, (size_t)list->cnt);
    c->revoking = false;
    if (!assign)
        drop_partitions(c, list);
    else if (c->handlers.resume_at && list->cnt)
        choose_offsets(c, list);
    const char *protocol = rd_kafka_rebalance_protocol(handle);
    if (protocol && protocol[0] == 'C') { /* COOPERATIVE */
        rd_kafka_error_t *failure = assign ? rd_kafka_incremental_assign(handle, list)
                                           : rd_kafka_incremental_unassign(handle, list);
        if (failure)
            rd_kafka_error_destroy(failure);
    } else {
        rd_kafka_assign(handle, assign ? list : NULL);
    }
}

static void on_commit(rd_kafka_t *handle, rd_kafka_resp_err_t code,
                      rd_kafka_topic_partition_list_t *offsets, void *opaque)
{
    (void)handle, (void)offsets;
    kafka_consumer *c = opaque;
    if (code && code != RD_KAFKA_RESP_ERR__NO_OFFSET)
        notice_warn_limited(&c->client.other_limit,
                            "%s: offsets were not committed (%s), so messages may be read again",
                            c->client.url, rd_kafka_err2str(code));
}

static bool subscribe(kafka_consumer *c, error *err)
{
    rd_kafka_topic_partition_list_t *topics = rd_kafka_topic_partition_list_new(1);
    rd_kafka_topic_partition_list_add(topics, c->client.topic, RD_KAFKA_PARTITION_UA);
    rd_kafka_resp_err_t code = rd_kafka_subscribe(c->client.handle, topics);
    rd_kafka_topic_partition_list_destroy(topics);
    return !code || error_usage(err, "%s: %s. Check the --kafka settings", c->client.url,
                                rd_kafka_err2str(code));
}

static void leave(kafka_consumer *c)
{
    drop_batch(c);
    if (c->client.handle)
        rd_kafka_consumer_close(c->client.handle);
    kafka_merge_clear(&c->merge);
    kafka_client_disconnect(&c->client);
    while (c->taken->cnt)
        rd_kafka_topic_partition_list_del_by_idx(c->taken, 0);
}

static rd_kafka_message_t *next_message(kafka_consumer *c)
{
    uint64_t now_ms = uv_now(c->client.tick.loop);
    rd_kafka_message_t *m;
    while (!(m = kafka_merge_take(&c->merge, now_ms)) &&
           (m = rd_kafka_consumer_poll(c->client.handle, 0)) &&
           kafka_merge_put(&c->merge, m, now_ms))
        continue;
    return m;
}

/* True if it stopped for a full batch, so that there may be more. */
static bool fill_batch(kafka_consumer *c)
{
    while (c->count < BATCH_MESSAGES && c->bytes < BATCH_BYTES) {
        rd_kafka_message_t *m = next_message(c);
        if (!m)
            return false;
        if (m->err) {
            kafka_client_report(&c->client, m->err, rd_kafka_message_errstr(m));
            rd_kafka_message_destroy(m);
            continue;
        }
        c->client.trouble.kind = ERROR_NONE;
        c->bytes += m->len;
        c->held[c->count] = m;
        c->batch[c->count++] =
            (kafka_message){m->payload, m->key, m->len, m->key_len, m->partition, m->offset};
    }
    return true;
}

static void serve(kafka_client *client)
{
    kafka_consumer *c = (kafka_consumer *)client;
    error err;
    if (client->fatal)
        leave(c);
    if (!client->handle && !(kafka_client_connect(client, &err) && subscribe(c, &err))) {
        notice_warn_limited(&client->other_limit, "%s", err.text);
        return;
    }
    /* A consumer that takes nothing stops polling, so in time its group hands its work on. */
    if (uv_now(client->tick.loop) < c->retry_at_ms)
        return;
    bool more = c->retry_at_ms || fill_batch(c);
    if (offer_batch(c) && more)
        uv_async_send(&client->wake);
}

kafka_consumer *kafka_consumer_new(uv_loop_t *loop, const char *url, const char *group,
                                   const kafka_settings *settings, kafka_handlers handlers,
                                   error *err)
{
    /* clang-format off */
    const char *const defaults[] = {
        "group.id", group,
        "enable.auto.commit", "false",
        "enable.auto.offset.store", "false",
        "auto.offset.reset", "earliest",
        "enable.partition.eof", handlers.in_time_order ? "true" : "false",
        "allow.auto.create.topics", "true",
        "topic.metadata.refresh.interval.ms", "5000",
        "session.timeout.ms", "10000",
        "heartbeat.interval.ms", "1000",
        "queued.max.messages.kbytes", "32768",
        NULL,
    };
    /* clang-format on */
    char *topic;
    rd_kafka_conf_t *conf = kafka_configure(url, defaults, settings, &topic, err);
    if (!conf)
        return NULL;
    rd_kafka_conf_set_rebalance_cb(conf, on_rebalance);
    rd_kafka_conf_set_offset_commit_cb(conf, on_commit);
    kafka_consumer *c = mem_array(1, sizeof *c);
    c->client =
        (kafka_client){.conf = conf, .topic = topic, .type = RD_KAFKA_CONSUMER, .serve = serve};
    c->handlers = handlers;
    c->taken = rd_kafka_topic_partition_list_new(8);
    if (kafka_client_start(&c->client, loop, url, err) && subscribe(c, err))
        return c;
    kafka_consumer_free(c);
    return NULL;
}

void kafka_consumer_free(kafka_consumer *c)
{
    if (!c)
        return;
    leave(c);
    rd_kafka_topic_partition_list_destroy(c->taken);
    kafka_client_free(&c->client);
}

void kafka_consumer_commit(kafka_consumer *c)
{
    if (!c->client.handle || !c->taken->cnt)
        return;
    if (!c->revoking) {
        rd_kafka_commit(c->client.handle, c->taken, true);
        return;
    }
    rd_kafka_queue_t *replies = rd_kafka_queue_new(c->client.handle);
    if (!rd_kafka_commit_queue(c->client.handle, c->taken, replies, on_commit, c))
        rd_kafka_queue_poll_callback(replies, COMMIT_WAIT_MS);
    rd_kafka_queue_destroy(replies);
}

int64_t kafka_consumer_end(const kafka_consumer *c, int32_t partition)
{
    int64_t low, high = -1;
    if (c->client.handle)
        rd_kafka_get_watermark_offsets(c->client.handle, c->client.topic, partition, &low, &high);
    return high;
}

int64_t kafka_consumer_lag(const kafka_consumer *c)
{
    int64_t lag = 0;
    for (int i = 0; i < c->taken->cnt; i++) {
        int64_t left =
            kafka_consumer_end(c, c->taken->elems[i].partition) - c->taken->elems[i].offset;
        lag += left > 0 ? left : 0;
    }
    return lag;
}

const char *kafka_consumer_trouble(const kafka_consumer *c)
{
    return kafka_client_trouble(&c->client);
}
