#include "core/base/units.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <time.h>

#include "core/base/mem.h"

typedef struct {
    const char *name;
    double factor;
} unit;

static const unit size_units[] = {
    {"", 1},         {"B", 1},        {"kB", 1e3},     {"MB", 1e6},     {"GB", 1e9},
    {"TB", 1e12},    {"PB", 1e15},    {"KiB", 0x1p10}, {"MiB", 0x1p20}, {"GiB", 0x1p30},
    {"TiB", 0x1p40}, {"PiB", 0x1p50}, {"K", 0x1p10},   {"M", 0x1p20},   {"G", 0x1p30},
    {"T", 0x1p40},   {NULL},
};
static const unit duration_units[] = {
    {"", 1},     {"ms", 1e-3}, {"s", 1},      {"m", 60}, {"min", 60},
    {"h", 3600}, {"d", 86400}, {"w", 604800}, {NULL},
};
static const unit rate_units[] = {
    {"", 1}, {"bps", 1}, {"kbps", 1e3}, {"Mbps", 1e6}, {"Gbps", 1e9}, {"Tbps", 1e12}, {NULL},
};

/* Reads a decimal number, and none of the other things that strtod takes. */
static bool take_number(const char **text, double *value)
{
    const char *start = *text + strspn(*text, " \t");
    char *end;
    *value = strtod(start, &end);
    *text = end;
    return end > start && isfinite(*value) &&
           strspn(start, "0123456789+-.eE") >= (size_t)(end - start);
}

static bool take_quantity(const char **text, const unit *units, double *value)
{
    if (!take_number(text, value) || *value < 0)
        return false;
    const char *name = *text + strspn(*text, " \t");
    size_t length = strcspn(name, "0123456789 \t");
    for (const unit *u = units; u->name; u++)
        if (strlen(u->name) == length && strncasecmp(name, u->name, length) == 0) {
            *value *= u->factor;
            *text = name + length + strspn(name + length, " \t");
            return isfinite(*value);
        }
    return false;
}

bool units_parse_number(const char *text, double *value, error *err)
{
    const char *p = text;
    return (take_number(&p, value) && !p[strspn(p, " \t")]) ||
           error_set(err, "'%.80s' is not a number. Write one such as 4 or 0.25", text);
}

bool units_parse_share(const char *text, double *share, error *err)
{
    size_t length = strlen(text);
    bool percent = length && text[length - 1] == '%';
    AUTO_FREE char *number = mem_printf("%.*s", (int)(length - percent), text);
    bool ok = units_parse_number(number, share, err);
    if (ok && percent)
        *share /= 100;
    return (ok && *share >= 0 && *share <= 1) ||
           error_usage(err, "'%.80s' is not from 0 to 1. Write it as 0.3 or 30%%", text);
}

bool units_parse_size(const char *text, double *bytes, error *err)
{
    const char *p = text;
    if (!take_quantity(&p, size_units, bytes) || *p || *bytes > 0x1p62)
        return error_set(err, "'%.80s' is not a size. Write one such as 4096, 10GB or 1.5TiB",
                         text);
    *bytes = round(*bytes);
    return true;
}

bool units_parse_duration(const char *text, double *seconds, error *err)
{
    const char *p = text;
    *seconds = 0;
    do {
        double part;
        if (!take_quantity(&p, duration_units, &part) || (*seconds += part) > 1e11)
            return error_set(err, "'%.80s' is not a duration. Write one such as 90s, 5m or 1h",
                             text);
    } while (*p);
    return true;
}

bool units_parse_bps(const char *text, double *bps, error *err)
{
    const char *p = text;
    return (take_quantity(&p, rate_units, bps) && !*p) ||
           error_set(err, "'%.80s' is not a rate. Write bits a second, or such as 40Mbps", text);
}

bool units_parse_time(const char *text, double *epoch_s, error *err)
{
    static const char *const layouts[] = {
        "%Y-%m-%dT%H:%M:%S%z", "%Y-%m-%dT%H:%M:%S", "%Y-%m-%dT%H:%M%z", "%Y-%m-%dT%H:%M",
        "%Y-%m-%d %H:%M:%S%z", "%Y-%m-%d %H:%M:%S", "%Y-%m-%d %H:%M",   "%Y-%m-%d",
    };
    const char *p = text;
    if (take_number(&p, epoch_s) && !*p && *epoch_s >= 0 && *epoch_s < 1e12)
        return true;
    for (size_t i = 0; i < COUNT_OF(layouts); i++) {
        struct tm when = {0};
        const char *end = strptime(text, layouts[i], &when);
        long zone_s = when.tm_gmtoff;
        int day = when.tm_mday;
        if (end && !*end) {
            *epoch_s = (double)(timegm(&when) - zone_s);
            if (when.tm_mday == day)
                return true;
        }
    }
    return error_set(err,
                     "'%.80s' is not a time. Write epoch seconds, 2026-01-31 or "
                     "2026-01-31T12:00:00Z",
                     text);
}

/* Three significant digits, without trailing zeros. */
static units_text with_unit(double value, const char *name)
{
    units_text out;
    snprintf(out.text, sizeof out.text, fabs(value) < 999.5 ? "%.3g %s" : "%.0f %s", value, name);
    return out;
}

static units_text in_thousands(double value, const char *const *names, size_t count)
{
    size_t i = 0;
    for (; i + 1 < count && fabs(value) >= 999.5; i++)
        value /= 1000;
    return with_unit(value, names[i]);
}

units_text units_bytes(double bytes)
{
    static const char *const names[] = {"B", "kB", "MB", "GB", "TB", "PB"};
    return in_thousands(round(bytes), names, COUNT_OF(names));
}

units_text units_bps(double bps)
{
    static const char *const names[] = {"bps", "kbps", "Mbps", "Gbps", "Tbps"};
    return in_thousands(round(bps), names, COUNT_OF(names));
}

units_text units_duration(double seconds)
{
    return seconds >= 2 * 86400 ? with_unit(seconds / 86400, "d")
           : seconds >= 3600    ? with_unit(seconds / 3600, "h")
           : seconds >= 120     ? with_unit(seconds / 60, "min")
                                : with_unit(round(seconds * 1000) / 1000, "s");
}

units_text units_count(double count)
{
    units_text out = {0};
    char digits[22];
    snprintf(digits, sizeof digits, "%.0f", fabs(count));
    size_t length = strlen(digits), used = 0;
    if (count <= -0.5)
        out.text[used++] = '-';
    for (size_t i = 0; i < length; i++) {
        if (i && (length - i) % 3 == 0)
            out.text[used++] = ',';
        out.text[used++] = digits[i];
    }
    return out;
}

units_text units_usd(double usd)
{
    units_text out;
    if (usd >= 100)
        snprintf(out.text, sizeof out.text, "$%.30s", units_count(usd).text);
    else
        snprintf(out.text, sizeof out.text, usd >= 0.1 || usd == 0 ? "$%.2f" : "$%.2g", usd);
    return out;
}

units_text units_time(double epoch_s)
{
    units_text out = {"?"};
    struct tm when;
    time_t whole = fabs(epoch_s) < 1e15 ? (time_t)floor(epoch_s) : 0;
    if (gmtime_r(&whole, &when))
        strftime(out.text, sizeof out.text, "%Y-%m-%dT%H:%M:%SZ", &when);
    return out;
}
