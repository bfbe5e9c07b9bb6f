/* Varnish: VCL that needs only the modules that come with it. VCL has no variables, so request
 * headers hold the steps. The one hash that it offers as a number is the shard director's. */
#include <gnutls/crypto.h>

#include "collector/routing/balancers/config.h"

#define TEXT "req.http.X-Cacheprint-Text"
#define NAME "req.http.X-Cacheprint-Class"
#define BUCKET "req.http.X-Cacheprint-Bucket"
#define KEY "http.X-Cacheprint-Key"

/* The last four bytes of SHA-256, least significant first. */
static size_t bucket_of(span key)
{
    uint32_t digest[8] = {0};
    gnutls_hash_fast(GNUTLS_DIG_SHA256, key.text, key.length, digest);
    return le32toh(digest[7]) % BUCKETS;
}

/* VCL has no escapes. A long string ends at the first "}, so it is cut in two there. */
static void write_string(span text, buffer *out)
{
    bool is_long = memchr(text.text, '"', text.length);
    buffer_printf(out, is_long ? "{\"" : "\"");
    for (const char *p = text.text; p < span_end(text); p++) {
        if (is_long && *p == '}' && (p == text.text || p[-1] == '"'))
            buffer_printf(out, "\"} + \"}\" + {\"");
        else
            buffer_append(out, p, 1);
    }
    buffer_printf(out, is_long ? "\"}" : "\"");
}

static char *value_of(request_part part, const char *header)
{
    static const char *const values[] = {
        "std.tolower(regsub(req.http.Host, \":[0-9]+$\", \"\"))",
        "regsub(req.url, \"\\?.*\", \"\")",
        "req.url",
        "regsub(req.url, \"^[^?]*\\??\", \"\")",
        "req.method",
    };
    return header ? mem_printf("\"\" + req.http.%s", header) : mem_text(values[part]);
}

/* The name, with the groups that the pattern finds in TEXT. */
static void write_name(const char *pattern, const char *name, buffer *out)
{
    AUTO_FREE char *whole = pattern_whole(pattern);
    while (*name) {
        span literal;
        int group = pattern_next_piece(&name, &literal);
        if (group < 0) {
            write_string(literal, out);
        } else {
            buffer_printf(out, "regsub(" TEXT ", ");
            write_string(span_of(whole), out);
            buffer_printf(out, ", \"\\%d\")", group);
        }
        buffer_printf(out, *name ? " + " : ";\n");
    }
}

static void write_rule(const classifier_rule *rule, buffer *out)
{
    AUTO_FREE char *value = value_of(rule->part, rule->header);
    buffer_printf(out, "    set " TEXT " = %s;\n    if (" TEXT " ~ ", value);
    write_string(span_of(rule->pattern), out);
    if (rule->parent) {
        buffer_printf(out, " && " NAME " ~ ");
        write_string(span_of(rule->parent), out);
    }
    buffer_printf(out, ") {\n        set " NAME " = %s", rule->parent ? NAME " + " : "");
    write_name(rule->pattern, rule->name, out);
    buffer_printf(out, "        return;\n    }\n");
}

static void write_rules(const classifier *c, buffer *out)
{
    buffer_printf(out, "sub classify_for_cacheprint {\n");
    for (size_t i = 0; i < c->rule_count; i++)
        write_rule(&c->rules[i], out);
    buffer_printf(out, "    set " NAME " = \"%s\";\n}\n", c->otherwise);
    if (!c->subclass_rule_count)
        return;
    buffer_printf(out, "\nsub split_for_cacheprint {\n");
    for (size_t i = 0; i < c->subclass_rule_count; i++)
        write_rule(&c->subclass_rules[i], out);
    buffer_printf(out, "}\n");
}

static void write_key(const classifier *c, buffer *out)
{
    AUTO_FREE char *host = value_of(PART_HOST, NULL), *hashed = value_of(c->hashed, NULL),
                   *query = value_of(PART_QUERY, NULL);
    buffer_printf(out, "    set req." KEY " = %s + %s;\n", c->hashes_host ? host : "\"\"", hashed);
    if (c->query_filter) {
        buffer_printf(out, "    set " TEXT " = %s + \"&\";\n    set req." KEY " = req." KEY " + ",
                      query);
        write_name(c->query_filter, "?" QUERY_FILTER_GROUPS, out);
    }
    buffer_printf(out, "    set " BUCKET " = cacheprint.key(req." KEY ") %% %d;\n", BUCKETS);
}

