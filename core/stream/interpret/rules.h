/* The settings, checked and compiled. Nothing changes them afterwards, so threads share them. */
#pragma once

#define PCRE2_CODE_UNIT_WIDTH 8
#include <pcre2.h>

#include "core/log/formats/formats.h"
#include "core/log/timestamp.h"
#include "core/stream/interpret/prefixes.h"
#include "core/stream/settings.h"

enum { STATUS_LIMIT = 1000, RULE_GROUPS = 10 };

typedef enum { BY_DEFAULT, BY_NONE, BY_TYPE, BY_HOST, BY_PATH, BY_URL, BY_FIELD } class_source;

typedef struct {
    class_source source;
    field_role role; /* of BY_FIELD */
} class_input;

typedef struct {
    char *name;
    class_input input;
    pcre2_code *pattern;
} class_rule;

/* Its `rule` gives the text that follows the class's name. */
typedef struct {
    char *class_name; /* or "*" */
    char *text;       /* the rule as --class-rule would take it */
    class_rule rule;
} subclass_rule;

typedef struct {
    char *name;
    uint32_t ttl_s;
} class_ttl;

/* A field that an option names, and that the log must therefore have. */
typedef struct {
    field_role role;
    char *name;
    const char *option;
} asked_field;

typedef struct {
    layout layout;
    const named_format *row; /* NULL for a format that the user gave */
} compiled_format;

typedef struct {
    const log_settings *settings;
    bool wide;

    field_names names;
    layout_kind only;           /* LAYOUT_NONE if any format will do */
    compiled_format *templates; /* those to try, in order */
    size_t template_count;
    const named_format **detected; /* those to try, of the formats whose columns vary */
    size_t detected_count;
    timestamp_rules time;
    time_zone *zone;
    field_meaning client, user, referer, agent; /* the unnamed parts of a combined line */

    class_input class_by;
    class_rule *class_rules;
    size_t class_rule_count;
    subclass_rule *subclass_rules;
    size_t subclass_rule_count;
    prefix_table *prefixes;
    field_role cost;
    uint64_t agent_fields, etag_fields; /* FIELD_BIT() of each that a tap may find them in */
    asked_field *asked;
    size_t asked_count;

    text_list params; /* of the query, to keep or to drop */
    bool keep_params, filters_query;

    bool stored[STATUS_LIMIT];
    class_ttl *ttls;
    size_t ttl_count;
    uint64_t slice_bytes, overhead_bytes, block_bytes;
} log_rules;

/* `settings` must outlive the rules. */
log_rules *rules_new(const log_settings *settings, error *err);
void rules_free(log_rules *r);
