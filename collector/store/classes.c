#include "collector/store/classes.h"

#include <endian.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/mem.h"

enum { NUMBERS = 6 };

typedef union {
    volume volumes[NUMBERS / 2];
    uint64_t words[NUMBERS];
} packed_numbers;

COMPARATOR(by_name, class_sum, strcmp(a->name, b->name));
COMPARATOR(largest_first, class_sum, DESCENDING(total.bytes), strcmp(a->name, b->name));

static size_t place_of(const class_sums *sums, const char *name)
{
    return BISECT(i, 0, sums->count, strcmp(sums->items[i].name, name) >= 0);
}

static bool is_at(const class_sums *sums, size_t place, const char *name)
{
    return place < sums->count && strcmp(sums->items[place].name, name) == 0;
}

const class_sum *class_sums_find(const class_sums *sums, const char *name)
{
    size_t place = place_of(sums, name);
    return is_at(sums, place, name) ? &sums->items[place] : NULL;
}

void class_sums_add(class_sums *into, const class_sum *more)
{
    size_t place = place_of(into, more->name);
    if (!is_at(into, place, more->name)) {
        into->items = mem_one_more(into->items, into->count, sizeof *into->items);
        memmove(into->items + place + 1, into->items + place,
                (into->count++ - place) * sizeof *into->items);
        into->items[place] = (class_sum){mem_text(more->name)};
    }
    class_sum *sum = &into->items[place];
    volume_add(&sum->total, more->total, 1);
    volume_add(&sum->observed, more->observed, 1);
    volume_add(&sum->observed_hits, more->observed_hits, 1);
}

void class_sums_add_packed(class_sums *into, const buffer *packed)
{
    packed_numbers n;
    for (size_t at = 0; at < packed->length; at += sizeof n) {
        char *name = packed->data + at;
        at += strnlen(name, packed->length - at) + 1;
        if (at + sizeof n > packed->length)
            return;
        memcpy(&n, packed->data + at, sizeof n);
        for (size_t i = 0; i < NUMBERS; i++)
            n.words[i] = le64toh(n.words[i]);
        class_sums_add(into, &(class_sum){name, n.volumes[0], n.volumes[1], n.volumes[2]});
    }
}

void class_sums_keep_largest(class_sums *sums, size_t most)
{
    if (sums->count <= most)
        return;
    mem_sort(sums->items, sums->count, sizeof *sums->items, largest_first);
    while (sums->count > most)
        free(sums->items[--sums->count].name);
    mem_sort(sums->items, sums->count, sizeof *sums->items, by_name);
}

void class_sums_clear(class_sums *sums)
{
    class_sums_keep_largest(sums, 0);
    free(sums->items);
    *sums = (class_sums){0};
}

void class_sums_pack(class_sums *sums, buffer *out)
{
    class_sums_keep_largest(sums, CLASS_SUMS_STORED);
    for (size_t c = 0; c < sums->count; c++) {
        const class_sum *sum = &sums->items[c];
        packed_numbers n = {{sum->total, sum->observed, sum->observed_hits}};
        for (size_t i = 0; i < NUMBERS; i++)
            n.words[i] = htole64(n.words[i]);
        buffer_append(out, sum->name, strlen(sum->name) + 1);
        buffer_append(out, &n, sizeof n);
    }
    class_sums_clear(sums);
}

void class_sums_pack_snapshot(const snapshot *s, buffer *out)
{
    class_sums sums = {0};
    for (size_t i = 0; i < s->class_count; i++) {
        const descriptor *d = &s->classes[i];
        class_sums_add(&sums, &(class_sum){d->name, d->total, d->observed, d->observed_hits});
    }
    class_sums_pack(&sums, out);
}
