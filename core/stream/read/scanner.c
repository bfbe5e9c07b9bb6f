#include "core/stream/read/scanner.h"

#include <stdlib.h>
#include <strings.h>

#include "core/base/mem.h"
#include "core/log/formats/trace.h"
#include "core/log/input/unwrap.h"
#include "core/stream/interpret/fast_path.h"

enum {
    TRIAL_LINES = 16,
    FAST_PATH_ATTEMPTS = 32,
    HOLE_BYTES = 4, /* fewer NULs than this inside a line are part of it */
    MAX_ROW_BREAKS = 16,
    MAX_HEADER_BYTES = 16 << 10,
    MAX_REPEATED_RECORDS = 1 << 22, /* in one batch, which bounds its memory */
};

#define DELIMITERS ",\t;| "

struct scanner {
    interpreter in;
    split_fn *split[LAYOUT_BINARY];
    interpret_fn *interpret;
    line_fields fields;
    scratch rooms[SCANNER_MAX_WRAPPERS];
    scanned_line line;
    span wrapper_time; /* of the innermost wrapper that has one */
    bool has_previous; /* `previous` of the format_state is from the text that is being scanned */
    line_observer *observer;
    void *observer_context;
    layout candidate;
    format_state start; /* as it was before the text that is being scanned */
    line_fault fault;   /* the best explanation so far of why a line cannot be read */
};

void format_state_copy(format_state *to, const format_state *from)
{
    buffer_free(&to->partial);
    to->previous.length = 0;
    if (from->previous.length)
        buffer_append(&to->previous, from->previous.data, from->previous.length);
    /* It seldom differs, and to compare is cheaper than to write. */
    if (memcmp(to, from, offsetof(format_state, partial)) != 0)
        memcpy(to, from, offsetof(format_state, partial));
    if (from->partial.length)
        buffer_append(&to->partial, from->partial.data, from->partial.length);
}

bool format_state_equal(const format_state *a, const format_state *b)
{
    return memcmp(a, b, offsetof(format_state, partial)) == 0 && !a->partial.length &&
           !b->partial.length;
}

void format_state_free(format_state *d)
{
    buffer_free(&d->partial);
    buffer_free(&d->previous);
}

scanner *scanner_new(const log_rules *rules)
{
    scanner *s = mem_array(1, sizeof *s);
    s->in.rules = rules;
    s->in.splitter.names = &rules->names;
    s->in.match = pcre2_match_data_create(RULE_GROUPS, NULL);
    s->split[LAYOUT_TEMPLATE] = rules->wide ? split_template_wide : split_template;
    s->split[LAYOUT_COLUMNS] = rules->wide ? split_columns_wide : split_columns;
    s->split[LAYOUT_JSON] = rules->wide ? split_json_wide : split_json;
    s->interpret = rules->wide ? interpret_wide : interpret;
    return s;
}

void scanner_free(scanner *s)
{
    if (!s)
        return;
    pcre2_match_data_free(s->in.match);
    format_state_free(&s->start);
    free(s->in.key.text);
    free(s->in.plain.text);
    free(s->in.name.text);
    for (size_t i = 0; i < COUNT_OF(s->rooms); i++)
        free(s->rooms[i].text);
    free(s);
}

void scanner_observe(scanner *s, line_observer *observer, void *context)
{
    s->observer = observer;
    s->observer_context = context;
}

/* Recognition */

/* `row` is given for a template that is only a guess. */
static bool try_layout(scanner *s, const layout *l, const named_format *row, span line, batch *b)
{
    line_fields *f = &s->fields;
    if (!s->split[l->kind](&s->in.splitter, l, line, f) || (row && !row->is_likely(f)))
        return false;
    if (l->kind == LAYOUT_JSON && !(f->logged & FIELDS_TIME) && s->wrapper_time.length)
        fields_put(f, FIELD_TIME, s->wrapper_time);
    if (s->interpret(&s->in, l, f, b))
        return true;
    field_role bad = s->in.bad_field;
    if (bad && !s->fault.field && l != &s->candidate) {
        bool plain = bad == FIELD_SIZE && f->logged & FIELD_BIT(FIELD_PLAIN_SIZE);
        field_role shown = plain ? FIELD_PLAIN_SIZE : bad;
        s->fault = (line_fault){bad, fields_lacking(f->logged),
                                f->logged & FIELD_BIT(shown) ? f->at[shown] : SPAN_EMPTY};
    }
    return false;
}

