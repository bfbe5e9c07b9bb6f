/* Compiles a format string into the steps that scan/template.c follows. */
#include <stdio.h>

#include "core/log/formats/directives.h"
#include "core/log/formats/formats.h"

typedef struct {
    layout *layout;
    const field_names *names;
    size_t text_length;
    char previous[FIELD_NAME_BYTES]; /* the name of the last step's field */
    const layout_step *timed;        /* the step that the layout's time format is for */
    bool has_fraction;               /* which ends that format: timestamp.c reads on from there */
} compiler;

static layout_step *last_step(const compiler *c)
{
    return c->layout->step_count ? &c->layout->steps[c->layout->step_count - 1] : NULL;
}

static bool add_literal(compiler *c, char byte, error *err)
{
    if (c->text_length == LAYOUT_TEXT_BYTES)
        return error_usage(err, "it has more than %d bytes between its fields", LAYOUT_TEXT_BYTES);
    c->layout->text[c->text_length++] = byte;
    layout_step *step = last_step(c);
    if (!step)
        c->layout->lead_length++;
    else if (!step->text_length++)
        step->stop = byte;
    return true;
}

static size_t spaces_inside(const directive *d)
{
    size_t count = 0;
    for (const char *p = d->time_format; *p; p++)
        count += *p == ' ';
    if (*d->time_format)
        return count;
    return strcmp(d->name, "request") == 0 ? 2 : strcmp(d->name, "time_local") == 0;
}

static bool may_be_list(const directive *d)
{
    span name = span_of(d->name);
    return span_starts(name, "upstream_") || span_starts(name, "sent_http_") ||
           span_is(name, "proxy_add_x_forwarded_for") ||
           (span_starts(name, "http_") && !span_is(name, "http_referer"));
}

static bool is_needed(field_meaning m)
{
    return m.role || m.named;
}

/* Two fields with nothing between them. Sets `*merged` if the first is to stand for both. */
static bool join(compiler *c, const directive *d, field_meaning next, bool *merged, error *err)
{
    layout_step *step = last_step(c);
    uint8_t role = step->meaning.role;
    bool is_query = next.role == FIELD_QUERY || strcmp(d->name, "is_args") == 0;
    *merged = (is_query && FIELD_BIT(role) & FIELDS_OBJECT) ||
              (!is_needed(step->meaning) && !is_needed(next));
    if (*merged)
        return true;
    if (strcmp(c->previous, "is_args") == 0 && is_query) {
        step->meaning = next;
        return *merged = true;
    }
    if (next.role == FIELD_URL || next.role == FIELD_PATH || next.role == FIELD_REST) {
        step->flags = STEP_WORD;
        return true;
    }
    return error_usage(err, "nothing separates %s from %s, so they cannot be told apart",
                       *c->previous ? c->previous : "a field", *d->name ? d->name : "the next");
}

static bool has_conversion(const char *format, const char *letters)
{
    for (const char *p = format; (p = strchr(p, '%')) && p[1]; p += 2)
        if (strchr(letters, p[1]))
            return true;
    return false;
}

static void extend_time_format(layout *l, span between, const char *more)
{
    size_t length = strlen(l->time_format);
    snprintf(l->time_format + length, sizeof l->time_format - length, "%.*s%s", (int)between.length,
             between.text, more);
}

/* A time may be written in parts, as in "%ts.%03tu" or "%{%F}t %{%T}t.%{msec_frac}t %{%z}t". True
 * if `d` is such a part, and the last step now takes it in. */
static bool continue_time(compiler *c, const directive *d)
{
    layout *l = c->layout;
    layout_step *step = last_step(c);
    if (!step || step->meaning.role != FIELD_TIME)
        return false;
    span between = {l->text + step->text_at, step->text_length};
    bool formatted = step == c->timed, is_zone = strcmp(d->time_format, "%z") == 0;
    bool adjoins = !between.length || (between.length == 1 && strchr(" T.:/_-", step->stop));
    if (strcmp(d->name, "msec_frac") == 0) {
        bool is_epoch = strcmp(c->previous, "msec") == 0;
        if (!(between.length ? span_is(between, ".") && (formatted || is_epoch) : is_epoch))
            return false;
        c->has_fraction |= formatted;
    } else if (!formatted || !*d->time_format ||
               (!is_zone && has_conversion(l->time_format, "STXcrs"))) {
        return false;
    } else if (adjoins) {
        if (!c->has_fraction)
            extend_time_format(l, between, d->time_format);
        step->spaces += (uint8_t)(span_is(between, " ") + spaces_inside(d));
    } else {
        /* The date and the time of day are columns of their own. */
        if (!has_conversion(l->time_format, "HR") && has_conversion(d->time_format, "HRTX")) {
            step->meaning.role = FIELD_DATE;
            extend_time_format(l, span_of(" "), d->time_format);
            c->timed = step + 1;
        }
        return false;
    }
    c->text_length -= step->text_length;
    step->text_length = 0;
    return true;
}

