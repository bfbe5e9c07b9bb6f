/* A sorted array, searched once for each prefix length in use, longest first. IPv4 is held as
 * IPv4-mapped IPv6. */
#include "core/stream/interpret/prefixes.h"

#include <arpa/inet.h>
#include <stdlib.h>

#include "core/base/buffer.h"
#include "core/base/mem.h"
#include "core/base/text.h"
#include "core/log/input/input.h"
#include "core/log/scan/layout.h"

enum { ADDRESS_BITS = 128, IPV4_START = 96 };

typedef struct {
    uint8_t address[16];
    uint8_t bits;
    size_t line;
    span name;
} prefix;

struct prefix_table {
    buffer text; /* the file, which the names point into */
    prefix *rows;
    size_t count;
    bool in_use[ADDRESS_BITS + 1];
};

COMPARATOR(compare_prefixes, prefix, ASCENDING(bits),
           memcmp(a->address, b->address, sizeof a->address));

/* Returns the bit at which the family's own addresses start, or -1. */
static int parse_address(span s, prefix *out)
{
    char text[INET6_ADDRSTRLEN];
    if (!span_to_string(s, text, sizeof text))
        return -1;
    *out = (prefix){.address = {[10] = 0xff, 0xff}};
    if (inet_pton(AF_INET, text, out->address + IPV4_START / 8) == 1)
        return IPV4_START;
    return inet_pton(AF_INET6, text, out->address) == 1 ? 0 : -1;
}

static void shorten(prefix *p, int bits)
{
    p->bits = (uint8_t)bits;
    for (int i = bits / 8; i < 16; i++)
        p->address[i] &= i == bits / 8 ? 0xff00 >> bits % 8 : 0;
}

static bool parse_prefix(span s, prefix *out)
{
    const char *slash = memchr(s.text, '/', s.length);
    int start = parse_address(slash ? span_between(s.text, slash) : s, out);
    uint64_t bits = (uint64_t)(ADDRESS_BITS - start);
    if (start < 0 || (slash && !value_digits(span_between(slash + 1, span_end(s)), &bits)) ||
        bits > (uint64_t)(ADDRESS_BITS - start))
        return false;
    shorten(out, start + (int)bits);
    return true;
}

/* Takes either order of the two columns. */
static bool parse_row(span line, prefix *row)
{
    layout columns = {.step_count = 2,
                      .steps = {{.meaning = {FIELD_UPSTREAM}}, {.meaning = {FIELD_CLASS}}}};
    for (const char *delimiter = ",;\t| "; *delimiter; delimiter++) {
        line_fields f;
        columns.delimiter = *delimiter;
        if (!split_columns(NULL, &columns, line, &f))
            continue;
        span cells[] = {f.at[FIELD_UPSTREAM], f.at[FIELD_CLASS]};
        for (int i = 0; i < 2; i++)
            if (cells[!i].length && parse_prefix(cells[i], row)) {
                row->name = cells[!i];
                return true;
            }
    }
    return false;
}

static bool read_rows(prefix_table *table, const char *path, size_t length, error *err)
{
    const char *p = table->text.data, *end = p + length;
    for (size_t number = 1; p < end; number++) {
        const char *newline = bytes_find(p, end, '\n', false);
        span line = span_trim(span_between(p, newline));
        p = newline + 1;
        prefix row;
        if (strspn(line.text, ",;\t\" ") >= line.length || *line.text == '#')
            continue;
        if (parse_row(line, &row)) {
            row.line = number;
            table->in_use[row.bits] = true;
            *MEM_PUSH(table->rows, table->count) = row;
        } else if (table->count || (is_digit(*line.text) && memchr(line.text, '/', line.length))) {
            char shown[100];
            text_clean(shown, sizeof shown, line.text, line.length);
            return error_set(err,
                             "%s:%zu: '%s' is not a prefix and a name, such as 192.0.2.0/24,cdn",
                             path, number, shown);
        }
    }
    return table->count ||
           error_set(err, "%s: no row has a prefix and a name, such as 192.0.2.0/24,cdn", path);
}

static bool sort_rows(prefix_table *table, const char *path, error *err)
{
    mem_sort(table->rows, table->count, sizeof *table->rows, compare_prefixes);
    for (size_t i = 1; i < table->count; i++) {
        const prefix *a = &table->rows[i - 1], *b = &table->rows[i];
        if (compare_prefixes(a, b) == 0 &&
            (a->name.length != b->name.length ||
             memcmp(a->name.text, b->name.text, a->name.length) != 0))
            return error_set(err, "%s:%zu: line %zu gives this prefix another name. Keep one", path,
                             b->line, a->line);
    }
    return true;
}

prefix_table *prefix_table_read(const char *path, error *err)
{
    prefix_table *table = mem_array(1, sizeof *table);
    bool ok = input_read_all(path, PREFIXES_MAX_BYTES, &table->text, err);
    size_t length = table->text.length;
    memset(buffer_extend(&table->text, LOG_PADDING), 0, LOG_PADDING);
    if (ok && read_rows(table, path, length, err) && sort_rows(table, path, err))
        return table;
    prefix_table_free(table);
    return NULL;
}

void prefix_table_free(prefix_table *table)
{
    if (!table)
        return;
    buffer_free(&table->text);
    free(table->rows);
    free(table);
}

span prefix_bare_address(span address)
{
    const char *close = memchr(address.text, ']', address.length);
    if (close && *address.text == '[')
        return span_between(address.text + 1, close);
    const char *colon = memchr(address.text, ':', address.length);
    bool has_port = colon && colon == memrchr(address.text, ':', address.length) &&
                    !span_starts(address, "unix:");
    return has_port ? span_between(address.text, colon) : address;
}

span prefix_table_find(const prefix_table *table, span address)
{
    prefix wanted;
    int start = parse_address(prefix_bare_address(address), &wanted);
    for (int bits = ADDRESS_BITS; start >= 0 && bits >= start; bits--) {
        if (!table->in_use[bits])
            continue;
        shorten(&wanted, bits);
        const prefix *row =
            bsearch(&wanted, table->rows, table->count, sizeof *row, compare_prefixes);
        if (row)
            return row->name;
    }
    return (span){address.text, 0};
}
