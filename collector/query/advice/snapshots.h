/* `advise` from snapshots: those of agents and of `scan`, or those of logs that are scanned now. */
#pragma once

#include "collector/query/advice/advise.h"

/* The causes and the actions of an open feed. The answer starts zeroed. */
bool advise_from_feed(const subject *s, feed *f, const advice_prices *prices, advise_answer *a,
                      provenance *p, error *err);

/* Those of the subject, with any comparison that the question asks for, and the outlooks. */
bool advise_from_snapshots(const subject *s, const advise_question *q, advise_answer *a,
                           provenance *p, error *err);

/* Only the outlooks, for an answer that has the rest from replays of the subject's logs. */
bool advise_add_outlooks(const subject *s, const advise_question *q, advise_answer *a, error *err);
