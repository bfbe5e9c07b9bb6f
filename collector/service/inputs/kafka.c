/* A Kafka topic of snapshots. A batch is stored with its offsets, in one transaction, and only then
 * committed to the group. Reading resumes at the store's offsets. The group's are for a store that
 * has none, and show when the store has fallen behind, as a restored backup has.
 *
 * Collectors that share a store are fenced by it. Each stamps a partition's offset when it gains
 * the partition and with every batch, and stores a batch only over its own last stamp. */
#include "collector/service/inputs/input.h"

#include <inttypes.h>
#include <stdlib.h>

#include "collector/store/state/inputs.h"
#include "core/base/clock.h"
#include "core/base/mem.h"
#include "core/base/random.h"

typedef struct {
    int64_t read_elsewhere; /* below this, what retention removes is no loss */
    uint64_t stamp;         /* that this collector last saved; 0 if the store has no offset */
} partition_state;

typedef struct {
    service *service;
    char *url;
    kafka_consumer *consumer;
    partition_state *partitions; /* by number */
    size_t partition_count;
    bool fenced; /* it takes nothing until it has joined its group again */
    input_log log;
    notice_limit gap_limits[KAFKA_GAP_CAUSES], behind_limit, skip_limit, fence_limit;
} topic;

/* A collector that publishes reads the whole partition. Then its merge of a window contains the
 * previous owner's merge, and can replace it. */
static bool catches_up(const service_settings *settings)
{
    return settings->catch_up == CATCH_UP_ALWAYS ||
           (settings->catch_up == CATCH_UP_AUTO && settings->publish);
}

static partition_state *state_of(topic *t, int32_t partition)
{
    while (t->partition_count <= (size_t)partition)
        MEM_PUSH(t->partitions, t->partition_count);
    return &t->partitions[partition];
}

/* False if none of the gap is a loss. */
static bool narrow_to_loss(topic *t, kafka_gap *gap)
{
    int64_t *elsewhere = &state_of(t, gap->partition)->read_elsewhere;
    if (gap->cause == KAFKA_GAP_TRUNCATION)
        *elsewhere = 0;
    if (gap->cause != KAFKA_GAP_RETENTION)
        return true;
    gap->count -= MAX(*elsewhere - gap->first, 0);
    return gap->count > 0;
}

static bool holds_partitions(topic *t, const kafka_batch *batch)
{
    store *db = service_store(t->service);
    for (size_t i = 0; i < batch->position_count; i++) {
        int32_t partition = batch->positions[i].partition;
        store_offset stored = {0};
        store_read_offset(db, t->url, partition, &stored);
        error err;
        if (!store_ok(db, &err)) {
            service_note_write(t->service, &err);
            return false;
        }
        t->fenced = stored.stamp != state_of(t, partition)->stamp;
        if (t->fenced) {
            notice_warn_limited(
                &t->fence_limit,
                "%s: another collector has taken partition %d, or the database has gone back. This "
                "one joins its group again. If that repeats, give them all the same --group",
                t->url, partition);
            return false;
        }
    }
    return true;
}

static void note_progress(topic *t, const kafka_batch *batch, uint64_t stamp)
{
    store *db = service_store(t->service);
    for (size_t i = 0; i < batch->position_count; i++) {
        const kafka_position *at = &batch->positions[i];
        store_save_offset(db, t->url, at->partition,
                          (store_offset){MAX(at->next, 0), at->mark, stamp});
    }
    for (size_t i = 0; i < batch->gap_count; i++) {
        kafka_gap gap = batch->gaps[i];
        if (narrow_to_loss(t, &gap))
            store_add_gap(db, t->url, gap.partition, kafka_gap_names[gap.cause], gap.first,
                          gap.count, clock_wall_s());
    }
}

static void warn_of_gaps(topic *t, const kafka_batch *batch)
{
    for (size_t i = 0; i < batch->gap_count; i++) {
        kafka_gap gap = batch->gaps[i];
        if (!narrow_to_loss(t, &gap))
            continue;
        AUTO_FREE char *why = kafka_gap_explain(gap.cause, gap.count);
        notice_warn_limited(&t->gap_limits[gap.cause], "%s, partition %d, offset %" PRId64 ": %s",
                            t->url, gap.partition, gap.first, why);
    }
}

static bool on_batch(void *context, const kafka_batch *from)
{
    topic *t = context;
    store *db = service_store(t->service);
    if (t->fenced || store_is_away(db))
        return false;
    ingest_batch batch = {0};
    for (const kafka_message *m = from->messages; m < from->messages + from->message_count; m++) {
        AUTO_FREE char *origin =
            mem_printf("%s, partition %d, offset %" PRId64, t->url, m->partition, m->offset);
        ingest_read(&batch, m->bytes, m->length,
                    service_settings_of(t->service)->max_snapshot_bytes, origin);
    }
    uint64_t stamp = random_unique();
    error err;
    store_begin(db);
    bool stored = holds_partitions(t, from);
    if (stored) {
        note_progress(t, from, stamp);
        stored = input_commit(t->service, &batch, &t->log, &err);
    } else {
        store_rollback(db);
    }
    if (stored) {
        for (size_t i = 0; i < from->position_count; i++)
            state_of(t, from->positions[i].partition)->stamp = stamp;
        kafka_consumer_commit(t->consumer);
        warn_of_gaps(t, from);
    }
    ingest_clear(&batch);
    return stored;
}

