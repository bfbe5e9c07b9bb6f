/* HAProxy 2.6 and later: a backend whose rules set variables, and then choose a server by them. */
#include <xxhash.h>

#include "collector/routing/balancers/config.h"

#define RULE "    http-request "
#define NAME "txn.cacheprint_name"
#define SUBCLASS "txn.cacheprint_subclass"
#define SLOT "txn.cacheprint_slot"

static size_t bucket_of(span key)
{
    return XXH32(key.text, key.length, 0) % BUCKETS;
}

static char *quoted(span text, const char *special)
{
    buffer out = {0};
    buffer_printf(&out, "\"");
    for (const char *p = text.text; p < span_end(text); p++)
        buffer_printf(&out, strchr(special, *p) ? "\\%c" : "%c", *p);
    buffer_printf(&out, "\"");
    return out.data;
}

/* As one word of a line. */
static void write_word(const char *text, buffer *out)
{
    AUTO_FREE char *word = quoted(span_of(text), "\\\"$");
    buffer_printf(out, "%s", word);
}

/* `before`, the argument and `after`. An argument is unquoted twice: with its line, and alone. */
static void write_argument(const char *before, span text, const char *after, buffer *out)
{
    AUTO_FREE char *argument = quoted(text, "\\\"");
    buffer_printf(out, "%s", before);
    write_word(argument, out);
    buffer_printf(out, "%s", after);
}

static char *format_of(request_part part, const char *header)
{
    static const char *const fetches[] = {"req.fhdr(host),lower,regsub(:[0-9]+$,)", "path", "pathq",
                                          "query", "method"};
    return header ? mem_printf("%%[req.fhdr(%s)]", header) : mem_printf("%%[%s]", fetches[part]);
}

/* Sets `variable` to the name, with the groups that the pattern finds in txn.cacheprint_text. */
static void write_name(const char *variable, const char *pattern, const char *name,
                       const char *condition, buffer *out)
{
    AUTO_FREE char *whole = pattern_whole(pattern);
    AUTO(buffer) value = {0};
    buffer_printf(&value, "str()");
    while (*name) {
        span literal;
        int group = pattern_next_piece(&name, &literal);
        if (group < 0) {
            write_argument(",concat(", literal, ")", &value);
            continue;
        }
        buffer_printf(out, RULE "set-var(txn.cacheprint_%d) var(txn.cacheprint_text)", group);
        write_argument(",regsub(", span_of(whole), "", out);
        buffer_printf(out, ",'\\%d')%s\n", group, condition);
        buffer_printf(&value, ",concat(,txn.cacheprint_%d)", group);
    }
    buffer_printf(out, RULE "set-var(%s) %s%s\n", variable, value.data, condition);
}

/* Sets `variable` by the first of the rules that matches. Their ACLs' names start with `acl`. */
static void write_first_match(const classifier_rule *rules, size_t count, const char *variable,
                              const char *acl, buffer *out)
{
    for (size_t i = 0; i < count; i++) {
        const classifier_rule *rule = &rules[i];
        AUTO_FREE char *format = format_of(rule->part, rule->header),
                       *grouped = mem_printf("(?:%s)", rule->pattern);
        AUTO(buffer) condition = {0};
        buffer_printf(&condition, " if !{ var(%s) -m found } %s%zu", variable, acl, i);
        if (rule->parent) {
            buffer_printf(&condition, " { var(" NAME ") -m reg ");
            write_word(rule->parent, &condition);
            buffer_printf(&condition, " }");
        }
        buffer_printf(out, RULE "set-var-fmt(txn.cacheprint_text) '%s'\n", format);
        buffer_printf(out, "    acl %s%zu var(txn.cacheprint_text) -m reg ", acl, i);
        write_word(grouped, out);
        buffer_printf(out, "\n");
        write_name(variable, rule->pattern, rule->name, condition.data, out);
    }
}

static void write_rules(const classifier *c, buffer *out)
{
    write_first_match(c->rules, c->rule_count, NAME, "cacheprint-rule", out);
    buffer_printf(out, RULE "set-var(" NAME ",ifnotset) str(%s)\n", c->otherwise);
    write_first_match(c->subclass_rules, c->subclass_rule_count, SUBCLASS, "cacheprint-split", out);
    if (c->subclass_rule_count)
        buffer_printf(out, RULE "set-var(" NAME ") var(" NAME "),concat(," SUBCLASS ")\n");
}

