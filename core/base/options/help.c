/* --help, from the option tables. */
#include <string.h>

#include "core/base/buffer.h"
#include "core/base/options/options.h"

enum { HELP_COLUMN = 32 };

bool options_want_help(int count, char *const *arguments)
{
    for (int i = 0; i < count && strcmp(arguments[i], "--") != 0; i++)
        if (strcmp(arguments[i], "-h") == 0 || strcmp(arguments[i], "--help") == 0)
            return true;
    return false;
}

void options_print_help(const option_set *set, FILE *out)
{
    const char *title = "";
    option_entry e;
    for (size_t i = 0; options_entry(set, i, &e); i++) {
        if (strcmp(title, e.title) != 0)
            fprintf(out, "\n%s:\n", title = e.title);
        int column = e.spec->letter ? fprintf(out, "  -%c, ", e.spec->letter) : fprintf(out, "  ");
        if (e.spec->type == OPTION_TREE)
            column += fprintf(out, "%s: (config file only)", e.spec->name);
        else if (e.spec->type == OPTION_FLAG)
            column += fprintf(out, "--%s", e.spec->name);
        else
            column += fprintf(out, "--%s %s", e.spec->name, e.spec->value);
        AUTO(buffer) text = {0};
        buffer_printf(&text, "%s", e.spec->help);
        if (e.fallback)
            buffer_printf(&text, " (default: %s)", e.fallback);
        if (column >= HELP_COLUMN)
            fputc('\n', out);
        text_print_wrapped(text.data, column >= HELP_COLUMN ? 0 : column, HELP_COLUMN, out);
    }
}
