/* How far each input has been read. Save it in the transaction that stores the snapshots. */
#pragma once

#include "collector/store/store.h"

/* Notes that a Kafka message is stored. Unless `skip_gaps`, the partition's next offset advances
 * only without a jump, so that it stays at the first message that this store lacks. */
void store_note_offset(store *s, const char *topic, int partition, int64_t offset, bool skip_gaps);
int64_t store_next_offset(store *s, const char *topic, int partition);
bool store_knows_topic(store *s, const char *topic);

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
