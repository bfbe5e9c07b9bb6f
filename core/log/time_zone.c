#include "core/log/time_zone.h"

#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "core/base/buffer.h"
#include "core/base/mem.h"

enum { HEADER_BYTES = 44, TYPE_BYTES = 6, MAX_FILE_BYTES = 1 << 20, LAST_YEAR = 2100 };

typedef struct {
    int64_t start_s;
    int32_t offset_s;
    char abbreviation[8];
} period;

struct time_zone {
    char *name;
    period *periods; /* in order of time; the first has always begun */
    size_t count;
};

static int64_t big_endian(const char *p, size_t bytes)
{
    uint64_t value = *p & 0x80 ? UINT64_MAX : 0;
    for (size_t i = 0; i < bytes; i++)
        value = value << 8 | (uint8_t)p[i];
    return (int64_t)value;
}

/* The rule for later years, such as CET-1CEST,M3.5.0,M10.5.0/3 (RFC 8536, section 3.3) */

/* [+-]hours[:minutes[:seconds]] */
static int32_t take_seconds(const char **p)
{
    int sign = **p == '-' ? -1 : 1;
    int32_t seconds = 0;
    *p += **p == '-' || **p == '+';
    for (int32_t unit_s = 3600; unit_s && is_digit(**p); unit_s /= 60) {
        char *end;
        seconds += (int32_t)(strtoul(*p, &end, 10) % 200) * unit_s;
        *p = end + (*end == ':');
    }
    return sign * seconds;
}

static period take_period(const char **p, int32_t default_offset_s)
{
    period t = {.offset_s = default_offset_s};
    size_t length = **p == '<' ? strcspn(*p, ">") : strcspn(*p, "+-0123456789,\n");
    snprintf(t.abbreviation, sizeof t.abbreviation, "%.*s", (int)length, *p);
    *p += length + ((*p)[length] == '>');
    if (is_digit(**p) || **p == '-' || **p == '+')
        t.offset_s = -take_seconds(p);
    return t;
}

/* ",M3.5.0/2" is 02:00 on the last Sunday of March. Gives that in local time. */
static bool take_change(const char **p, int year, int64_t *local_s)
{
    char month[3], week, weekday;
    int length = 0;
    if (sscanf(*p, ",M%2[0-9].%c.%c%n", month, &week, &weekday, &length) != 3)
        return false;
    *p += length;
    struct tm first = {
        .tm_year = year - 1900, .tm_mon = (int)strtol(month, NULL, 10) - 1, .tm_mday = 1};
    struct tm next = first;
    next.tm_mon++;
    int64_t day = 86400, start_s = timegm(&first);
    *local_s = start_s + ((weekday - '0' - first.tm_wday + 7) % 7 + 7 * (week - '1')) * day;
    if (*local_s >= timegm(&next))
        *local_s -= 7 * day;
    bool has_time = **p == '/';
    *p += has_time;
    *local_s += has_time ? take_seconds(p) : 7200;
    return true;
}

static void add_period(time_zone *z, period t)
{
    if (!z->count || t.start_s > z->periods[z->count - 1].start_s)
        *MEM_PUSH(z->periods, z->count) = t;
}

static void follow_rule(time_zone *z, const char *rule)
{
    period winter = take_period(&rule, 0), summer = take_period(&rule, winter.offset_s + 3600);
    for (int year = 1970; year <= LAST_YEAR; year++) {
        const char *p = rule;
        if (!take_change(&p, year, &summer.start_s) || !take_change(&p, year, &winter.start_s))
            return;
        summer.start_s -= winter.offset_s;
        winter.start_s -= summer.offset_s;
        add_period(z, summer.start_s < winter.start_s ? summer : winter);
        add_period(z, summer.start_s < winter.start_s ? winter : summer);
    }
}

/* The file */

typedef struct {
    size_t changes, types, name_bytes, block_bytes;
} header;

static bool read_header(span file, size_t time_bytes, header *h)
{
    if (file.length < HEADER_BYTES || !span_starts(file, "TZif"))
        return false;
    size_t counts[6];
    for (size_t i = 0; i < COUNT_OF(counts); i++)
        counts[i] = (size_t)big_endian(file.text + 20 + 4 * i, 4) % MAX_FILE_BYTES;
    *h = (header){counts[3], counts[4], counts[5],
                  HEADER_BYTES + counts[0] + counts[1] + counts[2] * (time_bytes + 4) +
                      counts[3] * (time_bytes + 1) + counts[4] * TYPE_BYTES + counts[5]};
    return h->types && h->block_bytes < file.length;
}

/* A file has a block with 32-bit times, the same with 64-bit times, and then the rule. */
static bool read_file(time_zone *z, span file)
{
    header h;
    if (!read_header(file, 4, &h) || !read_header(file = span_from(file, h.block_bytes), 8, &h))
        return false;
    const char *times = file.text + HEADER_BYTES, *indexes = times + 8 * h.changes;
    const char *types = indexes + h.changes, *names = types + TYPE_BYTES * h.types;
    for (size_t i = 0; i <= h.changes; i++) {
        const char *type = types + TYPE_BYTES * (i ? (uint8_t)indexes[i - 1] % h.types : 0);
        period t = {i ? big_endian(times + 8 * (i - 1), 8) : INT64_MIN,
                    (int32_t)big_endian(type, 4)};
        if ((uint8_t)type[5] < h.name_bytes)
            snprintf(t.abbreviation, sizeof t.abbreviation, "%.7s", names + (uint8_t)type[5]);
        add_period(z, t);
    }
    follow_rule(z, file.text + h.block_bytes + 1);
    return true;
}

time_zone *time_zone_load(const char *name)
{
    if (!is_letter(*name) || strchr(name, '.'))
        return NULL;
    const char *directory = getenv("TZDIR");
    char *path = mem_printf("%s/%s", directory ? directory : "/usr/share/zoneinfo", name);
    time_zone *z = mem_array(1, sizeof *z);
    z->name = mem_text(name);
    buffer file = {0};
    if (!buffer_read_file(&file, path, MAX_FILE_BYTES, &(error){0}) ||
        !read_file(z, (span){file.data, file.length})) {
        time_zone_free(z);
        z = NULL;
    }
    buffer_free(&file);
    free(path);
    return z;
}

time_zone *time_zone_fixed(int32_t offset_s)
{
    time_zone *z = mem_array(1, sizeof *z);
    z->name = mem_text("");
    add_period(z, (period){INT64_MIN, offset_s});
    return z;
}

void time_zone_free(time_zone *z)
{
    if (!z)
        return;
    free(z->name);
    free(z->periods);
    free(z);
}

const char *time_zone_name(const time_zone *z)
{
    return z->name;
}

/* A period ends when its own clock reaches the start of the next. */
static size_t period_at(const time_zone *z, int64_t local_s)
{
    size_t low = 0, high = z->count - 1;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (local_s - z->periods[middle].offset_s < z->periods[middle + 1].start_s)
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

int32_t time_zone_offset(const time_zone *z, int64_t local_s)
{
    return z->periods[period_at(z, local_s)].offset_s;
}

bool time_zone_abbreviation(const time_zone *z, span name, int64_t local_s, int32_t *offset_s)
{
    size_t at = period_at(z, local_s), near[] = {at, at + 1, at - 1};
    for (size_t i = 0; i < COUNT_OF(near); i++)
        if (near[i] < z->count && span_is(name, z->periods[near[i]].abbreviation)) {
            *offset_s = z->periods[near[i]].offset_s;
            return true;
        }
    return false;
}