static void write_class(const route_config *c, const bucket_class *class, buffer *out)
{
    if (buckets_has_hot(class)) {
        buffer_printf(out, "        if (" BUCKET " ~ \"^(?:");
        for (size_t b = 0, written = 0; b < BUCKETS; b++)
            if (class->is_hot[b])
                buffer_printf(out, "%s%zu", written++ ? "|" : "", b);
        buffer_printf(out,
                      ")$\") {\n            set " BUCKET
                      " = std.integer(real=std.random(0, %d));\n        }\n",
                      BUCKETS);
    }
    for (bucket_range r = {0}; buckets_next_range(class, &r);) {
        const char *id = config_site_of(c, r)->id;
        if (r.end < BUCKETS)
            buffer_printf(out,
                          "        if (std.integer(" BUCKET ", 0) < %zu) { call to_%s; return; }\n",
                          r.end, id);
        else
            buffer_printf(out, "        call to_%s;\n        return;\n", id);
    }
}

static void write_classes(const route_config *c, buffer *out)
{
    buffer_printf(out, "\nsub route_for_cacheprint {\n");
    for (size_t j = 0; j < c->table->count; j++) {
        buffer_printf(out, "    if (" NAME " ~ ");
        write_string(span_of(c->class_patterns[j]), out);
        buffer_printf(out, ") {\n");
        write_class(c, c->table->classes[j], out);
        buffer_printf(out, "    }\n");
    }
    buffer_printf(out, "}\n");
}

static void write_sites(const route_config *c, buffer *out)
{
    for (const config_site *s = c->sites; s < c->sites + c->site_count; s++) {
        if (c->has_addresses)
            buffer_printf(out, "backend %s { .host = \"%s\"; }\n", s->id, s->address);
        buffer_printf(out, "sub to_%s {\n    set req.http.X-Cacheprint-Site = ", s->id);
        write_string(span_of(s->name), out);
        if (c->has_addresses)
            buffer_printf(out, ";\n    set req.backend_hint = %s", s->id);
        buffer_printf(out, ";\n}\n");
    }
    buffer_printf(out, "\nsub vcl_init {\n    new cacheprint = directors.shard();\n");
    for (const config_site *s = c->sites; c->has_addresses && s < c->sites + c->site_count; s++)
        buffer_printf(out, "    cacheprint.add_backend(%s, weight=%d);\n", s->id, s->weight);
    buffer_printf(out, "%s}\n\n", c->has_addresses ? "    cacheprint.reconfigure();\n" : "");
}

static void write_fallback(const route_config *c, buffer *out)
{
    buffer_printf(out,
                  "\n# The requests of a site that is down are hashed over the others.\n"
                  "sub vcl_backend_error {\n"
                  "    if (bereq.method ~ \"^(GET|HEAD)$\" && bereq.retries < %zu) {\n"
                  "        set bereq.backend = cacheprint.backend(by=KEY, alt=bereq.retries,\n"
                  "            key=cacheprint.key(bereq." KEY "));\n"
                  "        return (retry);\n    }\n}\n",
                  MIN(c->site_count, 4 /* the default of max_retries */));
}

static void write_config(const route_config *c, buffer *out)
{
    config_write_heading(c, "#",
                         "Include it above your own vcl_recv, which should `return (pass);` if "
                         "this Varnish is not to cache.\n"
                         "It sets req.http.X-Cacheprint-Site to the site's name.\n",
                         out);
    buffer_printf(out, "vcl 4.0;\nimport directors;\nimport std;\n\n");
    write_sites(c, out);
    write_rules(c->rules, out);
    write_classes(c, out);
    buffer_printf(out, "\nsub vcl_recv {\n    call classify_for_cacheprint;\n%s",
                  c->rules->subclass_rule_count ? "    call split_for_cacheprint;\n" : "");
    write_key(c->rules, out);
    buffer_printf(out, "    call route_for_cacheprint;\n    unset " TEXT ";\n    unset " NAME
                       ";\n    unset " BUCKET ";\n}\n");
    if (c->has_addresses)
        write_fallback(c, out);
}

const balancer balancer_varnish = {write_config, bucket_of};
