/* Numbers as people write them. A cell is read once with a decimal point and once with a decimal
 * comma. Where both work and differ, as for 1,234, its column and then its table decide. */
#include <ctype.h>
#include <stdio.h>
#include <string.h>

#include "collector/plan/sheet/parts.h"
#include "core/base/mem.h"
#include "core/base/units.h"

typedef struct {
    char text[96]; /* as C writes it, with whatever followed the digits */
    bool has_decimals;
} normal_number;

static bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

static size_t count_digits(const char *p)
{
    size_t count = 0;
    while (is_digit(p[count]))
        count++;
    return count;
}

/* The length of the thousands separator at `p`, or 0. */
static size_t grouping_length(const char *p, char decimal)
{
    static const char *const spacers[] = {" ", "'", "_", "\u00a0", "\u202f", "\u2009", "\u2019"};
    if (*p == '.' || *p == ',')
        return *p != decimal;
    for (size_t i = 0; *p && i < COUNT_OF(spacers); i++)
        if (strncmp(p, spacers[i], strlen(spacers[i])) == 0)
            return strlen(spacers[i]);
    return 0;
}

/* Copies the whole part without its grouping. Groups have three digits, or two before the last
 * as in India. */
static bool take_whole_part(const char **from, char **to, char decimal)
{
    const char *p = *from;
    size_t digits = count_digits(p), groups = 0, gap;
    bool may_group = digits >= 1 && digits <= 3 && *p != '0';
    for (;; groups++) {
        *to = mempcpy(*to, p, digits);
        p += digits;
        gap = grouping_length(p, decimal);
        if (!gap || !is_digit(p[gap]))
            break;
        p += gap;
        digits = count_digits(p);
        if (!may_group || digits < 2 || digits > 3)
            return false;
    }
    *from = p;
    return !groups || digits == 3;
}

/* Copies a cell without its sign, and returns whether it is negative. */
static bool take_sign(const char *cell, char *rest)
{
    static const struct {
        const char *before, *after;
        bool negative;
    } signs[] = {{"-", "", true},  {"\u2212", "", true}, {"(", ")", true},
                 {"+", "", false}, {"", "-", true},      {"", "", false}};
    size_t length = strlen(cell);
    for (size_t i = 0;; i++) {
        size_t before = strlen(signs[i].before), after = strlen(signs[i].after);
        if (length >= before + after && strncmp(cell, signs[i].before, before) == 0 &&
            strcmp(cell + length - after, signs[i].after) == 0) {
            *(char *)mempcpy(rest, cell + before, length - before - after) = '\0';
            return signs[i].negative;
        }
    }
}

static bool normalize(const char *signed_cell, char decimal, normal_number *out)
{
    char unsigned_cell[sizeof out->text], *to = out->text;
    if (strlen(signed_cell) >= sizeof out->text)
        return false;
    if (take_sign(signed_cell, unsigned_cell))
        *to++ = '-';
    const char *cell = unsigned_cell;
    if ((!is_digit(*cell) && *cell != decimal) || !take_whole_part(&cell, &to, decimal))
        return false;
    out->has_decimals = *cell == decimal;
    if (out->has_decimals) {
        size_t digits = count_digits(++cell);
        *to++ = '.';
        to = mempcpy(to, cell, digits);
        cell += digits;
    }
    if (strpbrk(cell, ".,"))
        return false;
    size_t gap = grouping_length(cell, decimal);
    cell += isalpha((unsigned char)cell[gap]) || cell[gap] == '%' ? gap : 0;
    memcpy(to, cell, strlen(cell) + 1);
    return true;
}

/* The decimal marks with which `cell` reads as a number. */
static unsigned read_both_ways(const char *cell, normal_number *point, normal_number *comma)
{
    return (normalize(cell, '.', point) ? SHEET_POINT : 0) |
           (strpbrk(cell, ".,") && normalize(cell, ',', comma) ? SHEET_COMMA : 0);
}

void sheet_learn_decimal_mark(sheet *s, size_t column, const char *cell)
{
    normal_number point, comma;
    unsigned marks = strpbrk(cell, ".,") ? read_both_ways(cell, &point, &comma) : 0;
    if (marks != SHEET_POINT && marks != SHEET_COMMA)
        return;
    s->states[column].marks |= marks;
    /* Thousands separators are no evidence for other columns: 192.168.100.200 may be a name. */
    if (marks == SHEET_POINT ? point.has_decimals : comma.has_decimals)
        s->marks |= marks;
}

/* A cell that is no number at all comes back as it is, for its parser to refuse. */
static bool normalize_cell(const sheet *s, size_t row, size_t column, normal_number *out,
                           error *err)
{
    const char *cell;
    if (!sheet_name(s, row, column, &cell, err))
        return false;
    normal_number comma;
    unsigned marks = read_both_ways(cell, out, &comma);
    if (marks == (SHEET_POINT | SHEET_COMMA)) {
        marks = s->states[column].marks ? s->states[column].marks : s->marks;
        if (!marks && s->separator != ';' && !strchr(cell, ','))
            marks = SHEET_POINT;
        if (marks != SHEET_POINT && marks != SHEET_COMMA)
            return sheet_error(
                err, s, row, column,
                "'%s' is ambiguous: %s with a decimal point, %s with a decimal "
                "comma. Write it without grouping, or with another count of decimals",
                cell, out->text, comma.text);
    }
    if (marks == SHEET_COMMA)
        *out = comma;
    else if (!marks)
        snprintf(out->text, sizeof out->text, "%.80s%s", cell, strlen(cell) > 80 ? "..." : "");
    return true;
}

bool sheet_number(const sheet *s, size_t row, size_t column, double min, double max, double *value,
                  error *err)
{
    normal_number plain;
    if (!normalize_cell(s, row, column, &plain, err))
        return false;
    char *percent = strchr(plain.text, '%');
    if (percent && !percent[1])
        *percent = '\0';
    if (!units_parse_number(plain.text, value, err))
        return sheet_error(err, s, row, column, "%s", err->text);
    *value /= percent ? 100 : 1;
    const char *cell = sheet_cell(s, row, column);
    if (*value < 0 && min == 0)
        return sheet_error(err, s, row, column, "%s is negative. Write 0 or more", cell);
    if (*value < min || *value > max)
        return sheet_error(err, s, row, column, "%s is out of range. Write a number from %g to %g",
                           cell, min, max);
    return true;
}

static bool quantity(const sheet *s, size_t row, size_t column,
                     bool (*parse)(const char *, double *, error *), double *value, error *err)
{
    normal_number plain;
    if (!normalize_cell(s, row, column, &plain, err))
        return false;
    if (parse(plain.text, value, err))
        return true;
    if (plain.text[0] == '-' && is_digit(plain.text[1]))
        return sheet_error(err, s, row, column, "%s is negative. Write 0 or more", plain.text);
    return sheet_error(err, s, row, column, "%s", err->text);
}

bool sheet_size(const sheet *s, size_t row, size_t column, double *bytes, error *err)
{
    return quantity(s, row, column, units_parse_size, bytes, err);
}

bool sheet_bps(const sheet *s, size_t row, size_t column, double *bps, error *err)
{
    return quantity(s, row, column, units_parse_bps, bps, err);
}