static bool allows(const scanner *s, layout_kind kind)
{
    return !s->in.rules->only || s->in.rules->only == kind;
}

static bool adopt(format_state *d, const layout *l)
{
    if (memcmp((const char *)&d->layout, (const char *)l, sizeof *l) != 0) {
        memcpy(&d->layout, l, sizeof *l);
        d->trial_lines = l->kind == LAYOUT_TEMPLATE ? TRIAL_LINES : 0;
    }
    return true;
}

/* A header that names only some of what is needed must not give way to a guess by position, which
 * would read a column such as size_kb as bytes. */
static bool read_header(scanner *s, format_state *d, span line, char delimiter)
{
    if (!layout_from_header(&s->candidate, line, delimiter, &s->in.rules->names))
        return false;
    field_role lacking = fields_lacking(s->candidate.logged);
    if (lacking && !d->layout.kind && s->candidate.logged && delimiter != ' ')
        d->lacking = lacking;
    return !lacking;
}

static bool try_header(scanner *s, format_state *d, span line, batch *b)
{
    /* A piece of a JSON line has names and commas too. */
    if (!allows(s, LAYOUT_COLUMNS) || line.length > MAX_HEADER_BYTES ||
        memmem(line.text, line.length, "\":", 2))
        return false;
    bool found = false;
    if (line.length > 8 && strncasecmp(line.text, "#Fields:", 8) == 0)
        found = read_header(s, d, span_trim(span_from(line, 8)), '\0');
    for (const char *c = DELIMITERS; *c && !found; c++) {
        /* Words with spaces between them are more often a sentence than a header. */
        if (*c == ' ' &&
            (d->layout.kind || *line.text == '#' || memchr(line.text, ',', line.length)))
            continue;
        found = memchr(line.text, *c, line.length) && read_header(s, d, line, *c);
    }
    if (found && memmem(line.text, line.length, "x-edge-", 7))
        s->candidate.format_names = "cloudfront";
    /* What stands above a file's header is its title. */
    if (found && !d->layout.kind) {
        b->count = b->keys.length = 0;
        b->tally.unreadable = 0;
    }
    return found && adopt(d, &s->candidate);
}

static bool try_detected(scanner *s, format_state *d, span line, batch *b)
{
    const log_rules *rules = s->in.rules;
    if (d->layout.kind || d->lacking)
        return false;
    for (size_t i = 0; i < rules->detected_count; i++)
        if (rules->detected[i]->detect(&s->candidate, line, &rules->names) &&
            try_layout(s, &s->candidate, NULL, line, b)) {
            s->candidate.format_names = rules->detected[i]->names;
            return adopt(d, &s->candidate);
        }
    return false;
}

static bool try_positions(scanner *s, format_state *d, span line, batch *b)
{
    const log_rules *rules = s->in.rules;
    if (d->layout.kind || d->lacking || !allows(s, LAYOUT_COLUMNS))
        return false;
    bool is_guess = !fields_are_numbered(&rules->names);
    d->is_no_trace |= is_guess && rules->only && rules->detected_count;
    for (const char *c = DELIMITERS; *c; c++) {
        if (!memchr(line.text, *c, line.length))
            continue;
        d->is_no_trace |= is_guess && trace_is_contradicted(line, *c, &rules->time);
        if (!d->is_no_trace && layout_from_positions(&s->candidate, *c, &rules->names) &&
            try_layout(s, &s->candidate, NULL, line, b))
            return adopt(d, &s->candidate);
    }
    return false;
}

static bool is_empty_row(span line)
{
    size_t i = 0;
    while (i < line.length && line.text[i] && strchr(DELIMITERS "\"[]", line.text[i]))
        i++;
    return i == line.length;
}

