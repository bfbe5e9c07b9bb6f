#include "collector/routing/classifier.h"

#include <ctype.h>
#include <strings.h>

#include "core/log/headers.h"
#include "core/stream/interpret/rules.h"

#define WHAT_WORKS                                                                              \
    "Scan and plan with --class-by host, --class-by path, a request header such as --class-by " \
    "http_x_tenant, or a --class-rule on those or the url, such as 'video=path~\\.(ts|mp4)$'"

#define WHAT_SPLITS                                                                               \
    "Scan and plan with a --subclass on the host, the path, the query or a request header, such " \
    "as video=host, video=path or video=http_x_tenant"

/* nginx reads no word of over 4,096 bytes, and its quoting may double a pattern's length. */
enum { MAX_PATTERN_BYTES = 2000, QUERY_FILTER_RUNS = 6 };

const char *const request_part_names[] = {"host", "path", "url", "query", "method", "header"};

/* Patterns */

static pcre2_code *compile(const char *pattern)
{
    return pcre2_compile((PCRE2_SPTR)pattern, PCRE2_ZERO_TERMINATED, 0, &(int){0}, &(PCRE2_SIZE){0},
                         NULL);
}

bool pattern_matches(const char *pattern, const char *subject)
{
    pcre2_code *code = compile(pattern);
    pcre2_match_data *match = pcre2_match_data_create(1, NULL);
    bool matches =
        pcre2_match(code, (PCRE2_SPTR)subject, PCRE2_ZERO_TERMINATED, 0, 0, match, NULL) >= 0;
    pcre2_match_data_free(match);
    pcre2_code_free(code);
    return matches;
}

char *pattern_whole(const char *pattern)
{
    return mem_printf("^.*?(?:%s).*", pattern);
}

static bool starts_with_group(const char *name)
{
    return *name == '$' && is_digit(name[1]);
}

int pattern_next_piece(const char **name, span *literal)
{
    const char *start = *name;
    if (starts_with_group(start)) {
        *name += 2;
        return start[1] - '0';
    }
    while (**name && !starts_with_group(*name))
        ++*name;
    *literal = span_between(start, *name);
    return -1;
}

/* A scan writes a byte that is not text as \xNN, so that stands for the byte too. */
static void add_literal(buffer *out, span text)
{
    for (const char *p = text.text; p < span_end(text); p++) {
        uint8_t byte = (uint8_t)*p;
        if (span_starts(span_between(p, span_end(text)), "\\x") && p + 3 < span_end(text) &&
            isxdigit((uint8_t)p[2]) && isxdigit((uint8_t)p[3])) {
            buffer_printf(out, "(?:\\x5cx%.2s|\\x%.2s)", p + 2, p + 2);
            p += 3;
        } else if (byte < ' ' || strchr("\\\"", byte)) {
            buffer_printf(out, "\\x%02x", byte);
        } else {
            buffer_printf(out, strchr("^$.|?*+()[]{}", byte) ? "\\%c" : "%c", byte);
        }
    }
}

/* Appends a pattern for a class's name, without anchors. */
static void add_class_name(const classifier *c, span name, buffer *out)
{
    if (span_is(name, "default")) {
        buffer_printf(out, "(?:default)?");
        return;
    }
    buffer_printf(out, "%s", c->by_host ? "(?i:" : "");
    add_literal(out, name);
    buffer_printf(out, "%s", c->by_host ? ")(?::80|:443)?" : "");
}

char *classifier_class_pattern(const classifier *c, const char *class_name, bool is_marked)
{
    buffer out = {0};
    const char *name = class_name + is_marked;
    const char *ending = name + strcspn(name, c->subclass_rule_count ? SUBCLASS_MARK : "");
    buffer_printf(&out, "^%s", is_marked ? "'?" : "");
    add_class_name(c, span_between(name, ending), &out);
    add_literal(&out, span_of(ending));
    /* A scan cuts a long name, up to four bytes short of its limit. */
    if (strlen(class_name) < CLASS_NAME_BYTES - 4)
        buffer_printf(&out, c->subclass_rule_count && !*ending ? "(?:" SUBCLASS_MARK "|$)" : "$");
    return out.data;
}

