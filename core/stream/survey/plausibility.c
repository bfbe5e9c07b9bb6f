#include "core/stream/survey/plausibility.h"

#include <math.h>
#include <stdarg.h>
#include <stdlib.h>
#include <strings.h>

#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/stream/survey/proposal.h"

enum { FEWEST_LINES = 5, SHOWN_BYTES = 80, SMALL_BYTES = 1000 };
enum { CHECK_KEYS = 1, CHECK_SIZES = 2, CHECK_TIMES = 4, CHECK_FIRST_UNUSED = 8 };

#define YEAR_1980_US (315532800 * US_PER_S)
#define YEAR_2100_US (4102444800 * US_PER_S)

typedef struct {
    const log_rules *rules;
    const log_sample *sample;
    doubt_fn *on_doubt;
    void *context;
    /* Of the lines that use the cache: */
    const request *records[SAMPLE_LINES];
    span keys[SAMPLE_LINES], sizes[SAMPLE_LINES];
    size_t count;
    unsigned key_kinds;
} checker;

typedef struct {
    char text[SHOWN_BYTES];
} shown_text;

static shown_text shown(span s)
{
    shown_text out;
    text_clean(out.text, sizeof out.text, s.text, s.length);
    return out;
}

PRINTF_LIKE(4)
static void report(const checker *c, unsigned check, bool certain, const char *format, ...)
{
    char text[sizeof(error){0}.text];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    c->on_doubt(c->context, (doubt){check, certain, text});
}

static bool is_mapped(const checker *c, uint64_t roles)
{
    return c->rules->names.mapped & roles;
}

/* A key starts with its host and a slash, where the log has a host. */
static span without_host(const checker *c, span key)
{
    const char *slash = c->sample->logged & FIELDS_HOST ? memchr(key.text, '/', key.length) : NULL;
    return slash ? span_between(slash + 1, span_end(key)) : key;
}

static void check_keys(const checker *c)
{
    static const struct {
        unsigned kind;
        const char *what;
        bool possible; /* some traces have such keys */
    } wrong[] = {
        {KIND_ADDRESS, "client addresses"}, {KIND_STATUS, "HTTP statuses"},
        {KIND_METHOD, "HTTP methods"},      {KIND_CACHE, "cache statuses"},
        {KIND_TYPE, "content types", true}, {KIND_HOST, "host names", true},
    };
    span names[SAMPLE_LINES] = {SPAN_EMPTY};
    for (size_t i = 0; i < c->count; i++)
        names[i] = without_host(c, c->keys[i]);
    unsigned kinds = kinds_of(names, c->count, KIND_ALL);
    if (c->key_kinds & (KIND_PATH | KIND_URL))
        kinds &= ~(KIND_TYPE | KIND_HOST);
    bool meant = is_mapped(c, FIELDS_OBJECT) || c->sample->logged & FIELD_BIT(FIELD_KEY);
    for (size_t i = 0; i < COUNT_OF(wrong); i++)
        if (kinds & wrong[i].kind)
            report(c, CHECK_KEYS, !meant && !wrong[i].possible,
                   "the keys look like %s, such as '%s', and not like objects. Say which field is "
                   "the URL, with --field url=NAME",
                   wrong[i].what, shown(names[0]).text);
}

/* Whether the sizes are small, and most objects change theirs by a fifth between two requests. */
static bool sizes_are_unsteady(const checker *c)
{
    size_t small = 0, repeats = 0, changes = 0;
    for (size_t i = 0; i < c->count; i++) {
        const request *r = c->records[i];
        small += r->size < SMALL_BYTES;
        size_t k = i;
        while (k > 0 && c->records[k - 1]->key != r->key)
            k--;
        if (!k || !r->size || !c->records[k - 1]->size)
            continue;
        repeats++;
        changes += fabs(log((double)r->size / (double)c->records[k - 1]->size)) > log(1.2);
    }
    return 2 * small > c->count && repeats >= FEWEST_LINES && 2 * changes > repeats;
}

