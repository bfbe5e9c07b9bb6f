#include "core/log/timestamp.h"

#include <math.h>
#include <stdio.h>
#include <strings.h>
#include <time.h>

#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/log/headers.h"

enum { PACKED_DIGITS = sizeof "20260131120000" - 1 };

typedef struct {
    int year, month, day, hour, minute, second, microsecond;
    int32_t zone_s; /* east of UTC, or NO_OFFSET */
    span zone_name;
} civil_time;

#define NO_OFFSET INT32_MIN

/* Abbreviations that stand for several zones in wide use. */
#define AMBIGUOUS_ZONES "CST IST AST GST SST AMT ECT"

/* The functions below read a NUL-terminated string, and move `*p` past what they take. */

static bool take(const char **p, const char *choices)
{
    for (; *choices; choices++)
        if (**p == *choices)
            return ++*p;
    return false;
}

static void skip_spaces(const char **p)
{
    while (**p == ' ')
        ++*p;
}

static bool take_number(const char **p, int fewest, int most, int *value)
{
    int count = 0;
    for (*value = 0; count < most && is_digit((*p)[count]); count++)
        *value = *value * 10 + (*p)[count] - '0';
    *p += count;
    return count >= fewest;
}

/* A word that starts as one of the three-letter `names`. Its number is from 1. */
static bool take_name(const char **p, const char *names, int *number)
{
    const char *s = *p;
    for (int i = 0; names[3 * i]; i++)
        if (to_lower(s[0]) == names[3 * i] && to_lower(s[1]) == names[3 * i + 1] &&
            to_lower(s[2]) == names[3 * i + 2]) {
            while (is_letter(**p))
                ++*p;
            *number = i + 1;
            return true;
        }
    return false;
}

static bool take_month(const char **p, int *month)
{
    return take_name(p, "janfebmaraprmayjunjulaugsepoctnovdec", month);
}

static void take_fraction(const char **p, int *microsecond)
{
    if ((**p != '.' && **p != ',') || !is_digit((*p)[1]))
        return;
    int scale = 100000;
    for (++*p; is_digit(**p); ++*p, scale /= 10)
        *microsecond += (**p - '0') * scale;
}

static bool take_clock(const char **p, civil_time *t)
{
    if (!take_number(p, 1, 2, &t->hour))
        return false;
    bool colons = take(p, ":");
    if (!take_number(p, 2, 2, &t->minute) ||
        ((colons ? take(p, ":") : is_digit(**p)) && !take_number(p, 2, 2, &t->second)))
        return false;
    take_fraction(p, &t->microsecond);
    skip_spaces(p);
    char half = to_lower(**p);
    if ((half == 'a' || half == 'p') && to_lower((*p)[1]) == 'm') {
        t->hour = t->hour % 12 + (half == 'p' ? 12 : 0);
        *p += 2;
    }
    return true;
}

static int32_t abbreviation_offset(span name)
{
    static const struct {
        const char *name;
        int minutes;
    } zones[] = {
        {"Z", 0},      {"UTC", 0},    {"GMT", 0},    {"UT", 0},      {"Etc/UTC", 0}, {"WET", 0},
        {"WEST", 60},  {"BST", 60},   {"CET", 60},   {"CEST", 120},  {"MET", 60},    {"MEST", 120},
        {"EET", 120},  {"EEST", 180}, {"MSK", 180},  {"TRT", 180},   {"IDT", 180},   {"WAT", 60},
        {"CAT", 120},  {"SAST", 120}, {"EAT", 180},  {"PKT", 300},   {"ICT", 420},   {"WIB", 420},
        {"WITA", 480}, {"WIT", 540},  {"HKT", 480},  {"SGT", 480},   {"MYT", 480},   {"PHT", 480},
        {"JST", 540},  {"KST", 540},  {"AWST", 480}, {"ACST", 570},  {"ACDT", 630},  {"AEST", 600},
        {"AEDT", 660}, {"NZST", 720}, {"NZDT", 780}, {"BRT", -180},  {"ART", -180},  {"NST", -210},
        {"NDT", -150}, {"ADT", -180}, {"EST", -300}, {"EDT", -240},  {"CDT", -300},  {"MST", -420},
        {"MDT", -360}, {"PST", -480}, {"PDT", -420}, {"AKST", -540}, {"AKDT", -480}, {"HST", -600},
    };
    for (size_t i = 0; i < COUNT_OF(zones); i++)
        if (to_lower(*name.text) == to_lower(*zones[i].name) &&
            strlen(zones[i].name) == name.length &&
            strncasecmp(name.text, zones[i].name, name.length) == 0)
            return zones[i].minutes * 60;
    return NO_OFFSET;
}

/* An abbreviation, or a name such as Europe/Berlin. May be empty. */
static span take_zone_name(const char **p)
{
    const char *start = *p;
    while (is_letter(**p) || (*p > start && (**p == '/' || **p == '_')))
        ++*p;
    return span_between(start, *p);
}

