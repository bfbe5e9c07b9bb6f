/* How far each input has been read. Save it in the transaction that stores the snapshots. */
#pragma once

#include "collector/store/store.h"

/* How far a partition of a Kafka topic has been stored. */
typedef struct {
    int64_t next;
    uint64_t mark; /* see kafka_position */
    /* New at each save. A collector that finds another than it last saved has lost the partition.
     */
    uint64_t stamp;
} store_offset;

/* False if the store has never read that partition. */
bool store_read_offset(store *s, const char *topic, int partition, store_offset *out);
void store_save_offset(store *s, const char *topic, int partition, store_offset offset);

/* The cause of a gap that the topic may still hold, since the collector passed over it. */
#define STORE_SKIPPED "skipped"

/* Notes `count` offsets from `first` on, whose messages the store lacks. */
void store_add_gap(store *s, const char *topic, int partition, const char *cause, int64_t first,
                   int64_t count, double now_s);
/* Forgets what was skipped in a partition, and gives its first offset. False if nothing was. */
bool store_take_skipped(store *s, const char *topic, int partition, int64_t *first);

/* All of a topic's gaps of one cause. */
typedef struct {
    int64_t gaps, messages;
    double last_s; /* when the latest was found, by the wall clock */
} store_gaps;

store_gaps store_read_gaps(store *s, const char *topic, const char *cause);

/* A file of a directory, which has been read up to `offset`. */
typedef struct {
    char *name;
    int64_t bytes, changed_ns, offset;
} store_file;

/* The saved offset, or 0 if the file's size or time has changed since. */
int64_t store_file_offset(store *s, const char *directory, const store_file *file);
void store_save_file(store *s, const char *directory, const store_file *file);
void store_list_files(store *s, const char *directory, text_list *names);
void store_forget_file(store *s, const char *directory, const char *name);
