/* Named, versioned sections: how a model puts into a snapshot what the typed fields do not hold.
 *
 * A snapshot keeps its sections encoded, end to end, so a reader passes on those that it does not
 * know. Adding or merging snapshots keeps every section of each, and a section says which cache and
 * which time it is about. Only its model can join two into one: see models_merge_sections(). */
#pragma once

#include "core/descriptor/snapshot.h"

/* Past this, a sum of snapshots drops the sections that were added first. */
enum { SECTIONS_MOST_BYTES = 8 << 20 };

typedef struct {
    const char *name;
    uint32_t version;
    const char *server, *pop;
    uint32_t shard;
    int64_t from_us, until_us;
    const void *data;
    size_t length;
} section;

/* Adds a section about the snapshot's own cache and time. */
void section_add(snapshot *s, const char *name, uint32_t version, const void *data, size_t length);

void sections_append(buffer *sections, const section *one);

/* Appends all of `more`, within SECTIONS_MOST_BYTES. */
void sections_join(buffer *sections, const buffer *more);

/* Drops whole sections from the front until at most `most_bytes` are left. */
void sections_limit(buffer *sections, size_t most_bytes);

/* In the order that they were added. The list has its own copy of the strings and data. */
typedef struct {
    section *items;
    size_t count;
    void *message;
} section_list;

section_list sections_read(const buffer *sections);
void section_list_free(section_list *list);

/* The length of the item at `offset` in a snapshot's `sections` or `popularity`. */
size_t section_item_bytes(const buffer *items, size_t offset);
