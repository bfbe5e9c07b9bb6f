/* The names of traffic classes, numbered from 0 in the order that they were first seen. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    CLASS_LIMIT = 4096,     /* the most that a table can be told to hold */
    CLASS_NAME_BYTES = 256, /* with the NUL */
};

/* A subclass is named CLASS#NAME. */
#define SUBCLASS_MARK "#"

/* Whether `name` is that of one of the class's subclasses. */
bool class_is_parent_of(const char *class_name, const char *name);

typedef struct class_table class_table;

/* Past `most` classes, the rest join one more, called `other`. */
class_table *class_table_new(size_t most);
void class_table_free(class_table *table);

/* The id of a name, which is new if need be. The name is kept as text_clean() makes it. An empty
 * one becomes `default`; `*`, which stands for a whole cache, becomes `\x2A`. */
uint16_t class_table_intern(class_table *table, const char *name, size_t length);

/* As class_table_intern(), but UINT16_MAX for a name that would be new. */
uint16_t class_table_find(const class_table *table, const char *name, size_t length);

/* As class_table_intern(), for a name that class_table_name() once gave, and whatever `most` is. */
uint16_t class_table_restore(class_table *table, const char *name);

size_t class_table_count(const class_table *table);
const char *class_table_name(const class_table *table, uint16_t id);
