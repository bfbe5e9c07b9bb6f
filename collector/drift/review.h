/* Runs the detector over past windows of any number of POPs, with the hours kept in memory. */
#pragma once

#include "collector/drift/drift.h"

typedef struct review review;

review *review_new(const drift_settings *settings);
void review_free(review *r);

/* Takes over a snapshot. They come in a feed's order. */
void review_add(review *r, snapshot *s);

/* After the last snapshot: every alert as alert_json() has it at its end, in the order that they
 * fired. A new reference. */
json_t *review_finish(review *r, drift_counts *counts);
