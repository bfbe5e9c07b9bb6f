/* nginx: a chain of `map` names the class, and a `split_clients` for each class gives the site.
 * nginx works out a variable only when it is used, so a request meets only its own class's. */
#include "collector/routing/balancers/config.h"

/* MurmurHash2 with the seed 0, as split_clients has it. */
size_t murmur_bucket(span key)
{
    const uint32_t m = 0x5bd1e995;
    uint32_t h = (uint32_t)key.length, word;
    for (; key.length >= sizeof word; key = span_from(key, sizeof word)) {
        memcpy(&word, key.text, sizeof word);
        word = le32toh(word) * m;
        h = (h * m) ^ ((word ^ word >> 24) * m);
    }
    if (key.length) {
        word = 0;
        memcpy(&word, key.text, key.length);
        h = (h ^ le32toh(word)) * m;
    }
    h = (h ^ h >> 13) * m;
    return (size_t)((uint64_t)(h ^ h >> 15) * BUCKETS >> 32);
}

/* Inside double quotes. In a value, a $ can be written only as a variable that holds one. */
static void write_text(span text, bool is_value, buffer *out)
{
    for (const char *p = text.text; p < span_end(text); p++)
        if (*p == '$' && is_value)
            buffer_printf(out, "${cacheprint_dollar}");
        else
            buffer_printf(out, *p == '"' || *p == '\\' ? "\\%c" : "%c", *p);
}

static void write_name(const char *name, bool has_groups, buffer *out)
{
    buffer_printf(out, " \"");
    while (*name) {
        span literal;
        int group = pattern_next_piece(&name, &literal);
        if (group < 0)
            write_text(literal, true, out);
        else if (has_groups)
            buffer_printf(out, "$%d", group);
    }
    buffer_printf(out, "\";\n");
}

static void write_pattern(const char *pattern, buffer *out)
{
    buffer_printf(out, "    \"~");
    write_text(span_of(pattern), false, out);
    buffer_printf(out, "\"");
}

static char *variable_of(request_part part, const char *header)
{
    static const char *const names[] = {"host", "cacheprint_path", "request_uri",
                                        "args", "request_method",  "http_"};
    char *name = mem_printf("$%s%s", names[part], header ? header : "");
    for (char *p = name; (p = strchr(p, '-'));)
        *p = '_';
    return name;
}

static bool have_same_part(const classifier_rule *a, const classifier_rule *b)
{
    return a->part == b->part && (!a->header || strcmp(a->header, b->header) == 0);
}

/* One map for each run of rules that read the same part. A map tries no pattern on an empty text.
 */
static void write_rules(const classifier *c, buffer *out)
{
    const classifier_rule *rule = c->rules, *end = rule + c->rule_count;
    if (rule == end)
        buffer_printf(out, "map $host $cacheprint_name0 {\n");
    for (size_t number = 0; rule < end; number++) {
        AUTO_FREE char *variable = variable_of(rule->part, rule->header);
        buffer_printf(out, "map %s $cacheprint_name%zu {\n", variable, number);
        bool has_empty = false;
        for (const classifier_rule *first = rule; rule < end && have_same_part(first, rule);
             rule++) {
            write_pattern(rule->pattern, out);
            write_name(rule->name, true, out);
            if (!has_empty && (has_empty = pattern_matches(rule->pattern, ""))) {
                buffer_printf(out, "    \"\"");
                write_name(rule->name, false, out);
            }
        }
        if (rule < end)
            buffer_printf(out, "    default $cacheprint_name%zu;\n}\n", number + 1);
    }
    buffer_printf(out, "    default \"%s\";\n}\n", c->otherwise);
}

/* Each rule has a map for the class, and then one for the request. Either may pass to the next. */
static void write_subclass_rules(const classifier *c, buffer *out)
{
    for (size_t i = 0; i < c->subclass_rule_count; i++) {
        const classifier_rule *rule = &c->subclass_rules[i];
        AUTO_FREE char *variable = variable_of(rule->part, rule->header),
                       *next = i + 1 < c->subclass_rule_count ? mem_printf("$cp_sub%zu", i + 1)
                                                              : mem_text("\"\"");
        buffer_printf(out, "map $cacheprint_name0 $cp_sub%zu {\n", i);
        write_pattern(rule->parent, out);
        buffer_printf(out, " $cp_split%zu;\n    default %s;\n}\n", i, next);
        buffer_printf(out, "map %s $cp_split%zu {\n", variable, i);
        write_pattern(rule->pattern, out);
        write_name(rule->name, true, out);
        buffer_printf(out, "    default %s;\n}\n", next);
    }
}

static void write_key(const classifier *c, buffer *out)
{
    AUTO_FREE char *hashed = variable_of(c->hashed, NULL);
    buffer_printf(out, "map \"\" $cacheprint_key {\n");
    if (c->query_filter) {
        buffer_printf(out, "    default \"%s%s?$cacheprint_query\";\n}\n",
                      c->hashes_host ? "$host" : "", hashed);
        buffer_printf(out, "map \"$args&\" $cacheprint_query {\n");
        write_pattern(c->query_filter, out);
        write_name(QUERY_FILTER_GROUPS, true, out);
    } else {
        buffer_printf(out, "    default \"%s%s\";\n", c->hashes_host ? "$host" : "", hashed);
    }
    buffer_printf(out, "}\n");
}

