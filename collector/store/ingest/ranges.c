#include "collector/store/ingest/ranges.h"

#include <endian.h>
#include <stdlib.h>

#include "core/base/mem.h"

void ranges_add(range_set *set, snapshot_id id)
{
    *MEM_PUSH(set->items, set->count) = id;
}

void ranges_add_members(range_set *set, const snapshot *s)
{
    if (!s->revision || !s->contributor_count)
        ranges_add(set, s->id);
    for (size_t i = 0; s->revision && i < s->contributor_count; i++)
        ranges_add(set, s->contributors[i]);
}

COMPARATOR(by_stream_and_first, snapshot_id, ASCENDING(stream), ASCENDING(first));

void ranges_normalize(range_set *set)
{
    mem_sort(set->items, set->count, sizeof *set->items, by_stream_and_first);
    size_t kept = 0;
    for (size_t i = 0; i < set->count; i++) {
        snapshot_id next = set->items[i], *last = kept ? &set->items[kept - 1] : NULL;
        if (!last || last->stream != next.stream || next.first - 1 > last->last)
            set->items[kept++] = next;
        else if (next.last > last->last)
            last->last = next.last;
    }
    set->count = kept;
}

void ranges_clear(range_set *set)
{
    free(set->items);
    *set = (range_set){0};
}

uint64_t ranges_size(const range_set *set)
{
    uint64_t size = 0;
    for (size_t i = 0; i < set->count; i++)
        size += set->items[i].last - set->items[i].first + 1;
    return size;
}

bool ranges_within(const range_set *part, const range_set *whole)
{
    for (size_t i = 0, after = 0; i < part->count; i++) {
        const snapshot_id *id = &part->items[i];
        while (after < whole->count && by_stream_and_first(&whole->items[after], id) <= 0)
            after++;
        if (!after || whole->items[after - 1].stream != id->stream ||
            whole->items[after - 1].last < id->last)
            return false;
    }
    return true;
}

void ranges_pack(const range_set *set, buffer *out)
{
    for (size_t i = 0; i < set->count; i++) {
        snapshot_id id = set->items[i];
        uint64_t words[] = {htole64(id.stream), htole64(id.first), htole64(id.last)};
        buffer_append(out, words, sizeof words);
    }
}

void ranges_unpack(range_set *set, const char *bytes, size_t length)
{
    uint64_t words[3];
    for (size_t at = 0; at + sizeof words <= length; at += sizeof words) {
        memcpy(words, bytes + at, sizeof words);
        ranges_add(set, (snapshot_id){le64toh(words[0]), le64toh(words[1]), le64toh(words[2])});
    }
}
