#include "collector/query/inspect.h"

#include <math.h>
#include <strings.h>

#include "core/base/hash_table.h"
#include "core/base/mem.h"
#include "core/log/input/unwrap.h"
#include "core/stream/read/diagnostics.h"
#include "core/stream/read/observer.h"
#include "core/stream/survey/source_field.h"

typedef struct {
    inspect_answer *answer;
    const log_settings *settings;
    inspected_log *log; /* of the last line */
    number_table objects;
    uint64_t logged, explained; /* the fields that lines had, and those that are in `roles` */
    format_syntax syntax;
    bool has_paths, has_urls, has_unsized_range;
} inspection;

static inspect_text text_of(span s)
{
    inspect_text out;
    text_clean(out.text, sizeof out.text, s.text, s.length);
    return out;
}

static inspected_log *log_named(inspection *in, const char *name)
{
    inspect_answer *a = in->answer;
    if (in->log && strcmp(in->log->name, name) == 0)
        return in->log;
    for (in->log = a->logs; in->log && in->log < a->logs + a->log_count; in->log++)
        if (strcmp(in->log->name, name) == 0)
            return in->log;
    in->log = MEM_PUSH(a->logs, a->log_count);
    in->log->name = mem_text(name);
    return in->log;
}

static void count_word(word_counts *all, span word, const char *meaning, double lines)
{
    inspect_text text = text_of(word.length ? word : span_of("-"));
    word_count *w = all->words;
    while (w < all->words + all->count && (strcmp(w->word.text, text.text) != 0 ||
                                           (meaning && w->meaning && w->meaning != meaning)))
        w++;
    if (w == all->words + INSPECT_WORDS) {
        all->others += lines;
        return;
    }
    all->count += w == all->words + all->count;
    *w = (word_count){text, w->meaning ? w->meaning : meaning, w->lines + lines};
}

static void count_words(inspect_answer *a, const scanned_line *line)
{
    const line_fields *f = line->fields;
    const request *r = line->record;
    double lines = (double)line->record_count;
    const char *meaning = r->outcome ? outcome_name(r->outcome) : NULL;
    field_role role = f->logged & FIELD_BIT(FIELD_CACHE) ? FIELD_CACHE : FIELD_SERVER;
    bool has_word = f->logged & FIELD_BIT(role) && (meaning || role == FIELD_CACHE);
    count_word(&a->cache_words, has_word ? f->at[role] : SPAN_EMPTY, meaning, lines);
    if (f->logged & FIELD_BIT(FIELD_STATUS))
        count_word(&a->statuses, f->at[FIELD_STATUS],
                   r->skip == SKIP_STATUS ? "not stored"
                   : r->skip              ? NULL
                                          : "stored",
                   lines);
}

/* Of several fields for the host, the key starts with the one that counts. */
static bool is_passed_over(const scanned_line *line, field_role role)
{
    span host = line->fields->at[role];
    size_t length = (size_t)(bytes_find(host.text, span_end(host), ':', false) - host.text);
    return FIELD_BIT(role) & FIELDS_HOST && !fields_have(line->fields, FIELD_KEY) &&
           (length > line->key.length || strncasecmp(host.text, line->key.text, length) != 0);
}

/* Each role is shown with the first value that a line has for it. */
static void add_roles(inspection *in, const scanned_line *line)
{
    inspect_answer *a = in->answer;
    for (uint64_t fresh = line->fields->logged & ~in->explained; fresh; fresh &= fresh - 1) {
        field_role role = (field_role)__builtin_ctzll(fresh);
        if (!fields_have(line->fields, role))
            continue;
        in->explained |= FIELD_BIT(role);
        char name[FIELD_NAME_BYTES];
        bool tells_hit = role == FIELD_SERVER && line->record->outcome &&
                         !fields_have(line->fields, FIELD_CACHE);
        field_role shown = tells_hit ? FIELD_CACHE : fields_public_role(role);
        if (shown && !is_passed_over(line, role) && source_field(line, role, name))
            *MEM_PUSH(a->roles, a->role_count) = (inspected_role){
                fields_role_name(shown), text_of(span_of(name)), text_of(line->fields->at[role])};
    }
}

static void add_request(inspection *in, const scanned_line *line)
{
    inspect_answer *a = in->answer;
    const line_fields *f = line->fields;
    if (a->line_count < INSPECT_LINES)
        a->lines[a->line_count++] =
            (inspected_line){text_of(line->layers[0]), text_of(line->key), *line->record};
    bool is_path = span_starts(line->key, "/");
    in->has_paths |= is_path;
    in->has_urls |= !is_path && memchr(line->key.text, '/', line->key.length);
    in->has_unsized_range |= f->logged & FIELD_BIT(FIELD_STATUS) &&
                             span_is(f->at[FIELD_STATUS], "206") &&
                             !(line->record->flags & REQUEST_SIZE_KNOWN);
}

static span format_name(const scanned_line *line)
{
    const layout *l = line->layout;
    const char *inner = line->depth ? line->wrappers[line->depth - 1] : "";
    if (l->format_names)
        return (span){l->format_names, strcspn(l->format_names, " ")};
    return span_of(l->kind == LAYOUT_TEMPLATE ? "as in --format"
                   : unwrap_is_syntax(inner)  ? inner
                   : l->kind == LAYOUT_JSON   ? "JSON"
                   : l->names_length          ? "columns with a header"
                                              : "columns by position");
}

