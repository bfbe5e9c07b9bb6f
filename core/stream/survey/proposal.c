#include "core/stream/survey/proposal.h"

#include <stdlib.h>

#include "core/base/mem.h"

enum { EXAMPLE_BYTES = 80 };

void proposal_clear(proposal *p)
{
    for (size_t i = 0; i < p->field_count; i++) {
        free(p->fields[i].field);
        free(p->fields[i].example);
    }
    free(p->fields);
    free(p->flags);
    free(p->doubt);
    text_list_free(&p->words);
    *p = (proposal){0};
}

void proposal_quote(buffer *line, const char *word)
{
    bool plain = true;
    for (const char *p = word; *p; p++)
        plain &= is_letter(*p) || is_digit(*p) || strchr("-_.=@/:", *p);
    buffer_printf(line, "%s%s", line->length ? " " : "", plain ? "" : "'");
    for (const char *p = word; *p; p++)
        buffer_append(line, *p == '\'' ? "'\\''" : p, *p == '\'' ? 4 : 1);
    buffer_printf(line, "%s", plain ? "" : "'");
}

/* How many lines of the sample are read with these settings. */
static size_t lines_read(const log_settings *settings, const log_sample *sample)
{
    log_rules *rules = rules_new(settings, &(error){0});
    if (!rules)
        return 0;
    log_sample *again = sample_new(rules, sample->text);
    size_t count = again->readable > again->unreadable ? again->readable : 0;
    sample_free(again);
    rules_free(rules);
    return count;
}

/* nginx's name for a role. */
static const char *variable_of(const column *c, bool has_zone)
{
    static const char *const names[FIELD_COUNT] = {
        [FIELD_DATE] = "date",
        [FIELD_KEY] = "cache_key",
        [FIELD_URL] = "request_uri",
        [FIELD_REQUEST] = "request",
        [FIELD_QUERY] = "args",
        [FIELD_HOST] = "http_host",
        [FIELD_METHOD] = "request_method",
        [FIELD_STATUS] = "status",
        [FIELD_BYTES] = "body_bytes_sent",
        [FIELD_CONTENT_RANGE] = "sent_http_content_range",
        [FIELD_CACHE] = "upstream_cache_status",
        [FIELD_TYPE] = "sent_http_content_type",
    };
    if (c->role != FIELD_TIME)
        return names[c->role];
    /* $time_local is the one that may hold a space. */
    return has_zone || memchr(c->example.text, ' ', c->example.length) ? "time_local"
           : c->kinds & KIND_NUMBER                                    ? "msec"
                                                                       : "time_iso8601";
}

static size_t lines_with(const column_table *t, const column *c)
{
    size_t count = 0;
    for (size_t i = 0; i < t->sample->count; i++)
        count += c->values[i].text != value_nothing;
    return count;
}

/* A format string in nginx's syntax, up to the last field that has a role. */
static char *format_of(const column_table *t)
{
    buffer text = {0};
    size_t needed = 0;
    for (size_t i = 0; i < t->count; i++)
        needed = t->columns[i].role ? i + 1 : needed;
    size_t i = 0;
    for (; i < needed; i++) {
        const column *c = &t->columns[i];
        bool has_zone =
            c->role == FIELD_TIME && !c->after.length && i + 1 < t->count && c[1].kinds & KIND_ZONE;
        buffer_printf(&text, "%s%.*s$", i ? " " : "", (int)c->before.length, c->before.text);
        if (c->role)
            buffer_printf(&text, "%s", variable_of(c, has_zone));
        else
            buffer_printf(&text, "field%zu", i + 1);
        buffer_printf(&text, "%.*s", (int)c->after.length, c->after.text);
        i += has_zone;
    }
    if (i < t->count && 2 * lines_with(t, &t->columns[i]) > lines_with(t, t->columns))
        buffer_printf(&text, " $rest");
    return text.data;
}

static void add_flag(proposal *p, const char *flag, const char *value)
{
    text_list_add(&p->words, flag);
    char *clean = text_clean_copy(value);
    text_list_add(&p->words, clean);
    free(clean);
}

