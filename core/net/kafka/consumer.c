#include <string.h>
#include <xxhash.h>

#include "core/base/mem.h"
#include "core/net/kafka/cursor.h"
#include "core/net/kafka/merge.h"
#include "core/net/kafka/policy.h"
#include "core/net/loop.h"

enum {
    BATCH_MESSAGES = 1024,
    BATCH_BYTES = 4 << 20,
    RETRY_MS = 400,
    REJOIN_MS = 5000,
    REPLY_WAIT_MS = 5000,
};

_Static_assert(KAFKA_START == RD_KAFKA_OFFSET_BEGINNING && KAFKA_END == RD_KAFKA_OFFSET_END,
               "positions are given to librdkafka as they are");

typedef enum {
    PARTITION_UNPLACED, /* it is not yet known where to start */
    PARTITION_SEEKING,  /* it must be fetched from its cursor */
    PARTITION_READING,  /* in the other states, what is fetched is dropped */
} partition_state;

typedef struct {
    partition_state state;
    kafka_cursor cursor; /* past what the batch holds */
    int64_t taken;       /* the cursor's offset before the batch */
    bool moved;          /* by the batch */
    bool committable;    /* a batch has moved it */
    bool failing;        /* its last fetch failed */
} partition;

struct kafka_consumer {
    kafka_client client;
    kafka_handlers handlers;
    int64_t default_start; /* of a partition that the group has never committed */
    partition *partitions;
    size_t partition_count;
    kafka_merge merge; /* is empty unless it reads in time order */
    kafka_policy policy;
    error fetch_failure;
    bool subscribed, revoking, offering;
    uint64_t disconnections; /* the client's, when the partitions were last verified */
    uint64_t retry_at_ms;    /* of a batch that was not taken, or of joining again; else 0 */
    kafka_batch batch;
    size_t bytes;
    rd_kafka_message_t *held[BATCH_MESSAGES];
    kafka_message messages[BATCH_MESSAGES];
};

/* NOLINTNEXTLINE(bugprone-macro-parentheses): `p` is declared */
#define EACH_PARTITION(c, p) for (partition *p = (c)->partitions; (p) != after_partitions(c); (p)++)

static partition *after_partitions(const kafka_consumer *c)
{
    return c->partitions ? c->partitions + c->partition_count : NULL;
}

static partition *find(const kafka_consumer *c, int32_t number)
{
    EACH_PARTITION (c, p)
        if (p->cursor.at.partition == number)
            return p;
    return NULL;
}

/* ---- Batches ---- */

static bool offer_batch(kafka_consumer *c)
{
    kafka_batch *batch = &c->batch;
    AUTO_FREE kafka_position *positions = mem_array(c->partition_count, sizeof *positions);
    batch->positions = positions;
    batch->position_count = 0;
    EACH_PARTITION (c, p)
        if (p->moved)
            positions[batch->position_count++] = p->cursor.at;
    c->offering = true;
    bool taken = !batch->position_count || c->handlers.on_batch(c->handlers.context, batch);
    c->offering = false;
    c->retry_at_ms = taken ? 0 : loop_now_ms() + RETRY_MS;
    if (!taken)
        return false;
    EACH_PARTITION (c, p) {
        p->taken = p->cursor.at.next;
        p->committable |= p->moved;
        p->moved = false;
    }
    for (size_t i = 0; i < batch->message_count; i++)
        rd_kafka_message_destroy(c->held[i]);
    free(batch->gaps);
    *batch = (kafka_batch){.messages = c->messages};
    c->bytes = 0;
    return true;
}

/* Whoever gets the partition next reads its untaken messages again. */
static void drop_partition(kafka_consumer *c, partition *gone)
{
    kafka_batch *batch = &c->batch;
    int32_t number = gone->cursor.at.partition;
    size_t kept = 0;
    for (size_t i = 0; i < batch->message_count; i++) {
        if (c->messages[i].partition == number) {
            c->bytes -= c->messages[i].length;
            rd_kafka_message_destroy(c->held[i]);
        } else {
            c->held[kept] = c->held[i];
            c->messages[kept++] = c->messages[i];
        }
    }
    batch->message_count = kept;
    kept = 0;
    for (size_t i = 0; i < batch->gap_count; i++)
        if (batch->gaps[i].partition != number)
            batch->gaps[kept++] = batch->gaps[i];
    batch->gap_count = kept;
    kafka_merge_close(&c->merge, number);
    *gone = c->partitions[--c->partition_count];
}

/* ---- Where to read from ---- */

