#include "core/model/causes/names.h"

#include "core/log/hash.h"

uint16_t name_table_id(name_table *t, span text)
{
    if (!text.length)
        return 0;
    uint64_t hash = hash_text(text);
    const index_slot *known = HASH_FIND(&t->ids, hash);
    if (known)
        return (uint16_t)known->index;
    char copy[NAME_MOST_BYTES + 1];
    if (t->texts.count + 1 >= t->limit || !span_to_string(text, copy, sizeof copy))
        return 0;
    text_list_add(&t->texts, copy);
    HASH_AT(&t->ids, hash)->index = t->texts.count;
    return (uint16_t)t->texts.count;
}

const char *name_table_text(const name_table *t, uint16_t id)
{
    return id ? t->texts.items[id - 1] : "";
}

void name_table_clear(name_table *t)
{
    text_list_free(&t->texts);
    HASH_FREE(&t->ids);
}
