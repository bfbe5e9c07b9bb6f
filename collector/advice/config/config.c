#include "collector/advice/config/dialect.h"

static void append_pattern(buffer *out, const char *text)
{
    for (; *text; text++)
        if (is_letter(*text) || is_digit(*text) || strchr("-_/", *text))
            buffer_append(out, text, 1);
        else if (*text == '.')
            buffer_printf(out, "[.]");
        else
            buffer_printf(out, "\\x%02x", (unsigned char)*text);
}

static void add_alternative(buffer *out, const char *text)
{
    buffer_append(out, "|", out->length > 0);
    append_pattern(out, text);
}

char *config_pattern(const char *text)
{
    buffer out = {0};
    add_alternative(&out, text);
    return out.data;
}

char *config_dropped_pattern(const config_writer *w)
{
    buffer out = {0};
    for (size_t id = 1; id < URL_NAME_LIMIT; id++)
        if (w->keys->dropped[id])
            add_alternative(&out, name_table_text(&w->target->names->params, id));
    return out.data;
}

char *config_mirrors_pattern(const config_writer *w, uint16_t host)
{
    buffer out = {0};
    for (size_t id = 1; id < URL_NAME_LIMIT; id++)
        if (w->keys->mirror_of[id] == host)
            add_alternative(&out, name_table_text(&w->target->names->hosts, id));
    return out.data;
}

char *config_scope_pattern(const url_scope *scope, bool is_absolute)
{
    const char *start = is_absolute ? "^[a-z]+://[^/]+" : "^";
    AUTO(buffer) names = {0};
    for (size_t i = 0; i < scope->names.count; i++)
        add_alternative(&names, scope->names.items[i]);
    switch (scope->kind) {
    case SCOPE_EVERYTHING:
        return mem_text(".");
    case SCOPE_DIRECTORIES:
        return mem_printf("%s/(%s)/", start, names.data);
    case SCOPE_EXTENSIONS:
        return mem_printf("^[^?]*[.](%s)([?]|$)", names.data);
    case SCOPE_HOSTS:
        return mem_printf(is_absolute ? "^[a-z]+://(%s)[:/]" : "^(%s)(:|$)", names.data);
    case SCOPE_PATH:
        return mem_printf("%s%s([?]|$)", start, names.data);
    default:
        return mem_printf("%s/PATH/", start);
    }
}

config_word config_duration(double seconds)
{
    static const double sizes[] = {86400, 3600, 60, 1};
    size_t i = 0;
    while (i + 1 < COUNT_OF(sizes) && (seconds < sizes[i] || fmod(ceil(seconds), sizes[i]) != 0))
        i++;
    config_word word;
    snprintf(word.text, sizeof word.text, "%.0f%c", ceil(seconds) / sizes[i], "dhms"[i]);
    return word;
}

config_word config_size(double bytes)
{
    static const double sizes[] = {0x1p30, 0x1p20, 0x1p10};
    size_t i = 0;
    while (i + 1 < COUNT_OF(sizes) && bytes < 100 * sizes[i] && fmod(bytes, sizes[i]) != 0)
        i++;
    config_word word;
    snprintf(word.text, sizeof word.text, "%.0f%c", fmax(1, bytes / sizes[i]), "gmk"[i]);
    return word;
}

double config_cache_bytes(const config_writer *w)
{
    return w->model->cache_bytes * w->target->usual_room_ratio;
}

char *config_lines(const config_target *target, const scenario *today, const action *actions,
                   size_t count)
{
    static const config_dialect *const dialects[] = {
        [LOG_SERVER_NONE] = &hosted_dialect,       [LOG_SERVER_NGINX] = &nginx_dialect,
        [LOG_SERVER_VARNISH] = &varnish_dialect,   [LOG_SERVER_SQUID] = &squid_dialect,
        [LOG_SERVER_ATS] = &trafficserver_dialect,
    };
    const config_dialect *dialect = dialects[target->server];
    AUTO(scenario) after = scenario_copy(today);
    config_writer w = {target, &after.keys, after.models};
    for (const action *a = actions; a < actions + count; a++) {
        action_apply(a, &after);
        w.kinds |= 1u << a->kind;
    }
    dialect->limits(&w);
    if (config_has(&w, ACTION_DROP_PARAM) || config_has(&w, ACTION_NORMALISE_KEY))
        dialect->key(&w);
    for (const action *a = actions; a < actions + count; a++)
        if (a->kind == ACTION_TTL || a->kind == ACTION_CACHEABLE)
            dialect->ttl(&w, a);
    /* A server that has no such setting is given its general name. */
    if (!w.out.length)
        hosted_dialect.limits(&w);
    return w.out.data;
}
