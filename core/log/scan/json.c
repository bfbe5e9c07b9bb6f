/* Splits a line that is one JSON object. It builds no tree and takes any bytes inside a string, as
 * nginx writes invalid UTF-8 there. A name's meaning is looked up once and then kept by its hash.
 */
#include "core/log/hash.h"
#include "core/log/scan/layout.h"

enum { MAX_DEPTH = 8, MISMATCHES_PER_PATTERN = 16 };

typedef struct {
    span name;
    uint64_t hash; /* of the path down to it */
} json_level;

HOT const char *skip_blanks(const char *p, const char *end)
{
    while (RARELY(*p == ' ' || *p == '\t') && p < end)
        p++;
    return p;
}

/* Returns the end of the `depth` arrays or objects that `p` is inside, or NULL. */
HOT const char *skip_nested(const char *p, const char *end, size_t depth, bool wide)
{
    for (; p < end; p++) {
        if (*p == '"')
            p = bytes_find_quote(p + 1, end, wide);
        else if (*p == '[' || *p == '{')
            depth++;
        else if ((*p == ']' || *p == '}') && --depth == 0)
            return p + 1;
    }
    return NULL;
}

/* Takes any value but an object to be looked into. An array stands for its first string. */
HOT const char *take_value(const char *p, const char *end, span *value, bool wide)
{
    if (*p == '"') {
        const char *close = bytes_find_quote(p + 1, end, wide);
        *value = span_between(p + 1, close);
        return close < end ? close + 1 : NULL;
    }
    *value = (span){p, 0};
    if (RARELY(*p == '[' || *p == '{')) {
        const char *first = skip_blanks(p + 1, end);
        if (*p == '[' && first < end && *first == '"')
            *value = span_between(first + 1, bytes_find_quote(first + 1, end, wide));
        return skip_nested(p + 1, end, 1, wide);
    }
    const char *stop = bytes_find_either(p, end, ',', '}', wide);
    if (*p != 'n')
        *value = span_between(p, stop);
    while (value->length && RARELY(is_blank(p[value->length - 1])))
        value->length--;
    return stop;
}

/* A field_meaning, packed for the memo. */
NOINLINE uint64_t look_up(splitter *c, const json_level *levels, size_t depth)
{
    char path[FIELD_NAME_BYTES];
    size_t length = 0;
    for (size_t i = 0; i <= depth; i++) {
        size_t room = sizeof path - length, wanted = levels[i].name.length;
        memcpy(path + length, levels[i].name.text, wanted < room ? wanted : room);
        length += wanted < room ? wanted : room;
    }
    field_meaning m = fields_lookup(c->names, (span){path, length});
    if (m.role >= FIELD_FRONT)
        m.role = FIELD_NONE;
    return memo_add(&c->memo, levels[depth].hash, m.role | m.rank << 8 | m.named << 16);
}

/* Returns what the value was kept as: it has no role if a better one has that. */
HOT field_meaning store_value(line_fields *f, uint8_t *ranks, uint64_t packed, span value)
{
    field_meaning m = {(uint8_t)packed, (uint8_t)(packed >> 8), (uint8_t)(packed >> 16)};
    if (f->logged & FIELD_BIT(m.role) && m.rank >= ranks[m.role])
        m.role = FIELD_NONE;
    if (m.role) {
        ranks[m.role] = m.rank;
        fields_put(f, m.role, value);
    }
    if (RARELY(m.named))
        fields_put(f, m.named, value);
    return m;
}

/* Takes `,"name":`, and returns where the value starts, or NULL. */
HOT const char *take_name(const char *p, const char *end, json_level *level, bool wide)
{
    p = skip_blanks(p + (*p == ','), end);
    if (p == end || *p != '"')
        return NULL;
    const char *close = bytes_find_quote(p + 1, end, wide);
    level->name = span_between(p + 1, close);
    level->hash = hash_within(level[-1].hash, level->name);
    if (close == end || (p = skip_blanks(close + 1, end)) == end || *p != ':')
        return NULL;
    p = skip_blanks(p + 1, end);
    return p < end ? p : NULL;
}

HOT pattern_value kind_of(const char *start, span value)
{
    return value.text > start ? PATTERN_STRING : value.length ? PATTERN_BARE : PATTERN_EMPTY;
}

/* Makes `pattern` that of the line, unless it is NULL. */
HOT bool split(splitter *c, span line, line_fields *f, json_pattern *pattern, bool wide)
{
    const char *end = span_end(line), *p = skip_blanks(line.text, end);
    json_level levels[MAX_DEPTH + 1], *level = levels + 1;
    uint8_t ranks[FIELD_NAMED];
    levels->hash = FIELD_COUNT;
    f->logged = 0;
    if (p == end || *p++ != '{')
        return false;
    if (pattern)
        pattern_start(pattern, line.text);
    while (level > levels) {
        if ((p = skip_blanks(p, end)) == end)
            return false;
        /* A format that was written by hand may have a comma after its last member. */
        if (RARELY(*p == ',' && p[1] != '"') && (p = skip_blanks(p + 1, end)) == end)
            return false;
        if (*p == '}') {
            level--;
            p++;
            continue;
        }
        if (!(p = take_name(p, end, level, wide)))
            return false;
        if (*p == '{' && level < levels + MAX_DEPTH) {
            level++;
            p++;
            continue;
        }
        uint64_t packed;
        if (RARELY(!memo_find(&c->memo, level->hash, &packed)))
            packed = look_up(c, levels + 1, (size_t)(level - levels) - 1);
        const char *start = p;
        span value;
        if (RARELY(!(p = take_value(p, end, &value, wide))))
            return false;
        /* Caddy lists a repeated header's values, and each of these counts. */
        if (RARELY(*start == '[') &&
            ((uint8_t)packed == FIELD_CACHE_CONTROL || (uint8_t)packed == FIELD_CACHE) &&
            value.text > start && p[-2] == '"' && p[-1] == ']')
            value = span_between(value.text, p - 2);
        field_meaning kept = store_value(f, ranks, packed, value);
        if (pattern)
            pattern_add(pattern, value, kind_of(start, value), kept);
    }
    if (pattern)
        pattern_finish(pattern, p, f->logged);
    return true;
}

bool split_json(splitter *c, const layout *l, span line, line_fields *f)
{
    (void)l;
    return split(c, line, f, NULL, false);
}

WIDE bool split_json_wide(splitter *c, const layout *l, span line, line_fields *f)
{
    (void)l;
    if (USUALLY(pattern_split(&c->pattern, line, f)))
        return true;
    /* Where patterns vary, as they do with a request's headers, few are worth making. */
    return split(c, line, f, c->mismatches++ % MISMATCHES_PER_PATTERN ? NULL : &c->pattern, true);
}
