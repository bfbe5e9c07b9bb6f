#include "core/base/text.h"

#include <ctype.h>
#include <stdint.h>
#include <string.h>

void text_list_add(text_list *list, const char *text)
{
    *MEM_PUSH(list->items, list->count) = mem_text(text);
}

size_t text_list_find(const text_list *list, const char *text)
{
    size_t i = 0;
    while (i < list->count && strcmp(list->items[i], text) != 0)
        i++;
    return i;
}

size_t text_list_intern(text_list *list, const char *text)
{
    size_t i = text_list_find(list, text);
    if (i == list->count)
        text_list_add(list, text);
    return i;
}

void text_list_free(text_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        free(list->items[i]);
    free(list->items);
    *list = (text_list){0};
}

/* The length of the printable UTF-8 character at `p`, or 0 if there is none. */
static size_t printable_length(const uint8_t *p, size_t left)
{
    static const uint32_t least[] = {0, 0, 0xa0, 0x800, 0x10000};
    if (*p < 0x80)
        return *p >= ' ' && *p != 0x7f;
    size_t length = *p >= 0xf8 ? 0 : *p >= 0xf0 ? 4 : *p >= 0xe0 ? 3 : *p >= 0xc0 ? 2 : 0;
    if (!length || length > left)
        return 0;
    uint32_t code = *p & (0x7fu >> length);
    for (size_t i = 1; i < length; i++) {
        if ((p[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (p[i] & 0x3f);
    }
    bool surrogate = code >= 0xd800 && code < 0xe000;
    return code >= least[length] && code <= 0x10ffff && !surrogate ? length : 0;
}

void text_clean(char *out, size_t out_bytes, const char *text, size_t length)
{
    size_t used = 0;
    for (size_t i = 0; i < length;) {
        size_t good = printable_length((const uint8_t *)text + i, length - i);
        size_t needs = good ? good : 4;
        if (used + needs >= out_bytes)
            break;
        if (good)
            memcpy(out + used, text + i, good);
        else
            snprintf(out + used, 5, "\\x%02X", (uint8_t)text[i]);
        used += needs;
        i += good ? good : 1;
    }
    out[used] = '\0';
}

void text_print_wrapped(const char *text, int column, int indent, FILE *out)
{
    enum { WIDTH = 100 };
    while (*text) {
        int length = (int)strcspn(text, " ");
        if (column > indent && column + 1 + length > WIDTH) {
            fputc('\n', out);
            column = 0;
        }
        column += fprintf(out, "%*s%.*s", column > indent ? 1 : indent - column, "", length, text);
        text += length + (text[length] == ' ');
    }
    fputc('\n', out);
}

size_t text_width(const char *text)
{
    size_t width = 0;
    for (; *text; text++)
        width += (*text & 0xc0) != 0x80;
    return width;
}

static bool within_edits(const char *a, const char *b, int edits)
{
    while (*a && tolower((uint8_t)*a) == tolower((uint8_t)*b)) {
        a++;
        b++;
    }
    if (!*a && !*b)
        return true;
    return edits > 0 && ((*a && within_edits(a + 1, b, edits - 1)) ||
                         (*b && within_edits(a, b + 1, edits - 1)) ||
                         (*a && *b && within_edits(a + 1, b + 1, edits - 1)));
}

bool text_resembles(const char *typed, const char *word)
{
    size_t length = strlen(typed);
    return (length >= 3 && strncmp(typed, word, length) == 0) ||
           within_edits(typed, word, length < 4 ? 1 : 2);
}

char *text_clean_copy(const char *text)
{
    if (!text)
        return NULL;
    size_t length = strlen(text);
    char *copy = mem_array(4 * length + 1, 1);
    text_clean(copy, 4 * length + 1, text, length);
    return mem_resize(copy, strlen(copy) + 1, 1);
}

void text_print_csv(const char *text, FILE *out)
{
    const char *start = text + strspn(text, " ");
    bool formula = *start && strchr("=+-@", *start), quoted = strpbrk(text, ",\";") != NULL;
    if (quoted)
        fputc('"', out);
    if (formula)
        fputc('\'', out);
    for (; *text; text++) {
        if (*text == '"')
            fputc('"', out);
        fputc(*text, out);
    }
    if (quoted)
        fputc('"', out);
}