static bool add_field(compiler *c, const directive *d, error *err)
{
    layout *l = c->layout;
    layout_step *step = last_step(c);
    field_meaning meaning = fields_lookup(c->names, span_of(d->name));
    if (continue_time(c, d))
        return true;
    bool merged = false;
    if (step && !step->text_length && !join(c, d, meaning, &merged, err))
        return false;
    if (merged)
        return true;
    if (l->step_count == LAYOUT_MAX_STEPS)
        return error_usage(err, "it has more than %d fields", LAYOUT_MAX_STEPS);
    l->steps[l->step_count++] = (layout_step){
        .meaning = meaning,
        .flags = (d->padded ? STEP_PADDED : 0) | (d->braced ? STEP_BRACED : 0) |
                 (may_be_list(d) ? STEP_LIST : 0),
        .spaces = (uint8_t)spaces_inside(d),
        .text_at = (uint16_t)c->text_length,
    };
    layout_name_step(l, last_step(c), span_of(d->name));
    if (meaning.role == FIELD_TIME && !*l->time_format && *d->time_format) {
        memcpy(l->time_format, d->time_format, sizeof l->time_format);
        c->timed = last_step(c);
    }
    memcpy(c->previous, d->name, sizeof c->previous);
    return true;
}

/* What a step's flags should be depends on the literal after it, which is only now known. */
static void finish_steps(layout *l)
{
    for (layout_step *s = l->steps; s < l->steps + l->step_count; s++) {
        if (s->stop != ' ' || !s->text_length) {
            s->flags &= ~STEP_LIST;
            s->spaces = 0;
        }
        if (s->stop == '"' && l->escapes == ESCAPES_BACKSLASH)
            s->flags |= STEP_QUOTED;
        if (!s->text_length && !(s->flags & STEP_WORD))
            s->flags |= STEP_LAST;
    }
    /* A last number still reads if the server has since been told to log more after it. */
    layout_step *last = &l->steps[l->step_count ? l->step_count - 1 : 0];
    if (last->flags & STEP_LAST &&
        (last->meaning.role == FIELD_BYTES || last->meaning.role == FIELD_STATUS))
        last->flags ^= STEP_LAST | STEP_WORD;
    layout_finish(l);
}

/* nginx has no variable for its cache key, so the key is logged as the expression that makes it.
 * Where the text so far is cache_key=" or "cache_key":", returns the quote that ends it. */
static const char *end_of_cache_key(const compiler *c, const char *p)
{
    span text = {c->layout->text, c->text_length};
    const layout_step *step = last_step(c);
    bool labelled = span_ends(text, "cache_key=\"") || span_ends(text, "cache_key\":\"");
    return labelled && (!step || step->text_length) ? strchr(p, '"') : NULL;
}

static bool compile(compiler *c, const char *format, error *err)
{
    layout *l = c->layout;
    directive d = {0};
    for (const char *p = format; *p;) {
        const char *quote = end_of_cache_key(c, p);
        if (quote) {
            if (!add_field(c, &(directive){.name = "cache_key"}, err) || !add_literal(c, '"', err))
                return false;
            p = quote + 1;
            continue;
        }
        const char *end = directives_read(l->syntax, p, &d);
        if (!end)
            return error_usage(err, "the field at '%.24s' is not complete", p);
        if (end == p) {
            if (!add_literal(c, *p, err))
                return false;
            p += *p == '%' && p[1] == '%' && l->syntax != SYNTAX_NGINX ? 2 : 1;
            continue;
        }
        if (d.writes_nothing) {
            p = end + strspn(end, " ");
            continue;
        }
        if ((d.open && !add_literal(c, d.open, err)) || !add_field(c, &d, err) ||
            (d.close && !add_literal(c, d.close, err)))
            return false;
        p = end;
    }
    finish_steps(l);
    return true;
}

static bool check_complete(const layout *l, error *err)
{
    static const char *const examples[SYNTAX_COUNT] = {
        [SYNTAX_NGINX] = "$msec, $request_uri and $body_bytes_sent",
        [SYNTAX_APACHE] = "%t, %r and %b",
        [SYNTAX_SQUID] = "%ts, %ru and %<st",
        [SYNTAX_ATS] = "%<cqtq>, %<cquuc> and %<pscl>",
        [SYNTAX_HAPROXY] = "%tr, %r and %B",
        [SYNTAX_ENVOY] = "%START_TIME%, %REQ(:PATH)% and %BYTES_SENT%",
    };
    field_role role = fields_lacking(l->logged);
    const char *lacking = fields_role_name(role);
    return !role || error_usage(err,
                                "it has no field for the %s. A log needs a time, a URL and the "
                                "bytes sent, such as %s; --field %s=NAME picks another field",
                                lacking, examples[l->syntax], lacking);
}

bool layout_compile(layout *l, const char *format, const field_names *names, error *err)
{
    memset(l, 0, sizeof *l);
    if (strlen(format) > 4 * LAYOUT_TEXT_BYTES)
        return error_usage(err, "it is longer than %d bytes", 4 * LAYOUT_TEXT_BYTES);
    buffer bare = {0};
    l->kind = LAYOUT_TEMPLATE;
    l->syntax = directives_extract(format, &bare);
    bool raw = l->syntax > SYNTAX_APACHE || strstr(format, " escape=none ");
    l->escapes = raw ? ESCAPES_NONE : ESCAPES_BACKSLASH;
    compiler c = {.layout = l, .names = names};
    bool ok = l->syntax ? compile(&c, bare.data, err) && check_complete(l, err)
                        : error_usage(err, "it has no field such as $request or %%r. In a shell, "
                                           "put it in single quotes");
    l->is_combined = ok && !raw && formats_is_combined(bare.data);
    buffer_free(&bare);
    return ok;
}
