#include "core/stream/interpret/rules.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/mem.h"
#include "core/base/units.h"

enum { MIN_SLICE_BYTES = 1024, MAX_MODEL_BYTES = 1 << 30 };

static bool ask(log_rules *r, span name, const char *option, field_role *role, error *err)
{
    if (!(*role = fields_ask(&r->names, name)))
        return error_usage(err, "%s: at most %d fields can be named", option, FIELD_NAMED_LIMIT);
    *MEM_PUSH(r->asked, r->asked_count) =
        (asked_field){*role, mem_printf("%.*s", (int)name.length, name.text), option};
    return true;
}

/* Asks for a field that the log need not have, by each of its names. */
static uint64_t ask_if_logged(log_rules *r, const char *const *names)
{
    uint64_t roles = 0;
    for (; *names; names++)
        roles |= FIELD_BIT(fields_ask(&r->names, span_of(*names)));
    return roles & ~FIELD_BIT(FIELD_NONE);
}

static bool read_input(log_rules *r, span name, const char *option, class_input *input, error *err)
{
    static const char *const sources[] = {[BY_NONE] = "none",
                                          [BY_TYPE] = "type",
                                          [BY_HOST] = "host",
                                          [BY_PATH] = "path",
                                          [BY_URL] = "url"};
    for (input->source = BY_NONE; input->source < BY_FIELD; input->source++)
        if (span_is(name, sources[input->source]))
            return true;
    return ask(r, name, option, &input->role, err);
}

/* `field` is FIELD~REGEX. `option` and `text` are what the user gave, for messages. */
static bool read_match(log_rules *r, const char *option, const char *text, const char *field,
                       class_rule *rule, error *err)
{
    const char *tilde = strchr(field, '~');
    int code;
    PCRE2_SIZE offset;
    rule->pattern =
        pcre2_compile((PCRE2_SPTR)tilde + 1, PCRE2_ZERO_TERMINATED, 0, &code, &offset, NULL);
    if (!rule->pattern) {
        PCRE2_UCHAR why[128];
        pcre2_get_error_message(code, why, sizeof why);
        return error_usage(err, "%s '%.200s': %s, at character %zu of the expression", option, text,
                           (const char *)why, offset);
    }
    /* Where there is no JIT compiler, matching falls back to the interpreter. */
    pcre2_jit_compile(rule->pattern, PCRE2_JIT_COMPLETE);
    return read_input(r, span_between(field, tilde), option, &rule->input, err);
}

static bool read_class_rule(log_rules *r, const char *text, error *err)
{
    const char *equals = strchr(text, '='), *tilde = equals ? strchr(equals, '~') : NULL;
    if (!tilde || equals == text || tilde == equals + 1)
        return error_usage(
            err, "--class-rule '%.200s': write CLASS=FIELD~REGEX, such as 'api=path~^/v1/'", text);
    class_rule *rule = MEM_PUSH(r->class_rules, r->class_rule_count);
    rule->name = mem_printf("%.*s", (int)(equals - text), text);
    return read_match(r, "--class-rule", text, equals + 1, rule, err);
}

static bool read_subclass_rule(log_rules *r, const char *text, error *err)
{
    const char *equals = strchr(text, '='), *field = equals ? equals + 1 : "";
    if (equals == text || !*field || *field == '~')
        return error_usage(err,
                           "--subclass '%.200s': write CLASS=FIELD, such as video=host, or "
                           "CLASS=FIELD~REGEX, such as 'video=path~^/vod/([^/]+)/'",
                           text);
    const char *pattern = strchr(field, '~')              ? ""
                          : strcmp(field, "path") != 0    ? "~^(.+)"
                          : r->class_by.source == BY_PATH ? "~^/[^/]+/([^/]+)/"
                                                          : "~^/([^/]+)/";
    subclass_rule *s = MEM_PUSH(r->subclass_rules, r->subclass_rule_count);
    *s = (subclass_rule){mem_printf("%.*s", (int)(equals - text), text),
                         mem_printf(SUBCLASS_MARK "$1=%s%s", field, pattern),
                         {mem_text(SUBCLASS_MARK "$1")}};
    if (!read_match(r, "--subclass", text, strchr(s->text, '=') + 1, &s->rule, err))
        return false;
    uint32_t groups = 0;
    pcre2_pattern_info(s->rule.pattern, PCRE2_INFO_CAPTURECOUNT, &groups);
    return groups ||
           error_usage(err, "--subclass '%.200s': put the part that names the subclass in ()",
                       text);
}

