/* Cuts a line that is one JSON object. It builds no tree and takes any bytes inside a string, as
 * nginx writes invalid UTF-8 there. A name's meaning is looked up once and then kept by its hash.
 */
#include "core/log/hash.h"
#include "core/log/layout.h"

enum { MAX_DEPTH = 8 };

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
__attribute__((noinline)) static uint64_t look_up(cutter *c, const json_level *levels, size_t depth)
{
    char path[FIELD_NAME_BYTES];
    size_t length = 0;
    for (size_t i = 0; i <= depth; i++) {
        size_t room = sizeof path - length, wanted = levels[i].name.length;
        memcpy(path + length, levels[i].name.text, wanted < room ? wanted : room);
        length += wanted < room ? wanted : room;
    }
    field_meaning m = fields_lookup(c->names, (span){path, length});
    if (m.role == FIELD_FRONT || m.role == FIELD_REST)
        m.role = FIELD_NONE;
    return memo_add(&c->memo, levels[depth].hash, m.role | m.rank << 8 | m.named << 16);
}

HOT void keep(line_fields *f, uint8_t *ranks, uint64_t meaning, span value)
{
    uint8_t role = (uint8_t)meaning, rank = (uint8_t)(meaning >> 8),
            named = (uint8_t)(meaning >> 16);
    if (role && (!(f->logged & FIELD_BIT(role)) || rank < ranks[role])) {
        ranks[role] = rank;
        fields_put(f, role, value);
    }
    if (RARELY(named))
        fields_put(f, named, value);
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

HOT bool is_hinted(const json_hint *hint, uint64_t parent, const char *p, const char *end,
                   bool wide)
{
    return hint->parent == parent && hint->length < (size_t)(end - p) &&
           bytes_same(p, hint->text, hint->length, wide) && p[hint->length] > ' ' &&
           p[hint->length] != '{';
}

HOT bool cut(cutter *c, span line, line_fields *f, bool wide)
{
    const char *end = span_end(line), *p = skip_blanks(line.text, end);
    json_level levels[MAX_DEPTH + 1], *level = levels + 1;
    uint8_t ranks[FIELD_NAMED];
    levels->hash = FIELD_COUNT;
    f->logged = 0;
    if (p == end || *p++ != '{')
        return false;
    for (size_t place = 0;; place++) {
        json_hint *hint = &c->hints[place % JSON_HINTS];
        uint64_t meaning = hint->meaning;
        if (USUALLY(is_hinted(hint, level[-1].hash, p, end, wide))) {
            p += hint->length;
        } else {
            const char *start = p;
            if ((p = skip_blanks(p, end)) == end)
                return false;
            if (*p == '}') {
                if (--level == levels)
                    return true;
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
            if (RARELY(!memo_find(&c->memo, level->hash, &meaning)))
                meaning = look_up(c, levels + 1, (size_t)(level - levels) - 1);
            if (p - start <= BLOCK_BYTES) {
                memcpy(hint->text, start, BLOCK_BYTES);
                hint->parent = level[-1].hash;
                hint->length = (uint32_t)(p - start);
                hint->meaning = (uint32_t)meaning;
            }
        }
        span value;
        if (RARELY(!(p = take_value(p, end, &value, wide))))
            return false;
        keep(f, ranks, meaning, value);
    }
}

bool cut_json(cutter *c, const layout *l, span line, line_fields *f)
{
    (void)l;
    return cut(c, line, f, false);
}

WIDE bool cut_json_wide(cutter *c, const layout *l, span line, line_fields *f)
{
    (void)l;
    return cut(c, line, f, true);
}
