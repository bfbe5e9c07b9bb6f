#include "core/stream/survey/columns.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "core/base/mem.h"
#include "core/log/input/members.h"

enum { MAX_COLUMNS = 128 };

/* Splitting */

/* Adds the column if it is the next one. NULL if there are too many. */
static column *column_at(column_table *t, size_t index)
{
    if (index == t->count && index < MAX_COLUMNS) {
        column *added = MEM_PUSH(t->columns, t->count);
        for (size_t i = 0; i < SAMPLE_LINES; i++)
            added->values[i] = SPAN_EMPTY;
    }
    return index < t->count ? &t->columns[index] : NULL;
}

static void name_column(column *c, span name)
{
    snprintf(c->name, sizeof c->name, "%.*s", (int)name.length, name.text);
}

typedef struct {
    column_table *table;
    size_t row;
} json_row;

static void add_member(void *context, const char *path, span value)
{
    const json_row *at = context;
    size_t i = 0;
    while (i < at->table->count && strcmp(at->table->columns[i].name, path) != 0)
        i++;
    column *c = column_at(at->table, i);
    if (c) {
        name_column(c, span_of(path));
        c->values[at->row] = value;
    }
}

/* Takes `name=`, and quotes or brackets, off a cell. */
static span bare_value(span cell, bool may_be_named, span *name)
{
    span rest = cell, value;
    if (may_be_named && members_next_pair(&rest, PAIRS_LOGFMT, name, &value))
        cell = span_from(cell, name->length + 1);
    else
        *name = SPAN_EMPTY;
    bool bracketed = cell.length > 1 && *cell.text == '[' && span_ends(cell, "]");
    return bracketed ? (span){cell.text + 1, cell.length - 2} : members_unquoted(cell);
}

static void add_row(column_table *t, span line, size_t row)
{
    span cell, name;
    column *c;
    for (size_t i = 0; members_next_cell(&line, t->delimiter, &cell) && (c = column_at(t, i));
         i++) {
        span value = c->values[row] = bare_value(cell, t->delimiter == ' ', &name);
        if (c->before.text)
            continue;
        c->before = span_between(cell.text, value.text);
        c->after = span_between(span_end(value), span_end(cell));
        if (!t->has_header)
            name_column(c, name);
    }
}

typedef enum { LINE_OTHER, LINE_HEADER, LINE_ROW } line_shape;

static line_shape shape_of_line(span line, char delimiter)
{
    size_t cells = 0, numbers = 0;
    for (span cell, name; members_next_cell(&line, delimiter, &cell); cells++) {
        cell = bare_value(cell, true, &name);
        numbers += cell.length && is_digit(*cell.text) && is_digit(span_end(cell)[-1]);
    }
    return cells < 3 ? LINE_OTHER : numbers ? LINE_ROW : LINE_HEADER;
}

static void add_header(column_table *t, span line)
{
    span cell;
    column *c;
    for (size_t i = 0; members_next_cell(&line, t->delimiter, &cell) && (c = column_at(t, i)); i++)
        name_column(c, members_unquoted(cell));
    t->has_header = true;
}

static bool same_text(span a, span b)
{
    return a.length == b.length && memcmp(a.text, b.text, a.length) == 0;
}

/* The last row before `row` that has the same value; `row` if there is none. */
static size_t row_before(const column *c, size_t row)
{
    for (size_t i = row; i-- > 0;)
        if (same_text(c->values[i], c->values[row]))
            return i;
    return row;
}

static void summarise(column *c, size_t rows)
{
    c->kinds = kinds_of(c->values, rows, KIND_ALL);
    c->example = SPAN_EMPTY;
    for (size_t i = rows; i-- > 0;)
        if (kinds_is_filled(c->values[i])) {
            c->example = c->values[i];
            c->distinct += row_before(c, i) == i;
        }
}

column_table columns_split(const log_sample *sample, unsigned depth, char delimiter)
{
    column_table t = {.sample = sample, .delimiter = delimiter};
    bool has_rows = false;
    for (size_t i = 0; i < sample->count; i++) {
        const sample_line *kept = &sample->lines[i];
        span line = kept->layers[depth < kept->depth ? depth : kept->depth];
        if (delimiter == COLUMNS_JSON) {
            members_each_json(line, add_member, &(json_row){&t, i});
            continue;
        }
        if (span_starts(line, "#Fields:")) {
            t.delimiter = memchr(line.text, '\t', line.length) ? '\t' : ' ';
            add_header(&t, span_from(line, strlen("#Fields:")));
            t.delimiter = delimiter;
        }
        line_shape shape = span_starts(line, "#") ? LINE_OTHER : shape_of_line(line, delimiter);
        if (shape == LINE_HEADER && !has_rows)
            add_header(&t, line);
        if (shape == LINE_ROW)
            add_row(&t, line, i);
        has_rows |= shape == LINE_ROW;
    }
    for (size_t i = 0; i < t.count; i++)
        summarise(&t.columns[i], sample->count);
    return t;
}

