/* The reference page, in Markdown. An option that topics share is described once. */
#include <ctype.h>
#include <string.h>

#include "core/base/mem.h"
#include "tools/manual/pages.h"

#define TABLE_HEAD "| option | default | meaning |\n|---|---|---|\n"
#define OWN_TITLE "Options"

typedef struct {
    const char *title;
    const option_spec **specs;
    size_t count;
} shared_group;

typedef struct {
    shared_group *groups;
    size_t count;
} shared_groups;

/* Help puts names in backquotes, and inside those only a table's bar needs a backslash. */
static void put_text(buffer *out, const char *text)
{
    for (bool code = false; *text; text++) {
        code ^= *text == '`';
        buffer_printf(out, "%s%c", strchr(code ? "|" : "|*<[$~\\", *text) ? "\\" : "", *text);
    }
}

static void put_link(buffer *out, const char *title)
{
    buffer_printf(out, "[%s](#", title);
    for (; *title; title++)
        if (isalnum((unsigned char)*title) || strchr(" -", *title))
            buffer_printf(out, "%c", *title == ' ' ? '-' : tolower((unsigned char)*title));
    buffer_printf(out, ")");
}

static void put_row(buffer *out, const option_spec *spec, const char *fallback)
{
    buffer text = {0};
    if (spec->letter)
        buffer_printf(&text, "`-%c`, ", spec->letter);
    buffer_printf(&text, spec->type == OPTION_TREE ? "`%s:" : "`--%s", spec->name);
    if (option_takes_value(spec))
        buffer_printf(&text, " %s", spec->value);
    buffer_printf(&text, spec->type == OPTION_TREE ? "` (config file only)" : "`");
    buffer_printf(out, "| ");
    put_text(out, text.data);
    buffer_free(&text);
    buffer_printf(out, fallback ? " | `%s` | " : " | | ", fallback);
    option_describe(spec, &text);
    put_text(out, text.data);
    buffer_free(&text);
    buffer_printf(out, " |\n");
}

/* What two commands count among their own options is better read in both places. */
static bool is_shared(const catalogue *c, const option_entry *e)
{
    size_t users = 0;
    for (const topic *t = c->topics; t <= c->agent; t++)
        users += topic_option(t, e->spec) != NULL;
    return users > (strcmp(e->title, OWN_TITLE) == 0 ? 2 : 1);
}

static void share(shared_groups *all, const option_entry *e)
{
    const char *title = strcmp(e->title, OWN_TITLE) == 0 ? "Common options" : e->title;
    size_t at = 0;
    while (at < all->count && strcmp(all->groups[at].title, title) != 0)
        at++;
    if (at == all->count)
        MEM_PUSH(all->groups, all->count)->title = title;
    *MEM_PUSH(all->groups[at].specs, all->groups[at].count) = e->spec;
}

static shared_groups find_shared(const catalogue *c)
{
    shared_groups all = {0};
    for (const topic *t = c->topics; t <= c->agent; t++)
        for (const option_entry *e = t->options; e < t->options + t->option_count; e++) {
            const topic *first = c->topics;
            while (!topic_option(first, e->spec))
                first++;
            if (first == t && is_shared(c, e))
                share(&all, e);
        }
    return all;
}

/* Names the options that the topic takes or, if those are fewer, the ones that it does not. */
static void put_use(buffer *out, const topic *t, const shared_group *g, const char **separator)
{
    size_t taken = 0;
    for (size_t i = 0; i < g->count; i++)
        taken += topic_option(t, g->specs[i]) != NULL;
    if (!taken)
        return;
    buffer_printf(out, "%s", *separator);
    *separator = ", ";
    put_link(out, g->title);
    bool most = 3 * taken > 2 * g->count;
    const char *before = most ? " (not " : " (";
    for (size_t i = 0; i < g->count; i++)
        if ((topic_option(t, g->specs[i]) != NULL) != most) {
            buffer_printf(out, "%s`--%s`", before, g->specs[i]->name);
            before = ", ";
        }
    buffer_printf(out, "%s", taken < g->count ? ")" : "");
}

static void put_shared_use(buffer *out, const catalogue *c, const topic *t,
                           const shared_groups *shared)
{
    const char *separator = "\nShared options: ";
    for (size_t i = 0; i < shared->count; i++)
        put_use(out, t, &shared->groups[i], &separator);
    if (*separator == ',')
        buffer_printf(out, ".\n");
    for (const option_entry *e = t->options; e < t->options + t->option_count; e++)
        if (e->fallback != e->spec->fallback && is_shared(c, e))
            buffer_printf(out, "The default of `--%s` is `%s` here.\n", e->spec->name, e->fallback);
}

static void put_topic(buffer *out, const catalogue *c, const topic *t, const shared_groups *shared)
{
    buffer_printf(out, "\n### %s\n\n    %s %s%s[OPTION]...\n\n", t->name, t->name, t->operands,
                  *t->operands ? " " : "");
    put_text(out, t->summary);
    if (t->command && t->command->traits & COMMAND_ROUTE)
        buffer_printf(out, " A collector serves it as `/v1/%s`.", t->command->name);
    buffer_printf(out, "\n");
    put_shared_use(out, c, t, shared);
    const char *title = "";
    for (const option_entry *e = t->options; e < t->options + t->option_count; e++) {
        if (is_shared(c, e))
            continue;
        if (strcmp(title, e->title) != 0) {
            title = e->title;
            buffer_printf(out, strcmp(title, OWN_TITLE) ? "\n**%s**\n\n" : "\n", title);
            buffer_printf(out, TABLE_HEAD);
        }
        put_row(out, e->spec, e->fallback);
    }
}

static void put_glossary(buffer *out)
{
    for (const glossary_section *s = glossary; s->title; s++) {
        buffer_printf(out, "\n## %s\n\n| | |\n|---|---|\n", s->title);
        for (const glossary_term *t = s->terms; t->term; t++) {
            buffer_printf(out, "| `%s` | ", t->term);
            put_text(out, t->meaning);
            buffer_printf(out, " |\n");
        }
    }
}

void reference_page(const catalogue *c, buffer *out)
{
    buffer_printf(out, "# Reference\n\n"
                       "Every command, flag and config key. `make docs` makes this page from the "
                       "programs' option tables.\n[openapi.yaml](openapi.yaml) describes the "
                       "collector's HTTP API.\n\n| command | |\n|---|---|\n");
    for (const topic *t = c->topics; t <= c->agent; t++) {
        buffer_printf(out, "| ");
        put_link(out, t->name);
        buffer_printf(out, " | ");
        put_text(out, t->summary);
        buffer_printf(out, " |\n");
    }
    buffer_printf(out, "\nAfter the commands come ");
    put_link(out, "Shared options");
    for (const glossary_section *s = glossary; s->title; s++) {
        buffer_printf(out, s[1].title ? ",\n" : " and\n");
        put_link(out, s->title);
    }
    buffer_printf(out, ".\n\n## Commands\n");
    shared_groups shared = find_shared(c);
    for (const topic *t = c->topics; t <= c->agent; t++)
        put_topic(out, c, t, &shared);
    buffer_printf(out, "\n## Shared options\n");
    for (shared_group *g = shared.groups; g < shared.groups + shared.count; g++) {
        buffer_printf(out, "\n### %s\n\n" TABLE_HEAD, g->title);
        for (size_t i = 0; i < g->count; i++)
            put_row(out, g->specs[i], g->specs[i]->fallback);
        free(g->specs);
    }
    free(shared.groups);
    put_glossary(out);
}
