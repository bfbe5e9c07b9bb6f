/* The readings of the logs that `advise` makes: a survey of the URLs, the fit, and the trace. */
#pragma once

#include "collector/query/models/fit.h"
#include "core/model/causes/rewrites.h"
#include "core/model/causes/trace.h"

/* Start with advise_reading_open(), and clear it whether or not that succeeds. */
typedef struct {
    subject subject; /* with files in place of pipes */
    FILE **copies;
    size_t copy_count;
    class_table *classes; /* the caller's */
    log_origin origin;
    const char *format; /* the names of the logs' named_format, or NULL */
    bool is_sliced;

    url_names names;
    url_survey survey;
    rewrite_list rewrites;
    key_rules today, safe;
    bool never_stored[URL_NAME_LIMIT]; /* by directory */
    bool has_never_stored;

    text_list servers; /* their names or their logs, in the order of their models; or none */
    trace *trace;
} advise_reading;

/* Surveys the logs, and finds the rewrites. */
bool advise_reading_open(advise_reading *r, const subject *s, class_table *classes, error *err);

/* Fits the models, and settles which rewrites the key has today. */
bool advise_reading_fit(advise_reading *r, fit_answer *fit, provenance *p, error *err);

bool advise_reading_trace(advise_reading *r, error *err);
void advise_reading_clear(advise_reading *r);