static bool read_classes(log_rules *r, const log_settings *s, error *err)
{
    const char *by = s->class_by ? s->class_by : s->prefixes ? "upstream" : NULL;
    if (by && !read_input(r, span_of(by), "--class-by", &r->class_by, err))
        return false;
    for (size_t i = 0; i < s->class_rules.count; i++)
        if (!read_class_rule(r, s->class_rules.items[i], err))
            return false;
    for (size_t i = 0; i < s->subclasses.count; i++)
        if (!read_subclass_rule(r, s->subclasses.items[i], err))
            return false;
    if (s->prefixes && r->class_by.source != BY_FIELD)
        return error_usage(err, "--prefixes names addresses, so it needs --class-by upstream, or "
                                "another field that holds one");
    return !s->prefixes || (r->prefixes = prefix_table_read(s->prefixes, err));
}

static bool read_fields(log_rules *r, const log_settings *s, error *err)
{
    for (size_t i = 0; i < s->fields.count; i++)
        if (!fields_map(&r->names, s->fields.items[i], err))
            return false;
    if (s->cost_field && !ask(r, span_of(s->cost_field), "the cost", &r->cost, err))
        return false;
    if (s->tier == LOG_TIER_SHIELD &&
        !ask(r, span_of("is-edge"), "--tier shield", &(field_role){0}, err))
        return false;
    if (s->tap) {
        r->agent_fields = ask_if_logged(r, (const char *[]){"user-agent", "cs-user-agent",
                                                            "ClientRequestUserAgent", "ua", NULL});
        r->etag_fields = ask_if_logged(r, (const char *[]){"etag", "upstream_http_etag", NULL});
    }
    r->client = fields_lookup(&r->names, span_of("remote_addr"));
    r->user = fields_lookup(&r->names, span_of("remote_user"));
    r->referer = fields_lookup(&r->names, span_of("http_referer"));
    r->agent = fields_lookup(&r->names, span_of("http_user_agent"));
    return true;
}

/* Lines are checked for whether they are likely of a format that is a `guess`. */
static bool add_named_format(log_rules *r, const named_format *format, bool guess, error *err)
{
    if (format->detect)
        *MEM_PUSH(r->detected, r->detected_count) = format;
    if (!format->text)
        return true;
    compiled_format *added = MEM_PUSH(r->templates, r->template_count);
    added->row = guess ? format : NULL;
    bool ok = formats_compile(format, &added->layout, &r->names, err);
    r->template_count -= !ok;
    return ok;
}

static bool read_given_format(log_rules *r, const char *format, error *err)
{
    if (strpbrk(format, "$% ")) {
        r->only = LAYOUT_TEMPLATE;
        compiled_format *added = MEM_PUSH(r->templates, r->template_count);
        return layout_compile(&added->layout, format, &r->names, err);
    }
    const named_format *f = formats_find(format, err);
    if (!f)
        return false;
    r->only = f->kind;
    for (size_t i = 0; (f = formats_at(i)); i++)
        if (formats_has_name(f, format) && !add_named_format(r, f, false, err))
            return false;
    return true;
}

static bool read_format(log_rules *r, const char *format, error *err)
{
    if (format && strcmp(format, "auto") != 0)
        return read_given_format(r, format, err) ||
               error_at(err, "--format '%.60s%s'", format, strlen(format) > 60 ? "..." : "");
    /* --field may take a role from a template, which then cannot match. */
    for (size_t i = 0; formats_at(i); i++)
        add_named_format(r, formats_at(i), true, &(error){0});
    return true;
}

static bool read_time(log_rules *r, const log_settings *s, error *err)
{
    static const int64_t units_ns[] = {0, 1000000000, 1000000, 1000, 1};
    r->time = (timestamp_rules){.unit_ns = units_ns[s->time_unit], .format = s->time_format};
    return !s->time_zone || (r->time.zone = r->zone = timestamp_zone(s->time_zone, err)) ||
           error_at(err, "--time-zone '%.80s'", s->time_zone);
}

