#include "collector/report/inspect.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/mem.h"
#include "core/base/units.h"

/* CSV is one table, so it gets every fact as a row of this one. */
static const report_column fact_columns[] = {
    {"section", NULL, REPORT_TEXT},
    {"name", NULL, REPORT_TEXT},
    {"value", NULL, REPORT_TEXT},
    {"count", NULL, REPORT_COUNT},
    {NULL},
};

typedef struct {
    const inspect_answer *answer;
    report *out;
    report_table *facts;
} printer;

static void add_fact(const printer *p, const char *section, const char *name, const char *value,
                     double count)
{
    REPORT_ROW(p->facts, {.text = section}, {.text = name}, {.text = value}, {count});
}

static void add_text(const printer *p, const char *key, const char *text)
{
    add_fact(p, "summary", key, text, NAN);
    report_set(p->out, key, json_of_text(text && *text ? text : NULL));
}

static void add_count(const printer *p, const char *key, double count)
{
    add_fact(p, "summary", key, NULL, count);
    report_set(p->out, key, json_of_number(count));
}

static void add_summary(const printer *p)
{
    const inspect_answer *a = p->answer;
    double first_s = floor((double)a->first_us / US_PER_S),
           last_s = floor((double)a->last_us / US_PER_S);
    bool observed = a->hits || a->misses;
    add_text(p, "format", a->logs->format.text);
    add_text(p, "key", a->key.text);
    add_count(p, "requests", a->requests);
    add_count(p, "bytes", a->bytes);
    add_count(p, "objects", a->objects);
    add_count(p, "observed_hits", observed ? a->hits : NAN);
    add_count(p, "observed_misses", observed ? a->misses : NAN);
    add_count(p, "first_s", a->requests ? first_s : NAN);
    add_count(p, "last_s", a->requests ? last_s : NAN);
    if (!a->requests)
        return;
    report_note(p->out, "%s requests for %s%s objects, with %s sent.",
                units_count(a->requests).text, isnan(a->objects) ? "over " : "",
                units_count(fmin(a->objects, INSPECT_OBJECTS)).text, units_bytes(a->bytes).text);
    report_note(p->out, "Time: %s to %s (%s).", units_time(first_s).text, units_time(last_s).text,
                units_duration(last_s - first_s).text);
    report_note(p->out, "Key: %s.", a->key.text);
    if (observed)
        report_note(
            p->out,
            "Observed hit rate: %.1f%% of the %s requests that were logged as a hit or a miss.",
            100 * a->hits / (a->hits + a->misses), units_count(a->hits + a->misses).text);
}

static void add_logs(const printer *p)
{
    static const report_column columns[] = {
        {"log", "log", REPORT_TEXT},         {"format", "format", REPORT_TEXT},
        {"wrappers", "inside", REPORT_TEXT}, {"order", "order", REPORT_TEXT},
        {"lines", "lines", REPORT_COUNT},    {NULL},
    };
    report_table *t = report_add_table(p->out, "logs", "", columns);
    for (const inspected_log *log = p->answer->logs; log < p->answer->logs + p->answer->log_count;
         log++) {
        buffer wrappers = {0};
        for (size_t i = 0; i < log->wrappers.count; i++)
            buffer_printf(&wrappers, "%s%s", i ? ", " : "", log->wrappers.items[i]);
        const char *format = *log->format.text ? log->format.text : "unknown";
        REPORT_ROW(t, {.text = log->name}, {.text = format}, {.text = wrappers.data},
                   {.text = log->newest_first ? "newest first" : NULL},
                   {log->lines ? log->lines : NAN});
        add_fact(p, "log", log->name, format, log->lines ? log->lines : NAN);
        buffer_free(&wrappers);
    }
}

static void add_roles(const printer *p)
{
    static const report_column columns[] = {
        {"role", "role", REPORT_TEXT},
        {"field", "field", REPORT_TEXT},
        {"example", "example", REPORT_TEXT},
        {NULL},
    };
    const inspect_answer *a = p->answer;
    report_table *t = report_add_table(
        p->out, "roles", a->proposed_flags && !a->line_count ? "Proposed fields" : "Fields",
        columns);
    for (const inspected_role *r = a->roles; r < a->roles + a->role_count; r++) {
        REPORT_ROW(t, {.text = r->role}, {.text = r->field.text}, {.text = r->example.text});
        add_fact(p, "role", r->role, r->field.text, NAN);
    }
}