static void on_line(void *context, const char *name, const scanned_line *line)
{
    inspection *in = context;
    inspected_log *log = log_named(in, name);
    if (!line->record)
        return;
    log->lines += (double)line->record_count;
    inspect_text *example = &in->answer->skipped[line->record->skip].example;
    if (line->record->skip && !*example->text)
        *example = text_of(line->layers[0]);
    if (!line->layout)
        return;
    if (!*log->format.text)
        log->format = text_of(format_name(line));
    for (unsigned i = 0; i < line->depth; i++)
        if (!unwrap_is_syntax(line->wrappers[i]))
            text_list_intern(&log->wrappers, line->wrappers[i]);
    in->logged |= line->fields->logged;
    in->syntax = line->layout->syntax;
    add_roles(in, line);
    count_words(in->answer, line);
    if (!line->record->skip)
        add_request(in, line);
}

static void take_proposal(inspect_answer *a, const proposal *p)
{
    a->proposed_flags = mem_text(p->flags);
    a->proposal_doubt = p->doubt ? mem_text(p->doubt) : NULL;
    for (size_t i = 0; i < p->words.count; i++)
        text_list_add(&a->proposed_words, p->words.items[i]);
    for (size_t i = 0; !a->line_count && i < p->field_count; i++)
        *MEM_PUSH(a->roles, a->role_count) = (inspected_role){
            fields_role_name(p->fields[i].role), text_of(span_of(p->fields[i].field)),
            text_of(span_of(p->fields[i].example))};
}

static void on_end(void *context, const log_facts *facts)
{
    inspection *in = context;
    inspected_log *log = log_named(in, facts->name);
    log->newest_first = facts->newest_first;
    if (facts->binary)
        log->format = text_of(span_of("oracleGeneral"));
    if (facts->cure->flags && !in->answer->proposed_flags)
        take_proposal(in->answer, facts->cure);
}

static void on_requests(void *context, const request *requests, size_t count)
{
    inspection *in = context;
    inspect_answer *a = in->answer;
    for (const request *r = requests; r < requests + count; r++) {
        a->skipped[r->skip].lines += r->skip != SKIP_NONE;
        if (r->skip)
            continue;
        a->first_us = a->requests && a->first_us < r->time_us ? a->first_us : r->time_us;
        a->last_us = a->last_us > r->time_us ? a->last_us : r->time_us;
        a->requests++;
        a->bytes += (double)r->bytes;
        a->hits += !!(r->flags & REQUEST_HIT);
        a->misses += !!(r->flags & REQUEST_MISS);
        if (in->objects.count <= INSPECT_OBJECTS)
            HASH_AT(&in->objects, r->key);
    }
}

static inspect_text describe_key(const inspection *in)
{
    const log_settings *s = in->settings;
    inspect_text out = {""};
    if (!in->answer->requests)
        return out;
    bool is_url = !(in->logged & FIELD_BIT(FIELD_KEY)) && (in->has_paths || in->has_urls);
    snprintf(out.text, sizeof out.text, "%s%s",
             !is_url        ? "the logged key"
             : in->has_urls ? "host, path"
                            : "path",
             s->ignore_query        ? ", without the query"
             : s->keep_params.count ? " and the query parameters of --keep-param"
             : s->drop_params.count ? " and query, without the parameters of --drop-param"
             : is_url               ? " and query"
                                    : "");
    return out;
}

static void find_gaps(const inspection *in, inspect_answer *a)
{
    if (!in->has_paths && !in->has_urls)
        return;
    /* An answer with several ranges has no Content-Range, whatever the format. */
    a->gaps[GAP_SIZE] = in->has_unsized_range && !(in->explained & FIELD_BIT(FIELD_CONTENT_RANGE));
    a->gaps[GAP_CACHE] = !a->hits && !a->misses;
    a->gaps[GAP_HOST] =
        !in->has_urls && !in->settings->ignore_host && !(in->logged & FIELD_BIT(FIELD_KEY));
    a->gaps[GAP_CACHE_CONTROL] =
        !(in->logged & (FIELD_BIT(FIELD_CACHE_CONTROL) | FIELD_BIT(FIELD_TTL)));
    a->advised_format = formats_advised(diagnostics_syntax(in->syntax, in->logged, in->has_urls));
}

COMPARATOR(by_lines, word_count, DESCENDING(lines), strcmp(a->word.text, b->word.text));

bool inspect_query(const subject *s, inspect_answer *a, error *err)
{
    inspection in = {a, &s->scan.log};
    scan_settings scan = s->scan;
    scan.observer = &(log_observer){on_line, on_end, &in};
    class_table *classes = class_table_new((size_t)scan.log.max_classes);
    bool ok = scan_requests(&s->operands, &scan, classes, on_requests, &in, err);
    class_table_free(classes);
    a->objects = in.objects.count > INSPECT_OBJECTS ? NAN : (double)in.objects.count;
    HASH_FREE(&in.objects);
    if (!(in.logged & FIELD_BIT(FIELD_CACHE)) && !a->hits && !a->misses)
        a->cache_words.count = 0;
    mem_sort(a->cache_words.words, a->cache_words.count, sizeof(word_count), by_lines);
    mem_sort(a->statuses.words, a->statuses.count, sizeof(word_count), by_lines);
    a->key = describe_key(&in);
    find_gaps(&in, a);
    double lines = a->requests;
    for (size_t i = 0; i < a->log_count; i++)
        lines += a->logs[i].lines;
    return ok &&
           (lines || error_set(err, "%s: no log lines. Name an access log that has requests in it",
                               s->operands.items[0]));
}

void inspect_answer_clear(inspect_answer *a)
{
    for (size_t i = 0; i < a->log_count; i++) {
        free(a->logs[i].name);
        text_list_free(&a->logs[i].wrappers);
    }
    free(a->logs);
    free(a->roles);
    free(a->proposed_flags);
    free(a->proposal_doubt);
    text_list_free(&a->proposed_words);
    *a = (inspect_answer){0};
}