static void check_sizes(const checker *c)
{
    size_t fractions = 0, zeros = 0, changes = 0;
    for (size_t i = 0; i < c->count; i++) {
        double number;
        /* 1.234 may be a count with a thousands separator, but 0.123 and 1.23 are not. */
        fractions += value_decimal(c->sizes[i], &number) && number != floor(number) &&
                     number < SMALL_BYTES && c->records[i]->size < SMALL_BYTES;
        zeros += !c->records[i]->size;
        changes += c->records[i]->size != c->records[0]->size;
    }
    unsigned kinds = kinds_of(c->sizes, c->count, KIND_STATUS | KIND_TIME);
    bool are_fractions = 2 * fractions > c->count;
    bool are_times = kinds & KIND_TIME && llabs((int64_t)c->records[0]->size -
                                                c->records[0]->time_us / US_PER_S) < 86400;
    const char *what = are_fractions || sizes_are_unsteady(c) ? "durations"
                       : kinds & KIND_STATUS && (changes || c->key_kinds & (KIND_PATH | KIND_URL))
                           ? "HTTP statuses"
                       : are_times         ? "times"
                       : zeros == c->count ? "empty values"
                                           : NULL;
    if (what)
        report(c, CHECK_SIZES, are_fractions && !is_mapped(c, FIELDS_AMOUNT),
               "the sizes look like %s, such as '%s', and not like bytes. Say which field is the "
               "bytes sent, with --field bytes=NAME",
               what, shown(c->sizes[0]).text);
}

static void check_times(const checker *c)
{
    size_t early = 0, late = 0, back = 0;
    for (size_t i = 0; i < c->count; i++) {
        early += c->records[i]->time_us < YEAR_1980_US;
        late += c->records[i]->time_us > YEAR_2100_US;
        back += i && c->records[i]->time_us < c->records[i - 1]->time_us;
    }
    int64_t first_us = c->records[0]->time_us;
    /* A trace of bare keys may count its time from 0. */
    bool is_trace =
        !(c->key_kinds & (KIND_PATH | KIND_URL)) &&
        !(c->sample->logged & FIELD_BIT(FIELD_STATUS)) &&
        (4 * back < c->count || 4 * back > 3 * c->count) &&
        !(c->rules->time.unit_ns && (double)first_us * 1e3 > 1e9 * (double)c->rules->time.unit_ns);
    if (2 * late > c->count || (2 * early > c->count && !is_trace))
        report(
            c, CHECK_TIMES, false,
            "the times are in %s, such as %s. Unless they count from the start of a trace, check "
            "--time-unit, or say which field is the time, with --field time=NAME",
            early > late ? "1970" : "the far future",
            units_time(floor((double)first_us / US_PER_S)).text);
}

/* Fields that are passed over */

static bool differ(span a, span b)
{
    return a.length != b.length || strncasecmp(a.text, b.text, a.length) != 0;
}

/* Whether two lines with one key have different values in the column. */
static bool splits_objects(const checker *c, const column *col)
{
    const sample_line *lines = c->sample->lines;
    for (size_t i = 0; i < c->sample->count; i++)
        for (size_t k = 0; k < i && lines[i].readable; k++)
            if (lines[k].readable && lines[k].record.key == lines[i].record.key &&
                differ(col->values[i], col->values[k]))
                return true;
    return false;
}

static bool keeps_out(const checker *c, field_role role, span value)
{
    uint64_t status;
    if (role == FIELD_STATUS)
        return value_digits(value, &status) && status < STATUS_LIMIT && !c->rules->stored[status];
    return role == FIELD_METHOD && value.length && !span_is(value, "GET") &&
           !span_is(value, "HEAD");
}

/* Whether the sample shows that the figures would be others if the column had its role. */
static bool changes_figures(const checker *c, const column *col)
{
    if (col->role == FIELD_HOST || col->role == FIELD_QUERY)
        return splits_objects(c, col);
    for (size_t i = 0; i < c->sample->count; i++)
        if (c->sample->lines[i].readable && !c->sample->lines[i].record.skip &&
            keeps_out(c, col->role, col->values[i]))
            return true;
    return col->role == FIELD_URL || col->role == FIELD_REQUEST;
}

static const struct {
    field_role role;
    const char *what, *harm;
} unused_roles[] = {
    {FIELD_URL, "the URL", "objects are told apart by another field"},
    {FIELD_REQUEST, "the request line", "objects are told apart by another field"},
    {FIELD_HOST, "the site", "one path on two sites counts as one object"},
    {FIELD_QUERY, "the query", "URLs that differ only there count as one object"},
    {FIELD_STATUS, "the HTTP status", "errors count as objects"},
    {FIELD_METHOD, "the method", "a POST counts as a GET"},
    {FIELD_CACHE, "the cache status", "there is no observed hit rate"},
    {FIELD_TIME, "the time", "the times are wrong"},
};

