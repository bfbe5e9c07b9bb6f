/* Why each request of a trace missed, and who is behind each cause.
 *
 * The log decides whether a request missed, and the model why. So the causes add up to the logged
 * misses, and a miss that the model took for a hit is unexplained. Where the log has no cache
 * status, the model decides both. */
#pragma once

#include "core/model/causes/replay.h"

/* They follow the values of miss_cause. The names are public. */
enum {
    CAUSE_KEY_VARIANT = MISS_CAUSES, /* a key's first use, where its object had another before */
    CAUSE_UNEXPLAINED,
    CAUSE_COUNT,
};

const char *cause_name(unsigned cause);

typedef struct {
    volume total;
    volume misses[CAUSE_COUNT]; /* MISS_NONE has none */
} cause_tally;

volume cause_tally_hits(const cause_tally *tally);

typedef enum {
    SOURCE_HOST,
    SOURCE_DIRECTORY,
    SOURCE_PARAMETER,
    SOURCE_URL,
    SOURCE_AGENT,
    SOURCE_KINDS
} miss_source_kind;

const char *miss_source_kind_name(miss_source_kind kind);

typedef struct {
    unsigned cause;
    miss_source_kind kind;
    char *name;
    volume misses;
    double usual_share; /* of all the requests, hits included */
} miss_source;

enum { CAUSES_TOP_SOURCES = 5 };

typedef struct {
    cause_tally all;
    cause_tally *classes; /* by id */
    size_t class_count;
    /* The top few of each kind for each cause, in that order. URLs are those of the sample. */
    miss_source *sources;
    size_t source_count;
} miss_causes;

miss_causes causes_find(const trace *t, const scenario *today);
void causes_clear(miss_causes *c);
