/* Prints the answer of `advise`. */
#pragma once

#include "collector/query/advice/advise.h"
#include "collector/report/report.h"

/* With `shows_details` a terminal also gets who misses, and each value that was tried. */
void advise_report(const advise_answer *a, const advise_question *q, bool shows_details,
                   report *out);

/* Its parts in afterwards.c. */
void advise_report_comparison(const before_and_after *c, const advice_prices *prices, report *out);
void advise_report_outlooks(const advise_answer *a, bool has_target, report *out);