static void write_key(const classifier *c, buffer *out)
{
    AUTO_FREE char *host = format_of(PART_HOST, NULL), *hashed = format_of(c->hashed, NULL);
    if (c->query_filter) {
        buffer_printf(out, RULE "set-var-fmt(txn.cacheprint_text) '%%[query]&'\n");
        write_name("txn.cacheprint_query", c->query_filter, QUERY_FILTER_GROUPS, "", out);
    }
    buffer_printf(out, RULE "set-var-fmt(txn.cacheprint_key) '%s%s%s'\n",
                  c->hashes_host ? host : "", hashed,
                  c->query_filter ? "?%[var(txn.cacheprint_query)]" : "");
}

/* An ACL of the slots that have this site, or that are hot if it is NULL. */
static void write_slots(const route_config *c, const config_site *site, buffer *out)
{
    enum { RANGES_A_LINE = 6 };
    size_t written = 0;
    for (size_t j = 0; j < c->table->count; j++)
        for (bucket_range r = {0}; buckets_next_range(c->table->classes[j], &r);) {
            if (site ? config_site_of(c, r) != site : !r.is_hot)
                continue;
            if (written++ % RANGES_A_LINE == 0)
                buffer_printf(out, "%s    acl %s var(" SLOT ") -m int", written > 1 ? "\n" : "",
                              site ? site->id : "cacheprint-hot");
            buffer_printf(out, " %zu:%zu", j * BUCKETS + r.first, j * BUCKETS + r.end - 1);
        }
    buffer_printf(out, "\n");
}

static void write_classes(const route_config *c, buffer *out)
{
    for (size_t j = 0; j < c->table->count; j++) {
        buffer_printf(out, RULE "set-var(txn.cacheprint_class,ifnotset) int(%zu)", j * BUCKETS);
        if (j + 1 < c->table->count) {
            buffer_printf(out, " if { var(" NAME ") -m reg ");
            write_word(c->class_patterns[j], out);
            buffer_printf(out, " }");
        }
        buffer_printf(out, "\n");
    }
    buffer_printf(out,
                  RULE "set-var(" SLOT ") var(txn.cacheprint_key),xxh32,mod(%d),"
                       "add(txn.cacheprint_class)\n",
                  BUCKETS);
    if (c->has_hot) {
        write_slots(c, NULL, out);
        buffer_printf(
            out, RULE "set-var(" SLOT ") rand(%d),add(txn.cacheprint_class) if cacheprint-hot\n",
            BUCKETS);
    }
}

static void write_servers(const route_config *c, buffer *out)
{
    buffer_printf(out, "\n    # The requests of a site that is down are hashed over the others.\n"
                       "    balance hash var(txn.cacheprint_key)\n"
                       "    hash-type consistent\n"
                       "    retries 3\n"
                       "    option redispatch 1\n"
                       "    retry-on conn-failure empty-response\n" RULE
                       "disable-l7-retry unless METH_GET\n");
    for (const config_site *s = c->sites; s < c->sites + c->site_count; s++)
        buffer_printf(out, "    use-server %s if %s\n", s->id, s->id);
    for (const config_site *s = c->sites; s < c->sites + c->site_count; s++)
        buffer_printf(out, "    server %s %s weight %d check\n", s->id, s->address, s->weight);
}

static void write_config(const route_config *c, buffer *out)
{
    config_write_heading(c, "#",
                         c->has_addresses
                             ? "Load it with a second -f, and write `default_backend cacheprint` "
                               "in a frontend.\nIt sets txn.cacheprint_site to the site's name.\n"
                             : "Put these rules in a frontend. They set txn.cacheprint_site to the "
                               "site's name.\n",
                         out);
    buffer_printf(out, "\n%s    # The class, and the key that is hashed.\n",
                  c->has_addresses ? "backend cacheprint\n    mode http\n\n" : "");
    write_rules(c->rules, out);
    write_key(c->rules, out);
    buffer_printf(out, "\n    # A request's slot is its class's number plus its bucket.\n");
    write_classes(c, out);
    for (const config_site *s = c->sites; s < c->sites + c->site_count; s++) {
        write_slots(c, s, out);
        write_argument(RULE "set-var(txn.cacheprint_site) str(", span_of(s->name), ") if ", out);
        buffer_printf(out, "%s\n", s->id);
    }
    if (c->has_addresses)
        write_servers(c, out);
}

const balancer balancer_haproxy = {write_config, bucket_of};