static void list_fields(proposal *p, const column_table *t)
{
    size_t numbers = 0;
    for (const column *c = t->columns; c < t->columns + t->count; c++) {
        numbers += !c->role && c->kinds & KIND_INTEGER && c->distinct > 1;
        if (!fields_public_role(c->role))
            continue;
        char example[EXAMPLE_BYTES];
        text_clean(example, sizeof example, c->example.text, c->example.length);
        *MEM_PUSH(p->fields, p->field_count) =
            (proposed_field){fields_public_role(c->role), columns_label(t, c), mem_text(example)};
    }
    const column *bytes = columns_with(t, FIELD_BIT(FIELD_BYTES));
    if (!p->doubt && numbers && bytes && bytes->guessed)
        p->doubt = mem_printf(
            "Several fields are numbers. Check that the one with %.*s is the bytes sent.",
            (int)bytes->example.length, bytes->example.text);
}

/* Tries the flags, with each way of reading 01/02/2026 if none was given. */
static size_t try_times(proposal *p, log_settings trial, const log_sample *sample)
{
    size_t as_given = lines_read(&trial, sample);
    if (as_given || trial.time_format)
        return as_given;
    trial.time_format = KINDS_DAY_FIRST;
    size_t day_first = lines_read(&trial, sample);
    trial.time_format = KINDS_MONTH_FIRST;
    size_t month_first = lines_read(&trial, sample);
    add_flag(p, "--time-format", day_first >= month_first ? KINDS_DAY_FIRST : KINDS_MONTH_FIRST);
    if (day_first == month_first)
        p->doubt = mem_text("The dates fit both orders. If the month comes first, swap %d and %m.");
    return day_first > month_first ? day_first : month_first;
}

/* Fills `p` with the flags for this table, and returns how many lines they read. */
static size_t try_table(proposal *p, column_table *t, bool as_format, log_settings trial)
{
    static const field_names no_names;
    if (!as_format && (t->has_header || t->delimiter == COLUMNS_JSON))
        columns_name(t, &no_names);
    columns_guess(t, 0);
    if (!columns_with(t, FIELDS_OBJECT) || !columns_with(t, FIELDS_AMOUNT))
        return 0;
    char *format = as_format ? format_of(t) : NULL;
    if ((trial.format = format))
        add_flag(p, "--format", format);
    for (const column *c = t->columns; !as_format && c < t->columns + t->count; c++) {
        if (!c->guessed)
            continue;
        char *label = columns_label(t, c),
             *value = mem_printf("%s=%s", fields_role_name(c->role), label);
        text_list_add(&trial.fields, value);
        add_flag(p, "--field", value);
        free(value);
        free(label);
    }
    size_t count = try_times(p, trial, t->sample);
    list_fields(p, t);
    text_list_free(&trial.fields);
    free(format);
    return count;
}

static bool has_brackets(const column_table *t)
{
    for (size_t i = 0; i < t->count; i++)
        if (t->columns[i].before.length && !span_is(t->columns[i].before, "\""))
            return true;
    return false;
}

proposal proposal_make(const log_settings *settings, const log_sample *sample)
{
    /* Numbered columns come after a format string because only they allow padding with spaces. */
    static const struct {
        char delimiter;
        bool as_format;
    } ways[] = {{COLUMNS_JSON}, {'\t'}, {'|'}, {','}, {';'}, {' ', true}, {' '}};
    log_settings bare = *settings;
    bare.format = NULL;
    bare.fields = (text_list){0};
    proposal best = {0};
    size_t most = sample->readable > sample->unreadable ? 0 : lines_read(&bare, sample);
    unsigned deepest = 0;
    for (size_t i = 0; i < sample->count; i++)
        deepest = sample->lines[i].depth > deepest ? sample->lines[i].depth : deepest;
    for (unsigned depth = deepest + 1; depth-- > 0;)
        for (size_t i = 0; i < COUNT_OF(ways); i++) {
            column_table t = columns_split(sample, depth, ways[i].delimiter);
            proposal p = {0};
            bool fits = ways[i].as_format ? !t.has_header : t.delimiter != ' ' || !has_brackets(&t);
            size_t count = fits ? try_table(&p, &t, ways[i].as_format, bare) : 0;
            proposal_clear(count > most ? &best : &p);
            if (count > most) {
                best = p;
                most = count;
            }
            columns_free(&t);
        }
    buffer line = {0};
    for (size_t i = 0; i < best.words.count; i++)
        proposal_quote(&line, best.words.items[i]);
    if (most)
        best.flags = line.data ? line.data : mem_text("");
    return best;
}
