#include "core/log/formats/trace.h"

#include "core/log/headers.h"
#include "core/log/scan/layout.h"
#include "core/log/shape.h"

enum { TIME, KEY, SIZE, CLASS, MAX_CELLS = 64 };

#define SHAPES_OBJECT (SHAPE_PATH | SHAPE_URL)
#define SHAPES_OF_HTTP (SHAPE_ADDRESS | SHAPE_METHOD | SHAPE_PROTOCOL | SHAPE_CACHE)

static bool is_common_status(span cell)
{
    char text[4];
    return span_to_string(cell, text, sizeof text) &&
           word_position("200 204 206 301 302 304 400 401 403 404 499 500 502 503 504", text);
}

static bool is_address_with_port(span cell)
{
    const char *colon = memrchr(cell.text, ':', cell.length);
    return colon && shape_is_address(span_between(cell.text, colon)) &&
           shape_of(span_between(colon + 1, span_end(cell))) & SHAPES_WHOLE;
}

/* apt-cacher-ng's I and O stand there if it is told to log no paths. */
static bool may_be_key(span cell, char delimiter)
{
    return !(shape_of(cell) & (SHAPES_OF_HTTP | SHAPE_DECIMAL)) && !is_address_with_port(cell) &&
           !memmem(cell.text, cell.length, " HTTP/", 6) &&
           !(delimiter == '|' && (span_is(cell, "I") || span_is(cell, "O")));
}

/* A spreadsheet may have saved a size as 512.0, or as 5.120 for 5120. */
static bool has_fraction(span cell, char delimiter)
{
    double number;
    return shape_of(cell) == SHAPE_DECIMAL && value_decimal(cell, &number) &&
           (number < 1 || (delimiter != ';' && number != (double)(uint64_t)number));
}

bool trace_is_contradicted(span row, char delimiter, const timestamp_rules *rules)
{
    span cells[MAX_CELLS];
    size_t count = layout_cells(row, delimiter, cells, MAX_CELLS);
    double size, largest = 0;
    if (count <= SIZE || !timestamp_parse(cells[TIME], rules, &(int64_t){0}) ||
        !value_decimal(cells[SIZE], &size) || size >= 0x1p62)
        return false;
    unsigned later = 0;
    for (size_t i = CLASS; i < count; i++) {
        double number;
        later |= shape_of(cells[i]);
        if (value_decimal(cells[i], &number) && number > largest)
            largest = number;
    }
    if (!may_be_key(cells[KEY], delimiter) || has_fraction(cells[SIZE], delimiter))
        return true;
    /* A later number may be the size, with a status or a duration before it. */
    if (shape_of(cells[KEY]) & SHAPES_OBJECT)
        return (is_common_status(cells[SIZE]) && later & (SHAPES_NUMBER | SHAPES_OF_HTTP)) ||
               (later & SHAPES_NUMBER && (largest > size || count > CLASS + 1));
    if (!(shape_of(cells[KEY]) & SHAPES_WHOLE) && is_common_status(cells[SIZE]) && largest > size)
        return true;
    /* Research traces go on with numbers alone, which are features of the request. */
    return later & (SHAPES_OBJECT | SHAPE_ADDRESS | SHAPE_METHOD | SHAPE_PROTOCOL) ||
           (count > CLASS + 1 && later & SHAPES_NUMBER && later & ~(SHAPES_NUMBER | SHAPE_EMPTY) &&
            !(shape_of(cells[KEY]) & SHAPES_WHOLE));
}
