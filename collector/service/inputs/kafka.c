/* A Kafka topic of snapshots. A batch is stored with its offsets, in one transaction, and only then
 * committed to the group. The store's own offsets say what it lacks, should the group be ahead. */
#include "collector/service/inputs/input.h"

#include <stdlib.h>

#include "collector/store/state/inputs.h"
#include "core/base/mem.h"

typedef struct {
    service *service;
    char *url;
    kafka_consumer *consumer;
    json_t *partitions; /* that it has now */
    input_log log;
    bool warned_of_gap;
} topic;

/* A collector that publishes reads the whole partition. Then its merge of a window contains the
 * previous owner's merge, and can replace it. */
static bool catches_up(const topic *t)
{
    const service_settings *settings = service_settings_of(t->service);
    return settings->catch_up == CATCH_UP_ALWAYS ||
           (settings->catch_up == CATCH_UP_AUTO && settings->publish);
}

static bool on_messages(void *context, const kafka_message *messages, size_t count)
{
    topic *t = context;
    store *db = service_store(t->service);
    ingest_batch batch = {0};
    for (const kafka_message *m = messages; m < messages + count; m++) {
        char *origin =
            mem_printf("%s, partition %d, offset %lld", t->url, m->partition, (long long)m->offset);
        ingest_read(&batch, m->bytes, m->length,
                    service_settings_of(t->service)->max_snapshot_bytes, origin);
        free(origin);
    }
    store_begin(db);
    for (const kafka_message *m = messages; m < messages + count; m++)
        store_note_offset(db, t->url, m->partition, m->offset, catches_up(t));
    error err;
    bool stored = input_commit(t->service, &batch, &t->log, &err);
    if (stored)
        kafka_consumer_commit(t->consumer);
    ingest_clear(&batch);
    return stored;
}

static int64_t resume_at(void *context, int32_t partition, int64_t committed)
{
    topic *t = context;
    store *db = service_store(t->service);
    if (catches_up(t))
        return store_next_offset(db, t->url, partition);
    if (committed > 0 && !t->warned_of_gap && !store_knows_topic(db, t->url)) {
        t->warned_of_gap = true;
        notice_warn("%s: this store is new to the topic, and goes on where its group left off. For "
                    "the earlier snapshots too, give --catch-up always",
                    t->url);
    }
    return INT64_MAX;
}

static void on_assign(void *context, const int32_t *partitions, size_t count)
{
    topic *t = context;
    for (size_t i = 0; i < count; i++)
        json_array_append_new(t->partitions, json_integer(partitions[i]));
    if (count)
        notice_info("%s: reading %zu of its partitions", t->url, json_array_size(t->partitions));
}

static void on_revoke(void *context, const int32_t *partitions, size_t count)
{
    topic *t = context;
    if (t->consumer)
        kafka_consumer_commit(t->consumer);
    for (size_t i = 0; i < count; i++)
        for (size_t j = json_array_size(t->partitions); j-- > 0;)
            if (json_integer_value(json_array_get(t->partitions, j)) == partitions[i])
                json_array_remove(t->partitions, j);
}

static bool check(const char *name, const service_settings *settings, error *err)
{
    return kafka_check(name, &settings->kafka, err);
}

static void close_topic(void *input)
{
    topic *t = input;
    kafka_consumer *consumer = t->consumer;
    /* A last commit would wait a whole session for a broker that is away. */
    if (consumer && kafka_consumer_trouble(consumer))
        t->consumer = NULL;
    kafka_consumer_free(consumer);
    json_decref(t->partitions);
    free(t->url);
    free(t);
}

static void *open_topic(service *s, const char *name, error *err)
{
    const service_settings *settings = service_settings_of(s);
    topic *t = mem_array(1, sizeof *t);
    *t = (topic){s, mem_text(name), .partitions = json_array()};
    char *group = settings->group ? mem_text(settings->group)
                                  : mem_printf("cacheprint.%s", strrchr(name, '/') + 1);
    kafka_handlers handlers = {on_messages, on_assign, on_revoke, t, resume_at};
    t->consumer = kafka_consumer_new(service_loop(s), name, group, &settings->kafka, handlers, err);
    free(group);
    if (t->consumer)
        return t;
    close_topic(t);
    return NULL;
}

static input_state state(const void *input)
{
    const topic *t = input;
    return (input_state){kafka_consumer_lag(t->consumer), kafka_consumer_trouble(t->consumer),
                         t->partitions};
}

const input_kind kafka_input = {"kafka", check, open_topic, close_topic, NULL, state};
