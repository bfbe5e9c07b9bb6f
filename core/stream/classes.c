#include "core/stream/classes.h"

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

/* The slot that holds the name, or the empty one where it would go. */
static size_t slot_of(const class_table *table, const char *name)
{
    size_t slot = XXH3_64bits(name, strlen(name)) % SLOTS;
    while (table->slots[slot] && strcmp(table->names.items[table->slots[slot] - 1], name) != 0)
        slot = (slot + 1) % SLOTS;
    return slot;
}

static uint16_t intern(class_table *table, const char *name, size_t most)
{
    size_t slot = slot_of(table, name);
    if (!table->slots[slot] && table->names.count >= most) {
        name = "other";
        slot = slot_of(table, name);
    }
    if (!table->slots[slot]) {
        text_list_add(&table->names, name);
        table->slots[slot] = (uint16_t)table->names.count;
    }
    return table->slots[slot] - 1;
}

static const char *stored_name(char clean[CLASS_NAME_BYTES], const char *name, size_t length)
{
    text_clean(clean, CLASS_NAME_BYTES, name, length);
    return !*clean ? "default" : strcmp(clean, "*") == 0 ? "\\x2A" : clean;
}

uint16_t class_table_intern(class_table *table, const char *name, size_t length)
{
    char clean[CLASS_NAME_BYTES];
    return intern(table, stored_name(clean, name, length), table->most);
}

uint16_t class_table_find(const class_table *table, const char *name, size_t length)
{
    char clean[CLASS_NAME_BYTES];
    return (uint16_t)(table->slots[slot_of(table, stored_name(clean, name, length))] - 1);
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

bool class_is_parent_of(const char *class_name, const char *name)
{
    size_t length = strlen(class_name);
    return strncmp(name, class_name, length) == 0 && name[length] == *SUBCLASS_MARK;
}
