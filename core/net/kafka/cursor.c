#include "core/net/kafka/cursor.h"

#include <inttypes.h>

#include "core/base/mem.h"

const char *const kafka_gap_names[KAFKA_GAP_CAUSES] = {"retention", "compaction", "truncation"};

char *kafka_gap_explain(kafka_gap_cause cause, int64_t count)
{
    if (cause == KAFKA_GAP_TRUNCATION)
        return mem_text("the topic was made again, or a broker lost the end of its log, so it is "
                        "read from its start. Messages that were not yet read may be lost");
    return mem_printf("%s removed %" PRId64 " unread message%s. %s", kafka_gap_names[cause], count,
                      count == 1 ? "" : "s",
                      cause == KAFKA_GAP_RETENTION
                          ? "Raise the topic's retention.ms and retention.bytes"
                          : "Set the topic's cleanup.policy to delete");
}

int64_t kafka_cursor_restart(kafka_cursor *c)
{
    c->verifying = c->at.mark && c->at.next > 0;
    return c->at.next - c->verifying;
}

static void add_gap(const kafka_cursor *c, kafka_gap_cause cause, int64_t count, kafka_batch *batch)
{
    *MEM_PUSH(batch->gaps, batch->gap_count) =
        (kafka_gap){c->at.partition, cause, c->at.next, count};
}

cursor_step kafka_cursor_step(kafka_cursor *c, kafka_fetched got, kafka_batch *batch)
{
    kafka_position *at = &c->at;
    bool seen = c->verifying && got.offset == at->next - 1 && got.mark == at->mark;
    c->verifying = false;
    if (seen || (!got.mark && got.offset == at->next))
        return CURSOR_SEEN;
    if (got.offset < at->next) {
        add_gap(c, KAFKA_GAP_TRUNCATION, 0, batch);
        *at = (kafka_position){at->partition, KAFKA_START};
        return CURSOR_REWIND;
    }
    if (at->next < 0)
        at->next = got.offset;
    int64_t expired = MIN(got.log_start, got.offset) - at->next;
    if (expired > 0) {
        add_gap(c, KAFKA_GAP_RETENTION, expired, batch);
        at->next += expired;
    }
    /* The marker that ends a producer's transaction takes one offset, and is never handed over. */
    int64_t missing = got.offset - at->next;
    if (missing > (got.uncompacted ? 1 : 0))
        add_gap(c, KAFKA_GAP_COMPACTION, missing, batch);
    at->next = got.offset + (got.mark != 0);
    at->mark = got.mark;
    return CURSOR_NEW;
}
