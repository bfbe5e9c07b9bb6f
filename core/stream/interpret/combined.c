/* What operators add to the common and combined formats: a virtual host before, and more fields
 * after. Those after are known by a name (`cache=HIT`) or by a value that can mean only one thing.
 * So are the headers that HAProxy captures.
 */
#include "core/log/cache_status.h"
#include "core/log/hash.h"
#include "core/log/shape.h"
#include "core/stream/interpret/caching.h"

/* No extra field may replace what the line has already said. */
#define FIELDS_ADDED                                                                     \
    (FIELD_BIT(FIELD_MESSAGE) - FIELD_BIT(FIELD_ORIGIN_LENGTH) + FIELD_BIT(FIELD_HOST) + \
     FIELD_BIT(FIELD_SIZE) + FIELD_BIT(FIELD_KEY))

/* Kinds of text in the memo, which must differ from those that others keep there. */
enum { MEMO_NAME = FIELD_COUNT + 1, MEMO_VALUE };

static span take_word(span *rest)
{
    const char *end = span_end(*rest), *space = memchr(rest->text, ' ', rest->length);
    span word = span_between(rest->text, space ? space : end);
    *rest = span_between(space ? space + 1 : end, end);
    return word;
}

static void put_named(line_fields *f, field_meaning meaning, span value)
{
    if (meaning.named)
        fields_put(f, meaning.named, value);
}

static bool is_in_capitals(span word)
{
    return word.length && *word.text >= 'A' && *word.text <= 'Z' && span_end(word)[-1] <= 'Z';
}

/* Takes a value with no name that is surely a cache status, and notes where it stood. */
HOT void put_status(interpreter *in, line_fields *f, span value, unsigned place)
{
    cache_evidence *e = in->evidence;
    uint32_t bit = place < PLACE_COUNT ? 1u << place : 0;
    if (RARELY(bit & ~evidence_status_places(e))) {
        cache_outcome outcome = caching_status(in, value).outcome;
        e->hit_places |= outcome_is_hit(outcome) ? bit : 0;
        e->miss_places |= outcome_is_miss(outcome) ? bit : 0;
    }
    if (!fields_have(f, FIELD_CACHE) ||
        caching_status(in, f->at[FIELD_CACHE]).outcome == OUTCOME_UNKNOWN_WORD)
        fields_put(f, FIELD_CACHE, value);
}

/* Where other lines have their status, a dash or an unknown word is one too. */
HOT void put_if_in_place(interpreter *in, line_fields *f, span value, unsigned place)
{
    bool blank = !value.length || span_is(value, "-") || span_is(value, "[-]");
    if ((!blank && !is_in_capitals(value)) || place >= PLACE_COUNT || fields_have(f, FIELD_CACHE))
        return;
    if (evidence_status_places(in->evidence) & 1u << place)
        fields_put(f, FIELD_CACHE, blank ? SPAN_EMPTY : value);
    else if (blank && place > PLACE_USER)
        in->evidence->shown |= SHOWN_BLANK;
}

/* In capitals, as nginx writes it, so that no ordinary user's name is taken for one. */
static void put_if_status(interpreter *in, line_fields *f, span word, unsigned place)
{
    if (word.length > 2 && *word.text < 'a' && span_end(word)[-1] < 'a' &&
        cache_status_is_certain(word))
        put_status(in, f, word, place);
    else
        put_if_in_place(in, f, word, place);
}

static void read_middle(interpreter *in, line_fields *f)
{
    span word = f->at[FIELD_MIDDLE];
    if (word.length > 2 && *word.text == '"')
        word = (span){word.text + 1, word.length - 2};
    put_if_status(in, f, word, PLACE_MIDDLE);
    if (shape_is_domain(word))
        fields_put(f, FIELD_SERVER_NAME, word);
}

void combined_read_front(interpreter *in, line_fields *f)
{
    span rest = f->at[FIELD_FRONT], client = take_word(&rest), second = take_word(&rest);
    /* After a host come a client, an identity and a user. */
    if (!span_is(second, "-") && memchr(rest.text, ' ', rest.length) && shape_is_site(client)) {
        fields_put(f, FIELD_SERVER_NAME, client);
        client = second;
        take_word(&rest);
    } else if (shape_is_domain(second)) {
        fields_put(f, FIELD_SERVER_NAME, second); /* where lighttpd puts it */
    }
    if (f->logged & FIELD_BIT(FIELD_MIDDLE))
        read_middle(in, f);
    put_if_status(in, f, rest, PLACE_USER);
    put_named(f, in->rules->client, client);
    put_named(f, in->rules->user, rest);
}

static field_role role_by_value(span value)
{
    if (cache_status_is_certain(value))
        return FIELD_CACHE;
    if (cache_control_read(value))
        return FIELD_CACHE_CONTROL;
    return shape_is_type(value) ? FIELD_TYPE : FIELD_NONE;
}

