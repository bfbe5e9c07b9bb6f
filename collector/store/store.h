/* The collector's database. A `store` is one connection, and belongs to one thread. Each collector
 * has one connection that writes, and any number that read. schema.c describes the tables.
 *
 * The first failure sticks: later calls do nothing and find nothing, until store_ok() or
 * store_commit() reports it. So make the calls that belong together, and then check once. */
#pragma once

#include <stdatomic.h>
#include <stdio.h>

#include "collector/source/feed.h"
#include "core/descriptor/codec.h"

#define STORE_FILE "cacheprint.db"

enum { HOUR_S = 3600, DAY_S = 86400 };

typedef struct store store;

/* Where a store is: in PostgreSQL if there is a URL, and else in the directory's STORE_FILE. */
typedef struct {
    const char *directory; /* also holds scratch files; it may be NULL if there is a URL */
    const char *url;       /* postgresql://..., which may hold a password: never show it */
} store_place;

/* Finds what is wrong with a URL, without connecting. The error does not quote it. */
bool store_check_url(const char *url, error *err);

/* The writer. It makes the directory and the tables if need be, and brings them up to date. With
 * SQLite it keeps other collectors out. */
store *store_open(const store_place *place, error *err);
store *store_open_reader(const store_place *place, error *err);
void store_close(store *s);

/* Whether all went well since the last check. */
bool store_ok(store *s, error *err);

/* Transactions do not nest. A reader's sees the store as of one moment. If anything in one failed,
 * store_commit() undoes it all and says why. Once it has returned true, the change is on disk. */
void store_begin(store *s);
bool store_commit(store *s, error *err);
/* Ends a transaction that only read, or gives one up. It forgets any failure. */
void store_rollback(store *s);

/* Counters last as long as the store, and are 0 until set. Adding returns the new value. */
int64_t store_counter(store *s, const char *name);
int64_t store_count(store *s, const char *name, int64_t more);

/* ---- Collectors that share a database ---- */

typedef struct {
    int64_t collectors; /* that are connected, with this one */
    /* One of them leads, and does what must happen once. This is 0 for the others, and a new number
     * each time that this one gains the lead. It cannot change within a transaction. */
    int64_t term;
} store_sharing;

/* Call it on the writer every second: one that is silent for long loses its connection. It takes
 * the lead if that is free, and this collector's share of the POPs. False if the database is away.
 */
bool store_check_in(store *s, error *err);
store_sharing store_sharing_of(const store *s);
/* As store_begin(), but the transaction fails unless this collector has led since that term began.
 */
void store_begin_in_term(store *s, int64_t term);
/* Whether the connection is lost. Any call outside a transaction tries to connect again. */
bool store_is_away(const store *s);

/* ---- The disk ---- */

/* The bytes of the database that are in use. PostgreSQL's include the free space in its tables. */
double store_bytes(store *s);
/* The bytes that it takes on the disk, with its free pages and its write-ahead log. */
double store_disk_bytes(store *s);
/* Returns a little unused space to the disk if there is much, or if the disk holds more than
 * `most_bytes` and that is not 0. True if there may be more to return. Outside a transaction. */
bool store_compact(store *s, double most_bytes);
/* The share of a limit on the disk that the data may take. The write-ahead log needs the rest. */
#define STORE_DATA_SHARE 0.875
/* Whether a few megabytes and a transaction can be written now. */
bool store_takes_writes(store *s);
/* A file on the store's disk that has no name, and so is deleted when it is closed. */
FILE *store_scratch_file(const store *s, error *err);
/* Copies a SQLite store as of one moment to a new file, while a collector may be using it. */
bool store_backup(const char *directory, const char *path, error *err);

typedef struct {
    void (*on_table)(void *context, const char *table, int64_t rows); /* once it is checked */
    void *context;
    bool was_there; /* set if an earlier call had moved it, so that this one did nothing */
} store_move_progress;

/* Copies the directory's SQLite store, of any version, into the empty database at the URL: all of
 * it, read back and compared, or none. The file stays as it was. */
bool store_move(const store_place *both, store_move_progress *progress, error *err);

/* ---- Jobs on a reader ---- */

/* Zeroed, a job has no limits. */
typedef struct {
    const atomic_bool *stopping;
    double until_s;               /* on the clock of clock_monotonic_s() */
    double frame_bytes;           /* of all that one feed selects */
    struct merger_cache *mergers; /* see merge/mergers.h; may be NULL */
} store_job;

void store_set_job(store *s, store_job job);
/* False once the job is out of time, or the collector is stopping. */
bool store_in_time(const store *s, error *err);
bool store_expired(const store *s);
/* ---- Frames: encoded snapshots, by id ---- */

/* Appends a frame's bytes to `out`, if its checksum is right. A thinned one is made ordinary. */
bool store_copy_frame(store *s, int64_t frame, buffer *out, error *err);
snapshot *store_decode_frame(store *s, int64_t frame, error *err);
/* Fills the empty `out` with the frame, thinned. It stays empty if that would save nothing. */
bool store_thin_frame(store *s, int64_t frame, buffer *out, error *err);
/* The last frame that did not decode since the last call, or 0. ingest_repair() takes it. */
int64_t store_take_damaged_frame(store *s);

/* ---- Feeds ---- */

typedef enum {
    STORE_AUTO,   /* hours if the selected windows span more than six, else the finest */
    STORE_FINEST, /* the shortest windows that are still kept */
    STORE_HOURS,  /* whole hours, where they have been added up */
} store_resolution;

/* How a feed of merges is read. Zeroed, it has all that was ever acknowledged. */
typedef struct {
    int resolution; /* a store_resolution */
    /* Takes each window's last stored merge, if any, and does not merge what came since. Quick. */
    bool settled;
    bool doubted; /* reads the snapshots whose time is doubted, in place of all others */
} store_reading;

/* Each POP's merges or, if `which` names a server or is by_server, the snapshots that they were
 * made from. `how` may be NULL. An empty selection is an empty feed. Close it within the job. */
feed *store_feed(store *s, const selection *which, const store_reading *how, error *err);
/* How many snapshots such a feed has. */
size_t store_feed_length(const feed *f);
/* Writes the frames of what store_feed() would give. */
bool store_export(store *s, const selection *which, const store_reading *how, FILE *out,
                  error *err);