/* Takes a name, an offset, both or neither. */
static bool take_zone(const char **p, civil_time *t)
{
    skip_spaces(p);
    span name = take_zone_name(p);
    if (name.length)
        t->zone_name = name;
    int sign = **p == '-' ? -1 : 1, hours, minutes = 0;
    if (!take(p, "+-"))
        return true;
    if (!take_number(p, 1, 2, &hours) ||
        ((take(p, ":") || is_digit(**p)) && !take_number(p, 2, 2, &minutes)))
        return false;
    t->zone_s = sign * (hours * 3600 + minutes * 60);
    /* Go, Java and JavaScript print the zone's name after the offset. */
    skip_spaces(p);
    if (take(p, "[("))
        *p += strlen(*p);
    while (is_letter(**p))
        ++*p;
    return hours < 24 && minutes < 60 && (!name.length || abbreviation_offset(name) != NO_OFFSET);
}

static bool is_ambiguous(span name)
{
    char word[8];
    return span_to_string(name, word, sizeof word) && word_position(AMBIGUOUS_ZONES, word);
}

/* NO_OFFSET if the time names a zone that is unknown, or ambiguous and not settled by `zone`. */
static int32_t find_offset(const civil_time *t, const time_zone *zone, int64_t local_s)
{
    int32_t offset_s = t->zone_s;
    if (offset_s != NO_OFFSET)
        return offset_s;
    if (!t->zone_name.length)
        return zone ? time_zone_offset(zone, local_s) : 0;
    if (zone && time_zone_abbreviation(zone, t->zone_name, local_s, &offset_s))
        return offset_s;
    if (zone && (*time_zone_name(zone) ? span_is(t->zone_name, time_zone_name(zone))
                                       : is_ambiguous(t->zone_name)))
        return time_zone_offset(zone, local_s);
    return abbreviation_offset(t->zone_name);
}

/* "Jan 31, 2026 12:00:00", or ctime's "Jan 31 12:00:00 UTC 2026", from the day on. */
static bool take_after_month(const char **p, civil_time *t)
{
    skip_spaces(p);
    if (!take_number(p, 1, 2, &t->day))
        return false;
    take(p, ",");
    skip_spaces(p);
    if (strspn(*p, "0123456789") != 4 && (!take_clock(p, t) || !take_zone(p, t)))
        return false;
    skip_spaces(p);
    return take_number(p, 4, 4, &t->year);
}

static bool take_date(const char **p, civil_time *t)
{
    int weekday;
    if (take_name(p, "montuewedthufrisatsun", &weekday)) {
        take(p, ",");
        skip_spaces(p);
    }
    if (take_month(p, &t->month))
        return take_after_month(p, t);
    size_t digits = strspn(*p, "0123456789");
    if (digits == 4 || digits == 8 || digits == PACKED_DIGITS) {
        bool packed = digits > 4;
        return take_number(p, 4, 4, &t->year) && (packed || take(p, "-/.")) &&
               take_number(p, 1, 2, &t->month) && (packed || take(p, "-/.")) &&
               take_number(p, 1, 2, &t->day);
    }
    if (!take_number(p, 1, 2, &t->day))
        return false;
    /* Wherever dates are written with dots, the day comes first. */
    bool month =
        take(p, ".") ? take_number(p, 1, 2, &t->month) : take(p, "/- ") && take_month(p, &t->month);
    return month && take(p, "/-. ") && take_number(p, 4, 4, &t->year);
}

static bool read_civil(const char *p, civil_time *t)
{
    if (!take_date(&p, t))
        return false;
    take(&p, "Tt:,_");
    skip_spaces(&p);
    if (take(&p, "@")) /* as Kibana exports it */
        skip_spaces(&p);
    return (!is_digit(*p) || take_clock(&p, t)) && take_zone(&p, t) && !*p;
}

static bool read_formatted(const char *p, const char *format, civil_time *t)
{
    struct tm when = {.tm_gmtoff = NO_OFFSET};
    /* strptime() would pass over a zone's name without using it. */
    const char *zone = strstr(format, "%Z");
    char before_zone[96];
    if (zone)
        snprintf(before_zone, sizeof before_zone, "%.*s", (int)(zone - format), format);
    p = strptime(p, zone ? before_zone : format, &when);
    if (p && zone)
        p = take_zone(&p, t) ? strptime(p, zone + 2, &when) : NULL;
    if (!p)
        return false;
    *t = (civil_time){.year = when.tm_year + 1900,
                      .month = when.tm_mon + 1,
                      .day = when.tm_mday,
                      .hour = when.tm_hour,
                      .minute = when.tm_min,
                      .second = when.tm_sec,
                      .zone_s = t->zone_s == NO_OFFSET ? (int32_t)when.tm_gmtoff : t->zone_s,
                      .zone_name = t->zone_name};
    take_fraction(&p, &t->microsecond);
    return take_zone(&p, t) && !*p;
}

