/* What operators add to the common and combined formats: a virtual host before, and more fields
 * after. Those after are known by a name (`cache=HIT`) or by a value that can mean only one thing.
 */
#include "core/log/hash.h"
#include "core/stream/interpret/interpret.h"

/* No extra field may replace what the line has already said. */
#define FIELDS_ADDED                                                                     \
    (FIELD_BIT(FIELD_MESSAGE) - FIELD_BIT(FIELD_ORIGIN_LENGTH) + FIELD_BIT(FIELD_HOST) + \
     FIELD_BIT(FIELD_SIZE))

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

/* A name, or an address with a port. A bare address is more likely that of a proxy or a client. */
static bool is_site(span word)
{
    size_t letters = 0, colons = 0;
    for (size_t i = 0; i < word.length; i++) {
        char c = word.text[i];
        if (!is_letter(c) && !is_digit(c) && c != '.' && c != '-' && c != '_' && c != ':')
            return false;
        letters += is_letter(c);
        colons += c == ':';
    }
    return colons == 1 ? is_digit(word.text[word.length - 1]) : !colons && letters;
}

static bool is_domain(span word)
{
    return is_site(word) && memchr(word.text, '.', word.length) && !is_digit(span_end(word)[-1]);
}

/* In capitals, as nginx writes it, so that no ordinary user's name is taken for one. */
static void put_if_outcome(line_fields *f, span word)
{
    if (word.length && *word.text < 'a' && span_end(word)[-1] < 'a' &&
        cache_status_is_certain(word))
        fields_put(f, FIELD_CACHE, word);
}

static void read_middle(line_fields *f)
{
    span word = f->at[FIELD_MIDDLE];
    if (word.length > 2 && *word.text == '"')
        word = (span){word.text + 1, word.length - 2};
    put_if_outcome(f, word);
    if (is_domain(word))
        fields_put(f, FIELD_HOST, word);
}

void combined_read_front(const log_rules *rules, line_fields *f)
{
    span rest = f->at[FIELD_FRONT], client = take_word(&rest), second = take_word(&rest);
    /* After a host come a client, an identity and a user. */
    if (!span_is(second, "-") && memchr(rest.text, ' ', rest.length) && is_site(client)) {
        fields_put(f, FIELD_HOST, client);
        client = second;
        take_word(&rest);
    } else if (is_domain(second)) {
        fields_put(f, FIELD_HOST, second); /* where lighttpd puts it */
    }
    if (fields_have(f, FIELD_MIDDLE))
        read_middle(f);
    if (rest.length > 2)
        put_if_outcome(f, rest);
    put_named(f, rules->client, client);
    put_named(f, rules->user, rest);
}

static field_role role_by_value(span value)
{
    static const char *const types[] = {"text/",  "image/", "video/",
                                        "audio/", "font/",  "application/"};
    if (cache_status_is_certain(value))
        return FIELD_CACHE;
    if (cache_control_read(value))
        return FIELD_CACHE_CONTROL;
    /* A list of types is an Accept header. */
    for (size_t i = 0; i < sizeof types / sizeof *types; i++)
        if (span_starts(value, types[i]) && !memchr(value.text, ',', value.length))
            return FIELD_TYPE;
    return FIELD_NONE;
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
    return memo_add(&in->splitter.memo, hash, m.role | m.named << 8);
}

/* Identifiers never repeat, and would only fill the memo. */
static bool may_be_keyword(span value)
{
    for (size_t i = 0; i < value.length && i < 4; i++)
        if (is_digit(value.text[i]))
            return false;
    return value.length > 2 && (is_letter(*value.text) || *value.text == '[');
}

static void read_extra(interpreter *in, line_fields *f, span name, span value)
{
    uint64_t meaning = name.length ? meaning_of(in, name, value) : 0;
    uint8_t role = (uint8_t)meaning, named = (uint8_t)(meaning >> 8);
    if (named)
        fields_put(f, named, value);
    if (!role && span_starts(value, "bytes "))
        role = FIELD_CONTENT_RANGE;
    else if (!role && span_starts(value, "bytes="))
        role = FIELD_RANGE;
    else if (!role && may_be_keyword(value))
        role = (uint8_t)meaning_of(in, (span){0}, value);
    if (FIELD_BIT(role) & FIELDS_ADDED && !fields_have(f, role))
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
    for (; rest.length; rest = span_trim(rest)) {
        span value = take_extra(&rest, &name);
        read_extra(in, f, name, value);
    }
}
