/* A Kafka topic of raw lines, shared by a group of agents.
 *
 * The checkpoint holds each partition's offset, and the group's is committed only after it. So the
 * group is never ahead of the checkpoint, and messages in between are passed over when they come
 * again. */

#include "agent/input/stream_input.h"
#include "core/base/mem.h"

#define GROUP "cacheprint-agent"

typedef struct {
    stream_input base;
    intake *intake;
    line_reader *reader;
    kafka_consumer *consumer;
    int64_t *next_offsets; /* by partition */
    size_t partition_count;
    bool unsaved; /* it has taken lines since the last checkpoint */
    buffer lines;
    notice_limit gap_limit;
} topic_state;

static int64_t *next_offset(topic_state *t, size_t partition)
{
    while (t->partition_count <= partition)
        MEM_PUSH(t->next_offsets, t->partition_count);
    return &t->next_offsets[partition];
}

static bool is_counted(topic_state *t, const kafka_message *m, int64_t next)
{
    if (m->offset >= next)
        return false;
    /* If the partition ends before that offset, the topic was deleted and made again. */
    int64_t end = kafka_consumer_end(t->consumer, m->partition);
    return end < 0 || end >= next;
}

/* A new group starts wherever the topic does, and the checkpoint may be ahead of the group. */
static void note_gap(topic_state *t, const kafka_gap *gap)
{
    int64_t counted = *next_offset(t, (size_t)gap->partition);
    int64_t lost = gap->count - MAX(counted - gap->first, 0);
    bool before_start = gap->cause == KAFKA_GAP_RETENTION && !gap->first && !counted;
    if (gap->cause != KAFKA_GAP_TRUNCATION && (before_start || lost <= 0))
        return;
    AUTO_FREE char *why = kafka_gap_explain(gap->cause, lost);
    t->intake->losses[LOSS_TOPIC]++;
    notice_warn_limited(&t->gap_limit, "%s, partition %d: %s", t->base.name, gap->partition, why);
}

static bool on_batch(void *context, const kafka_batch *batch)
{
    topic_state *t = context;
    for (size_t i = 0; i < batch->gap_count; i++)
        note_gap(t, &batch->gaps[i]);
    for (const kafka_message *m = batch->messages; m < batch->messages + batch->message_count;
         m++) {
        int64_t *next = next_offset(t, (size_t)m->partition);
        if (is_counted(t, m, *next))
            continue;
        *next = m->offset + 1;
        line_append(&t->lines, m->bytes, m->length);
        t->unsaved = true;
    }
    line_reader_drain(t->reader, &t->lines);
    if (!t->unsaved)
        kafka_consumer_commit(t->consumer);
    return true;
}

/* The next owner starts at the group's offset, so that must match the checkpoint. */
static void on_revoke(void *context, const int32_t *partitions, size_t count)
{
    (void)partitions, (void)count;
    topic_state *t = context;
    if (t->unsaved && t->reader)
        t->intake->checkpoint_now(t->intake->context);
    else if (!t->unsaved)
        kafka_consumer_commit(t->consumer);
}

static void on_committed(stream_input *in)
{
    topic_state *t = (topic_state *)in;
    t->unsaved = false;
    kafka_consumer_commit(t->consumer);
}

static json_t *save_topic(const stream_input *in)
{
    const topic_state *t = (const topic_state *)in;
    json_t *offsets = json_array();
    for (size_t i = 0; i < t->partition_count; i++)
        json_array_append_new(offsets, json_integer(t->next_offsets[i]));
    return json_pack("{so}", "next_offsets", offsets);
}

static const char *topic_trouble(const stream_input *in)
{
    const kafka_consumer *consumer = ((const topic_state *)in)->consumer;
    const char *trouble = kafka_consumer_trouble(consumer);
    return trouble ? trouble : kafka_consumer_compaction(consumer);
}

static void close_topic(stream_input *in)
{
    AUTO_FREE topic_state *t = (topic_state *)in;
    line_reader_free(t->reader);
    t->reader = NULL; /* which tells on_revoke() that it is too late for a checkpoint */
    kafka_consumer_free(t->consumer);
    buffer_free(&t->lines);
    free(t->next_offsets);
}

static stream_input *open_topic(const stream_input_args *args, error *err)
{
    topic_state *t = mem_array(1, sizeof *t);
    t->base.endless = true;
    t->intake = args->intake;
    t->reader =
        line_reader_new(t->intake, args->name, t->intake->add_replayable, t->intake->context);
    const json_t *offsets = json_object_get(args->saved, "next_offsets");
    for (size_t i = 0; i < json_array_size(offsets); i++)
        *next_offset(t, i) = json_integer_value(json_array_get(offsets, i));
    kafka_handlers handlers = {
        .on_batch = on_batch, .on_revoke = on_revoke, .context = t, .in_time_order = true};
    t->consumer = kafka_consumer_new(args->loop, args->name, GROUP, args->kafka, handlers, err);
    if (t->consumer)
        return &t->base;
    close_topic(&t->base);
    return NULL;
}

static bool check_topic(const stream_input_args *args, error *err)
{
    return kafka_check(args->name, GROUP, args->kafka, err);
}

static void add_trial(const stream_input *in, const kafka_settings *next, kafka_trial *trial)
{
    if (!kafka_consumer_trouble(((const topic_state *)in)->consumer))
        kafka_trial_add(trial, in->name, GROUP, next);
}

const stream_input_kind topic_input = {.matches = kafka_is_url,
                                       .check = check_topic,
                                       .open = open_topic,
                                       .close = close_topic,
                                       .save = save_topic,
                                       .committed = on_committed,
                                       .trouble = topic_trouble,
                                       .add_trial = add_trial,
                                       .reopens = true};