static bool is_split(const bucket_class *class)
{
    bucket_range first = {0};
    return buckets_next_range(class, &first) && first.end < BUCKETS;
}

/* With `hot`, that stands for the site of a hot bucket. */
static void write_split(const route_config *c, const bucket_class *class, const char *hot,
                        buffer *out)
{
    for (bucket_range r = {0}; buckets_next_range(class, &r);) {
        size_t count = r.end - r.first;
        if (r.end < BUCKETS)
            buffer_printf(out, "    %zu.%02zu%% ", count / 100, count % 100);
        else
            buffer_printf(out, "    * ");
        if (r.is_hot && hot)
            buffer_printf(out, "%s;\n", hot);
        else
            buffer_printf(out, "%s;\n", config_site_of(c, r)->id);
    }
    buffer_printf(out, "}\n");
}

static void write_choice(const route_config *c, size_t j, buffer *out)
{
    const bucket_class *class = c->table->classes[j];
    if (is_split(class))
        buffer_printf(out, " $cp_%zu;\n", j);
    else
        buffer_printf(out, " %s;\n", config_site_of(c, (bucket_range){.site = *class->site})->id);
}

static void write_classes(const route_config *c, buffer *out)
{
    buffer_printf(out, "map $cacheprint_name0%s $cacheprint_%s {\n",
                  c->rules->subclass_rule_count ? "$cp_sub0" : "",
                  c->has_hot ? "hashed" : "upstream");
    for (size_t j = 0; j + 1 < c->table->count; j++) {
        write_pattern(c->class_patterns[j], out);
        write_choice(c, j, out);
        if (strcmp(c->table->classes[j]->name, "default") == 0) {
            buffer_printf(out, "    \"\"");
            write_choice(c, j, out);
        }
    }
    buffer_printf(out, "    default");
    write_choice(c, c->table->count - 1, out);
    buffer_printf(out, "}\n");
    for (size_t j = 0; j < c->table->count; j++)
        if (is_split(c->table->classes[j])) {
            AUTO_FREE char *hot = mem_printf("hot%zu", j);
            buffer_printf(out, "split_clients $cacheprint_key $cp_%zu {\n", j);
            write_split(c, c->table->classes[j], hot, out);
        }
}

static void write_hot(const route_config *c, buffer *out)
{
    buffer_printf(out, "\n# A request for a hot bucket goes to any of its class's sites.\n"
                       "map $cacheprint_hashed $cacheprint_upstream {\n");
    for (size_t j = 0; j < c->table->count; j++)
        if (buckets_has_hot(c->table->classes[j]))
            buffer_printf(out, "    ~^hot%zu$ $cp_hot%zu;\n", j, j);
    buffer_printf(out, "    default $cacheprint_hashed;\n}\n");
    for (size_t j = 0; j < c->table->count; j++)
        if (buckets_has_hot(c->table->classes[j])) {
            buffer_printf(out, "split_clients $request_id $cp_hot%zu {\n", j);
            write_split(c, c->table->classes[j], NULL, out);
        }
}

/* Patterns, because plain keys would need the map_hash_bucket_size of the whole server raised. */
static void write_sites(const route_config *c, buffer *out)
{
    buffer_printf(out, "map $cacheprint_upstream $cacheprint_site {\n");
    for (const config_site *s = c->sites; s < c->sites + c->site_count; s++) {
        buffer_printf(out, "    ~^%s$ \"", s->id);
        write_text(span_of(s->name), true, out);
        buffer_printf(out, "\";\n");
    }
    buffer_printf(out, "}\n");
    for (const config_site *s = c->sites; c->has_addresses && s < c->sites + c->site_count; s++) {
        buffer_printf(out, "upstream %s {\n    server %s;\n", s->id, s->address);
        const config_site *other;
        for (size_t k = 0; (other = config_backup(c, s, k)); k++)
            buffer_printf(out, "    server %s weight=%d backup;\n", other->address, other->weight);
        buffer_printf(out, "    keepalive 32;\n}\n");
    }
}

static void write_config(const route_config *c, buffer *out)
{
    config_write_heading(
        c, "#",
        c->has_addresses
            ? "Include it in the http block. It sets $cacheprint_site to the site's name. In a "
              "location, write:\n"
              "    proxy_pass http://$cacheprint_upstream;\n"
              "    proxy_set_header Host $host;\n"
            : "Include it in the http block. It sets $cacheprint_site to the site's name.\n",
        out);
    buffer_printf(out, "\ngeo $cacheprint_dollar {\n    default \"$\";\n}\n"
                       "map $request_uri $cacheprint_path {\n    \"~^([^?]*)\" $1;\n}\n");
    buffer_printf(out, "\n# The class, and the key that is hashed.\n");
    write_rules(c->rules, out);
    write_subclass_rules(c->rules, out);
    write_key(c->rules, out);
    buffer_printf(out, "\n# Each class's buckets, in order. One bucket is 0.01%%.\n");
    write_classes(c, out);
    if (c->has_hot)
        write_hot(c, out);
    buffer_printf(out, "\n# The sites.\n");
    write_sites(c, out);
}

const balancer balancer_nginx = {write_config, murmur_bucket};