static void add_lines(const printer *p)
{
    static const report_column columns[] = {
        {"time_s", "time", REPORT_TIME},
        {"key", "key", REPORT_TEXT},
        {"bytes", "bytes", REPORT_COUNT},
        {"size", "size", REPORT_COUNT},
        {"cache", "cache", REPORT_TEXT},
        {"line", NULL, REPORT_TEXT},
        {NULL},
    };
    const inspect_answer *a = p->answer;
    report_table *t = report_add_table(p->out, "lines", "The first requests, as read", columns);
    for (const inspected_line *l = a->lines; l < a->lines + a->line_count; l++) {
        const request *r = &l->record;
        REPORT_ROW(t, {floor((double)r->time_us / US_PER_S)}, {.text = l->key.text},
                   {(double)r->bytes}, {r->size ? (double)r->size : NAN},
                   {.text = r->outcome ? outcome_name(r->outcome) : NULL}, {.text = l->line.text});
        add_fact(p, "line", l->key.text, l->line.text, (double)r->bytes);
    }
}

static void add_words(const printer *p, const char *key, const char *title, const word_counts *all)
{
    static const report_column columns[] = {
        {"word", "logged", REPORT_TEXT},
        {"meaning", "read as", REPORT_TEXT},
        {"lines", "lines", REPORT_COUNT},
        {NULL},
    };
    report_table *t = report_add_table(p->out, key, title, columns);
    for (const word_count *w = all->words; w < all->words + all->count; w++) {
        const char *meaning = w->meaning ? w->meaning : "nothing";
        REPORT_ROW(t, {.text = w->word.text}, {.text = meaning}, {w->lines});
        add_fact(p, key, w->word.text, meaning, w->lines);
    }
    if (all->others) {
        REPORT_ROW(t, {.text = "(others)"}, {.text = NULL}, {all->others});
        add_fact(p, key, "(others)", NULL, all->others);
    }
}

static void add_skipped(const printer *p)
{
    static const report_column columns[] = {
        {"reason", "reason", REPORT_TEXT},
        {"lines", "lines", REPORT_COUNT},
        {"example", "example", REPORT_TEXT},
        {NULL},
    };
    const inspect_answer *a = p->answer;
    report_table *t = report_add_table(p->out, "skipped", "Skipped", columns);
    double total = 0;
    for (skip_reason reason = SKIP_MALFORMED; reason < SKIP_COUNT; reason++) {
        double lines = a->skipped[reason].lines;
        total += lines;
        if (!lines)
            continue;
        REPORT_ROW(t, {.text = skip_reason_name(reason)}, {lines},
                   {.text = a->skipped[reason].example.text});
        add_fact(p, "skipped", skip_reason_name(reason), a->skipped[reason].example.text, lines);
    }
    if (!total && a->requests)
        report_note(p->out, "No line is skipped.");
    if (total && !a->requests)
        report_note(p->out, "Every line is skipped, so there is nothing to compute.");
}

static void add_best_change(const printer *p)
{
    static const char *const changes[] = {
        [GAP_SIZE] =
            "Log Content-Range. Without it, an object that is sent in ranges counts as too small.",
        [GAP_CACHE] = "Log the cache status. Without it, there is no hit rate to check against.",
        [GAP_HOST] = "Log the host. Without it, one path on two sites counts as one object.",
        [GAP_CACHE_CONTROL] =
            "Log the response's Cache-Control. Without it, nothing is known of TTLs.",
    };
    const inspect_answer *a = p->answer;
    format_gap gap = 0;
    while (gap < GAP_COUNT && !a->gaps[gap])
        gap++;
    add_text(p, "best_change", gap < GAP_COUNT ? changes[gap] : NULL);
    add_text(p, "advised_format", gap < GAP_COUNT ? a->advised_format : NULL);
    if (gap < GAP_COUNT && a->advised_format)
        report_add_listing(p->out, "This format logs that, and all else that Cacheprint can use:",
                           a->advised_format);
    if (gap < GAP_COUNT)
        report_advise(p->out, "The change to the format that would help most: %s", changes[gap]);
    else if (a->requests && !a->proposed_flags)
        report_advise(p->out, "The format needs no change.");
}

static void add_proposal(const printer *p)
{
    const inspect_answer *a = p->answer;
    json_t *words = json_array();
    for (size_t i = 0; i < a->proposed_words.count; i++)
        json_array_append_new(words, json_of_text(a->proposed_words.items[i]));
    report_set(p->out, "proposed_arguments", words);
    add_text(p, "proposed_flags", a->proposed_flags);
    if (a->proposed_words.count)
        report_add_listing(p->out,
                           "Give these flags to `inspect`, and then to any command or the agent:",
                           a->proposed_flags);
    if (a->proposal_doubt)
        report_advise(p->out, "%s", a->proposal_doubt);
}

void inspect_report(const inspect_answer *a, report *out)
{
    if (!a->log_count)
        return;
    printer p = {a, out, report_add_table(out, NULL, NULL, fact_columns)};
    add_summary(&p);
    add_logs(&p);
    add_roles(&p);
    add_lines(&p);
    add_words(&p, "cache_statuses", "Cache statuses", &a->cache_words);
    add_words(&p, "http_statuses", "HTTP statuses", &a->statuses);
    add_skipped(&p);
    add_best_change(&p);
    add_proposal(&p);
}
