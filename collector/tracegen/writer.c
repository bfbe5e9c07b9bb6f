#include "collector/tracegen/writer.h"

#include <endian.h>
#include <fcntl.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "core/base/hash_table.h"
#include "core/base/mem.h"
#include "core/base/text.h"
#include "core/base/units.h"
#include "core/stream/classes.h"

enum {
    BUFFER_BYTES = 1 << 16,
    LABEL_BYTES = 3 * CLASS_NAME_BYTES + 64,
    LINE_BYTES = LABEL_BYTES + 256,
    SHORT_LABEL_BYTES = 32,
    NEVER_AGAIN = -1,
    FIRST_USE_MARK = -2,
    LINK_RECORDS = 1 << 15,
};

typedef struct __attribute__((packed)) {
    uint32_t time_s;
    uint64_t key;
    uint32_t size;
    uint64_t next;
} record;

/* A class's name, as the format writes it. */
typedef struct {
    size_t length;
    char text[LABEL_BYTES];
} label;

struct trace_writer {
    FILE *out;
    trace_format format;
    bool to_link;
    label *labels;
    int64_t second_us; /* the second that `stamp` shows */
    char stamp[64];
    size_t stamp_length;
    char buffer[BUFFER_BYTES + LINE_BYTES];
};

#define PUT_TEXT(at, text) ((char *)mempcpy(at, text, sizeof(text) - 1))

/* Eight decimal digits as numbers, the first of them in the lowest byte. */
static inline uint64_t decimal_digits(uint64_t value)
{
    uint64_t halves = value / 10000 | value % 10000 << 32;
    uint64_t hundreds = (halves * 10486 >> 20) & 0x0000007f0000007fu;
    uint64_t pairs = (halves - 100 * hundreds) << 16 | hundreds;
    uint64_t tens = (pairs * 103 >> 10) & 0x000f000f000f000fu;
    return (pairs - 10 * tens) << 8 | tens;
}

/* Leaves out the first `skip` of them. It may write past the end that it returns. */
static inline char *put_digits(char *at, uint64_t digits, int skip)
{
    uint64_t text = htole64((digits | 0x3030303030303030u) >> 8 * skip);
    memcpy(at, &text, sizeof text);
    return at + 8 - skip;
}

/* A value below 10^16. */
static inline char *put_number(char *at, uint64_t value)
{
    const uint64_t e8 = 100000000;
    uint64_t first = decimal_digits(value < e8 ? value : value / e8);
    at = put_digits(at, first, __builtin_ctzll(first | UINT64_C(1) << 56) / 8);
    return value < e8 ? at : put_digits(at, decimal_digits(value % e8), 0);
}

static inline char *put_key(char *at, uint64_t key)
{
    for (int shift = 32; shift >= 0; shift -= 32, at += 8) {
        uint64_t x = (uint32_t)(key >> shift);
        x = (x | x << 16) & 0x0000ffff0000ffffu;
        x = (x | x << 8) & 0x00ff00ff00ff00ffu;
        x = (x | x << 4) & 0x0f0f0f0f0f0f0f0fu;
        uint64_t letters = (x + 0x0606060606060606u) >> 4 & 0x0101010101010101u;
        x = htobe64(x + 0x3030303030303030u + letters * ('a' - '0' - 10));
        memcpy(at, &x, sizeof x);
    }
    return at;
}

static inline char *put_label(char *at, const label *l)
{
    memcpy(at, l->text, SHORT_LABEL_BYTES);
    if (l->length > SHORT_LABEL_BYTES)
        memcpy(at, l->text, l->length);
    return at + l->length;
}

static void set_stamp(trace_writer *w, int64_t time_us)
{
    time_t second = time_us / US_PER_S;
    struct tm parts;
    w->second_us = second * US_PER_S;
    w->stamp_length =
        w->format == TRACE_CSV
            ? (size_t)(PUT_TEXT(put_number(w->stamp, second), ".") - w->stamp)
            : strftime(w->stamp, sizeof w->stamp, "192.0.2.1 - - [%d/%b/%Y:%H:%M:%S +0000] \"GET /",
                       gmtime_r(&second, &parts));
}

static inline char *put_stamp(trace_writer *w, char *at, int64_t time_us)
{
    if (time_us - w->second_us >= US_PER_S)
        set_stamp(w, time_us);
    memcpy(at, w->stamp, sizeof w->stamp);
    return at + w->stamp_length;
}

static char *put_csv(trace_writer *w, char *at, const synthetic_request *r)
{
    at = put_stamp(w, at, r->time_us);
    at = put_digits(at, decimal_digits((uint64_t)(r->time_us - w->second_us)), 2);
    at = put_key(PUT_TEXT(at, ","), r->object.key);
    at = put_number(PUT_TEXT(at, ","), r->object.size);
    return put_label(at, &w->labels[r->span]);
}

