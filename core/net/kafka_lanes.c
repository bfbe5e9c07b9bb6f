#include "core/net/kafka_lanes.h"

#include <stdlib.h>
#include <string.h>

#include "core/base/mem.h"

enum {
    MOST_HELD_BYTES = 64 << 20,
    MESSAGE_OVERHEAD_BYTES = 320, /* librdkafka's own, for each */
    PATIENCE_MS = 5000,
};

typedef struct kafka_lane {
    int32_t partition;
    rd_kafka_message_t **held; /* from `first` to `end` */
    size_t first, end, room;
    uint64_t awaited_until_ms; /* 0 at the partition's end */
} lane;

static lane *find(const kafka_lanes *l, int32_t partition)
{
    for (size_t i = 0; i < l->count; i++)
        if (l->lanes[i].partition == partition)
            return &l->lanes[i];
    return NULL;
}

static rd_kafka_message_t *pop(kafka_lanes *l, lane *from)
{
    rd_kafka_message_t *m = from->held[from->first++];
    l->held_bytes -= m->len + MESSAGE_OVERHEAD_BYTES;
    return m;
}

static void push(kafka_lanes *l, lane *to, rd_kafka_message_t *m)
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

void kafka_lanes_open(kafka_lanes *l, int32_t partition, uint64_t now_ms)
{
    kafka_lanes_close(l, partition);
    *MEM_PUSH(l->lanes, l->count) = (lane){partition, .awaited_until_ms = now_ms + PATIENCE_MS};
}

void kafka_lanes_close(kafka_lanes *l, int32_t partition)
{
    lane *gone = find(l, partition);
    if (!gone)
        return;
    while (gone->first < gone->end)
        rd_kafka_message_destroy(pop(l, gone));
    free(gone->held);
    *gone = l->lanes[--l->count];
}

void kafka_lanes_clear(kafka_lanes *l)
{
    while (l->count)
        kafka_lanes_close(l, l->lanes->partition);
    free(l->lanes);
    l->lanes = NULL;
}

bool kafka_lanes_put(kafka_lanes *l, rd_kafka_message_t *m, uint64_t now_ms)
{
    lane *to = find(l, m->partition);
    if (!to || (m->err && m->err != RD_KAFKA_RESP_ERR__PARTITION_EOF))
        return false;
    to->awaited_until_ms = m->err ? 0 : now_ms + PATIENCE_MS;
    if (m->err)
        rd_kafka_message_destroy(m);
    else
        push(l, to, m);
    return true;
}

rd_kafka_message_t *kafka_lanes_take(kafka_lanes *l, uint64_t now_ms)
{
    lane *earliest = NULL;
    int64_t earliest_ms = 0;
    for (size_t i = 0; i < l->count; i++) {
        lane *at = &l->lanes[i];
        if (at->first == at->end) {
            if (now_ms < at->awaited_until_ms && l->held_bytes < MOST_HELD_BYTES)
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
        earliest->awaited_until_ms = now_ms + PATIENCE_MS;
    return pop(l, earliest);
}
