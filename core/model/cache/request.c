#include "core/model/cache/request.h"

#include "core/stream/object.h"

const char *miss_cause_name(miss_cause cause)
{
    static const char *const names[MISS_CAUSES] = {
        [MISS_NONE] = "none",
        [MISS_FIRST_USE] = "first_use",
        [MISS_UNCACHEABLE] = "uncacheable",
        [MISS_EXPIRED] = "expired",
        [MISS_IDLE] = "idle",
        [MISS_ADMISSION] = "admission",
        [MISS_TOO_LARGE] = "too_large",
        [MISS_PURGED] = "purged",
        [MISS_CAPACITY] = "capacity",
    };
    return names[cause];
}

uint64_t cache_purged_id(const cache_request *purge, size_t class_id)
{
    return purge->class_id == REQUEST_NO_CLASS
               ? object_id(&(request){purge->key, .class_id = (uint16_t)class_id})
               : purge->key;
}

size_t cache_requests_of(const request_batch *batch, cache_request out[2 * STREAM_BATCH])
{
    size_t count = 0, next = 0;
    for (size_t s = 0; s <= batch->skipped_count; s++) {
        bool is_last = s == batch->skipped_count;
        for (size_t end = is_last ? batch->count : batch->skipped_after[s]; next < end; next++) {
            const request *r = &batch->requests[next];
            out[count++] =
                (cache_request){object_id(r), batch->clock_us[next],
                                r->size,      r->bytes,
                                r->ttl_s,     1,
                                r->class_id,  r->flags | (r->is_partial ? REQUEST_PARTIAL : 0),
                                r->outcome,   .server_id = r->server_id};
        }
        if (!is_last && batch->skipped[s].skip == SKIP_PURGE)
            out[count++] =
                (cache_request){batch->skipped[s].key, .class_id = REQUEST_NO_CLASS,
                                .is_purge = true, .server_id = batch->skipped[s].server_id};
    }
    return count;
}