static void tell_of_difference(topic *t, int32_t partition, int64_t lacking, bool known, bool skips)
{
    if (skips)
        notice_warn_limited(
            &t->skip_limit,
            "%s: %s, and goes on where its group left off, past %" PRId64
            " offsets of partition %d. For the earlier snapshots too, give "
            "--catch-up always",
            t->url, known ? "this store is behind its group" : "this store is new to the topic",
            lacking, partition);
    else if (known)
        notice_warn_limited(&t->behind_limit,
                            "%s: the group is %" PRId64 " offsets ahead of this store in partition "
                            "%d, so they are read again. The store is a restored backup, or "
                            "another collector had the partition",
                            t->url, lacking, partition);
}

static bool resume_at(void *context, kafka_position *at)
{
    topic *t = context;
    const service_settings *settings = service_settings_of(t->service);
    store *db = service_store(t->service);
    int64_t group_next = at->next, first_skipped;
    store_offset own = {0};
    store_begin(db);
    bool known = store_read_offset(db, t->url, at->partition, &own);
    uint64_t stamp = own.stamp;
    bool goes_back =
        catches_up(settings) && store_take_skipped(db, t->url, at->partition, &first_skipped);
    if (goes_back)
        own = (store_offset){first_skipped};
    int64_t lacking = group_next - own.next;
    bool trusts_group = settings->catch_up == CATCH_UP_NEVER || (!known && !catches_up(settings));
    if (trusts_group && lacking > 0)
        store_add_gap(db, t->url, at->partition, STORE_SKIPPED, own.next, lacking, clock_wall_s());
    if (trusts_group && (lacking > 0 || !known))
        own = (store_offset){group_next};
    if (own.next != KAFKA_END) {
        own.stamp = stamp = random_unique();
        store_save_offset(db, t->url, at->partition, own);
    }
    error err;
    if (!service_commit(t->service, &err))
        return false;
    if (lacking > 0 && !goes_back)
        tell_of_difference(t, at->partition, lacking, known, trusts_group);
    /* What the group has read is in another store, or has been published from one. */
    *state_of(t, at->partition) =
        (partition_state){!known || goes_back || settings->publish ? group_next : 0, stamp};
    *at = (kafka_position){at->partition, own.next, own.mark};
    return true;
}

static void on_assign(void *context, const int32_t *partitions, size_t count)
{
    (void)partitions;
    topic *t = context;
    if (count && t->consumer)
        notice_info("%s: reading %zu of its partitions", t->url, count);
}

static void on_revoke(void *context, const int32_t *partitions, size_t count)
{
    (void)partitions, (void)count;
    topic *t = context;
    if (t->consumer)
        kafka_consumer_commit(t->consumer);
}

static char *group_of(const char *url, const service_settings *settings)
{
    return settings->group ? mem_text(settings->group)
                           : mem_printf("cacheprint.%s", strrchr(url, '/') + 1);
}

static bool check(const char *name, const service_settings *settings, error *err)
{
    AUTO_FREE char *group = group_of(name, settings);
    return kafka_check(name, group, &settings->kafka, err);
}

static void add_trial(const char *name, const service_settings *settings, kafka_trial *trial)
{
    AUTO_FREE char *group = group_of(name, settings);
    kafka_trial_add(trial, name, group, &settings->kafka);
}

static void close_topic(void *input)
{
    topic *t = input;
    kafka_consumer *consumer = t->consumer;
    /* A last commit would wait a whole session for a broker that is away. */
    if (consumer && kafka_consumer_trouble(consumer))
        t->consumer = NULL;
    kafka_consumer_free(consumer);
    MEM_FREE(t->partitions, t->url, t);
}

static void *open_topic(service *s, const char *name, error *err)
{
    const service_settings *settings = service_settings_of(s);
    topic *t = MEM_NEW(topic, s, mem_text(name));
    AUTO_FREE char *group = group_of(name, settings);
    kafka_handlers handlers = {on_batch, on_assign, on_revoke, t, resume_at};
    t->consumer = kafka_consumer_new(service_loop(s), name, group, &settings->kafka, handlers, err);
    if (t->consumer)
        return t;
    close_topic(t);
    return NULL;
}

static bool is_fenced(const void *input)
{
    return ((const topic *)input)->fenced;
}

static input_state state(const void *input)
{
    const topic *t = input;
    return (input_state){kafka_consumer_lag(t->consumer), kafka_consumer_trouble(t->consumer),
                         kafka_consumer_compaction(t->consumer)};
}

static json_t *list_partitions(const void *input)
{
    size_t count;
    AUTO_FREE int32_t *numbers =
        kafka_consumer_partitions(((const topic *)input)->consumer, &count);
    json_t *list = json_array();
    for (size_t i = 0; i < count; i++)
        json_array_append_new(list, json_integer(numbers[i]));
    return list;
}

const input_kind kafka_input = {"kafka",
                                check,
                                open_topic,
                                close_topic,
                                .state = state,
                                .partitions = list_partitions,
                                .add_trial = add_trial,
                                .is_fenced = is_fenced};
