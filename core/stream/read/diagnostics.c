#include "core/stream/read/diagnostics.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "core/base/buffer.h"
#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/stream/read/order.h"
#include "core/stream/survey/plausibility.h"

enum { FAR_BACK_STEPS = 4 }; /* in one batch: more than a clock that is set back makes */

static const struct {
    unsigned flag;
    const char *text;
    const char *cure; /* NULL if the cure is the advised format */
} format_gaps[] = {
    {MISSING_HOST, "the log has no host, so one path on two sites counts as one object"},
    {MISSING_SIZE, "the log has ranges (206) but no Content-Range, so an object that is never sent "
                   "whole counts as too small"},
    {MISSING_RANGE, "the log does not say which bytes a range (206) sent, so each counts from the "
                    "first slice"},
    {MISSING_TTL,
     "the log has no TTLs, so nothing expires. Give them with --ttl CLASS=DURATION, or "
     "log Cache-Control"},
    {MISSING_QUERY,
     "Squid has cut the queries off, so URLs that differ only there count as one object",
     "Put this in squid.conf:\n  strip_query_terms off"},
    {MISSING_URL_END,
     "a URL is 254 bytes long, which is where Varnish cuts them, so longer ones may "
     "count as one object",
     "If this is Varnish, start it with:\n  varnishd -p vsl_reclen=4084"},
    {MISSING_ORDER,
     "the lines are not in order of time, and are used as they come, so hit rates, eviction "
     "ages and windows may be wrong",
     "Sort them by time, oldest first"},
    {MISSING_COLUMN_NAMES,
     "the log has no header, and its values do not show whether a column holds the host, the query "
     "or the cache status, so any that does is not read",
     "Put a line with the fields' names above it, or give --field query=COLUMN and the like"},
    {MISSING_EARLY_EVIDENCE,
     "the log has only now shown what a missing cache status means, or that the cache stores what "
     "Cache-Control forbids",
     "Its earlier lines were read without that"},
    {ASSUMED_EDGE, "the log has lines of an origin shield too, and only the edge's are read",
     "--tier shield reads the others"},
    {ASSUMED_BROWSER_HEADER,
     "the server logged hits on answers whose Cache-Control forbids storing them",
     "That header is taken to be meant for browsers, and such answers count as cacheable"},
    {ASSUMED_CLIENT_HOST, "`host` holds addresses, which are taken to be clients and not sites",
     "If they are sites, give --field host=host"},
    {ASSUMED_SLICES, "LanCache stores slices of 1 MiB, so each slice counts as a request",
     "If CACHE_SLICE_SIZE is another size, give it with --slice"},
};

void diagnostics_warn(const diagnostics *d, const char *format, ...)
{
    char text[4096];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    if (d->on_warning)
        d->on_warning(d->context, text);
}

typedef struct {
    diagnostics *diagnostics;
    const char *name;
    error *refusal;
    bool refused;
} doubts;

static void take_doubt(void *context, doubt found)
{
    doubts *all = context;
    if (all->refused || all->diagnostics->doubted & found.check)
        return;
    all->diagnostics->doubted |= found.check;
    if ((all->refused = found.certain))
        error_set(all->refusal, "%s: %s", all->name, found.text);
    else
        diagnostics_warn(all->diagnostics, "%s: %s", all->name, found.text);
}

bool diagnostics_add_head(diagnostics *d, const char *name, span head, proposal *cure, error *err)
{
    log_sample *sample = sample_new(d->rules, head);
    doubts all = {d, name, err};
    proposal_clear(cure);
    if (sample->unreadable > sample->readable)
        *cure = proposal_make(d->rules->settings, sample);
    plausibility_check(d->rules, sample, take_doubt, &all);
    sample_free(sample);
    return !all.refused;
}

static bool is_out_of_order(const batch *b)
{
    time_steps steps = order_steps(b, 1);
    return steps.far_back >= FAR_BACK_STEPS || order_of(steps, false) == ORDER_NEWEST_FIRST;
}

static void count_hits(diagnostics *d, const batch *b)
{
    if (!(b->tally.logged & (FIELD_BIT(FIELD_CACHE) | FIELD_BIT(FIELD_SERVER))))
        return;
    for (const request *r = b->records; r < b->records + b->count && !d->has_miss; r++) {
        d->hits += !r->skip && r->flags & REQUEST_HIT;
        d->has_miss = !r->skip && r->flags & REQUEST_MISS;
    }
}

void diagnostics_check_hits(diagnostics *d, const char *name, uint64_t fewest)
{
    if (d->has_miss || d->hits < fewest)
        return;
    d->has_miss = true;
    diagnostics_warn(d,
                     "%s: every line that has a cache status is a hit, so the observed hit rate is "
                     "100%%. Check that misses are logged too, and that `cacheprint inspect` shows "
                     "the right field for the cache status",
                     name);
}

