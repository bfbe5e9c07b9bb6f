/* Finds, as a log is read, the query parameters that do not change the object, and gives each key
 * the key that it would have without them.
 *
 * It surveys the URLs in rounds, and judges each round by rewrites.h. A round takes the URLs of
 * some paths, for pairs of one object, and some URLs of every path, for a site that has few paths.
 */
#pragma once

#include "core/descriptor/misses.h"
#include "core/model/record.h"
#include "core/stream/tap.h"

enum { PARAMS_MOST = 12 };

typedef struct {
    miss_name name;  /* with its evidence */
    bool is_applied; /* the server's key leaves it out, although the log's has it */
} found_param;

/* A request's keys: the server's, and the one without any of the parameters. */
typedef struct {
    uint64_t today, object;
    unsigned params; /* a bit for each that today's has, by its place in the list */
} variant_keys;

typedef struct param_finder param_finder;

param_finder *param_finder_new(void);
void param_finder_free(param_finder *f);

/* `key` is the request's text. Both of its keys are the request's own if it has none of them. */
variant_keys param_finder_keys(const param_finder *f, const request *r, span key);

/* Offers a request to the survey, and returns whether a judgement is due. */
bool param_finder_add(param_finder *f, const request *r, const request_text *text);

/* Lets it survey this many more requests at its present share, which falls when it runs out. */
void param_finder_allow(param_finder *f, double requests);

/* Judges the round, if that has grown enough. It changes the list. A parameter that the round
 * speaks against is kept off it for a week, and if it was on it, is added to `doubted`. */
void param_finder_judge(param_finder *f, miss_tally *doubted);

const found_param *param_finder_list(const param_finder *f, size_t *count);

/* The round is not saved. */
void param_finder_save(const param_finder *f, record_writer *out);
void param_finder_load(param_finder *f, record_reader *in);
