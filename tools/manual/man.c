/* Man pages, in the man(7) macros. */
#include <ctype.h>
#include <string.h>

#include "tools/manual/pages.h"

/* Left alone, these would be typeset as hyphens and accents, which no shell takes. */
static void put(buffer *out, const char *text)
{
    append_escaped(out, text, "\\-'`^~\"",
                   (const char *[]){"\\e", "\\-", "\\(aq", "\\(ga", "\\(ha", "\\(ti", "\\(dq"});
}

static void put_between(buffer *out, const char *before, const char *text, const char *after)
{
    buffer_printf(out, "%s", before);
    put(out, text);
    buffer_printf(out, "%s", after);
}

static void put_line(buffer *out, const char *text)
{
    put_between(out, *text == '.' ? "\\&" : "", text, "\n");
}

static void put_capitals(buffer *out, const char *text)
{
    for (; *text; text++)
        buffer_printf(out, "%c", toupper((unsigned char)*text));
}

static void put_head(buffer *out, const topic *t)
{
    buffer_printf(out, ".TH ");
    put_capitals(out, t->page);
    /* No date, so that every build gives the same page. */
    buffer_printf(out, " 1 \"\" \"Cacheprint " CACHEPRINT_VERSION "\" \"User Commands\"\n");
    put_between(out, ".nh\n.ad l\n.SH NAME\n", t->page, " \\- ");
    put_line(out, t->summary);
    put_between(out, ".SH SYNOPSIS\n.B ", t->name, "\n");
    put_between(out, "", t->operands, *t->operands ? " [OPTION]...\n" : "[OPTION]...\n");
}

static void put_glossary(buffer *out, unsigned page)
{
    for (const glossary_section *s = glossary; s->title; s++) {
        bool begun = false;
        for (const glossary_term *t = s->terms; t->term; t++) {
            if (!(t->pages & page))
                continue;
            if (!begun) {
                buffer_printf(out, ".SH ");
                put_capitals(out, s->title);
                buffer_printf(out, "\n");
            }
            begun = true;
            put_between(out, ".TP\n.B ", t->term, "\n");
            put_line(out, t->meaning);
        }
    }
}

static void put_option(buffer *out, const option_entry *e)
{
    const option_spec *spec = e->spec;
    buffer_printf(out, ".TP\n");
    if (spec->letter)
        buffer_printf(out, "\\fB\\-%c\\fR, ", spec->letter);
    if (spec->type == OPTION_TREE)
        put_between(out, "\\fB", spec->name, ":\\fR (config file only)");
    else
        put_between(out, "\\fB\\-\\-", spec->name, "\\fR");
    if (option_takes_value(spec))
        put_between(out, " \\fI", spec->value, "\\fR");
    buffer_printf(out, "\n");
    AUTO(buffer) text = {0};
    option_describe(spec, &text);
    put_line(out, text.data);
    if (e->fallback)
        put_between(out, "The default is \\fB", e->fallback, "\\fR.\n");
}

void man_overview(const catalogue *c, buffer *out)
{
    put_head(out, &(topic){"cacheprint", "cacheprint", "COMMAND",
                           "Predict a cache's hit rate, at any size and for any mix of traffic."});
    buffer_printf(out, ".SH DESCRIPTION\n");
    put_line(out, "Cacheprint reads a cache's access logs, or the snapshots that its agents ship. "
                  "It says what hit rate any size would get, when the hit rate drifts and why, "
                  "which traffic belongs on which site, and where a forward cache pays.");
    put_between(out, ".PP\nStart with\n.BR \"", "cacheprint curve access.log", "\" .\n");
    put_line(out, "Answers go to standard output, and progress and warnings to standard error.");
    buffer_printf(out, ".SH COMMANDS\n");
    for (const topic *t = c->topics; t < c->agent; t++) {
        put_between(out, ".TP\n.BR ", t->page, " (1)\n");
        put_line(out, t->summary);
    }
    put_glossary(out, FOR_OVERVIEW);
    put_between(out, ".SH SEE ALSO\n.BR ", c->agent->page, " (1)\n");
}

void man_topic(const topic *t, buffer *out)
{
    put_head(out, t);
    buffer_printf(out, ".SH DESCRIPTION\n");
    put_line(out, t->summary);
    if (t->command)
        buffer_printf(out, ".PP\n.BR cacheprint (1)\nsays how sources and values are written.\n");
    if (t->command && t->command->traits & COMMAND_ROUTE)
        put_between(out, "A collector gives the same answer at \\fB/v1/", t->command->name,
                    "\\fR.\n");
    buffer_printf(out, ".SH OPTIONS\n.TP\n\\fB\\-h\\fR, \\fB\\-\\-help\\fR\nList the options.\n");
    for (size_t i = 0; i < t->option_count; i++) {
        if (topic_starts_group(t, i) && strcmp(t->options[i].title, "Options") != 0)
            put_between(out, ".SS ", t->options[i].title, "\n");
        put_option(out, &t->options[i]);
    }
    bool collects = t->command && strcmp(t->command->name, "collect") == 0;
    put_glossary(out, !t->command ? FOR_AGENT : collects ? FOR_COLLECT : 0);
    buffer_printf(out, ".SH SEE ALSO\n.BR cacheprint (1)%s\n",
                  !t->command ? ",\n.BR cacheprint\\-collect (1)"
                  : collects  ? ",\n.BR cacheprint\\-agent (1)"
                              : "");
}
