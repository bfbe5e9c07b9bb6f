/* Each function prints the answer of the query of the same name. */
#pragma once

#include "collector/query/curve.h"
#include "collector/query/mix.h"
#include "collector/query/models/simulate.h"
#include "collector/query/overlap.h"
#include "collector/query/overview.h"
#include "collector/query/traces.h"
#include "collector/report/report.h"
#include "collector/tracegen/writer.h"
#include "core/base/file.h"

void curves_report(const curve_answer *a, report *out);
void curves_report_views(const curve_answer views[CURVE_VIEWS], report *out);
void drift_report(const drift_answer *a, report *out);
void mix_report(const mix_answer *a, const mix_settings *asked, report *out);
void simulate_report(const simulate_answer *a, report *out);
void overlap_report(const overlap_answer *a, report *out);

/* For the `top` classes with the most bytes. 0 is the default number. */
void heatmap_report(const heatmap *h, size_t top, report *out);

/* `only` is one of the span measures or POPULARITY_CURVE, or negative for all of the tables. */
enum { POPULARITY_CURVE = POPULARITY_MEASURES };
void popularity_report(const popularity_answer *a, int only, report *out);

/* Writes one self-contained HTML page. `out` gets the curve's report, and has the query's
 * provenance. It takes the answer's `drift_provenance`. */
void overview_write(overview_answer *a, const char *title, report *out, FILE *page);

/* With `pace`, each request is written when its time comes. False if the records of oracleGeneral
 * cannot be linked; file_draft_close() notices any other failure. */
bool generate_write(const generate_answer *a, trace_format format, bool pace, file_draft *out,
                    error *err);
/* People share that page. This takes from a scan's warnings the lines and values that they quote,
 * and the directories and URLs of the `sources`. */
void overview_redact(text_list *warnings, const text_list *sources);
