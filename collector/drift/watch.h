/* One cache under watch: a server's, or those of a POP side by side. */
#pragma once

#include "collector/drift/drift.h"
#include "collector/drift/health.h"
#include "collector/drift/subject.h"

typedef struct {
    char *name;
    subject is;
} watch_class;

typedef struct {
    char *server; /* NULL for the POP */
    /* This part has no pointer, so that it can be saved as it is. */
    struct {
        health health;
        int64_t hour_s, hour_length_s; /* of `hour` */
        double judged_s;               /* how far the latest window's log reached */
        double eviction_age_s;         /* in the latest window */
        double first_cache_bytes;      /* the size that its snapshots gave first */
        uint64_t stream;               /* of the latest snapshot, and since when it has come */
        double stream_began_s;
    } state;
    watch_class *classes; /* all traffic first */
    size_t class_count;
    record hour; /* the windows that have not yet been handed to the archive */
    bool unsaved;
} watch;

watch *watch_new(const char *server);
void watch_free(watch *w);

/* The end of its latest window, or 0. */
double watch_until_s(const watch *w);

/* NULL if there is no such class. */
watch_class *watch_find(const watch *w, uint64_t key);

/* Takes the next window. `r` is empty if nothing of it can be believed. */
drift_verdict watch_add(watch *w, const record *r, const health_signs *signs,
                        const drift_settings *settings, const drift_hooks *hooks);

void watch_tick(watch *w, double clock_s, const drift_settings *settings, const drift_hooks *hooks);

void watch_pack(const watch *w, buffer *out);
/* NULL if the bytes are not those of a watch. */
watch *watch_unpack(const char *server, const void *bytes, size_t length);