/* A field_meaning's role and its named role, packed for the memo. */
static uint64_t meaning_of(interpreter *in, span name, span value)
{
    uint64_t hash = name.length ? hash_within(MEMO_NAME, name) : hash_within(MEMO_VALUE, value);
    uint64_t packed;
    if (memo_find(&in->splitter.memo, hash, &packed))
        return packed;
    field_meaning m = name.length ? fields_lookup(&in->rules->names, name)
                                  : (field_meaning){.role = (uint8_t)role_by_value(value)};
    /* A bare key= is more often a customer's. */
    if (m.role == FIELD_KEY && m.rank && !span_ends(name, "cache_key"))
        m.role = FIELD_NONE;
    return memo_add(&in->splitter.memo, hash, m.role | m.named << 8);
}

/* Identifiers never repeat, and would only fill the memo. */
HOT bool may_be_keyword(span value)
{
    for (size_t i = 0; i < value.length && i < 4; i++)
        if (is_digit(value.text[i]))
            return false;
    return value.length > 2 && (is_letter(*value.text) || *value.text == '[');
}

static void read_extra(interpreter *in, line_fields *f, span name, span value, unsigned place)
{
    uint64_t meaning = name.length ? meaning_of(in, name, value) : 0;
    uint8_t role = (uint8_t)meaning, named = (uint8_t)(meaning >> 8);
    bool has_known_name = role;
    if (named)
        fields_put(f, named, value);
    if (!role && span_starts(value, "bytes "))
        role = FIELD_CONTENT_RANGE;
    else if (!role && span_starts(value, "bytes="))
        role = FIELD_RANGE;
    else if (!role && may_be_keyword(value))
        role = (uint8_t)meaning_of(in, (span){0}, value);
    if (!role)
        put_if_in_place(in, f, value, place);
    else if (role == FIELD_CACHE && !has_known_name)
        put_status(in, f, value, place);
    else if (FIELD_BIT(role) & FIELDS_ADDED && !fields_have(f, role))
        fields_put(f, role, value);
}

/* Takes `value`, `"value"`, `name=value` or `name="value"`. */
static span take_extra(span *rest, span *name)
{
    const char *p = rest->text, *end = span_end(*rest), *q = p;
    while (q < end && (is_letter(*q) || is_digit(*q) || *q == '_'))
        q++;
    *name = span_between(p, q < end && *q == '=' && !span_starts(*rest, "bytes=") ? q : p);
    p += name->length ? name->length + 1 : 0;
    *rest = span_between(p, end);
    if (p == end || *p != '"')
        return take_word(rest);
    const char *close = p;
    do
        close = memchr(close + 1, '"', (size_t)(end - close - 1));
    while (close && close[-1] == '\\' && bytes_find_quote(p + 1, end, false) > close);
    *rest = span_between(close ? close + 1 : end, end);
    return span_between(p + 1, close ? close : end);
}

void combined_read_rest(interpreter *in, line_fields *f)
{
    span rest = span_trim(f->at[FIELD_REST]), name;
    /* The client chooses these two, so they must never be taken for anything else. */
    for (int i = 0; i < 2 && span_starts(rest, "\""); i++) {
        put_named(f, i ? in->rules->agent : in->rules->referer, take_extra(&rest, &name));
        rest = span_trim(rest);
    }
    for (unsigned place = PLACE_FIRST_EXTRA; rest.length; rest = span_trim(rest), place++) {
        span value = take_extra(&rest, &name);
        read_extra(in, f, name, value, place);
    }
}

static span take_capture(span *rest)
{
    const char *end = span_end(*rest), *bar = bytes_find(rest->text, end, '|', false);
    span value = span_between(rest->text, bar);
    *rest = span_between(bar + (bar < end), end);
    return value;
}

void combined_read_captures(interpreter *in, line_fields *f)
{
    span rest = fields_have(f, FIELD_REQUEST_HEADERS) ? f->at[FIELD_REQUEST_HEADERS] : SPAN_EMPTY;
    while (rest.length) {
        span value = take_capture(&rest);
        if (span_starts(value, "bytes="))
            fields_put(f, FIELD_RANGE, value);
        else if (!fields_have(f, FIELD_HOST) && shape_is_domain(value))
            fields_put(f, FIELD_HOST, value);
    }
    rest = fields_have(f, FIELD_RESPONSE_HEADERS) ? f->at[FIELD_RESPONSE_HEADERS] : SPAN_EMPTY;
    /* A cache status among them would be that of the server behind. */
    while (rest.length) {
        span value = take_capture(&rest);
        uint8_t role = span_starts(value, "bytes ") ? FIELD_CONTENT_RANGE
                       : may_be_keyword(value)      ? (uint8_t)meaning_of(in, (span){0}, value)
                                                    : FIELD_NONE;
        if (role && role != FIELD_CACHE && !fields_have(f, role))
            fields_put(f, role, value);
    }
}
