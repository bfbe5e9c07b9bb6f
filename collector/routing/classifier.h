/* The scan's rules for a request's class and key, restated as regular expressions that a balancer
 * can apply before any answer exists. */
#pragma once

#include "collector/routing/buckets.h"
#include "core/base/buffer.h"
#include "core/log/bytes.h"
#include "core/stream/settings.h"

/* The host is in lower case, without its port. The URL is the path and query, not decoded. */
typedef enum { PART_HOST, PART_PATH, PART_URL, PART_QUERY, PART_METHOD, PART_HEADER } request_part;
extern const char *const request_part_names[];

typedef struct {
    request_part part;
    char *header; /* of PART_HEADER: lower-case letters, digits and dashes */
    char *pattern;
    char *name;   /* in which $1 to $9 are the pattern's groups */
    char *parent; /* of a rule for subclasses: a pattern for the names of the classes that it splits
                   */
} classifier_rule;

typedef struct {
    /* The first rule that matches names the request. If none does, its name is `otherwise`. */
    classifier_rule *rules;
    size_t rule_count;
    const char *otherwise;
    /* The first of these that matches both that name and the request adds its own name to it. */
    classifier_rule *subclass_rules;
    size_t subclass_rule_count;
    bool by_extension; /* it stands in for the content type */
    bool by_host;

    /* The key is the host, if `hashes_host`, and the PART_URL or PART_PATH. With a `query_filter`,
     * there follow a ? and the groups that it finds in the query with an & after it. */
    bool hashes_host;
    request_part hashed;
    char *query_filter;
} classifier;

#define QUERY_FILTER_GROUPS "$1$2$3$4$5$6"

/* Refuses rules that need more than the request, and a class of the table that they cannot give. */
classifier *classifier_new(const log_settings *settings, const bucket_table *table, notes *messages,
                           error *err);
void classifier_free(classifier *c);
AUTO_POINTER(classifier);

/* A pattern for the names that a scan counts in this class, or in a subclass of it. `is_marked`
 * says that its apostrophe may only mark it as text for a spreadsheet. The caller frees it. */
char *classifier_class_pattern(const classifier *c, const char *class_name, bool is_marked);

/* The --class-rule list under which a scan gives each request the balancer's class. */
text_list classifier_scan_rules(const classifier *c, const log_settings *settings);

/* The key that a balancer hashes, from the one that a scan made of the same request. */
void classifier_key(const classifier *c, span scanned_key, buffer *key);

/* Takes the next piece off a rule's name: a group's number, or -1 and its text in `*literal`. */
int pattern_next_piece(const char **name, span *literal);
/* The pattern, widened to match the whole of its subject. The caller frees it. */
char *pattern_whole(const char *pattern);
bool pattern_matches(const char *pattern, const char *subject);
