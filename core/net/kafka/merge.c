#include "core/net/kafka/merge.h"

#include <string.h>

#include "core/base/mem.h"

enum {
    MAX_HELD_BYTES = 64 << 20,
    MESSAGE_OVERHEAD_BYTES = 320, /* librdkafka's own, for each */
    WAIT_MS = 5000,
};

typedef struct partition_queue {
    int32_t partition;
    rd_kafka_message_t **held; /* from `first` to `end` */
    size_t first, end, room;
    uint64_t awaited_until_ms; /* 0 at the partition's end */
} partition_queue;

static partition_queue *find(const kafka_merge *l, int32_t partition)
{
    for (size_t i = 0; i < l->count; i++)
        if (l->queues[i].partition == partition)
            return &l->queues[i];
    return NULL;
}

static rd_kafka_message_t *pop(kafka_merge *l, partition_queue *from)
{
    rd_kafka_message_t *m = from->held[from->first++];
    l->held_bytes -= m->len + MESSAGE_OVERHEAD_BYTES;
    return m;
}

static void push(kafka_merge *l, partition_queue *to, rd_kafka_message_t *m)
{
    if (to->end == to->room) {
        if (to->first)
            memmove(to->held, to->held + to->first, (to->end -= to->first) * sizeof *to->held);
        to->first = 0;
        to->room = 2 * to->end + 256;
        to->held = mem_resize(to->held, to->room, sizeof *to->held);
    }
    to->held[to->end++] = m;
    l->held_bytes += m->len + MESSAGE_OVERHEAD_BYTES;
}

void kafka_merge_open(kafka_merge *l, int32_t partition, uint64_t now_ms)
{
    kafka_merge_close(l, partition);
    *MEM_PUSH(l->queues, l->count) =
        (partition_queue){partition, .awaited_until_ms = now_ms + WAIT_MS};
}

void kafka_merge_close(kafka_merge *l, int32_t partition)
{
    partition_queue *gone = find(l, partition);
    if (!gone)
        return;
    while (gone->first < gone->end)
        rd_kafka_message_destroy(pop(l, gone));
    free(gone->held);
    *gone = l->queues[--l->count];
}

void kafka_merge_clear(kafka_merge *l)
{
    while (l->count)
        kafka_merge_close(l, l->queues->partition);
    free(l->queues);
    l->queues = NULL;
}

bool kafka_merge_put(kafka_merge *l, rd_kafka_message_t *m, uint64_t now_ms)
{
    partition_queue *to = find(l, m->partition);
    if (!to || (m->err && m->err != RD_KAFKA_RESP_ERR__PARTITION_EOF))
        return false;
    to->awaited_until_ms = m->err ? 0 : now_ms + WAIT_MS;
    push(l, to, m);
    return true;
}

rd_kafka_message_t *kafka_merge_take(kafka_merge *l, uint64_t now_ms)
{
    partition_queue *earliest = NULL;
    int64_t earliest_ms = 0;
    for (size_t i = 0; i < l->count; i++) {
        partition_queue *at = &l->queues[i];
        if (at->first == at->end) {
            if (now_ms < at->awaited_until_ms && l->held_bytes < MAX_HELD_BYTES)
                return NULL;
            continue;
        }
        int64_t produced_ms = rd_kafka_message_timestamp(at->held[at->first], NULL);
        if (!earliest || produced_ms < earliest_ms) {
            earliest = at;
            earliest_ms = produced_ms;
        }
    }
    if (!earliest)
        return NULL;
    if (earliest->awaited_until_ms)
        earliest->awaited_until_ms = now_ms + WAIT_MS;
    return pop(l, earliest);
}