/* Moves each unplaced partition on to PARTITION_SEEKING, if the group and the handler answer. */
static void place_partitions(kafka_consumer *c)
{
    rd_kafka_topic_partition_list_t *list = rd_kafka_topic_partition_list_new(0);
    EACH_PARTITION (c, p)
        if (p->state == PARTITION_UNPLACED)
            rd_kafka_topic_partition_list_add(list, c->client.topic, p->cursor.at.partition);
    bool answered = list->cnt && !rd_kafka_committed(c->client.handle, list, REPLY_WAIT_MS);
    for (int i = 0; answered && i < list->cnt; i++) {
        const rd_kafka_topic_partition_t *group = &list->elems[i];
        kafka_position at = {group->partition,
                             group->offset >= 0 ? group->offset : c->default_start};
        if (group->err)
            continue;
        if (c->handlers.resume_at && !c->handlers.resume_at(c->handlers.context, &at))
            break;
        *find(c, at.partition) = (partition){PARTITION_SEEKING, {at}, .taken = at.next};
    }
    rd_kafka_topic_partition_list_destroy(list);
}

/* Returns the offset to fetch from. */
static int64_t begin_reading(kafka_consumer *c, partition *p)
{
    if (c->handlers.in_time_order)
        kafka_merge_open(&c->merge, p->cursor.at.partition, loop_now_ms());
    p->state = PARTITION_READING;
    return kafka_cursor_restart(&p->cursor);
}

static void seek_partitions(kafka_consumer *c)
{
    EACH_PARTITION (c, p) {
        if (p->state != PARTITION_SEEKING)
            continue;
        rd_kafka_topic_partition_list_t *one = rd_kafka_topic_partition_list_new(1);
        rd_kafka_topic_partition_list_add(one, c->client.topic, p->cursor.at.partition)->offset =
            begin_reading(c, p);
        rd_kafka_error_t *failure = rd_kafka_seek_partitions(c->client.handle, one, REPLY_WAIT_MS);
        if (failure || one->elems[0].err)
            p->state = PARTITION_SEEKING;
        rd_kafka_error_destroy(failure);
        rd_kafka_topic_partition_list_destroy(one);
    }
}

static void fetch_again(partition *p)
{
    if (p->state == PARTITION_READING)
        p->state = PARTITION_SEEKING;
}

/* ---- The group ---- */

static void gain_partitions(kafka_consumer *c, rd_kafka_topic_partition_list_t *list,
                            const int32_t *numbers)
{
    c->client.refusal.kind = ERROR_NONE;
    for (int i = 0; i < list->cnt; i++)
        if (!find(c, numbers[i]))
            *MEM_PUSH(c->partitions, c->partition_count) =
                (partition){.cursor.at = {numbers[i], KAFKA_END}, .taken = KAFKA_END};
    if (c->handlers.on_assign)
        c->handlers.on_assign(c->handlers.context, numbers, (size_t)list->cnt);
    place_partitions(c);
    for (int i = 0; i < list->cnt; i++) {
        partition *p = find(c, numbers[i]);
        list->elems[i].offset = p->state == PARTITION_UNPLACED ? KAFKA_END : begin_reading(c, p);
    }
    kafka_policy_reset(&c->policy); /* the topic may be a new one */
}

static void lose_partitions(kafka_consumer *c, const int32_t *numbers, size_t count)
{
    c->revoking = true;
    if (c->handlers.on_revoke)
        c->handlers.on_revoke(c->handlers.context, numbers, count);
    c->revoking = false;
    for (size_t i = 0; i < count; i++) {
        partition *p = find(c, numbers[i]);
        if (p)
            drop_partition(c, p);
    }
}