/* Reads a line in whatever format it has. True also if it is no record. */
static bool recognise(scanner *s, format_state *d, span line, batch *b)
{
    static const layout json = {.kind = LAYOUT_JSON, .escapes = ESCAPES_BACKSLASH};
    const log_rules *rules = s->in.rules;
    if (is_empty_row(line))
        return true;
    if (*line.text == '#') {
        try_header(s, d, line, b);
        return true;
    }
    if (d->layout.kind && !d->trial_lines && try_layout(s, &d->layout, NULL, line, b))
        return true;
    if (allows(s, LAYOUT_JSON) && try_layout(s, &json, NULL, line, b))
        return adopt(d, &json);
    for (size_t i = 0; i < rules->template_count; i++)
        if (try_layout(s, &rules->templates[i].layout, rules->templates[i].row, line, b)) {
            d->trial_lines -= d->trial_lines > 0;
            return adopt(d, &rules->templates[i].layout);
        }
    return try_detected(s, d, line, b) || try_positions(s, d, line, b) || try_header(s, d, line, b);
}

/* Wrappers */

static span without_marks(span line)
{
    while (span_starts(line, "\xef\xbb\xbf"))
        line = span_from(line, 3);
    while (line.length && line.text[line.length - 1] == '\r')
        line.length--;
    return line;
}

static span padded_text(buffer *text)
{
    memset(buffer_extend(text, LOG_PADDING), 0, LOG_PADDING);
    text->length -= LOG_PADDING;
    return (span){text->data, text->length};
}

/* Joins the pieces of a split line. False until the last has come. */
static bool join_pieces(format_state *d, unwrapped *u)
{
    if (!u->partial && !d->partial.length)
        return true;
    if (d->partial.length <= LOG_MAX_LINE_BYTES)
        buffer_append(&d->partial, u->text.text, u->text.length);
    if (u->partial)
        return false;
    u->text = padded_text(&d->partial);
    d->partial.length = 0;
    return true;
}

/* Reads a line that has had `depth` wrappers taken off, as it is. */
static bool read_bare(scanner *s, format_state *d, span line, unsigned depth, batch *b)
{
    size_t before = b->count;
    if (!recognise(s, d, line, b))
        return false;
    s->line.depth = depth;
    if (depth || b->count > before)
        d->depth = depth;
    return true;
}

static bool read_layer(scanner *s, format_state *d, span line, unsigned depth, batch *b);

/* Reads what is inside a wrapper, which is the line's wrapper number `depth`, from 0. */
static bool read_inside(scanner *s, format_state *d, unwrapped *u, unsigned depth, batch *b)
{
    if (!depth && !join_pieces(d, u)) {
        d->depth += !d->depth;
        return true;
    }
    span outer_time = s->wrapper_time;
    if (u->time.length)
        s->wrapper_time = u->time;
    s->line.wrappers[depth] = u->wrapper;
    bool read = read_layer(s, d, without_marks(u->text), depth + 1, b);
    s->wrapper_time = outer_time;
    return read;
}

static bool read_repeat(scanner *s, format_state *d, span text, uint64_t count, unsigned depth,
                        batch *b)
{
    if (!text.length) {
        b->needs_previous |= !s->has_previous;
        text = padded_text(&d->previous);
    }
    size_t before = b->count;
    unsigned usual_depth = d->depth;
    bool read = text.length && before + count <= MAX_REPEATED_RECORDS &&
                read_inside(s, d, &(unwrapped){text, "repeated message"}, depth, b);
    d->depth = usual_depth;
    if (read && b->count > before)
        batch_repeat_last(b, count - 1);
    return read;
}

static bool read_record(scanner *s, format_state *d, span line, unsigned depth, batch *b)
{
    unwrapped u;
    bool found = !depth && d->line_column
                     ? unwrap_cell(line, d->line_column, s->rooms, &u)
                     : unwrap_record(&s->in.splitter, line, &s->rooms[depth], &u);
    return found && read_inside(s, d, &u, depth, b);
}

/* What is inside a wrapper is tried first, because the combined format takes any text for its
 * client. Where the last line had no more wrappers, those that are slow to rule out come last. */