/* The class */

static void add_rule(classifier *c, classifier_rule where, const char *pattern, const char *name)
{
    *MEM_PUSH(c->rules, c->rule_count) =
        (classifier_rule){where.part, where.header, mem_text(pattern), mem_text(name)};
}

/* Log formats write one name in many ways: $http_user_agent, User-Agent, userAgent. */
static bool is_called(const char *field, const char *names)
{
    char simple[FIELD_NAME_BYTES] = "";
    for (size_t length = 0; *field && length < sizeof simple - 1; field++)
        if (isalnum((uint8_t)*field))
            simple[length++] = to_lower(*field);
    return word_position(names, simple);
}

static bool find_part(const char *field, const char *option, classifier_rule *where, error *err)
{
    static const struct {
        const char *names;
        request_part part;
        const char *header;
    } known[] = {
        {"host", PART_HOST},
        {"path uri csuristem", PART_PATH},
        {"url requesturi", PART_URL},
        {"query args querystring csuriquery", PART_QUERY},
        {"method requestmethod csmethod", PART_METHOD},
        {"useragent csuseragent", PART_HEADER, "user-agent"},
        {"referer csreferer", PART_HEADER, "referer"},
        {"cookie cscookie", PART_HEADER, "cookie"},
    };
    for (size_t i = 0; i < COUNT_OF(known); i++)
        if (is_called(field, known[i].names)) {
            where->part = known[i].part;
            where->header = known[i].header ? mem_text(known[i].header) : NULL;
            return true;
        }
    field += *field == '$';
    if (!pattern_matches("(?i)^http[_-][a-z0-9_-]{1,80}$", field))
        return error_usage(err, "%s: a balancer cannot tell '%.80s' from the request. %s", option,
                           field, strcmp(option, "--subclass") == 0 ? WHAT_SPLITS : WHAT_WORKS);
    *where = (classifier_rule){PART_HEADER, mem_text(field + strlen("http_"))};
    for (char *p = where->header; *p; p++)
        *p = (char)(*p == '_' ? '-' : to_lower(*p));
    return true;
}

/* `text` is CLASS=FIELD~REGEX, and has been checked. */
static bool read_rule(const char *option, const char *text, classifier_rule *rule, error *err)
{
    AUTO_FREE char *name = mem_text(text);
    char *field = strchr(name, '='), *pattern = strchr(field, '~');
    *field++ = *pattern++ = '\0';
    AUTO_FREE char *whole = pattern_whole(pattern);
    pcre2_code *code = compile(whole);
    pcre2_code_free(code);
    if (!code || strlen(text) > MAX_PATTERN_BYTES || strpbrk(text, "\r\n"))
        return error_usage(err,
                           "%s '%.200s': a balancer needs one line of at most %d bytes, with no "
                           "(*VERB), comment or open \\Q. Write it more simply",
                           option, pattern, MAX_PATTERN_BYTES);
    if (strstr(name, "$0"))
        return error_usage(err, "%s '%.200s': put the expression in (), and write $1 for $0",
                           option, text);
    if (!find_part(field, option, rule, err))
        return false;
    rule->pattern = mem_text(pattern);
    rule->name = mem_text(name);
    return true;
}

static bool add_subclass_rules(classifier *c, const log_rules *rules, error *err)
{
    for (size_t i = 0; i < rules->subclass_rule_count; i++) {
        const subclass_rule *given = &rules->subclass_rules[i];
        classifier_rule *rule = MEM_PUSH(c->subclass_rules, c->subclass_rule_count);
        if (!read_rule("--subclass", given->text, rule, err))
            return false;
        buffer parent = {0};
        buffer_printf(&parent, "^");
        if (strcmp(given->class_name, "*") != 0) {
            add_class_name(c, span_of(given->class_name), &parent);
            buffer_printf(&parent, "$");
        }
        rule->parent = parent.data;
    }
    return true;
}

