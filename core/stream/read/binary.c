#include "core/stream/read/binary.h"

#include "core/log/hash.h"
#include "core/log/input/input.h"

/* Eight decimal digits, the first of them lowest, as numbers from 0 to 9. */
static uint64_t eight_digits(uint64_t value)
{
    uint64_t x = value / 10000 | value % 10000 << 32;
    uint64_t hundreds = (x * 10486 >> 20) & 0x0000007f0000007fu;
    x = (x - 100 * hundreds) << 16 | hundreds;
    uint64_t tens = (x * 103 >> 10) & 0x000f000f000f000fu;
    return (x - 10 * tens) << 8 | tens;
}

/* Writes 24 digits, and returns the index of the first that is not a leading zero. */
static size_t write_decimal(uint64_t id, char *out)
{
    const uint64_t e8 = 100000000;
    uint64_t parts[] = {id / e8 / e8, id / e8 % e8, id % e8};
    size_t first = 23;
    for (size_t i = 3; i-- > 0;) {
        uint64_t digits = eight_digits(parts[i]), text = htole64(digits | EVERY_BYTE('0'));
        memcpy(out + 8 * i, &text, sizeof text);
        first = digits ? 8 * i + (size_t)__builtin_ctzll(digits) / 8 : first;
    }
    return first;
}

void binary_scan(const log_rules *rules, span records, batch *b)
{
    const int64_t unit_ns = rules->time.unit_ns ? rules->time.unit_ns : 1000000000;
    b->has_ranges = rules->slice_bytes;
    for (; records.length >= BINARY_RECORD_BYTES;
         records = span_from(records, BINARY_RECORD_BYTES)) {
        char id[24];
        size_t first = write_decimal(bytes_word(records.text + BINARY_ID_AT), id);
        uint32_t size = (uint32_t)bytes_word(records.text + BINARY_SIZE_AT);
        *batch_next(b) = (request){
            .key = hash_text((span){id + first, sizeof id - first}),
            .time_us = (uint32_t)bytes_word(records.text) * unit_ns / 1000,
            .size = size,
            .bytes = size,
            .class_id = CONTENT_UNKNOWN,
            .flags = REQUEST_SIZE_KNOWN,
        };
        if (rules->slice_bytes)
            b->ranges[b->count] = (byte_range){0, size};
        b->count++;
        b->tally.lines++;
        b->tally.readable++;
    }
    if (records.length) {
        b->tally.lines++;
        batch_add_unreadable(b, SKIP_MALFORMED, records, (line_fault){0});
    }
}
