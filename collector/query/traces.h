/* The questions about popularity-size descriptors, descriptor files and synthetic traces. */
#pragma once

#include "collector/query/subject.h"
#include "collector/source/foreign/foreign.h"
#include "collector/source/popular.h"

enum { POPULARITY_MEASURES = SPAN_REQUEST_SIZES + 1 };

typedef struct {
    int bits;          /* a distribution has 2^bits bins for each doubling */
    number_list sizes; /* of the cache; if empty, each doubling up to the footprint */
} popularity_question;

typedef struct {
    double cache_bytes;
    volume hit_rates;
} popularity_point;

/* Starts zeroed. */
typedef struct {
    volume total, distinct;
    unsigned bits, bin_count;
    double *bins[POPULARITY_MEASURES]; /* as span_histogram() fills them */
    popularity_point *curve;           /* of one LRU cache */
    size_t point_count;
} popularity_answer;

bool popularity_query(const subject *s, const popularity_question *q, popularity_answer *a,
                      provenance *p, error *err);
void popularity_answer_clear(popularity_answer *a);

/* Appends all the traffic as one class, in a file of Tragen's or JEDI's whose cells of reuse
 * distance are `step_bytes` wide. */
bool export_query(const subject *s, foreign_kind kind, double step_bytes, buffer *text,
                  provenance *p, error *err);

#define GENERATE_MOST_REQUESTS 1e15
/* A trace's times fit oracleGeneral's 32 bits, in every format. */
#define GENERATE_LATEST_S 4294967295.0

/* A length or a rate of 0 is that of the source. */
typedef struct {
    int64_t requests, seed;
    double duration_s; /* in place of `requests` */
    double rate;       /* requests a second, of all classes together */
    enum { START_WITH_SOURCE, START_NOW, START_AT } start;
    double start_s; /* for START_AT */
} generate_question;

/* The arguments of generator_new(). Starts zeroed, and ends with popular_clear(). */
typedef struct {
    popular_traffic traffic; /* at the rate and the times that were asked for */
    double requests, source_requests;
    uint64_t seed;
} generate_answer;

bool generate_query(const subject *s, const generate_question *q, generate_answer *a, provenance *p,
                    error *err);