static void add_extensions(classifier *c)
{
    for (content_kind kind = CONTENT_IMAGE; kind < CONTENT_UNKNOWN; kind++) {
        AUTO_FREE char *pattern = mem_printf("(?i)\\.(?:%s)$", content_kind_extensions(kind));
        for (char *p = pattern; (p = strchr(p, ' '));)
            *p = '|';
        add_rule(c, (classifier_rule){PART_PATH}, pattern, content_kind_name(kind));
    }
    c->otherwise = content_kind_name(CONTENT_WEB);
    c->by_extension = true;
}

static bool names_a_port(const bucket_table *table)
{
    for (size_t n = 0; n < table->count; n++)
        if (pattern_matches(":[0-9]+$", table->classes[n]->name))
            return true;
    return false;
}

/* Returns a pattern for the names that it can give. */
static const char *add_class_by(classifier *c, const char *by, const bucket_table *table,
                                error *err)
{
    if (!by) {
        add_extensions(c);
        return "^(web|image|video|download|default)$";
    }
    if (strcmp(by, "none") == 0)
        return "^default$";
    if (strcmp(by, "path") == 0) {
        add_rule(c, (classifier_rule){PART_PATH}, "^/([^/]+)/", "$1");
        c->otherwise = "/";
        return "^(/|[^/?#]+)$";
    }
    classifier_rule where;
    if (!find_part(by, "--class-by", &where, err))
        return NULL;
    c->by_host = where.part == PART_HOST;
    if (c->by_host && names_a_port(table))
        where = (classifier_rule){PART_HEADER, mem_text("host")};
    add_rule(c, where, "^(.+)", "$1");
    return c->by_host ? "^[^/#]+$" : "";
}

static bool rule_may_give(const classifier_rule *rule, const char *class_name)
{
    AUTO(buffer) pattern = {0};
    buffer_printf(&pattern, "^'?");
    for (const char *rest = rule->name; *rest;) {
        span literal;
        if (pattern_next_piece(&rest, &literal) < 0)
            add_literal(&pattern, literal);
        else
            buffer_printf(&pattern, rule->header ? ".*" : "[^#]*"); /* no URL has a # */
    }
    buffer_printf(&pattern, "$");
    return pattern_matches(pattern.data, class_name);
}

/* The class that a rule splits to give this name, or else the name itself. The caller frees it. */
static char *class_before_split(const classifier *c, const char *name)
{
    char *parent = mem_printf("%.*s", (int)strcspn(name, SUBCLASS_MARK), name);
    for (size_t i = 0; i < c->subclass_rule_count; i++)
        if (pattern_matches(c->subclass_rules[i].parent, parent + (*parent == '\'')))
            return parent;
    free(parent);
    return mem_text(name);
}

static bool check_classes(const classifier *c, size_t given_rules, const char *other_names,
                          const bucket_table *table, notes *messages, error *err)
{
    for (size_t n = 0; n < table->count; n++) {
        AUTO_FREE char *name = class_before_split(c, table->classes[n]->name);
        bool found = strcmp(name, CLASS_OTHER) == 0;
        for (size_t i = 0; !found && i < given_rules; i++)
            found = rule_may_give(&c->rules[i], name);
        if (!found && !pattern_matches(other_names, name))
            return error_usage(
                err,
                "no request would be in the plan's class '%.200s'. Give route the "
                "--class-by, --class-rule and --subclass of the scan. If it came from a "
                "field of the log, a balancer cannot tell it. " WHAT_WORKS,
                name);
        if (!found && strchr(name, *SUBCLASS_MARK))
            notes_warn(messages,
                       "some classes of the plan are named as subclasses are. If the scan "
                       "had a --subclass, give it here too");
        if (!found && c->by_extension)
            notes_warn(
                messages,
                "a balancer sees no content type, so web, image, video and download are "
                "told by the URL's extension. If the scan had a --class-by, give it here too");
    }
    return true;
}

text_list classifier_scan_rules(const classifier *c, const log_settings *settings)
{
    text_list rules = {0};
    for (size_t i = 0; i < settings->class_rules.count; i++)
        text_list_add(&rules, settings->class_rules.items[i]);
    for (size_t i = rules.count; c->by_extension && i <= c->rule_count; i++) {
        AUTO_FREE char *rule = i < c->rule_count
                                   ? mem_printf("%s=path~%s", c->rules[i].name, c->rules[i].pattern)
                                   : mem_printf("%s=path~^", c->otherwise);
        text_list_add(&rules, rule);
    }
    return rules;
}

