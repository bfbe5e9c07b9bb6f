/* Numbers for the first few thousand texts of one kind in a log, such as its hosts. */
#pragma once

#include "core/base/hash_table.h"
#include "core/base/text.h"
#include "core/log/bytes.h"

enum { NAME_MOST_BYTES = 160 };

/* Set `limit`, which no id reaches, and zero the rest. */
typedef struct {
    size_t limit;
    text_list texts;
    index_table ids;
} name_table;

/* Ids count from 1. It is 0 for a text that is empty or too long, or is new once the table is full.
 */
uint16_t name_table_id(name_table *t, span text);

/* Empty for the id 0. */
const char *name_table_text(const name_table *t, uint16_t id);

void name_table_clear(name_table *t);
