/* An object's key is its host in lower case, its path and its query. Servers escape a URL in
 * different ways, so the log's escapes are undone, and what they stood for is percent-encoded. */
#include "core/log/hash.h"
#include "core/log/shape.h"
#include "core/stream/interpret/interpret.h"

span key_bare_host(span host)
{
    if (host.length > 3)
        host.length -= span_ends(host, ":80") ? 3 : span_ends(host, ":443") ? 4 : 0;
    return host;
}

static bool has_dot(span name)
{
    return memchr(name.text, '.', name.length);
}

/* A bare `host` is the client where fields have the names of the Common Log Format. In a format
 * string it is the server's own variable for the site. */
static bool is_client(const layout *l, const line_fields *f, batch *b)
{
    span host = f->at[FIELD_BARE_HOST];
    if (f->logged & FIELD_BIT(FIELD_IDENT))
        return true;
    if (l->kind == LAYOUT_TEMPLATE ||
        (!is_digit(span_end(host)[-1]) && !memchr(host.text, ':', host.length)) ||
        span_starts(host, "127.") || !shape_is_address(host))
        return false;
    b->missing |= fields_have(f, FIELD_SERVER_NAME) ? 0 : ASSUMED_CLIENT_HOST;
    return true;
}

span key_choose_host(const interpreter *in, const layout *l, const line_fields *f, batch *b)
{
    if (fields_have(f, FIELD_CACHE_IDENTIFIER))
        return f->at[FIELD_CACHE_IDENTIFIER];
    /* CloudFront's logs differ in which of their two hosts is the distribution's own name. */
    if (fields_have(f, FIELD_REQUEST_HOST) &&
        !(fields_have(f, FIELD_HOST) && span_ends(f->at[FIELD_REQUEST_HOST], ".cloudfront.net")))
        return f->at[FIELD_REQUEST_HOST];
    bool has_bare = fields_have(f, FIELD_BARE_HOST);
    /* Beside a field for the site, `host` is the machine, unless that field is only a label. */
    if (fields_have(f, FIELD_HOST) &&
        (!has_bare || has_dot(f->at[FIELD_HOST]) || !shape_is_domain(f->at[FIELD_BARE_HOST])))
        return f->at[FIELD_HOST];
    span name = fields_have(f, FIELD_SERVER_NAME) && !(in->evidence->shown & SHOWN_CACHE_SERVER)
                    ? f->at[FIELD_SERVER_NAME]
                    : SPAN_EMPTY;
    if (!has_bare || is_client(l, f, b) || (has_dot(name) && !has_dot(f->at[FIELD_BARE_HOST])))
        return name;
    return f->at[FIELD_BARE_HOST];
}

void key_split_absolute(request_url *t)
{
    const char *p = t->url.text, *end = span_end(t->url);
    while (p < end && is_letter(*p))
        p++;
    span rest = span_between(p, end);
    size_t slashes = span_starts(rest, "://") ? 3 : span_starts(rest, ":\\/\\/") ? 5 : 0;
    if (!slashes)
        return;
    const char *host = p += slashes;
    while (p < end && *p != '/' && *p != '?' && *p != '\\')
        p++;
    t->host = key_bare_host(span_between(host, p));
    t->url = span_between(p, end);
    t->is_url = true;
}

static char *append(interpreter *in, char *out, span s, escape_style escapes, bool encode)
{
    char *plain = scratch_room(&in->plain, s.length);
    size_t length = value_unescape(s, escapes, plain);
    for (size_t i = 0; i < length; i++) {
        if (encode && ((signed char)plain[i] < '!' || plain[i] == '"' || plain[i] == '\\')) {
            *out++ = '%';
            *out++ = "0123456789ABCDEF"[(uint8_t)plain[i] >> 4];
            *out++ = "0123456789ABCDEF"[plain[i] & 15];
        } else {
            *out++ = plain[i];
        }
    }
    return out;
}

static bool is_listed(const text_list *names, span name)
{
    for (size_t i = 0; i < names->count; i++) {
        span listed = span_of(names->items[i]);
        bool open = listed.text[listed.length - 1] == '*';
        listed.length -= open;
        if ((open ? name.length >= listed.length : name.length == listed.length) &&
            memcmp(name.text, listed.text, listed.length) == 0)
            return true;
    }
    return false;
}

/* Closes up the query that starts with the `?` at `mark`, and returns its new end. */
static char *filter_query(const log_rules *rules, char *mark, const char *end)
{
    char *out = mark;
    for (const char *p = mark + 1; p < end;) {
        const char *stop = bytes_find(p, end, '&', false);
        span name = span_between(p, bytes_find(p, stop, '=', false));
        if (stop > p && is_listed(&rules->params, name) == rules->keep_params) {
            *out = out == mark ? '?' : '&';
            memmove(++out, p, (size_t)(stop - p));
            out += stop - p;
        }
        p = stop + 1;
    }
    return out;
}

uint64_t key_rewritten(interpreter *in, const request_url *t, escape_style escapes)
{
    const log_rules *rules = in->rules;
    char *key = scratch_room(&in->key, t->host.length + 3 * (t->url.length + t->query.length) + 2);
    char *out = key;
    if (!rules->settings->ignore_host) {
        /* Eight bytes at a time, with 0x20 added to each capital. */
        for (size_t i = 0; i < t->host.length; i += 8) {
            uint64_t x = bytes_word(t->host.text + i), low = x & EVERY_BYTE(0x7f);
            uint64_t capitals =
                (low + EVERY_BYTE(0x80 - 'A')) & ~(low + EVERY_BYTE(0x7f - 'Z')) & ~x;
            x = htole64(x | (capitals & EVERY_BYTE(0x80)) >> 2);
            memcpy(out + i, &x, sizeof x);
        }
        out += t->host.length;
    }
    char *path = out;
    /* Akamai logs a path without its first slash. */
    if (t->is_url && !span_starts(t->url, "/") && !span_starts(t->url, "\\/"))
        *out++ = '/';
    out = t->is_plain ? mempcpy(out, t->url.text, t->url.length)
                      : append(in, out, t->url, escapes, t->is_url);
    if (t->query.length) {
        if (*t->query.text != '?')
            *out++ = '?';
        out = append(in, out, t->query, escapes, t->is_url);
    }
    if (rules->filters_query || rules->settings->ignore_query) {
        char *mark = memchr(path, '?', (size_t)(out - path));
        if (mark)
            out = rules->filters_query ? filter_query(rules, mark, out) : mark;
    }
    return hash_text(in->key_text = span_between(key, out));
}
