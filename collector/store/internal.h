/* The store as the collector's own files see it: opening it, its frames and its counters. */
#pragma once

#include <stdatomic.h>
#include <stdio.h>

#include "collector/store/store.h"
#include "core/descriptor/codec.h"

#define STORE_FILE "cacheprint.db"

enum { HOUR_S = 3600, DAY_S = 86400 };

/* What one job may cost. Zero is no limit. */
typedef struct {
    const atomic_bool *stopping;
    double until_s;     /* on the clock of store_stopwatch_s() */
    double frame_bytes; /* of all that one feed selects */
} store_limits;

typedef struct replays replays;

struct store {
    sql *db;
    char *directory;
    int lock_fd; /* of the writer; else -1 */
    store_limits limits;
    int64_t damaged_frame; /* the last one that did not decode, or 0 */
    replays *replays; /* of a lane's reader: the upkeep's own, and for the others to borrow from */
};

/* The one connection that writes. It makes the directory and the database if need be, keeps other
 * collectors out, and brings the schema up to date. */
store *store_open(const char *directory, error *err);
store *store_open_reader(const char *directory, error *err);
void store_close(store *s);

/* Runs those of a part's scripts, which end in NULL, that this store has not had. */
bool store_migrate(store *s, const char *part, const char *const *scripts, error *err);

/* Copies the database as of one moment to a new file, while a collector may be using it. */
bool store_backup(const char *directory, const char *path, error *err);

double store_stopwatch_s(void);

/* False once store_expired(), with the reason. */
bool store_in_time(const store *s, error *err);

/* Counters last as long as the store, and are 0 until set. Adding yields the new value. */
int64_t store_counter(store *s, const char *name);
int64_t store_count(store *s, const char *name, int64_t more);

/* The bytes of the database that are in use. */
double store_bytes(store *s);

/* Adds a frame and returns its id. It goes when the row that names it does. */
int64_t store_put_frame(store *s, const void *bytes, size_t length);
/* Appends a frame's bytes to `out`, once its checksum has been found right. */
bool store_copy_frame(store *s, int64_t frame, buffer *out, error *err);
snapshot *store_decode_frame(store *s, int64_t frame, error *err);

/* A file on the store's disk that has no name, and so goes when it is closed. */
FILE *store_scratch_file(const store *s, error *err);

/* Whether a few megabytes and a transaction can be written now. For the writer. */
bool store_takes_writes(store *s);

/* Writes the frames of what store_feed() would give. */
bool store_export(store *s, const selection *which, const store_reading *how, FILE *out,
                  error *err);

/* Retention's clock: the second highest of the newest times of the servers that are still heard
 * from, or the only one. 0 if there is none. */
int64_t store_clock_s(store *s);