/* The key */

/* Skips each run of parameters that are left out, and captures the run of those that follow. */
static char *query_filter(const log_rules *rules)
{
    AUTO(buffer) listed = {0};
    buffer_printf(&listed, "(?:(?!)");
    for (size_t i = 0; i < rules->params.count; i++) {
        span name = span_of(rules->params.items[i]);
        bool is_prefix = span_ends(name, "*");
        buffer_printf(&listed, "|");
        add_literal(&listed, (span){name.text, name.length - is_prefix});
        buffer_printf(&listed, "%s", is_prefix ? "" : "[=&]");
    }
    buffer out = {0};
    buffer_printf(&out, "^");
    for (int run = 0; run < QUERY_FILTER_RUNS; run++)
        buffer_printf(&out, "(?:(?!(?&kept))[^&]*&)*+((?:(?&kept)[^&]*&)*+)");
    buffer_printf(&out, "(?(DEFINE)(?<kept>(?!&)(?%c%s))))", rules->keep_params ? '=' : '!',
                  listed.data);
    return out.data;
}

void classifier_key(const classifier *c, span scanned_key, buffer *key)
{
    const char *end = span_end(scanned_key);
    const char *path = memchr(scanned_key.text, '/', scanned_key.length) ?: end;
    const char *mark = memchr(path, '?', (size_t)(end - path)) ?: end, *port = path;
    while (port > scanned_key.text && is_digit(port[-1]))
        port--;
    const char *host_end = port > scanned_key.text && port[-1] == ':' ? port - 1 : path;
    key->length = 0;
    buffer_append(key, scanned_key.text, (size_t)(host_end - scanned_key.text));
    buffer_append(key, path, (size_t)(end - path));
    if (c->query_filter)
        buffer_append(key, mark < end ? "&" : "?", 1);
}

static bool add_key(classifier *c, const log_rules *rules, error *err)
{
    c->hashes_host = !rules->settings->ignore_host;
    c->hashed = rules->filters_query || rules->settings->ignore_query ? PART_PATH : PART_URL;
    c->query_filter = rules->filters_query ? query_filter(rules) : NULL;
    return !c->query_filter || strlen(c->query_filter) <= MAX_PATTERN_BYTES ||
           error_usage(err, "too many query parameters are named for a balancer. Join some with a "
                            "*, or give --ignore-query to hash the path alone");
}

static bool fill(classifier *c, const log_rules *rules, const bucket_table *table, notes *messages,
                 error *err)
{
    const log_settings *s = rules->settings;
    for (size_t i = 0; i < s->class_rules.count; i++)
        if (!read_rule("--class-rule", s->class_rules.items[i], MEM_PUSH(c->rules, c->rule_count),
                       err))
            return false;
    const char *names = add_class_by(c, s->class_by, table, err);
    return names && add_subclass_rules(c, rules, err) &&
           check_classes(c, s->class_rules.count, names, table, messages, err) &&
           add_key(c, rules, err);
}

classifier *classifier_new(const log_settings *settings, const bucket_table *table, notes *messages,
                           error *err)
{
    if (settings->prefixes) {
        error_fill(err, ERROR_USAGE,
                   "--prefixes: a balancer cannot tell the origin's address "
                   "from the request. " WHAT_WORKS);
        return NULL;
    }
    log_rules *rules = rules_new(settings, err);
    classifier *c = MEM_NEW(classifier, .otherwise = "default");
    bool ok = rules && fill(c, rules, table, messages, err);
    rules_free(rules);
    if (!ok)
        classifier_free(c);
    return ok ? c : NULL;
}

static void free_rules(classifier_rule *rules, size_t count)
{
    for (size_t i = 0; i < count; i++)
        MEM_FREE(rules[i].header, rules[i].pattern, rules[i].name, rules[i].parent);
    free(rules);
}

void classifier_free(classifier *c)
{
    free_rules(c->rules, c->rule_count);
    free_rules(c->subclass_rules, c->subclass_rule_count);
    MEM_FREE(c->query_filter, c);
}
