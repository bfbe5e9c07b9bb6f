/* Whether a change paid: the hit rate after it, against what the cache as it was before would have
 * got on the traffic after.
 *
 * Each window's descriptor gives the misses of an LRU cache with the earlier size, idle expiry and
 * TTLs, whatever the server did. The odds of a miss in that cache move between the two periods by
 * the change of traffic alone. The logged odds of the earlier period are moved by as much, class by
 * class: a difference in differences. */
#pragma once

#include "core/descriptor/snapshot.h"

typedef enum { PERIOD_BEFORE, PERIOD_AFTER, PERIODS } period;

typedef struct {
    double from_s, until_s;
    volume traffic; /* that has a cache status, or may not be stored */
    volume hit_rates;
} period_sum;

typedef struct {
    period_sum periods[PERIODS];
    volume expected_rates; /* after, had nothing but the traffic changed */
    volume margin;         /* of those, and so of the gain */
    bool lacks_settings;   /* some traffic's earlier cache is not known, and has no limits here */
    bool credits_variants; /* the log has the server's key, which hides the key variants after */
} before_and_after;

typedef struct comparer comparer;

comparer *comparer_new(void);
void comparer_free(comparer *c);
AUTO_POINTER(comparer);

/* First give it the earlier period's snapshots, in order, for the settings of their caches. */
void comparer_note_settings(comparer *c, const snapshot *s);

/* Then those of both periods. */
void comparer_add(comparer *c, const snapshot *s, period when);

/* A period that has no cache status has no traffic, and then the rest is NAN. */
before_and_after comparer_finish(const comparer *c);
