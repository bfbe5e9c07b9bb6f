#include "core/stream/read/diagnostics.h"

#include <stdarg.h>
#include <stdio.h>

#include "core/base/buffer.h"
#include "core/base/mem.h"

enum { BACKWARD_STEPS = 8 };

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
     "the newest line comes first, and lines are used as they come, so eviction ages, windows "
     "and mixes are wrong",
     "Put the oldest first, below any header: `tac` reverses lines"},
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

/* In a log that is in order but for late lines, time steps back no more often than forward. */
static bool runs_backwards(const batch *b)
{
    size_t back = 0, forward = 0;
    int64_t last_us = REQUEST_NO_TIME;
    for (size_t i = 0; i < b->count; i++) {
        int64_t time_us = b->records[i].time_us;
        if (time_us == REQUEST_NO_TIME)
            continue;
        back += time_us < last_us;
        forward += time_us > last_us && last_us != REQUEST_NO_TIME;
        last_us = time_us;
        if (forward > back + BACKWARD_STEPS)
            return false;
    }
    return back >= BACKWARD_STEPS && back > 10 * forward;
}

static unsigned relevant_flags(const log_rules *rules, const batch *b)
{
    const log_settings *s = rules->settings;
    unsigned flags = b->missing | (runs_backwards(b) ? MISSING_ORDER : 0);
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
    for (size_t i = 0; flags && i < COUNT_OF(format_gaps); i++) {
        if (!(flags & format_gaps[i].flag))
            continue;
        buffer text = {0};
        buffer_printf(&text, "%s: %s.", name, format_gaps[i].text);
        if (format_gaps[i].cure) {
            buffer_printf(&text, " %s", format_gaps[i].cure);
        } else if (formats_advised(b->syntax) && !d->format_shown) {
            /* nginx's combined format is also varnishncsa's, but only Varnish logs the host. */
            bool varnish = b->tally.logged & FIELD_BIT(FIELD_REST) && !(d->warned & MISSING_HOST) &&
                           !(b->tally.logged & FIELDS_HOST & ~FIELD_BIT(FIELD_BARE_HOST)) &&
                           !d->rules->settings->ignore_host;
            buffer_printf(&text, " This format logs it:\n  %s",
                          formats_advised(varnish ? SYNTAX_APACHE : b->syntax));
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
                         "JSON must have one object on each line\n  %s\nPipe it in: jq -c "
                         "'if type == \"array\" then .[] else . end' FILE | cacheprint ... -",
                         t->bad_line);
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

bool diagnostics_check(const log_rules *rules, const char *name, const line_tally *tally,
                       error *err)
{
    if (!tally->readable && tally->unreadable) {
        explain_unreadable(rules, tally, err);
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

void diagnostics_unknown_statuses(const diagnostics *d, const char *name, const line_tally *tally)
{
    if (tally->unknown_statuses)
        diagnostics_warn(
            d,
            "%s: %llu of its lines have a cache status that is not known, such as '%s'. "
            "They count as neither hits nor misses",
            name, (unsigned long long)tally->unknown_statuses, tally->unknown_status);
}

void diagnostics_end_file(const diagnostics *d, const char *name, const line_tally *tally)
{
    diagnostics_unknown_statuses(d, name, tally);
    if (tally->unreadable)
        diagnostics_warn(d, "%s:%llu: skipped %s that could not be read, such as\n  %s", name,
                         (unsigned long long)tally->first_bad_line,
                         tally->unreadable == 1 ? "a line" : "lines", tally->bad_line);
}