static void report_unused(const checker *c, const column_table *t, const column *col, size_t row)
{
    char *label = columns_label(t, col), *name = text_clean_copy(label);
    const char *role = fields_role_name(col->role);
    buffer cure = {0};
    bool by_format = c->sample->layout.kind == LAYOUT_TEMPLATE;
    if (by_format) {
        proposal p = proposal_make(c->rules->settings, c->sample);
        buffer_printf(&cure, "%s", p.flags && *p.flags ? p.flags : "--format FORMAT");
        proposal_clear(&p);
    } else {
        char *value = mem_printf("%s=%s", role, name);
        proposal_quote(&cure, "--field");
        proposal_quote(&cure, value);
        free(value);
    }
    report(
        c, CHECK_FIRST_UNUSED << row, !by_format && changes_figures(c, col),
        "field %s looks like %s, such as '%s', but is not known as that, so %s. If it is not, give "
        "--field %s= with no name. If it is, give:\n  %s",
        name, unused_roles[row].what, shown(col->example).text, unused_roles[row].harm, role,
        cure.data);
    buffer_free(&cure);
    free(name);
    free(label);
}

/* The roles that need no other field. */
static uint64_t settled_roles(const checker *c)
{
    const log_settings *s = c->rules->settings;
    uint64_t logged = c->sample->logged, settled = c->rules->names.mapped | FIELDS_AMOUNT;
    bool has_urls = c->key_kinds & (KIND_PATH | KIND_URL);
    /* A name such as `id` or `file` is taken for the object only for want of a URL. */
    settled |= has_urls || logged & FIELD_BIT(FIELD_KEY) ? logged : logged & ~FIELD_BIT(FIELD_PATH);
    if (!has_urls || logged & FIELD_BIT(FIELD_KEY))
        settled |= FIELD_BIT(FIELD_HOST) | FIELD_BIT(FIELD_QUERY);
    if (!has_urls)
        settled |= FIELD_BIT(FIELD_STATUS);
    if (s->ignore_host || c->key_kinds & KIND_URL)
        settled |= FIELD_BIT(FIELD_HOST);
    bool has_query = s->ignore_query;
    for (size_t i = 0; i < c->count; i++)
        has_query |= memchr(c->keys[i].text, '?', c->keys[i].length) != NULL;
    return settled | (has_query ? FIELD_BIT(FIELD_QUERY) : 0);
}

static void check_unused(const checker *c)
{
    const layout *l = &c->sample->layout;
    const sample_line *first = c->sample->lines;
    while (!first->readable)
        first++;
    span line = first->layers[first->depth];
    char delimiter = l->kind == LAYOUT_JSON                      ? COLUMNS_JSON
                     : l->kind == LAYOUT_COLUMNS && l->delimiter ? l->delimiter
                     : memchr(line.text, '\t', line.length)      ? '\t'
                                                                 : ' ';
    column_table t = columns_split(c->sample, first->depth, delimiter);
    if (l->kind == LAYOUT_JSON)
        columns_name(&t, &c->rules->names);
    for (size_t i = 0; l->kind == LAYOUT_COLUMNS && i < t.count && i < l->step_count; i++)
        t.columns[i].role =
            l->steps[i].meaning.role ? l->steps[i].meaning.role : l->steps[i].meaning.named;
    uint64_t settled = settled_roles(c);
    for (size_t i = 0; i < t.count; i++)
        if (t.columns[i].role == FIELD_PATH && !(settled & FIELD_BIT(FIELD_PATH)))
            t.columns[i].role = FIELD_NAMED;
    /* A format string accounts for all but what was added to it. */
    if (l->kind == LAYOUT_TEMPLATE)
        settled |= ~(FIELDS_HOST | FIELD_BIT(FIELD_CACHE));
    columns_guess(&t, settled);
    for (size_t i = 0; i < COUNT_OF(unused_roles); i++) {
        const column *col = columns_with(&t, FIELD_BIT(unused_roles[i].role));
        if (col && col->guessed && (col->distinct > 1 || changes_figures(c, col)))
            report_unused(c, &t, col, i);
    }
    columns_free(&t);
}

void plausibility_check(const log_rules *rules, const log_sample *sample, doubt_fn *on_doubt,
                        void *context)
{
    checker c = {rules, sample, on_doubt, context};
    for (const sample_line *line = sample->lines; line < sample->lines + sample->count; line++)
        if (line->readable && !line->record.skip) {
            c.records[c.count] = &line->record;
            c.keys[c.count] = line->key;
            c.sizes[c.count++] = line->bytes;
        }
    if (c.count < FEWEST_LINES)
        return;
    c.key_kinds = kinds_of(c.keys, c.count, KIND_PATH | KIND_URL);
    /* A host need not have a dot. */
    c.key_kinds |=
        sample->logged & FIELDS_HOST && !(sample->logged & FIELD_BIT(FIELD_PATH)) ? KIND_URL : 0;
    check_unused(&c);
    check_keys(&c);
    check_sizes(&c);
    check_times(&c);
}