static void on_rebalance(rd_kafka_t *handle, rd_kafka_resp_err_t code,
                         rd_kafka_topic_partition_list_t *list, void *opaque)
{
    kafka_consumer *c = opaque;
    bool assign = code == RD_KAFKA_RESP_ERR__ASSIGN_PARTITIONS;
    AUTO_FREE int32_t *numbers = mem_array((size_t)list->cnt, sizeof *numbers);
    for (int i = 0; i < list->cnt; i++)
        numbers[i] = list->elems[i].partition;
    if (assign)
        gain_partitions(c, list, numbers);
    else
        lose_partitions(c, numbers, (size_t)list->cnt);
    const char *protocol = rd_kafka_rebalance_protocol(handle);
    if (protocol && strcmp(protocol, "COOPERATIVE") == 0)
        rd_kafka_error_destroy(assign ? rd_kafka_incremental_assign(handle, list)
                                      : rd_kafka_incremental_unassign(handle, list));
    else
        rd_kafka_assign(handle, assign ? list : NULL);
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

static bool join(kafka_consumer *c)
{
    if (!kafka_client_connect(&c->client, &c->client.refusal)) {
        notice_warn_limited(&c->client.refusal_limit, "%s", c->client.refusal.text);
        return false;
    }
    rd_kafka_resp_err_t code = kafka_subscribe(c->client.handle, c->client.topic);
    if (code)
        kafka_client_report(&c->client, code, rd_kafka_err2str(code));
    return !code;
}

static void leave(kafka_consumer *c)
{
    if (c->subscribed)
        kafka_leave(c->client.handle);
    c->subscribed = false;
    while (c->partition_count) /* nothing is revoked after a fatal error */
        drop_partition(c, c->partitions);
    kafka_merge_clear(&c->merge);
    kafka_policy_reset(&c->policy);
    kafka_client_disconnect(&c->client);
}

/* ---- Reading ---- */

static rd_kafka_message_t *next_message(kafka_consumer *c)
{
    uint64_t now_ms = c->handlers.in_time_order ? loop_now_ms() : 0;
    rd_kafka_message_t *m;
    while (!(m = kafka_merge_take(&c->merge, now_ms)) &&
           (m = rd_kafka_consumer_poll(c->client.handle, 0)) &&
           kafka_merge_put(&c->merge, m, now_ms))
        continue;
    /* A broker that comes back may have lost the end of its log, and have others in its place. */
    if (c->disconnections != c->client.disconnections)
        EACH_PARTITION (c, p)
            fetch_again(p);
    c->disconnections = c->client.disconnections;
    return m;
}

/* librdkafka reports a failing fetch once, and never its recovery. After a seek it reports the
 * partition's end again, which shows that a fetch has worked. */
static void note_fetch_failure(kafka_consumer *c, partition *p, const rd_kafka_message_t *m)
{
    kafka_explain(c->client.conf, c->client.url, m->err, rd_kafka_message_errstr(m),
                  &c->fetch_failure);
    notice_warn_limited(&c->client.refusal_limit, "%s", c->fetch_failure.text);
    if (!p->failing)
        fetch_again(p);
    p->failing = true;
}

/* Takes a message or a partition's end. True if the batch keeps it. */
static bool advance(kafka_consumer *c, partition *p, rd_kafka_message_t *m)
{
    kafka_fetched got = {m->offset, .log_start = -1,
                         .uncompacted = c->policy.known && !c->policy.compaction.kind};
    if (!m->err) {
        XXH64_hash_t seed = (XXH64_hash_t)rd_kafka_message_timestamp(m, NULL);
        got.mark = XXH3_64bits_withSeed(m->payload, m->len, seed) | 1;
    }
    if (m->offset > p->cursor.at.next)
        rd_kafka_get_watermark_offsets(c->client.handle, c->client.topic, m->partition,
                                       &got.log_start, &(int64_t){0});
    cursor_step step = kafka_cursor_step(&p->cursor, got, &c->batch);
    p->moved |= step != CURSOR_SEEN;
    p->failing &= step == CURSOR_SEEN && !m->err;
    if (step == CURSOR_REWIND)
        fetch_again(p);
    if (step != CURSOR_NEW || m->err)
        return false;
    c->bytes += m->len;
    c->held[c->batch.message_count] = m;
    c->messages[c->batch.message_count++] =
        (kafka_message){m->payload, m->key, m->len, m->key_len, m->partition, m->offset};
    return true;
}

/* What a gap means depends on the topic's policy. */
static bool awaits_policy(const kafka_consumer *c)
{
    return c->partition_count && !c->policy.answered;
}

/* True if there may be more. */
static bool fill_batch(kafka_consumer *c)
{
    while (c->batch.message_count < BATCH_MESSAGES && c->bytes < BATCH_BYTES && !awaits_policy(c)) {
        rd_kafka_message_t *m = next_message(c);
        if (!m)
            return false;
        partition *p = m->rkt ? find(c, m->partition) : NULL;
        bool failed = m->err && m->err != RD_KAFKA_RESP_ERR__PARTITION_EOF;
        if (failed && p)
            note_fetch_failure(c, p, m);
        else if (failed)
            kafka_client_report(&c->client, m->err, rd_kafka_message_errstr(m));
        if (failed || !p || p->state != PARTITION_READING || !advance(c, p, m))
            rd_kafka_message_destroy(m);
    }
    return true;
}

static void serve(kafka_client *client)
{
    kafka_consumer *c = (kafka_consumer *)client;
    if (client->fatal && client->handle) {
        leave(c);
        c->retry_at_ms = loop_now_ms() + REJOIN_MS;
    }
    /* A consumer that takes nothing stops polling, so in time its group hands its work on. */
    if (loop_now_ms() < c->retry_at_ms || !(c->subscribed = c->subscribed || join(c)))
        return;
    if (c->partition_count)
        kafka_policy_poll(&c->policy, client);
    if (awaits_policy(c))
        return;
    if (!client->cut_off.kind)
        place_partitions(c);
    bool more = c->retry_at_ms || fill_batch(c);
    seek_partitions(c);
    if (offer_batch(c) && more)
        uv_async_send(&client->wake);
}

kafka_consumer *kafka_consumer_new(uv_loop_t *loop, const char *url, const char *group,
                                   const kafka_settings *settings, kafka_handlers handlers,
                                   error *err)
{
    char *topic;
    rd_kafka_conf_t *conf = kafka_configure(url, group, settings, &topic, err);
    if (!conf)
        return NULL;
    kafka_consumer *c = mem_array(1, sizeof *c);
    /* The user's choice is for a new group. An offset that is gone must lose no more than it has.
     */
    if (strcmp(kafka_property(conf, "auto.offset.reset").text, "largest") == 0)
        c->default_start = KAFKA_END;
    rd_kafka_conf_set(conf, "auto.offset.reset", "earliest", NULL, 0);
    rd_kafka_conf_set_rebalance_cb(conf, on_rebalance);
    rd_kafka_conf_set_offset_commit_cb(conf, on_commit);
    c->client =
        (kafka_client){.conf = conf, .topic = topic, .type = RD_KAFKA_CONSUMER, .serve = serve};
    c->handlers = handlers;
    c->batch.messages = c->messages;
    if (kafka_client_start(&c->client, loop, url, err))
        return c;
    kafka_consumer_free(c);
    return NULL;
}

void kafka_consumer_free(kafka_consumer *c)
{
    if (!c)
        return;
    leave(c);
    MEM_FREE(c->partitions, c->batch.gaps);
    kafka_client_free(&c->client);
}

void kafka_consumer_commit(kafka_consumer *c)
{
    rd_kafka_topic_partition_list_t *list = rd_kafka_topic_partition_list_new(0);
    EACH_PARTITION (c, p) {
        bool covered = c->offering && p->moved;
        if (covered || p->committable)
            rd_kafka_topic_partition_list_add(list, c->client.topic, p->cursor.at.partition)
                ->offset = covered ? p->cursor.at.next : p->taken;
    }
    if (list->cnt && !c->revoking) {
        rd_kafka_commit(c->client.handle, list, true);
    } else if (list->cnt) {
        rd_kafka_queue_t *replies = rd_kafka_queue_new(c->client.handle);
        if (!rd_kafka_commit_queue(c->client.handle, list, replies, on_commit, c))
            rd_kafka_queue_poll_callback(replies, REPLY_WAIT_MS);
        rd_kafka_queue_destroy(replies);
    }
    rd_kafka_topic_partition_list_destroy(list);
}

/* ---- Its state ---- */

int64_t kafka_consumer_end(const kafka_consumer *c, int32_t number)
{
    int64_t low, high = -1;
    if (c->client.handle)
        rd_kafka_get_watermark_offsets(c->client.handle, c->client.topic, number, &low, &high);
    return high;
}

int64_t kafka_consumer_lag(const kafka_consumer *c)
{
    int64_t lag = 0;
    EACH_PARTITION (c, p) {
        int64_t low = -1, high = -1;
        rd_kafka_get_watermark_offsets(c->client.handle, c->client.topic, p->cursor.at.partition,
                                       &low, &high);
        int64_t from = MAX(MAX(p->taken, low), 0);
        lag += p->taken != KAFKA_END && high > from ? high - from : 0;
    }
    return lag;
}

COMPARATOR(ascending, int32_t, COMPARE(*a, *b));

int32_t *kafka_consumer_partitions(const kafka_consumer *c, size_t *count)
{
    int32_t *numbers = mem_array(*count = c->partition_count, sizeof *numbers);
    for (size_t i = 0; i < *count; i++)
        numbers[i] = c->partitions[i].cursor.at.partition;
    mem_sort(numbers, *count, sizeof *numbers, ascending);
    return numbers;
}

const char *kafka_consumer_trouble(const kafka_consumer *c)
{
    const char *trouble = kafka_client_trouble(&c->client);
    EACH_PARTITION (c, p) {
        if (!trouble && p->failing)
            trouble = c->fetch_failure.text;
        if (!trouble && p->state == PARTITION_UNPLACED)
            trouble = "where to resume is not known. Check the store, and the group's coordinator";
    }
    return trouble;
}

const char *kafka_consumer_compaction(const kafka_consumer *c)
{
    return c->policy.compaction.kind ? c->policy.compaction.text : NULL;
}