void columns_free(column_table *t)
{
    free(t->columns);
}

const column *columns_with(const column_table *t, uint64_t roles)
{
    for (size_t i = 0; i < t->count; i++)
        if (t->columns[i].role && FIELD_BIT(t->columns[i].role) & roles)
            return &t->columns[i];
    return NULL;
}

char *columns_label(const column_table *t, const column *c)
{
    size_t namesakes = 0;
    for (size_t i = 0; i < t->count; i++)
        namesakes += strcmp(t->columns[i].name, c->name) == 0;
    char *clean = text_clean_copy(c->name);
    namesakes += strcmp(clean, c->name) != 0; /* it could not be pasted */
    free(clean);
    bool named = t->delimiter == COLUMNS_JSON ||
                 (t->has_header && namesakes == 1 && c->name[strspn(c->name, "0123456789")]);
    return named ? mem_text(c->name) : mem_printf("%zu", (size_t)(c - t->columns) + 1);
}

/* Roles */

/* A trace's clock may start from 0. */
static bool counts_up(const column *c, size_t rows)
{
    double last = 0, number;
    for (size_t i = 0; i < rows; i++)
        if (value_decimal(c->values[i], &number)) {
            if (number < last)
                return false;
            last = number;
        }
    return c->kinds & KIND_NUMBER && c->distinct > 1;
}

static bool contradicts(const column_table *t, const column *c, field_role role)
{
    if (!c->example.length)
        return false;
    if (FIELD_BIT(role) & FIELDS_TIME)
        return !(c->kinds & (KIND_TIME | KIND_DATE | KIND_CLOCK)) &&
               !counts_up(c, t->sample->count);
    if (FIELD_BIT(role) & FIELDS_OBJECT)
        return c->kinds & (KIND_ADDRESS | KIND_STATUS | KIND_METHOD | KIND_CACHE);
    if (role == FIELD_BYTES || role == FIELD_PLAIN_SIZE)
        return !(c->kinds & KIND_INTEGER) &&
               !value_formatted_count(c->example, false, &(uint64_t){0});
    return role == FIELD_STATUS && !(c->kinds & KIND_INTEGER);
}

void columns_name(column_table *t, const field_names *names)
{
    for (column *c = t->columns; c < t->columns + t->count; c++) {
        field_meaning meaning = fields_lookup(names, span_of(c->name));
        c->role = meaning.role ? meaning.role : meaning.named;
        if (c->role == FIELD_MESSAGE || contradicts(t, c, c->role))
            c->role = FIELD_NONE;
    }
}

/* Whether one of the words of a name, as in resp_bytes or respBytes, is in the list. */
static bool name_has(const char *name, const char *list)
{
    for (const char *p = name; *p;) {
        char word[FIELD_NAME_BYTES];
        size_t length = 0;
        for (; is_letter(*p) && !(length && *p < 'a' && p[-1] >= 'a'); p++)
            word[length++] = to_lower(*p);
        word[length] = '\0';
        if (word_position(list, word))
            return true;
        p += !length;
    }
    return false;
}

#define NOT_THE_REQUEST                                                                     \
    "referer referrer ref location upstream origin backend redirect log file cookie agent " \
    "forwarded"

/* In the order in which they are given out. Two rows for one role are its first and second choice.
 */
static const struct role_rule {
    field_role role;
    uint64_t unless; /* roles that make it needless */
    unsigned kinds;
    const char *for_it, *against; /* words in a name */
} role_rules[] = {
    {FIELD_TIME, FIELDS_TIME & ~FIELD_BIT(FIELD_DATE), KIND_TIME, "start request when time",
     "expires modified"},
    {FIELD_TIME, FIELDS_TIME & ~FIELD_BIT(FIELD_DATE), KIND_CLOCK, "", "duration elapsed taken"},
    {FIELD_DATE, 0, KIND_DATE, "", "expires modified"},
    {FIELD_REQUEST, FIELDS_OBJECT, KIND_REQUEST, "", ""},
    {FIELD_URL, FIELDS_OBJECT, KIND_PATH | KIND_URL, "url uri path", NOT_THE_REQUEST},
    {FIELD_METHOD, FIELD_BIT(FIELD_REQUEST), KIND_METHOD, "", "upstream origin"},
    {FIELD_STATUS, 0, KIND_STATUS, "status code", "upstream origin backend size bytes cost ms"},
    {FIELD_CACHE, 0, KIND_CACHE, "cache", "parent"},
    {FIELD_HOST, FIELDS_HOST, KIND_HOST, "site domain host vhost authority",
     NOT_THE_REQUEST
     " server hostname node machine pop edge cache client remote peer instance pod logger "
     "source service dataset"},
    {FIELD_QUERY, FIELD_BIT(FIELD_REQUEST), KIND_QUERY, "query args",
     NOT_THE_REQUEST " range tags labels"},
    {FIELD_TYPE, 0, KIND_TYPE, "type", "accept request"},
    {FIELD_CONTENT_RANGE, 0, KIND_CONTENT_RANGE, "", ""},
    {FIELD_BYTES, FIELDS_AMOUNT, KIND_INTEGER, "bytes size length len sent octets body out tx",
     "time ms us msec millis duration dur latency elapsed ttfb took rtt port id pid ttl age kb kib "
     "mb mib gb in rx received"},
};

