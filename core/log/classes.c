#include "core/log/classes.h"

#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#include "core/base/mem.h"
#include "core/base/text.h"

enum { SLOTS = 4 * CLASS_LIMIT };

struct class_table {
    size_t most;
    text_list names;
    uint16_t slots[SLOTS]; /* an id plus one */
};

class_table *class_table_new(size_t most)
{
    class_table *table = mem_array(1, sizeof *table);
    table->most = most < CLASS_LIMIT ? most : CLASS_LIMIT;
    return table;
}

void class_table_free(class_table *table)
{
    if (table)
        text_list_free(&table->names);
    free(table);
}

static uint16_t intern(class_table *table, const char *name, size_t most)
{
    size_t slot = XXH3_64bits(name, strlen(name)) % SLOTS;
    for (; table->slots[slot]; slot = (slot + 1) % SLOTS)
        if (strcmp(table->names.items[table->slots[slot] - 1], name) == 0)
            return table->slots[slot] - 1;
    if (table->names.count >= most)
        return intern(table, "other", SIZE_MAX);
    text_list_add(&table->names, name);
    table->slots[slot] = (uint16_t)table->names.count;
    return table->slots[slot] - 1;
}

uint16_t class_table_intern(class_table *table, const char *name, size_t length)
{
    char clean[CLASS_NAME_BYTES];
    text_clean(clean, sizeof clean, name, length);
    return intern(table,
                  !*clean                   ? "default"
                  : strcmp(clean, "*") == 0 ? "\\x2A"
                                            : clean,
                  table->most);
}

uint16_t class_table_restore(class_table *table, const char *name)
{
    return intern(table, name, CLASS_LIMIT);
}

size_t class_table_count(const class_table *table)
{
    return table->names.count;
}

const char *class_table_name(const class_table *table, uint16_t id)
{
    return table->names.items[id];
}
