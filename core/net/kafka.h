/* A Kafka producer and a group consumer, on a libuv loop. Every callback comes on that loop.
 *
 * Neither gives up on a broker that is away: they warn, at a limited rate, and keep trying. After
 * freeing one, run the loop once more so that its handles close. */
#pragma once

#include <uv.h>

#include "core/base/options/options.h"

/* Each list holds KEY=... for a librdkafka property, and overrides Cacheprint's own choices. */
typedef struct {
    text_list values;    /* KEY=VALUE */
    text_list files;     /* KEY=PATH of a file that holds the value */
    text_list variables; /* KEY=NAME of an environment variable that holds it */
} kafka_settings;

extern const option_spec kafka_options[];

/* Whether `text` starts as kafka://HOST:PORT[,HOST:PORT]/TOPIC does. */
bool kafka_is_url(const char *text);

/* Finds what is wrong with the URL or the settings, without connecting. */
bool kafka_check(const char *url, const kafka_settings *settings, error *err);

typedef struct kafka_producer kafka_producer;

/* The end of one kafka_produce(). `failure` is NULL once every in-sync replica has the message.
 * After a failure it may or may not be there, so send it again. */
typedef void kafka_delivery_fn(void *context, uint64_t tag, const error *failure);

kafka_producer *kafka_producer_new(uv_loop_t *loop, const char *url, const kafka_settings *settings,
                                   kafka_delivery_fn *on_delivery, void *context, error *err);
/* Abandons what is not yet confirmed, with no callback. Not for use inside a callback. */
void kafka_producer_free(kafka_producer *p);

/* Copies and queues a message, which never times out: the caller bounds how many are under way.
 * One key always goes to one partition, the same as from Java. False means no callback. */
bool kafka_produce(kafka_producer *p, const char *key, const void *bytes, size_t length,
                   uint64_t tag, error *err);

/* The longest message that kafka_produce() takes, with room left for a key of 1 kB. */
size_t kafka_producer_limit_bytes(const kafka_producer *p);

/* Why no broker can be reached, or NULL if nothing is known to be wrong. */
const char *kafka_producer_trouble(const kafka_producer *p);

typedef struct kafka_consumer kafka_consumer;

typedef struct {
    const void *bytes, *key; /* either may be NULL, with a length of 0 */
    size_t length, key_length;
    int32_t partition;
    int64_t offset;
} kafka_message;

typedef struct {
    /* Takes a batch, which is valid until it returns. False leaves the batch untaken: it is offered
     * again within a second, and nothing later is. It may call kafka_consumer_commit(), which then
     * covers this batch, and must then return true. */
    bool (*on_messages)(void *context, const kafka_message *messages, size_t count);
    /* These two may be NULL. on_revoke is the last chance to commit those partitions. */
    void (*on_assign)(void *context, const int32_t *partitions, size_t count);
    void (*on_revoke)(void *context, const int32_t *partitions, size_t count);
    void *context;
    /* May be NULL. Asked after on_assign, of each new partition: reading starts at this offset or
     * at the group's, whichever is lower. 0 is the partition's start, INT64_MAX the group's offset.
     * `committed` is that offset, or negative if the group has none or did not say. */
    int64_t (*resume_at)(void *context, int32_t partition, int64_t committed);
    /* Whether partitions take turns by when their messages were produced, at some cost in memory.
     */
    bool in_time_order;
} kafka_handlers;

/* Joins `group`, unless the settings name another with group.id. A partition that the group has
 * never committed is read from its start. The topic need not exist yet. */
kafka_consumer *kafka_consumer_new(uv_loop_t *loop, const char *url, const char *group,
                                   const kafka_settings *settings, kafka_handlers handlers,
                                   error *err);
/* Leaves the group, which calls on_revoke. Not for use inside a callback. */
void kafka_consumer_free(kafka_consumer *c);

/* Commits past every message that was taken; nothing else ever commits. It does not wait, except
 * inside on_revoke, for a few seconds at most. A commit that fails means messages read twice. */
void kafka_consumer_commit(kafka_consumer *c);

/* How many messages of its partitions are still to be taken, as far as it knows. */
int64_t kafka_consumer_lag(const kafka_consumer *c);

/* The offset past a partition's last message, as of the last fetch; negative if not known. */
int64_t kafka_consumer_end(const kafka_consumer *c, int32_t partition);

const char *kafka_consumer_trouble(const kafka_consumer *c);
