/* The part of the OpenAPI file that follows from the option tables: a path for each command that a
 * collector serves, and the parameters that those share. */
#include <ctype.h>
#include <math.h>
#include <string.h>

#include "core/base/mem.h"
#include "tools/manual/pages.h"

#define BEGIN_MARK "  # From here to the next mark, `make docs` writes this file.\n"
#define END_MARK "    # This is the end of what `make docs` writes.\n"

/* The file has these itself. Every route that reads snapshots takes them. */
static const char *const reading_parameters[] = {"resolution", "settled", "doubted"};

/* A collector reads snapshots and answers in JSON, so the options for logs and for printing do
 * nothing there. The exception is --cache-size. */
static bool is_parameter(const option_entry *e)
{
    const char *name = e->spec->name;
    if (scan_has_option(e))
        return strcmp(name, "cache-size") == 0;
    return !e->spec->local && e->spec->type != OPTION_TREE && strcmp(name, "csv") != 0 &&
           strcmp(name, "json") != 0;
}

static bool is_route(const topic *t)
{
    return t->command->traits & COMMAND_ROUTE;
}

/* Whether every question takes it, with the same default. */
static bool is_common(const catalogue *c, const option_spec *spec)
{
    for (const topic *t = c->topics; t < c->agent; t++) {
        const option_entry *e = topic_option(t, spec);
        if (is_route(t) && (!e || e->fallback != spec->fallback))
            return false;
    }
    return true;
}

static void put_string(buffer *out, const char *text)
{
    buffer_printf(out, "'");
    append_escaped(out, text, "'", (const char *[]){"''"});
    buffer_printf(out, "'");
}

/* YAML 1.1 takes 1e+15 for text, and 1.0e+15 for a number. */
static void put_bound(buffer *out, const char *key, double value)
{
    char text[32];
    snprintf(text, sizeof text, "%.15g", value);
    if (isfinite(value))
        buffer_printf(out, strchr(text, 'e') ? ", %s: %.3e" : ", %s: %.15g", key, value);
}

/* A size, duration or time is a string, as it may have a unit. */
static void put_schema(buffer *out, const option_entry *e)
{
    const option_spec *spec = e->spec;
    bool numeric = spec->type == OPTION_INTEGER || spec->type == OPTION_NUMBER;
    buffer_printf(out, "{type: %s",
                  spec->type == OPTION_FLAG      ? "boolean"
                  : spec->type == OPTION_LIST    ? "array, items: {type: string}"
                  : spec->type == OPTION_INTEGER ? "integer"
                  : numeric                      ? "number"
                                                 : "string");
    if (spec->type == OPTION_CHOICE) {
        buffer_printf(out, ", enum: ['");
        append_escaped(out, spec->value, "|", (const char *[]){"', '"});
        buffer_printf(out, "']");
    }
    if (numeric && spec->max > spec->min) {
        put_bound(out, "minimum", spec->min);
        put_bound(out, "maximum", spec->max);
    }
    if (e->fallback && spec->type != OPTION_LIST)
        buffer_printf(out,
                      numeric || spec->type == OPTION_FLAG ? ", default: %s" : ", default: '%s'",
                      e->fallback);
    buffer_printf(out, "}");
}

/* The first line is the caller's to indent. */
static void put_parameter(buffer *out, const option_entry *e, int indent)
{
    AUTO(buffer) text = {0};
    if (option_takes_value(e->spec) && e->spec->type != OPTION_CHOICE)
        buffer_printf(&text, "`%s`. ", e->spec->value);
    option_describe(e->spec, &text);
    buffer_printf(out, "name: %s\n%*sin: query\n%*sdescription: ", e->spec->name, indent, "",
                  indent, "");
    put_string(out, text.data);
    buffer_printf(out, "\n%*sschema: ", indent, "");
    put_schema(out, e);
    buffer_printf(out, "\n");
}

static void put_reference(buffer *out, const char *name)
{
    buffer_printf(out, "        - $ref: '#/components/parameters/%s'\n", name);
}

static void put_path(buffer *out, const catalogue *c, const topic *t)
{
    const char *name = t->command->name;
    buffer_printf(out, "  /v1/%s:\n    get:\n      operationId: %s\n      summary: ", name, name);
    put_string(out, t->summary);
    buffer_printf(out, "\n      tags: [questions]\n      parameters:\n");
    for (const option_entry *e = t->options; e < t->options + t->option_count; e++) {
        if (!is_parameter(e))
            continue;
        if (is_common(c, e->spec)) {
            put_reference(out, e->spec->name);
        } else {
            buffer_printf(out, "        - ");
            put_parameter(out, e, 10);
        }
    }
    for (size_t i = 0; i < COUNT_OF(reading_parameters); i++)
        put_reference(out, reading_parameters[i]);
    buffer_printf(out,
                  "      responses:\n"
                  "        '200':\n"
                  "          description: What `%s --json` prints.\n"
                  "          content: {application/json: {schema: "
                  "{$ref: '#/components/schemas/%c%s'}}}\n"
                  "        '422': {$ref: '#/components/responses/NoAnswer'}\n"
                  "        default: *refusal\n\n",
                  t->name, toupper((unsigned char)*name), name + 1);
}

bool openapi_refresh(const catalogue *c, const char *present, buffer *out, error *err)
{
    const char *begin = strstr(present, BEGIN_MARK), *end = begin ? strstr(begin, END_MARK) : NULL;
    if (!end)
        return error_set(err, "a mark is missing. Put these lines back:\n" BEGIN_MARK END_MARK);
    buffer_append(out, present, (size_t)(begin - present));
    buffer_printf(out, BEGIN_MARK);
    for (const topic *t = c->topics; t < c->agent; t++)
        if (is_route(t))
            put_path(out, c, t);
    buffer_printf(out, "components:\n  parameters:\n");
    const topic *any = c->topics;
    while (!is_route(any))
        any++;
    for (const option_entry *e = any->options; e < any->options + any->option_count; e++)
        if (is_parameter(e) && is_common(c, e->spec)) {
            buffer_printf(out, "    %s:\n      ", e->spec->name);
            put_parameter(out, e, 6);
        }
    buffer_printf(out, "%s", end);
    return true;
}
