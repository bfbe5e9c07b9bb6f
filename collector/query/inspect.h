/* How logs are understood, before anything is computed from them. */
#pragma once

#include "collector/query/subject.h"

enum { INSPECT_LINES = 3, INSPECT_WORDS = 32, INSPECT_OBJECTS = 1 << 20, INSPECT_TEXT_BYTES = 240 };

/* Users' text, cut to a length that can be shown. */
typedef struct {
    char text[INSPECT_TEXT_BYTES];
} inspect_text;

typedef struct {
    char *name;
    inspect_text format; /* of its first line that was read; empty if there is none */
    text_list wrappers;  /* outermost first */
    bool newest_first;
    double lines;
} inspected_log;

typedef struct {
    const char *role; /* as in --field */
    inspect_text field, example;
} inspected_role;

typedef struct {
    inspect_text line, key;
    request record; /* before --slice and --server-model */
} inspected_line;

typedef struct {
    inspect_text word;
    const char *meaning; /* NULL if no line showed it to have one */
    double lines;
} word_count;

/* The first INSPECT_WORDS different words, most frequent first. */
typedef struct {
    word_count words[INSPECT_WORDS];
    size_t count;
    double others;
} word_counts;

/* What a log could have, in the order of how much that would help. */
typedef enum { GAP_SIZE, GAP_CACHE, GAP_HOST, GAP_CACHE_CONTROL, GAP_COUNT } format_gap;

typedef struct {
    inspected_log *logs;
    size_t log_count;
    inspected_role *roles; /* as they were read, or as `proposed_flags` would read them */
    size_t role_count;
    inspected_line lines[INSPECT_LINES];
    size_t line_count;
    inspect_text key; /* what it is made of */

    int64_t first_us, last_us; /* mean nothing if there are no requests */
    double requests, bytes, hits, misses;
    double objects; /* NAN past INSPECT_OBJECTS */
    word_counts cache_words, statuses;
    struct {
        double lines;
        inspect_text example;
    } skipped[SKIP_COUNT];

    bool gaps[GAP_COUNT];
    const char *advised_format; /* logs what is lacking; NULL if the server is not known */

    text_list proposed_words; /* for a log that could not be read */
    char *proposed_flags, *proposal_doubt;
} inspect_answer;

/* If a log cannot be read it fails, and the answer has what was seen until then. */
bool inspect_query(const subject *s, inspect_answer *a, error *err);
void inspect_answer_clear(inspect_answer *a);
