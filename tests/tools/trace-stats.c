/* Counts the objects and requests of a time,key,size[,class] CSV on standard input.
 *
 * Prints rows of measure,value,count: objects by size and by popularity, and requests by size. A
 * size's value is floor(8 * log2(size)), and a popularity's is itself. */
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#include "core/model/popularity/sums.h"

static uint64_t size_bin(const char *text)
{
    return (uint64_t)(8 * log2(fmax(1, (double)strtoull(text, NULL, 10))));
}

static void print(const char *measure, sums *counts)
{
    for (size_t i = 0; i < counts->slot_count; i++)
        if (counts->slots[i].key != SUMS_NO_KEY)
            printf("%s,%" PRIu64 ",%.0f\n", measure, counts->slots[i].key, counts->slots[i].value);
    sums_free(counts);
}

int main(void)
{
    sums objects = {0}, sizes = {0}, request_sizes = {0}, popularities = {0};
    static char line[65536];
    while (fgets(line, sizeof line, stdin)) {
        char *key = strchr(line, ','), *size = key ? strchr(key + 1, ',') : NULL;
        if (!size || *line < '0' || *line > '9')
            continue;
        uint64_t bin = size_bin(size + 1);
        if ((*sums_at(&objects, XXH3_64bits(key, (size_t)(size - key))))++ == 0)
            ++*sums_at(&sizes, bin);
        ++*sums_at(&request_sizes, bin);
    }
    for (size_t i = 0; i < objects.slot_count; i++)
        if (objects.slots[i].key != SUMS_NO_KEY)
            ++*sums_at(&popularities, (uint64_t)objects.slots[i].value);
    sums_free(&objects);
    puts("measure,value,count");
    print("sizes", &sizes);
    print("popularities", &popularities);
    print("request_sizes", &request_sizes);
    return 0;
}