static bool read_layer(scanner *s, format_state *d, span line, unsigned depth, batch *b)
{
    s->line.layers[s->line.depth = depth] = line;
    if (line.length > LOG_MAX_LINE_BYTES)
        return false;
    if (depth == SCANNER_MAX_WRAPPERS)
        return read_bare(s, d, line, depth, b);
    unwrapped u;
    uint64_t count;
    bool has_prefix = unwrap_prefix(line, &u);
    if (has_prefix && read_inside(s, d, &u, depth, b))
        return true;
    if (unwrap_repeat(line, &u.text, &count))
        return !has_prefix && read_repeat(s, d, u.text, count, depth, b);
    bool usual = d->layout.kind && depth == d->depth;
    return (!usual && read_record(s, d, line, depth, b)) || read_bare(s, d, line, depth, b) ||
           (usual && read_record(s, d, line, depth, b));
}

/* Keeps the message of a syslog line, which the next may say was repeated. */
static void keep_previous(scanner *s, format_state *d)
{
    for (unsigned i = 0; i < s->line.depth; i++) {
        span message = s->line.layers[i + 1], quoted;
        if (strcmp(s->line.wrappers[i], "syslog") != 0)
            continue;
        if (!unwrap_repeat(message, &quoted, &(uint64_t){0})) {
            d->previous.length = 0;
            buffer_append(&d->previous, message.text, message.length);
            s->has_previous = true;
        }
        return;
    }
}

/* Every line that is wrapped, or is not simply one more of the same format. */
NOINLINE void read_unusual(scanner *s, format_state *d, span line, batch *b)
{
    s->fault = (line_fault){0};
    line = without_marks(line);
    bool read = read_layer(s, d, line, 0, b);
    keep_previous(s, d);
    if (read || (!d->layout.kind && !d->line_column && b->tally.lines == 1 && *line.text != '{' &&
                 (d->line_column = unwrap_line_column(line))))
        return;
    if (d->lacking && !d->layout.kind && !s->fault.field)
        s->fault = (line_fault){d->lacking, true};
    bool fits = s->line.layers[s->line.depth].length <= LOG_MAX_LINE_BYTES;
    batch_add_unreadable(b, fits ? SKIP_MALFORMED : SKIP_TOO_LONG, line, s->fault);
}

/* Lines */

HOT const char *find_line_end(const char *p, const char *end, bool wide)
{
    for (; p < end; p += 2 * BLOCK_BYTES) {
        const char *q = p + BLOCK_BYTES;
        uint64_t low = bytes_equal(p, '\n', wide) | bytes_equal(p, '\0', wide);
        uint64_t high = bytes_equal(q, '\n', wide) | bytes_equal(q, '\0', wide);
        if (low | high) {
            p += __builtin_ctzll(low | high << BLOCK_BYTES);
            break;
        }
    }
    return p < end ? p : end;
}

/* `stop` is at a NUL. A writer that goes on after its file was truncated leaves a hole of them,
 * which ends the line before it. Returns the line's real end, and sets where the next starts. */
NOINLINE const char *pass_hole(const char *start, const char *stop, const char *end,
                               const char **next)
{
    while (stop < end && !*stop) {
        const char *after = stop;
        while (end - after >= 8 && !bytes_word(after))
            after += 8;
        while (after < end && !*after)
            after++;
        if (stop == start || after - stop >= HOLE_BYTES || after == end || *after == '\n') {
            *next = after;
            return stop;
        }
        stop = find_line_end(after, end, false);
    }
    *next = stop + 1;
    return stop;
}

/* Whether the format is known and lines come bare, so that each can go straight to its scanner. */
HOT bool is_steady(const format_state *d)
{
    return d->layout.kind && !d->depth && !d->trial_lines;
}

HOT bool read_usual(scanner *s, const format_state *d, span line, batch *b)
{
    const layout *l = &d->layout;
    return is_steady(d) && line.length && line.length <= LOG_MAX_LINE_BYTES && *line.text != '#' &&
           *line.text != '\xef' &&
           !(RARELY(span_end(line)[-1] == ']') &&
             unwrap_repeat(line, &(span){0}, &(uint64_t){0})) &&
           s->split[l->kind](&s->in.splitter, l, line, &s->fields) &&
           s->interpret(&s->in, l, &s->fields, b);
}

/* A quoted cell of CSV may hold line breaks. Reads the row that starts with `line` if that leaves a
 * quote open, and returns where the next row starts; else NULL. */