static char *put_nginx(trace_writer *w, char *at, const synthetic_request *r)
{
    at = put_label(put_stamp(w, at, r->time_us), &w->labels[r->span]);
    at = put_number(PUT_TEXT(put_key(at, r->object.key), " HTTP/1.1\" 200 "), r->object.size);
    return PUT_TEXT(at, " \"-\" \"cacheprint\"\n");
}

static char *put_record(trace_writer *w, char *at, const synthetic_request *r)
{
    uint32_t size = r->object.size < UINT32_MAX ? (uint32_t)r->object.size : UINT32_MAX;
    int64_t next = w->to_link && r->object.is_first ? FIRST_USE_MARK : NEVER_AGAIN;
    record out = {htole32((uint32_t)(r->time_us / US_PER_S)), htole64(r->object.key), htole32(size),
                  htole64((uint64_t)next)};
    return mempcpy(at, &out, sizeof out);
}

static void print_csv_label(const char *name, FILE *out)
{
    fputc(',', out);
    text_print_csv(name, out);
    fputc('\n', out);
}

static void print_path_label(const char *name, FILE *out)
{
    for (const unsigned char *c = (const unsigned char *)name; *c; c++) {
        bool plain = (unsigned)((*c | 32) - 'a') < 26 || strchr("0123456789-_.@", *c);
        fprintf(out, plain ? "%c" : "%%%02X", *c);
    }
    fputc('/', out);
}

static const struct {
    const char *header;
    void (*print_label)(const char *name, FILE *out);
    char *(*put)(trace_writer *w, char *at, const synthetic_request *r);
} formats[] = {
    [TRACE_CSV] = {"time,key,size,class\n", print_csv_label, put_csv},
    [TRACE_ORACLE_GENERAL] = {"", NULL, put_record},
    [TRACE_NGINX] = {"", print_path_label, put_nginx},
};

trace_writer *trace_writer_new(trace_format format, const popularity_list *spans, bool to_link,
                               FILE *out)
{
    trace_writer *w = mem_array(1, sizeof *w);
    w->out = out;
    w->format = format;
    w->to_link = to_link;
    w->second_us = -US_PER_S;
    w->labels = mem_array(spans->count, sizeof *w->labels);
    for (size_t i = 0; formats[format].print_label && i < spans->count; i++) {
        FILE *text = fmemopen(w->labels[i].text, LABEL_BYTES, "w");
        if (!text)
            abort();
        formats[format].print_label(spans->items[i].name, text);
        fclose(text);
        w->labels[i].length = strnlen(w->labels[i].text, LABEL_BYTES);
    }
    fputs(formats[format].header, out);
    return w;
}

void trace_writer_free(trace_writer *w)
{
    free(w->labels);
    free(w);
}

void trace_write(trace_writer *w, const synthetic_request *requests, size_t count)
{
    char *at = w->buffer;
    for (size_t i = 0; i < count; i++) {
        at = formats[w->format].put(w, at, &requests[i]);
        if (at >= w->buffer + BUFFER_BYTES || i + 1 == count) {
            fwrite(w->buffer, 1, (size_t)(at - w->buffer), w->out);
            at = w->buffer;
        }
    }
}

/* Each object's next position plus 1, or 0 once its first use is passed. */
typedef struct {
    number_table nexts;
    size_t dead;
} linker;

static bool is_alive(void *slot, void *context)
{
    (void)context;
    return ((number_slot *)slot)->value > 0;
}

static void link_block(linker *l, record *records, size_t count, uint64_t first)
{
    for (size_t i = count; i--;) {
        bool is_first = (int64_t)le64toh(records[i].next) == FIRST_USE_MARK;
        double *next = &HASH_AT(&l->nexts, records[i].key)->value;
        /* libCacheSim counts requests from 1. */
        records[i].next = htole64((uint64_t)(*next > 0 ? (int64_t)*next : NEVER_AGAIN));
        *next = is_first ? 0 : (double)(first + i + 1);
        l->dead += is_first;
    }
    if (l->dead > l->nexts.count / 2) {
        HASH_REBUILD(&l->nexts, 4 * (l->nexts.count - l->dead + LINK_RECORDS), is_alive, NULL);
        l->dead = 0;
    }
}

bool trace_link_records(const char *path, uint64_t count)
{
    int file = open(path, O_RDWR | O_CLOEXEC);
    AUTO_FREE record *records = mem_array(LINK_RECORDS, sizeof *records);
    linker l = {0};
    bool ok = file >= 0;
    while (ok && count) {
        size_t block = count < LINK_RECORDS ? count : LINK_RECORDS, bytes = block * sizeof *records;
        count -= block;
        off_t at = (off_t)(count * sizeof *records);
        ok = pread(file, records, bytes, at) == (ssize_t)bytes;
        link_block(&l, records, block, count);
        ok = ok && pwrite(file, records, bytes, at) == (ssize_t)bytes;
    }
    HASH_FREE(&l.nexts);
    return file >= 0 && close(file) == 0 && ok;
}