static bool read_params(log_rules *r, const log_settings *s, error *err)
{
    r->keep_params = s->keep_params.count > 0;
    if (r->keep_params + (s->drop_params.count > 0) + s->ignore_query > 1)
        return error_usage(err, "give only one of --keep-param, --drop-param and --ignore-query");
    const text_list *lists = r->keep_params ? &s->keep_params : &s->drop_params;
    for (size_t i = 0; i < lists->count; i++) {
        char *list = mem_text(lists->items[i]), *rest;
        for (char *name = strtok_r(list, ", ", &rest); name; name = strtok_r(NULL, ", ", &rest))
            text_list_add(&r->params, name);
        free(list);
    }
    r->filters_query = lists->count > 0;
    return true;
}

static bool read_statuses(log_rules *r, const char *list, error *err)
{
    for (const char *p = list ? list : "200,203,206,301,304,308";;) {
        char *end;
        long status = strtol(p, &end, 10);
        if (status < 100 || status >= STATUS_LIMIT || (*end && *end != ','))
            return error_usage(err, "--statuses '%.80s': write codes such as 200,206,404", list);
        r->stored[status] = true;
        if (!*end)
            return true;
        p = end + 1;
    }
}

static bool read_ttls(log_rules *r, const text_list *ttls, error *err)
{
    for (size_t i = 0; i < ttls->count; i++) {
        const char *text = ttls->items[i], *equals = strrchr(text, '=');
        double seconds;
        if (!units_parse_duration(equals ? equals + 1 : text, &seconds, err)) {
            err->kind = ERROR_USAGE;
            return error_at(err, "--ttl '%.80s' is not CLASS=DURATION", text);
        }
        *MEM_PUSH(r->ttls, r->ttl_count) = (class_ttl){
            equals ? mem_printf("%.*s", (int)(equals - text), text) : mem_text("*"),
            (uint32_t)fmin(ceil(seconds), UINT32_MAX),
        };
    }
    return true;
}

static bool read_model_size(const char *option, const char *text, uint64_t *bytes, error *err)
{
    double value;
    if (!text)
        return true;
    if (!units_parse_size(text, &value, err)) {
        err->kind = ERROR_USAGE;
        return error_at(err, "%s", option);
    }
    if (value > MAX_MODEL_BYTES)
        return error_usage(err, "%s: at most 1GiB", option);
    *bytes = (uint64_t)value;
    return true;
}

static bool read_storage(log_rules *r, const log_settings *s, error *err)
{
    r->overhead_bytes = log_servers[s->server_model].overhead_bytes;
    r->block_bytes = log_servers[s->server_model].block_bytes;
    if (s->slice_bytes != 0 && (s->slice_bytes < MIN_SLICE_BYTES || s->slice_bytes > 0x1p40))
        return error_usage(err, "--slice: give a size from 1KiB to 1TiB, such as 1MiB");
    r->slice_bytes = (uint64_t)s->slice_bytes;
    return read_model_size("--object-overhead", s->object_overhead, &r->overhead_bytes, err) &&
           read_model_size("--block-size", s->block_size, &r->block_bytes, err);
}

log_rules *rules_new(const log_settings *s, error *err)
{
    log_rules *r = mem_array(1, sizeof *r);
    r->settings = s;
    r->wide = !s->portable && bytes_wide_available();
    /* The format comes after all that can ask for a field. */
    if (read_classes(r, s, err) && read_fields(r, s, err) && read_format(r, s->format, err) &&
        read_time(r, s, err) && read_params(r, s, err) && read_statuses(r, s->statuses, err) &&
        read_ttls(r, &s->ttls, err) && read_storage(r, s, err))
        return r;
    rules_free(r);
    return NULL;
}

void rules_free(log_rules *r)
{
    if (!r)
        return;
    for (size_t i = 0; i < r->class_rule_count; i++) {
        free(r->class_rules[i].name);
        pcre2_code_free(r->class_rules[i].pattern);
    }
    for (size_t i = 0; i < r->subclass_rule_count; i++) {
        subclass_rule *s = &r->subclass_rules[i];
        MEM_FREE(s->class_name, s->text, s->rule.name);
        pcre2_code_free(s->rule.pattern);
    }
    for (size_t i = 0; i < r->ttl_count; i++)
        free(r->ttls[i].name);
    for (size_t i = 0; i < r->asked_count; i++)
        free(r->asked[i].name);
    free(r->class_rules);
    free(r->subclass_rules);
    free(r->templates);
    free(r->detected);
    free(r->ttls);
    free(r->asked);
    time_zone_free(r->zone);
    prefix_table_free(r->prefixes);
    text_list_free(&r->params);
    free(r);
}