static bool same_object(const column *key, const column *host, size_t a, size_t b)
{
    return same_text(key->values[a], key->values[b]) &&
           (!host || same_text(host->values[a], host->values[b]));
}

/* The share of an object's later requests that have the same value as its last one. */
static double steadiness(const column_table *t, const column *c)
{
    const column *key = columns_with(t, FIELDS_OBJECT), *host = columns_with(t, FIELDS_HOST);
    double repeats = 0, same = 0;
    for (size_t i = 0; key && i < t->sample->count; i++) {
        size_t after = i + 1;
        while (after < t->sample->count && !same_object(key, host, i, after))
            after++;
        if (after == t->sample->count || !key->values[i].length)
            continue;
        repeats++;
        same += same_text(c->values[i], c->values[after]);
    }
    return repeats ? same / repeats : 0;
}

static double score(const column_table *t, const column *c, const struct role_rule *rule)
{
    double points = 8 * name_has(c->name, rule->for_it) + (c->distinct > 1);
    if (rule->role == FIELD_URL)
        return points + 2 * !!(c->kinds & KIND_PATH) + (double)c->distinct / SAMPLE_LINES;
    if (rule->role != FIELD_BYTES)
        return points;
    /* Sizes differ between objects and not between one object's requests, they are larger than most
     * other numbers, and formats put them after the status. */
    double sum = 0, number;
    for (size_t i = 0; i < t->sample->count; i++)
        sum += value_decimal(c->values[i], &number) ? number : 0;
    return points + (c->distinct > 1 ? 2 + 4 * steadiness(t, c) : 0) +
           (c > t->columns && c[-1].role == FIELD_STATUS) + log10(1 + sum);
}

static void give_role(column *c, field_role role)
{
    if (c) {
        c->role = role;
        c->guessed = true;
    }
}

static column *best_column(column_table *t, const struct role_rule *rule)
{
    column *best = NULL;
    for (column *c = t->columns; c < t->columns + t->count; c++)
        if (!c->role && c->kinds & rule->kinds && !name_has(c->name, rule->against) &&
            !(rule->role == FIELD_BYTES && c->kinds & KIND_TIME) &&
            (!best || score(t, c, rule) > score(t, best, rule)))
            best = c;
    return best;
}

/* For a trace, whose time counts from 0 and whose keys are not URLs. */
static void guess_trace(column_table *t, uint64_t settled)
{
    column *key = NULL;
    for (column *c = t->columns; c < t->columns + t->count; c++) {
        if (!c->role && !(settled & FIELDS_TIME) && !columns_with(t, FIELDS_TIME) &&
            counts_up(c, t->sample->count) && name_has(c->name, "time timestamp ts clock tick sec"))
            give_role(c, FIELD_TIME);
        bool named = name_has(c->name, "key object obj hash asset content item");
        if (!c->role && (c->kinds & ~KIND_NUMBER) == (named ? c->kinds & KIND_INTEGER : 0) &&
            c->distinct > 1 && (!key || c->distinct > key->distinct))
            key = c;
    }
    if (!(settled & FIELDS_OBJECT) && !columns_with(t, FIELDS_OBJECT))
        give_role(key, FIELD_KEY);
}

void columns_guess(column_table *t, uint64_t settled)
{
    for (const struct role_rule *rule = role_rules; rule < role_rules + COUNT_OF(role_rules);
         rule++) {
        if (rule->role == FIELD_BYTES)
            guess_trace(t, settled);
        const column *url = columns_with(t, FIELDS_OBJECT),
                     *time = columns_with(t, FIELD_BIT(FIELD_TIME));
        uint64_t rivals = FIELD_BIT(rule->role) | rule->unless;
        bool needless = (rule->role == FIELD_HOST && url && url->kinds & KIND_URL) ||
                        (rule->role == FIELD_DATE && time && time->kinds & KIND_TIME);
        if (!needless && !(settled & rivals) && !columns_with(t, rivals))
            give_role(best_column(t, rule), rule->role);
    }
}
