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

/* Finds what kafka_consumer_new() would refuse, or with no `group` kafka_producer_new(), without
 * connecting. It warns of settings that weaken delivery, or that are ignored. */
bool kafka_check(const char *url, const char *group, const kafka_settings *settings, error *err);

/* ---- Producing ---- */

typedef struct kafka_producer kafka_producer;

/* The end of one kafka_produce(). `failure` is NULL once every in-sync replica has the message.
 * After a failure it may or may not be there, so send it again. */
typedef void kafka_delivery_fn(void *context, uint64_t tag, const error *failure);

kafka_producer *kafka_producer_new(uv_loop_t *loop, const char *url, const kafka_settings *settings,
                                   kafka_delivery_fn *on_delivery, void *context, error *err);
/* Abandons what is not yet confirmed, with no callback. Not for use inside a callback. */
void kafka_producer_free(kafka_producer *p);

/* Copies and queues a message, which fails with the broker's reason after a few tries, or after a
 * minute with no answer. One key always goes to one partition, the same as from Java. False means
 * no callback. */
bool kafka_produce(kafka_producer *p, const char *key, const void *bytes, size_t length,
                   uint64_t tag, error *err);

/* The longest message that kafka_produce() takes, with room left for a key of 1 kB. It halves
 * when the broker refuses messages as too large. */
size_t kafka_producer_limit_bytes(const kafka_producer *p);

/* Why the brokers that it needs cannot be reached, or NULL if nothing is known to be wrong. */
const char *kafka_producer_trouble(const kafka_producer *p);

/* ---- Consuming ---- */

typedef struct kafka_consumer kafka_consumer;

typedef struct {
    const void *bytes, *key; /* either may be NULL, with a length of 0 */
    size_t length, key_length;
    int32_t partition;
    int64_t offset;
} kafka_message;

/* How far a partition has been read. */
typedef struct {
    int32_t partition;
    int64_t next;  /* an offset, or one of the two below */
    uint64_t mark; /* a hash of the message just before `next`, or 0. It shows a replaced log */
} kafka_position;

enum { KAFKA_START = -2, KAFKA_END = -1 }; /* wherever the partition now starts, or ends */

typedef enum {
    KAFKA_GAP_RETENTION,  /* the partition now starts past them */
    KAFKA_GAP_COMPACTION, /* they are missing between two others */
    KAFKA_GAP_TRUNCATION, /* what was read is gone, so the partition is read from its start */
    KAFKA_GAP_CAUSES,
} kafka_gap_cause;

extern const char *const kafka_gap_names[KAFKA_GAP_CAUSES];

/* Messages that were removed before they were read. A truncation's count is unknown, and 0. */
typedef struct {
    int32_t partition;
    kafka_gap_cause cause;
    int64_t first, count;
} kafka_gap;

/* What happened and the cure, for the caller to free. */
char *kafka_gap_explain(kafka_gap_cause cause, int64_t count);

/* `positions` has each partition that the messages or the gaps move, as it is after them. */
typedef struct {
    kafka_message *messages;
    kafka_gap *gaps;
    kafka_position *positions;
    size_t message_count, gap_count, position_count;
} kafka_batch;

typedef struct {
    /* Takes a batch, which is valid until it returns. False leaves the batch untaken: it is offered
     * again within a second, and nothing later is. It may call kafka_consumer_commit(), which then
     * covers this batch, and must then return true. */
    bool (*on_batch)(void *context, const kafka_batch *batch);
    /* These two may be NULL. on_revoke is the last chance to commit those partitions. */
    void (*on_assign)(void *context, const int32_t *partitions, size_t count);
    void (*on_revoke)(void *context, const int32_t *partitions, size_t count);
    void *context;
    /* May be NULL. Asked after on_assign, of each new partition, and may change where reading
     * starts. `at` comes as the group's offset or, if it has none, as 0 or KAFKA_END by
     * auto.offset.reset. After false, the partition is not read, and it is asked again. */
    bool (*resume_at)(void *context, kafka_position *at);
    /* Whether partitions take turns by when their messages were produced, at some cost in memory.
     */
    bool in_time_order;
} kafka_handlers;

/* Joins `group` once the loop runs, unless the settings name another with group.id. The topic need
 * not exist yet. */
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

/* The partitions that it has now, in order, for the caller to free. */
int32_t *kafka_consumer_partitions(const kafka_consumer *c, size_t *count);

/* Why it cannot read, or NULL. */
const char *kafka_consumer_trouble(const kafka_consumer *c);

/* A warning if the topic is set to be compacted, and NULL if it is not or the broker does not say.
 */
const char *kafka_consumer_compaction(const kafka_consumer *c);

/* ---- Trying settings on the brokers, before a reload takes them ----
 *
 * A trial logs in and asks for the topic. For a consumer it also fetches, and joins a group of its
 * own, named GROUP.trial-N, where ACLs allow. It writes nothing, and leaves the real group alone.
 */

typedef struct kafka_trial kafka_trial;

/* `failure` is NULL unless a broker refused the settings, or cannot be reached with them. */
typedef void kafka_trial_fn(void *context, const error *failure);

kafka_trial *kafka_trial_new(void);
/* Takes what kafka_check() has passed, and copies it. */
void kafka_trial_add(kafka_trial *t, const char *url, const char *group,
                     const kafka_settings *settings);
/* Runs it off the loop for half a minute at most, frees it, and calls `done` on the loop. */
void kafka_trial_start(kafka_trial *t, uv_loop_t *loop, kafka_trial_fn *done, void *context);
/* For one that is running, or NULL. There is no callback, and it soon frees itself. */
void kafka_trial_cancel(kafka_trial *t);
