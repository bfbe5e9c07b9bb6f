/* Values in PostgreSQL's binary format, which keeps every bit of a real and copies bytes as is. */
#include "collector/store/postgres/postgres.h"

#include <endian.h>
#include <math.h>

/* From pg_type. They never change. */
enum { BYTEA = 17, INT8 = 20, TEXT = 25, FLOAT8 = 701, NUMERIC = 1700 };
enum { NUMERIC_BASE = 10000, NUMERIC_NEGATIVE = 0x4000 };

Oid postgres_type_of(sql_type type)
{
    static const Oid types[] = {
        [SQL_INTEGER] = INT8, [SQL_REAL] = FLOAT8, [SQL_TEXT] = TEXT, [SQL_BYTES] = BYTEA};
    return types[type];
}

/* The server refuses text that is not UTF-8, such as a file's name may be. */
static void append_text(const char *text, size_t length, buffer *out)
{
    json_t *valid = json_stringn(text, length);
    AUTO_FREE char *escaped = valid ? NULL : text_clean_copy(text);
    buffer_append(out, valid ? text : escaped, valid ? length : strlen(escaped));
    json_decref(valid);
}

bool postgres_encode(const sql_value *v, buffer *out)
{
    if (v->null || (v->type == SQL_REAL && isnan(v->real)))
        return false; /* SQLite too stores NaN as NULL */
    if (v->type == SQL_TEXT) {
        append_text(v->bytes, v->length, out);
    } else if (v->type == SQL_BYTES) {
        buffer_append(out, v->bytes, v->length);
    } else {
        uint64_t bits;
        memcpy(&bits, v->type == SQL_REAL ? (const void *)&v->real : &v->integer, sizeof bits);
        bits = htobe64(bits);
        buffer_append(out, &bits, sizeof bits);
    }
    return true;
}

/* A signed integer of up to 8 bytes, the highest first. */
static int64_t read_integer(const char *bytes, size_t length)
{
    uint64_t bits = length && (*bytes & 0x80) ? UINT64_MAX : 0;
    for (size_t i = 0; i < length; i++)
        bits = bits << 8 | (uint8_t)bytes[i];
    return (int64_t)bits;
}

/* A sum of integers. Its 16-bit fields are the number of digits, the first digit's power, the sign,
 * the scale and the digits. */
static int64_t read_numeric(const char *bytes)
{
    int64_t digits = read_integer(bytes, 2), power = read_integer(bytes + 2, 2);
    uint64_t sum = 0;
    for (int64_t i = 0; i <= power; i++)
        sum = sum * NUMERIC_BASE + (i < digits ? (uint64_t)read_integer(bytes + 8 + 2 * i, 2) : 0);
    return (int64_t)(read_integer(bytes + 4, 2) == NUMERIC_NEGATIVE ? -sum : sum);
}

sql_value postgres_decode(const PGresult *result, int row, int column, sql_type type)
{
    if (PQgetisnull(result, row, column))
        return (sql_value){type, .null = true};
    const char *bytes = PQgetvalue(result, row, column);
    size_t length = (size_t)PQgetlength(result, row, column);
    if (type == SQL_TEXT || type == SQL_BYTES)
        return (sql_value){type, .bytes = bytes, length};
    Oid has = PQftype(result, column);
    int64_t integer = has == NUMERIC ? read_numeric(bytes) : read_integer(bytes, length);
    double real = (double)integer;
    if (has == FLOAT8) {
        memcpy(&real, &integer, sizeof real);
        integer = sql_seconds(real);
    }
    return (sql_value){type, integer, real};
}