format_syntax diagnostics_syntax(format_syntax read_as, uint64_t logged, bool has_host)
{
    /* nginx's combined format is also varnishncsa's, but only Varnish has the host in the URL. */
    bool varnish = has_host && logged & FIELD_BIT(FIELD_REST) && !(logged & FIELDS_HOST);
    return varnish ? SYNTAX_APACHE : read_as;
}

static unsigned relevant_flags(const log_rules *rules, const batch *b)
{
    const log_settings *s = rules->settings;
    unsigned flags = b->missing | (is_out_of_order(b) ? MISSING_ORDER : 0);
    if (s->directives == LOG_DIRECTIVES_TTL && !rules->ttl_count && b->tally.readable &&
        !(b->tally.logged & (FIELD_BIT(FIELD_TTL) | FIELD_BIT(FIELD_CACHE_CONTROL))))
        flags |= MISSING_TTL;
    /* A request without a Host header does not show that the format lacks one. */
    if (s->ignore_host || b->tally.logged & FIELDS_HOST)
        flags &= ~MISSING_HOST;
    flags &= ~(s->slice_bytes ? ASSUMED_SLICES : 0);
    return flags & ~(s->ignore_query ? MISSING_QUERY : 0);
}

void diagnostics_add_batch(diagnostics *d, const char *name, const batch *b)
{
    unsigned flags = relevant_flags(d->rules, b) & ~d->warned;
    d->warned |= flags;
    count_hits(d, b);
    for (size_t i = 0; flags && i < COUNT_OF(format_gaps); i++) {
        if (!(flags & format_gaps[i].flag))
            continue;
        buffer text = {0};
        buffer_printf(&text, "%s: %s.", name, format_gaps[i].text);
        if (format_gaps[i].cure) {
            buffer_printf(&text, " %s", format_gaps[i].cure);
        } else if (formats_advised(b->syntax) && !d->format_shown) {
            bool has_host = !(d->warned & MISSING_HOST) && !d->rules->settings->ignore_host;
            buffer_printf(
                &text, " This format logs it:\n  %s",
                formats_advised(diagnostics_syntax(b->syntax, b->tally.logged, has_host)));
            /* Traffic Server writes Squid's format by default. */
            if (b->syntax == SYNTAX_SQUID && !d->rules->only)
                buffer_printf(&text, "\nor, for Traffic Server:\n  %s",
                              formats_advised(SYNTAX_ATS));
            d->format_shown = true;
        }
        diagnostics_warn(d, "%s", text.data);
        buffer_free(&text);
    }
}

static bool explain_unreadable(const log_rules *rules, const line_tally *t, error *err)
{
    if (t->lacking)
        return error_set(err,
                         "no column or member has a known name for the %s\n  %s\nSay which it is, "
                         "with --field %s=NAME. A log needs a time, a URL and the bytes sent",
                         fields_role_name(t->bad_field), t->bad_line,
                         fields_role_name(t->bad_field));
    if (span_starts(span_of(t->bad_line), "[{") ||
        strcmp(span_trim(span_of(t->bad_line)).text, "{") == 0)
        return error_set(err,
                         "JSON must have one object on each line to be followed\n  %s\n"
                         "`cacheprint scan` reads an array, or indented JSON, from a finished file",
                         t->bad_line);
    span zone = timestamp_unknown_zone(t->bad_value);
    if (FIELD_BIT(t->bad_field) & FIELDS_TIME && zone.length) {
        span cure = memchr(zone.text, '/', zone.length) ? zone : span_of("America/Chicago");
        return error_set(
            err,
            "the zone in '%s' is not known, or has several meanings\n  %s\nSay which it "
            "is, such as --time-zone %.*s",
            t->bad_value, t->bad_line, (int)cure.length, cure.text);
    }
    if (FIELD_BIT(t->bad_field) & FIELDS_TIME)
        return error_set(err,
                         "'%s' cannot be read as a time\n  %s\nSay how it is written, such as "
                         "--time-format '%%d/%%m/%%Y %%H:%%M:%%S', or where it is, with --field "
                         "time=NAME",
                         t->bad_value, t->bad_line);
    if (t->bad_field)
        return error_set(err,
                         "'%s' cannot be read as the %s\n  %s\nCheck the format, or say where "
                         "that is with --field %s=NAME",
                         t->bad_value, fields_role_name(t->bad_field), t->bad_line,
                         fields_role_name(t->bad_field));
    if (rules->only)
        return error_set(err,
                         "this line does not fit --format, and nor does any other\n  %s\nCheck it "
                         "against the server's config, or leave it out to have the format "
                         "recognised. Columns and JSON members are named with --field ROLE=NAME",
                         t->bad_line);
    return error_set(err,
                     "no known log format matches this line\n  %s\nPass the server's own format, "
                     "such as --format '$remote_addr|$time_iso8601|$uri|$status|$bytes_sent'. For "
                     "CSV or JSON, name the fields: --field time=NAME --field url=NAME --field "
                     "bytes=NAME",
                     t->bad_line);
}