NOINLINE const char *read_long_row(scanner *s, const format_state *d, span line, const char *end,
                                   batch *b)
{
    if (d->layout.kind != LAYOUT_COLUMNS)
        return NULL;
    bool open = false;
    size_t breaks = 0;
    for (const char *p = line.text; p < end && breaks <= MAX_ROW_BREAKS; p++) {
        open ^= *p == '"';
        breaks += *p == '\n' && open;
        if (open || (*p != '\n' && p + 1 < end))
            continue;
        span row = without_marks(span_between(line.text, p + (*p != '\n')));
        if (!breaks || !read_usual(s, d, row, b))
            return NULL;
        b->tally.lines += breaks;
        return p + 1;
    }
    return NULL;
}

static fast_path_fn *choose_fast_path(const scanner *s, const format_state *d)
{
    return is_steady(d) ? fast_path_for(s->in.rules, &d->layout, &d->evidence) : NULL;
}

/* Shows the observer a line that has been read, and the records that it added from `first` on. */
static void show_line(scanner *s, const format_state *d, const batch *b, size_t first)
{
    scanned_line *line = &s->line;
    line->record_count = b->count > first ? b->count - first : 0;
    line->record = line->record_count ? &b->records[first] : NULL;
    bool readable = line->record && line->record->time_us != REQUEST_NO_TIME;
    line->layout = readable ? &d->layout : NULL;
    line->fields = &s->fields;
    line->key = s->in.key_text;
    line->class_name = readable ? batch_class_name(b, line->record->class_id) : SPAN_EMPTY;
    s->observer(s->observer_context, line);
}

HOT void run(scanner *s, format_state *d, span text, batch *b, bool wide, bool observed)
{
    fast_path_fn *fast_path = choose_fast_path(s, d);
    unsigned refusals = 0;
    for (const char *p = text.text, *end = span_end(text), *next; p < end; p = next) {
        /* A log whose lines the fast path never takes soon stops paying for the attempt. */
        if (!observed && fast_path && refusals < FAST_PATH_ATTEMPTS) {
            next = fast_path(&s->in, &d->layout, p, end, b);
            refusals = next == p ? refusals + 1 : 0;
            if ((p = next) == end)
                break;
        }
        const char *stop = find_line_end(p, end, wide);
        next = stop + 1;
        b->tally.lines++;
        if (RARELY(stop < end && !*stop)) {
            stop = pass_hole(p, stop, end, &next);
            b->tally.lines -= stop < end && !*stop;
        }
        span line = span_between(p, stop);
        line.length -= line.length && stop[-1] == '\r';
        size_t first = b->count;
        if (observed)
            s->line = (scanned_line){.layers = {line}};
        if (RARELY(!read_usual(s, d, line, b))) {
            const char *after = line.length ? read_long_row(s, d, line, end, b) : NULL;
            if (after)
                next = after;
            else
                read_unusual(s, d, line, b);
            fast_path = choose_fast_path(s, d);
        }
        if (observed)
            show_line(s, d, b, first);
    }
    b->syntax = d->layout.syntax;
}

WIDE static void run_wide(scanner *s, format_state *d, span text, batch *b)
{
    run(s, d, text, b, true, false);
}

static void run_once(scanner *s, format_state *d, span text, batch *b, bool observed)
{
    s->has_previous = false;
    if (s->in.rules->wide && !observed)
        run_wide(s, d, text, b);
    else
        run(s, d, text, b, false, observed);
}

void scanner_run(scanner *s, format_state *d, span text, batch *b)
{
    format_state_copy(&s->start, d);
    s->in.evidence = &d->evidence;
    run_once(s, d, text, b, false);
    cache_evidence before = s->start.evidence, after = d->evidence;
    if (memcmp(&before, &after, sizeof after) == 0 && !s->observer)
        return;
    /* What the text has shown holds for its earlier lines too. */
    format_state_copy(d, &s->start);
    d->evidence = after;
    batch_clear(b);
    run_once(s, d, text, b, s->observer);
    b->missing |= evidence_changes_reading(&before, &after) ? MISSING_EARLY_EVIDENCE : 0;
}
