#include "core/model/causes/url.h"

#include <strings.h>

#include "core/log/hash.h"

enum { MOST_EXTENSION_BYTES = 8, AGENT_LIMIT = 1 << 15 };

url_names url_names_new(void)
{
    return (url_names){
        {URL_NAME_LIMIT}, {URL_NAME_LIMIT}, {URL_NAME_LIMIT}, {URL_NAME_LIMIT}, {AGENT_LIMIT}};
}

void url_names_clear(url_names *names)
{
    name_table_clear(&names->params);
    name_table_clear(&names->hosts);
    name_table_clear(&names->directories);
    name_table_clear(&names->extensions);
    name_table_clear(&names->agents);
}

/* The text before the first `c`, or all of it. */
static span before(span s, char c)
{
    const char *found = memchr(s.text, c, s.length);
    return found ? span_between(s.text, found) : s;
}

/* Takes the text before the first `c`, and that, from the front of `rest`. */
static span take_until(span *rest, char c)
{
    span first = before(*rest, c);
    *rest = span_from(*rest, first.length + (first.length < rest->length));
    return first;
}

/* What a key has before its path: a host, and in a server's own key perhaps a scheme. */
static span find_front(span key)
{
    span front = before(key, '/');
    if (span_ends(front, ":") && span_starts(span_from(key, front.length), "//"))
        front.length += 2 + before(span_from(key, front.length + 2), '/').length;
    return front.length < key.length ? front : (span){key.text, 0};
}

/* The end of `front` that is the client's host. It is empty if the key does not have that. */
static span find_host(span front, const request_text *text)
{
    size_t length = text->host.length;
    if (!length)
        length = !text->is_logged_key && memchr(front.text, '.', front.length) ? front.length : 0;
    else if (length > front.length ||
             strncasecmp(span_end(front) - length, text->host.text, length) != 0)
        length = 0;
    return span_from(front, front.length - length);
}

static void read_host(url_names *names, span spelling, url *u)
{
    char lower[NAME_MOST_BYTES];
    span host = {lower, MIN(spelling.length, sizeof lower)};
    for (size_t i = 0; i < host.length; i++)
        lower[i] = to_lower(spelling.text[i]);
    u->host = host.length == spelling.length ? name_table_id(&names->hosts, host) : 0;
    if (memcmp(lower, spelling.text, host.length) != 0)
        u->host_case = (uint32_t)hash_text(spelling) | 1;
    if (!u->host)
        u->path ^= hash_text(host);
}

static void read_params(url_names *names, url_parts *out)
{
    span rest = out->query;
    while (rest.length && out->url.param_count < URL_MOST_PARAMS) {
        span param = take_until(&rest, '&'), name = before(param, '=');
        uint64_t id = name.length < param.length ? name_table_id(&names->params, name) : 0;
        out->params[out->url.param_count++] = id << 48 | hash_text(param) >> 16;
    }
    if (rest.length)
        out->url.path = random_mix(out->url.path) ^ hash_text(rest);
}

void url_read(url_names *names, const request *r, const request_text *text, url_parts *out)
{
    out->query = text->key;
    span whole = take_until(&out->query, '?'), front = find_front(whole);
    span host = find_host(front, text);
    /* A key such as video/1.ts has neither host nor scheme. */
    front.length *= host.length || text->is_logged_key;
    out->path = span_from(whole, front.length);
    out->url = (url){text->key.length ? hash_text(out->path) : r->key};
    if (front.length > host.length)
        out->url.path ^= random_mix(hash_text(span_between(front.text, host.text)));
    if (host.length)
        read_host(names, text->is_logged_key || !text->host.length ? host : text->host, &out->url);
    read_params(names, out);
}

uint16_t url_directory(url_names *names, span path)
{
    span rest = span_from(path, span_starts(path, "/")), name = before(rest, '/');
    return name.length < rest.length ? name_table_id(&names->directories, name) : 0;
}

uint16_t url_extension(url_names *names, span path)
{
    for (size_t length = 0; length < MIN(path.length, MOST_EXTENSION_BYTES); length++) {
        char c = span_end(path)[-1 - (ptrdiff_t)length];
        if (c == '.')
            return name_table_id(&names->extensions, span_from(path, path.length - length));
        if (c == '/')
            break;
    }
    return 0;
}

void key_rules_add(key_rules *into, const key_rules *more)
{
    for (size_t id = 0; id < URL_NAME_LIMIT; id++) {
        into->dropped[id] |= more->dropped[id];
        into->mirror_of[id] = more->mirror_of[id] ? more->mirror_of[id] : into->mirror_of[id];
    }
    into->sorts_params |= more->sorts_params;
    into->folds_case |= more->folds_case;
}

uint64_t url_key(const url *u, const url_param *params, const key_rules *rules)
{
    url_param kept[URL_MOST_PARAMS];
    size_t count = 0;
    for (const url_param *p = params; p < params + u->param_count; p++) {
        if (rules->dropped[url_param_name(*p)])
            continue;
        size_t at = count++;
        for (; rules->sorts_params && at && url_param_name(kept[at - 1]) > url_param_name(*p); at--)
            kept[at] = kept[at - 1];
        kept[at] = *p;
    }
    uint64_t host = rules->mirror_of[u->host] ? rules->mirror_of[u->host] : u->host;
    uint64_t key = random_mix(u->path + (host << 32 | (rules->folds_case ? 0 : u->host_case)));
    for (size_t i = 0; i < count; i++)
        key = random_mix(key + kept[i]);
    return key;
}

void url_print(const url_names *names, const url_parts *parts, const key_rules *rules, buffer *out)
{
    buffer_printf(out, "%s%.*s", name_table_text(&names->hosts, parts->url.host),
                  (int)parts->path.length, parts->path.text);
    span rest = parts->query;
    char mark = '?';
    for (size_t i = 0; rest.length; i++) {
        span param = take_until(&rest, '&');
        if (i >= parts->url.param_count || !rules->dropped[url_param_name(parts->params[i])]) {
            buffer_printf(out, "%c%.*s", mark, (int)param.length, param.text);
            mark = '&';
        }
    }
}
