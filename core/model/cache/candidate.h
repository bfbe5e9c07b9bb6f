/* What is simulated: an eviction policy, and rules that must all admit an object that misses.
 * It is written as the policy's name and each rule after a plus sign: lru+nth-hit=2+size=8MB. */
#pragma once

#include "core/base/error.h"
#include "core/base/text.h"

enum { CANDIDATE_MOST_RULES = 4 };

typedef struct {
    char name[160];
    const struct policy *policy;
    struct {
        const struct admission *kind;
        double value;
    } rules[CANDIDATE_MOST_RULES];
    size_t rule_count;
} candidate;

/* Grown by MEM_PUSH. */
typedef struct {
    candidate *items;
    size_t count;
} candidate_list;

/* The policy with no rule. */
candidate candidate_of(const struct policy *p);

/* Reads one. A rule that follows no policy is LRU's. */
bool candidate_parse(const char *text, candidate *out, error *err);

/* Reads lists of candidates with commas between, where `all` is each policy and LRU with each rule.
 * Every one also gets `rules`. Each is listed once. Free `out->items` whatever happens. */
bool candidates_parse(const text_list *lists, const text_list *rules, candidate_list *out,
                      error *err);

/* Whether any needs `uses` in its requests. */
bool candidates_count_uses(const candidate_list *list);
