/* The answer of query/advice/advise.h as a report. */
#pragma once

#include "collector/query/advice/advise.h"
#include "collector/report/report.h"

/* With `shows_details` a terminal also gets who misses, and each value that was tried. */
void advise_report(const advise_answer *a, const advice_prices *prices, bool shows_details,
                   report *out);