/* Lines to go below a message; empty if there is no proposal. */
static char *cure_text(const log_rules *rules, const proposal *cure)
{
    bool has_flags = rules->settings->format || rules->settings->fields.count;
    if (!cure->flags)
        return mem_text("");
    if (!*cure->flags)
        return mem_text("\nThe log is read if --format and --field are left out");
    return mem_printf("\n%s%sGoing by its values, the log is read with these flags%s:\n  %s",
                      cure->doubt ? cure->doubt : "", cure->doubt ? " " : "",
                      has_flags ? ", in place of those given" : "", cure->flags);
}

bool diagnostics_check(const log_rules *rules, const char *name, const line_tally *tally,
                       const proposal *cure, error *err)
{
    if (!tally->readable && tally->unreadable) {
        error why;
        explain_unreadable(rules, tally, &why);
        /* A proposal stands in place of the general advice, which is the last line. */
        char *more = cure_text(rules, cure), *advice = *more ? strrchr(why.text, '\n') : NULL;
        if (advice)
            *advice = '\0';
        error_set(err, "%s%s", why.text, more);
        free(more);
        return error_at(err, "%s:%llu", name, (unsigned long long)tally->first_bad_line);
    }
    for (size_t i = 0; i < rules->asked_count && tally->readable; i++) {
        const asked_field *field = &rules->asked[i];
        if (!(tally->logged & FIELD_BIT(field->role)))
            return error_set(err,
                             "%s: the log has no field '%.80s' for %s. Use the name of a column, a "
                             "JSON member, or a variable of the format given with --format",
                             name, field->name, field->option);
    }
    return true;
}

static void warn_of_absent_fields(const diagnostics *d, const char *name, const line_tally *tally)
{
    const field_names *names = &d->rules->names;
    for (size_t i = 0; i < names->mapping_count && tally->readable; i++)
        if (*names->mappings[i].name && !(tally->logged & FIELD_BIT(names->mappings[i].role)))
            diagnostics_warn(d,
                             "%s: the log has no such field as --field '%.80s' names. `cacheprint "
                             "inspect` shows those that are used",
                             name, d->rules->settings->fields.items[i]);
}

void diagnostics_unread_values(const diagnostics *d, const char *name, const line_tally *tally)
{
    static const struct {
        field_role field;
        const char *what, *result;
    } rows[] = {
        {FIELD_TTL, "TTL", "the field is passed over"},
        {FIELD_METHOD, "method", "the line is skipped"},
        {FIELD_BYTES, "bytes sent", "0 bytes are counted"},
        {FIELD_SIZE, "size", "the bytes sent stand for the object's size"},
    };
    size_t i = 0;
    while (i + 1 < COUNT_OF(rows) && rows[i].field != tally->first_unread.field)
        i++;
    if (tally->unread_values)
        diagnostics_warn(
            d, "%s:%llu: '%s' cannot be read as the %s, so %s. Values that cannot be read: %s",
            name, (unsigned long long)tally->first_unread.line, tally->first_unread.value,
            rows[i].what, rows[i].result, units_count((double)tally->unread_values).text);
}

void diagnostics_unknown_statuses(const diagnostics *d, const char *name, const line_tally *tally)
{
    if (tally->unknown_statuses)
        diagnostics_warn(
            d,
            "%s: %llu of its lines have a cache status that is not known, such as '%s'. "
            "They count as neither hits nor misses",
            name, (unsigned long long)tally->unknown_statuses, tally->unknown_status);
}

void diagnostics_end_file(const diagnostics *d, const char *name, const line_tally *tally,
                          const proposal *cure)
{
    warn_of_absent_fields(d, name, tally);
    diagnostics_unread_values(d, name, tally);
    diagnostics_unknown_statuses(d, name, tally);
    if (!tally->unreadable)
        return;
    char *more = cure_text(d->rules, cure);
    char *lines = tally->unreadable == 1
                      ? mem_text("a line")
                      : mem_printf("%s of %s lines", units_count((double)tally->unreadable).text,
                                   units_count((double)(tally->readable + tally->unreadable)).text);
    diagnostics_warn(d, "%s:%llu: skipped %s that could not be read, such as\n  %s%s", name,
                     (unsigned long long)tally->first_bad_line, lines, tally->bad_line, more);
    free(lines);
    free(more);
}