static bool civil_to_us(const civil_time *t, const time_zone *zone, int64_t *time_us)
{
    static const int before[] = {0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365};
    if (t->year < 1969 || t->year > 9999 || t->month < 1 || t->month > 12 || t->hour > 24 ||
        t->minute > 59 || t->second > 60)
        return false;
    bool leap = t->year % 4 == 0 && (t->year % 100 != 0 || t->year % 400 == 0);
    if (t->day < 1 || t->day > before[t->month] - before[t->month - 1] + (leap && t->month == 2))
        return false;
    int64_t past = t->year - 1, days_to_1970 = 719162;
    int64_t days = past * 365 + past / 4 - past / 100 + past / 400 - days_to_1970 +
                   before[t->month - 1] + (leap && t->month > 2) + t->day - 1;
    int64_t seconds = days * 86400 + t->hour * 3600 + t->minute * 60 + t->second;
    int32_t offset_s = find_offset(t, zone, seconds);
    *time_us = (seconds - offset_s) * US_PER_S + t->microsecond;
    return offset_s != NO_OFFSET && seconds >= offset_s;
}

/* 10^11 seconds is the year 5138, and 10^11 milliseconds is 1973. */
static int64_t unit_by_size(double number)
{
    return number < 1e11 ? 1000000000 : number < 1e14 ? 1000000 : number < 1e17 ? 1000 : 1;
}

static bool read_number(const char *p, span text, int64_t unit_ns, int64_t *time_us)
{
    uint64_t whole = 0;
    int digits = 0, millionths = 0;
    for (; is_digit(*p) && digits < 19; digits++)
        whole = whole * 10 + (uint64_t)(*p++ - '0');
    take_fraction(&p, &millionths);
    if (*p || !digits) {
        double number;
        if (*p == '-' || *p == '/' || !(value_decimal(text, &number) && number < 1e19))
            return false;
        whole = (uint64_t)number;
        millionths = (int)lround((number - floor(number)) * 1e6);
    }
    if (!unit_ns)
        unit_ns = unit_by_size((double)whole);
    if ((double)whole * (double)unit_ns >= 999.0 * TIMESTAMP_LIMIT_US)
        return false;
    *time_us = unit_ns < 1000
                   ? (int64_t)(whole / 1000)
                   : (int64_t)whole * (unit_ns / 1000) + millionths * unit_ns / 1000000000;
    return true;
}

bool timestamp_parse(span text, const timestamp_rules *rules, int64_t *time_us)
{
    char copy[96];
    text = span_trim(text);
    if (text.length > 2 && *text.text == '[' && text.text[text.length - 1] == ']')
        text = (span){text.text + 1, text.length - 2};
    if (!span_to_string(text, copy, sizeof copy))
        return false;
    if (memchr(copy, '\\', text.length))
        copy[value_unescape(text, ESCAPES_BACKSLASH, copy)] = '\0';
    civil_time t = {.zone_s = NO_OFFSET};
    if (rules->format && read_formatted(copy, rules->format, &t))
        return civil_to_us(&t, rules->zone, time_us);
    /* As an epoch time in milliseconds, a packed one would be after the year 2600. */
    t = (civil_time){.zone_s = NO_OFFSET};
    if (!rules->unit_ns && strspn(copy, "0123456789") == PACKED_DIGITS && read_civil(copy, &t) &&
        t.year < 2100 && civil_to_us(&t, rules->zone, time_us))
        return true;
    t = (civil_time){.zone_s = NO_OFFSET};
    return read_number(copy, text, rules->unit_ns, time_us) ||
           (read_civil(copy, &t) && civil_to_us(&t, rules->zone, time_us));
}

time_zone *timestamp_zone(const char *text, error *err)
{
    civil_time t = {.zone_s = NO_OFFSET};
    const char *p = text;
    int32_t offset_s = *p && take_zone(&p, &t) && !*p ? find_offset(&t, NULL, 0) : NO_OFFSET;
    time_zone *zone = offset_s != NO_OFFSET ? time_zone_fixed(offset_s) : time_zone_load(text);
    if (!zone)
        error_usage(
            err,
            "%s. Write an offset from UTC, such as +02:00, or a name from the tzdata package, "
            "such as Europe/Berlin",
            is_ambiguous(span_of(text)) ? "several zones have this abbreviation"
                                        : "no zone has this name");
    return zone;
}

span timestamp_unknown_zone(const char *text)
{
    civil_time t = {.zone_s = NO_OFFSET};
    bool unknown = read_civil(text, &t) && find_offset(&t, NULL, 0) == NO_OFFSET;
    return unknown ? t.zone_name : SPAN_EMPTY;
}
