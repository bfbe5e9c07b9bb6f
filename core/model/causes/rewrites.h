/* Finds what a cache key can safely leave out, from the URLs of a survey.
 *
 * A rewrite is safe only on evidence: URLs that it would merge must have the same size, and the
 * same ETag if that is logged, in every directory. The sizes must also tell objects apart. */
#pragma once

#include "core/model/causes/survey.h"

typedef enum { REWRITE_PARAM, REWRITE_ORDER, REWRITE_CASE, REWRITE_MIRROR } rewrite_kind;

typedef struct {
    rewrite_kind kind;
    uint16_t name, target; /* the parameter; or the host, and the one that it mirrors */
    /* Pairs of URLs that differ in it, and of which both sizes are known. */
    size_t same_pairs, different_pairs, etag_pairs;
    size_t distinct_sizes; /* among the same pairs */
    bool is_safe;
    bool may_authorise; /* the parameter is named like a signature or a session */
    bool seems_applied; /* new URLs hit as if the server's key left it out already */
    /* How often they do, over how often a repeated URL hits. NAN if too few show that. */
    double applied_share;
} key_rewrite;

/* Free `items`. */
typedef struct {
    key_rewrite *items;
    size_t count;
    bool is_refuted[URL_NAME_LIMIT]; /* by id: the parameters that the survey speaks against */
} rewrite_list;

/* Those that are safe or seem to be applied. */
rewrite_list rewrites_find(const url_survey *s);

void key_rules_set(key_rules *rules, const key_rewrite *rewrite, bool applies);
bool key_rules_have(const key_rules *rules, const key_rewrite *rewrite);
