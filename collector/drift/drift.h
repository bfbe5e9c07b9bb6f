/* Watches one POP for drift: each class of each server, and of the servers together, against the
 * same hours of the seven days before, or else the recent windows. It knows only log time.
 * docs/drift.md has the method.
 *
 * The caller keeps the hours that have passed, so the detector's own state is a few kilobytes for
 * each class of each server, and can be saved after every window. */
#pragma once

#include "collector/drift/alert.h"
#include "core/base/buffer.h"
#include "core/base/options/options.h"

typedef struct {
    /* Of each cache. If its snapshots give a size and that changes, this changes in proportion.
     * With 0 it is the snapshots' own, and those without one are watched only for their agent. */
    double cache_bytes;
    double least_drop, silence_s;
} drift_settings;

/* Rows for all but `cache_bytes`, in a table whose settings start with these. */
/* clang-format off */
#define DRIFT_OPTIONS                                                                           \
    {"alert-drop", OPTION_NUMBER, offsetof(drift_settings, least_drop), "RATE", "0.03",         \
     "The least fall in a hit rate that raises an alert: 0.03 is 3 points.", 0.001, 1},         \
    {"alert-silence", OPTION_DURATION, offsetof(drift_settings, silence_s), "DURATION", "10m",  \
     "How long a busy log may pause, or a snapshot be overdue, before its agent is reported.",  \
     1, RECORD_DAY_S}
/* clang-format on */

typedef enum { DRIFT_FIRED, DRIFT_UPDATED, DRIFT_RESOLVED } drift_event;

/* Wherever a server is named, NULL is the POP as a whole. */
typedef struct {
    void *context;
    /* Keeps an hour, in place of any of the same start. It is asked for only by windows that start
     * a day or more after it, and by none that start DRIFT_MEMORY_S after it. */
    void (*keep_hour)(void *context, const char *server, int64_t start_s, const buffer *hour);
    /* Appends what was kept, if anything was. */
    void (*find_hour)(void *context, const char *server, int64_t start_s, buffer *out);
    /* An alert fires once, is updated as its figures change, and resolves once. */
    void (*on_alert)(void *context, const alert *a, drift_event event);
    /* How far a server's log has come, if that may be further than what was added. May be NULL. */
    double (*reached_s)(void *context, const char *server);
} drift_hooks;

enum { DRIFT_MEMORY_S = 8 * RECORD_DAY_S };

/* Marks a store whose hours and states codec.h can read. The value is the one that the first
 * release wrote on 64-bit little-endian machines. Later encodings carry their own versions. */
uint64_t drift_layout(void);

typedef struct drift drift;

/* Copies all three. */
drift *drift_new(const char *pop, const drift_settings *settings, const drift_hooks *hooks);
void drift_free(drift *d);

/* Takes over a snapshot. They come in a feed's order, and a window that a server has been judged on
 * is ignored. A server may run behind the others: its windows then count for it alone. */
void drift_add(drift *d, snapshot *s);

/* Judges the window of the snapshots that were added last. The next window's first does so too. */
void drift_judge(drift *d);

/* The same, and says that the fleet has reached this log time, which shows who is silent. */
void drift_tick(drift *d, double clock_s);

/* Whether a window was compared with earlier days, or why not. From DRIFT_WARMING on it is compared
 * with the recent windows at least. */
typedef enum {
    DRIFT_UNSIZED,  /* the cache's size is not known */
    DRIFT_DOUBTED,  /* the agent has missed requests */
    DRIFT_WARMING,  /* the stack is younger than the eviction age, and than a day */
    DRIFT_LEARNING, /* there is no earlier day to compare it with */
    DRIFT_COMPARED,
    DRIFT_VERDICTS,
} drift_verdict;

extern const char *const drift_verdict_names[DRIFT_VERDICTS];

/* Windows of single servers, since drift_new(). */
typedef struct {
    size_t windows[DRIFT_VERDICTS], all, with_status;
} drift_counts;

void drift_counts_add(drift_counts *into, const drift_counts *more);
const drift_counts *drift_count(const drift *d);

/* Hands over the state of each server, and of the POP, that changed since it was loaded. `until_s`
 * is the end of its latest window, and `verdict` that window's. */
typedef void drift_save_fn(void *context, const char *server, double until_s, drift_verdict verdict,
                           const buffer *state);
void drift_save(drift *d, drift_save_fn *save, void *context);

/* Restores one such state, before any snapshot. False if it is damaged or of a later version. */
bool drift_load(drift *d, const char *server, const void *state, size_t length);
