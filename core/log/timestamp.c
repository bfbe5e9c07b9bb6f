#include "core/log/timestamp.h"

#include <math.h>
#include <strings.h>
#include <time.h>

#include "core/base/mem.h"
#include "core/base/units.h"

enum { PACKED_DIGITS = sizeof "20260131120000" - 1 };

typedef struct {
    int year, month, day, hour, minute, second, microsecond;
    int32_t zone_s;
} civil_time;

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

/* Leaves `*zone_s` alone if no zone is there. Abbreviations with several meanings are left out. */
static bool take_zone(const char **p, int32_t *zone_s)
{
    static const struct {
        const char *name;
        int hours;
    } zones[] = {{"Z", 0},    {"UTC", 0},  {"GMT", 0},  {"WET", 0},   {"WEST", 1},  {"BST", 1},
                 {"CET", 1},  {"CEST", 2}, {"EET", 2},  {"EEST", 3},  {"MSK", 3},   {"JST", 9},
                 {"KST", 9},  {"EST", -5}, {"EDT", -4}, {"CDT", -5},  {"MST", -7},  {"MDT", -6},
                 {"PST", -8}, {"PDT", -7}, {"HKT", 8},  {"AEST", 10}, {"AEDT", 11}, {"SGT", 8}};
    skip_spaces(p);
    size_t letters = 0;
    while (is_letter((*p)[letters]))
        letters++;
    for (size_t i = 0; letters && i < COUNT_OF(zones); i++)
        if (strlen(zones[i].name) == letters && strncasecmp(*p, zones[i].name, letters) == 0) {
            *zone_s = zones[i].hours * 3600;
            *p += letters;
            letters = 0;
        }
    int sign = **p == '-' ? -1 : 1, hours, minutes = 0;
    if (!take(p, "+-"))
        return true;
    if (!take_number(p, 1, 2, &hours) ||
        ((take(p, ":") || is_digit(**p)) && !take_number(p, 2, 2, &minutes)))
        return false;
    *zone_s = sign * (hours * 3600 + minutes * 60);
    /* Go prints the abbreviation after the offset. */
    for (skip_spaces(p); is_letter(**p);)
        ++*p;
    return hours < 24 && minutes < 60;
}

/* "Jan 31, 2026 12:00:00", or ctime's "Jan 31 12:00:00 UTC 2026", from the day on. */
static bool take_after_month(const char **p, civil_time *t)
{
    skip_spaces(p);
    if (!take_number(p, 1, 2, &t->day))
        return false;
    take(p, ",");
    skip_spaces(p);
    if (strspn(*p, "0123456789") != 4 && (!take_clock(p, t) || !take_zone(p, &t->zone_s)))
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
    return (!is_digit(*p) || take_clock(&p, t)) && take_zone(&p, &t->zone_s) && !*p;
}

static bool read_formatted(const char *p, const char *format, civil_time *t)
{
    struct tm when = {.tm_gmtoff = t->zone_s};
    p = strptime(p, format, &when);
    if (!p)
        return false;
    *t = (civil_time){.year = when.tm_year + 1900,
                      .month = when.tm_mon + 1,
                      .day = when.tm_mday,
                      .hour = when.tm_hour,
                      .minute = when.tm_min,
                      .second = when.tm_sec,
                      .zone_s = (int32_t)when.tm_gmtoff};
    take_fraction(&p, &t->microsecond);
    return take_zone(&p, &t->zone_s) && !*p;
}

static bool civil_to_us(const civil_time *t, int64_t *time_us)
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
    int64_t seconds = days * 86400 + t->hour * 3600 + t->minute * 60 + t->second - t->zone_s;
    *time_us = seconds * US_PER_S + t->microsecond;
    return seconds >= 0;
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
    civil_time t = {.zone_s = rules->zone_s};
    if (rules->format && read_formatted(copy, rules->format, &t))
        return civil_to_us(&t, time_us);
    /* As an epoch time in milliseconds, a packed one would be after the year 2600. */
    t = (civil_time){.zone_s = rules->zone_s};
    if (!rules->unit_ns && strspn(copy, "0123456789") == PACKED_DIGITS && read_civil(copy, &t) &&
        t.year < 2100 && civil_to_us(&t, time_us))
        return true;
    t = (civil_time){.zone_s = rules->zone_s};
    return read_number(copy, text, rules->unit_ns, time_us) ||
           (read_civil(copy, &t) && civil_to_us(&t, time_us));
}

bool timestamp_parse_zone(span text, int32_t *zone_s)
{
    char copy[32];
    const char *p = copy;
    *zone_s = 0;
    return span_to_string(text, copy, sizeof copy) && take_zone(&p, zone_s) && !*p;
}
