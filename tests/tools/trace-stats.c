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

#include "core/base/hash_table.h"

static uint64_t size_bin(const char *text)
{
    return (uint64_t)(8 * log2(fmax(1, (double)strtoull(text, NULL, 10))));
}

static void print(const char *measure, number_table *counts)
{
    for (size_t i = 0; i < counts->slot_count; i++)
        if (counts->slots[i].key != HASH_NO_KEY)
            printf("%s,%" PRIu64 ",%.0f\n", measure, counts->slots[i].key, counts->slots[i].value);
    HASH_FREE(counts);
}

int main(void)
{
    number_table objects = {0}, sizes = {0}, request_sizes = {0}, popularities = {0};
    static char line[65536];
    while (fgets(line, sizeof line, stdin)) {
        char *key = strchr(line, ','), *size = key ? strchr(key + 1, ',') : NULL;
        if (!size || *line < '0' || *line > '9')
            continue;
        uint64_t bin = size_bin(size + 1);
        if (HASH_AT(&objects, XXH3_64bits(key, (size_t)(size - key)))->value++ == 0)
            HASH_AT(&sizes, bin)->value++;
        HASH_AT(&request_sizes, bin)->value++;
    }
    for (size_t i = 0; i < objects.slot_count; i++)
        if (objects.slots[i].key != HASH_NO_KEY)
            HASH_AT(&popularities, (uint64_t)objects.slots[i].value)->value++;
    HASH_FREE(&objects);
    puts("measure,value,count");
    print("sizes", &sizes);
    print("popularities", &popularities);
    print("request_sizes", &request_sizes);
    return 0;
}
