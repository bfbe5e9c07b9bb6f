#include "core/model/record.h"

#include <endian.h>
#include <string.h>

#include "core/base/mem.h"

void record_put(record_writer *w, const void *bytes, size_t length)
{
    w->failed = w->failed || (length && !w->write(w->context, bytes, length));
}

void record_put_whole(record_writer *w, uint64_t value)
{
    value = htole64(value);
    record_put(w, &value, sizeof value);
}

void record_put_real(record_writer *w, double value)
{
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    record_put_whole(w, bits);
}

void record_put_string(record_writer *w, const void *bytes, size_t length)
{
    record_put_whole(w, length);
    record_put(w, bytes, length);
}

void record_get(record_reader *r, void *bytes, size_t length)
{
    r->failed = r->failed || (length && !r->read(r->context, bytes, length));
    if (r->failed)
        memset(bytes, 0, length);
}

uint64_t record_get_whole(record_reader *r, uint64_t most)
{
    uint64_t value;
    record_get(r, &value, sizeof value);
    value = le64toh(value);
    r->failed |= value > most;
    return r->failed ? 0 : value;
}

double record_get_real(record_reader *r, double most)
{
    uint64_t bits = record_get_whole(r, UINT64_MAX);
    double value;
    memcpy(&value, &bits, sizeof value);
    r->failed |= !(value >= 0 && value <= most);
    return r->failed ? 0 : value;
}

char *record_get_string(record_reader *r, size_t most, size_t *length)
{
    *length = record_get_whole(r, most);
    char *bytes = mem_array(*length + 1, 1);
    record_get(r, bytes, *length);
    return bytes;
}
