#include "collector/plan/size/tariff.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "core/base/mem.h"
#include "core/base/units.h"

#define AT(field) offsetof(tariff_settings, field)

const option_spec tariff_options[] = {
    {"storage-cost", OPTION_TEXT, AT(storage), "USD_PER_GB_MONTH", NULL,
     "The price of cache space: 0.02, 0.24/year or '300 once per 4TB'."},
    {"storage-fixed-cost", OPTION_TEXT, AT(storage_fixed), "PRICE", NULL,
     "The price of having a cache at all: 400 (a month), 4800/year or '9000 once + 50/month'."},
    {"storage-tier", OPTION_LIST, AT(tiers), "SIZE=USD_PER_GB_MONTH", NULL,
     "Space past SIZE has this price in place of --storage-cost."},
    {"storage-unit", OPTION_LIST, AT(units), "SIZE=PRICE", NULL,
     "Space comes in whole units, such as disks or servers. Several kinds are all needed."},
    {"storage-step", OPTION_LIST, AT(steps), "SIZE=PRICE", NULL,
     "A cache of up to SIZE has this price. No size past the largest step is on sale."},
    {"miss-cost", OPTION_TEXT, AT(miss), "USD_PER_GB", NULL,
     "The price of missed bytes: 0.02, or a link's, as '900 once + 400/month per 1Gbps'."},
    {"request-cost", OPTION_TEXT, AT(request), "USD_PER_MILLION", NULL,
     "The price of missed requests, on top of their bytes."},
    {"class-miss-cost", OPTION_LIST, AT(class_miss), "CLASS=USD_PER_GB", NULL,
     "One class's price in place of --miss-cost.", .keyed = true},
    {"class-request-cost", OPTION_LIST, AT(class_request), "CLASS=USD_PER_MILLION", NULL,
     "One class's price in place of --request-cost.", .keyed = true},
    {"hour-factor", OPTION_LIST, AT(hours), "FROM-TO=FACTOR", NULL,
     "Multiplies the cost of misses in some hours: 18-23=3 is from 18:00 until 23:00."},
    {"utc-offset", OPTION_NUMBER, AT(utc_offset_h), "HOURS", "0",
     "How far the clock of --hour-factor is ahead of UTC.", -14, 14},
    {"cost-field", OPTION_TEXT, AT(cost_field), "FIELD", NULL,
     "A numeric field of the log that says what each request costs if it misses.", .local = true},
    {"cost-field-usd", OPTION_NUMBER, AT(cost_field_usd), "USD", "1",
     "What one unit of that field is worth.", 0, 1e12},
    {NULL},
};

bool tariff_load_file(option_set *set, const char *path, config_node **file, error *err)
{
    *file = path ? config_read(path, err) : NULL;
    return !path || (*file && options_load_map(set, *file, err));
}

static bool is_key_of(const char *key, const char *option)
{
    for (; *option && (*key == *option || (*key == '_' && *option == '-')); key++)
        option++;
    return !*key && !*option;
}

/* The node under `node` that gave an option this value, or NULL. */
static const config_node *node_with_value(const config_node *node, const char *value)
{
    if (node->kind == CONFIG_TEXT)
        return strcmp(node->text, value) == 0 ? node : NULL;
    for (const config_node *item = node->children; item < node->children + node->count; item++) {
        size_t skip = item->key ? strlen(item->key) : 0;
        if (item->key && (strncmp(value, item->key, skip) != 0 || value[skip++] != '='))
            continue;
        if (item->text && strcmp(item->text, value + skip) == 0)
            return item;
    }
    return NULL;
}

bool tariff_locate_error(const config_node *file, const char *option, const char *value, error *err)
{
    err->kind = ERROR_USAGE;
    for (size_t i = 0; file && i < file->count; i++) {
        const config_node *key = &file->children[i];
        const config_node *origin =
            is_key_of(key->key, option) ? node_with_value(key, value) : NULL;
        if (origin)
            return error_at(err, "%s:%zu: %s", origin->path, origin->line, key->key);
    }
    return error_at(err, "--%s", option);
}

typedef struct {
    tariff *t;
    money_terms terms;
    error *err;
} reader;

/* Reads one value of an option. `key` is what stands before the last = in an item of a list. */
typedef bool read_fn(const reader *r, const char *key, const char *text);

static bool read_fixed(const reader *r, const char *key, const char *text)
{
    (void)key;
    return money_parse_monthly(text, r->terms, &r->t->storage.fixed_usd, r->err);
}

static bool add_sized(const reader *r, price_list *list, const char *size, double usd)
{
    double bytes;
    if (!units_parse_size(size, &bytes, r->err))
        return false;
    if (bytes < 1)
        return error_set(r->err, "'%.80s' holds nothing. Give a size above 0", size);
    for (size_t i = 0; i < list->count; i++)
        if (list->items[i].bytes == bytes)
            return error_set(r->err, "%.80s has two prices. Keep one of them", size);
    sized_price *p = MEM_PUSH(list->items, list->count);
    for (; p > list->items && p[-1].bytes > bytes; p--)
        *p = p[-1];
    *p = (sized_price){bytes, usd};
    return true;
}

/* The price past a size, or with no key the general one. */
static bool read_storage(const reader *r, const char *key, const char *text)
{
    double usd;
    return money_parse_storage(text, r->terms, key ? &usd : &r->t->storage.usd_per_byte, r->err) &&
           (!key || add_sized(r, &r->t->storage.tiers, key, usd));
}

static bool read_unit(const reader *r, const char *key, const char *text)
{
    double usd;
    return money_parse_monthly(text, r->terms, &usd, r->err) &&
           add_sized(r, &r->t->storage.units, key, usd);
}

static bool read_step(const reader *r, const char *key, const char *text)
{
    double usd;
    return money_parse_monthly(text, r->terms, &usd, r->err) &&
           add_sized(r, &r->t->storage.steps, key, usd);
}

/* A class's own prices, or for NULL the general ones. */
static volume *prices_of(tariff *t, const char *name)
{
    if (!name)
        return &t->miss_usd;
    for (size_t i = 0; i < t->class_count; i++)
        if (strcmp(t->classes[i].name, name) == 0)
            return &t->classes[i].usd;
    class_price *added = MEM_PUSH(t->classes, t->class_count);
    *added = (class_price){mem_text(name), {NAN, NAN}};
    return &added->usd;
}

static bool read_miss(const reader *r, const char *key, const char *text)
{
    return money_parse_transfer(text, r->terms, &prices_of(r->t, key)->bytes, r->err);
}

static bool read_request(const reader *r, const char *key, const char *text)
{
    return money_parse_requests(text, &prices_of(r->t, key)->requests, r->err);
}

/* "7" or "07:00". Returns -1 for anything else. */
static int take_hour(const char **text)
{
    const char *start = *text + strspn(*text, " ");
    size_t digits = strspn(start, "0123456789");
    *text = start + digits + (strncmp(start + digits, ":00", 3) == 0 ? 3 : 0);
    *text += strspn(*text, " ");
    return digits == 1 || digits == 2 ? (int)strtol(start, NULL, 10) : -1;
}

static bool read_hours(const reader *r, const char *key, const char *text)
{
    const char *rest = key;
    int from = take_hour(&rest), to = from + 1;
    if (*rest == '-') {
        rest++;
        to = take_hour(&rest);
    }
    if (*rest || from < 0 || from >= HOURS_A_DAY || to < 0 || to > HOURS_A_DAY || from == to)
        return error_set(r->err,
                         "'%.80s' is not a span of whole hours. Write one such as 18-23, 22-6 or 9",
                         key);
    double factor;
    if (!units_parse_number(text, &factor, r->err))
        return false;
    if (factor < 0 || factor > 1e9)
        return error_set(r->err, "'%.80s' is out of range. Give a factor from 0 to 1e9", text);
    for (int hour = from; hour < (to > from ? to : to + HOURS_A_DAY); hour++) {
        double *slot = &r->t->hour_factors[hour % HOURS_A_DAY];
        if (!isnan(*slot))
            return error_set(r->err, "the hour from %d:00 has two factors. Keep one of them",
                             hour % HOURS_A_DAY);
        *slot = factor;
    }
    return true;
}

static bool read_item(const reader *r, const option_spec *spec, read_fn *read, const char *item)
{
    const char *equals = strrchr(item, '=');
    if (!equals || equals == item)
        return error_set(r->err, "'%.80s' lacks a part. Write %s", item, spec->value);
    AUTO_FREE char *key = mem_printf("%.*s", (int)(equals - item), item);
    return read(r, key, equals + 1);
}

static bool read_option(const reader *r, const tariff_settings *settings, size_t offset,
                        read_fn *read, const config_node *file, bool *given)
{
    const option_spec *spec = tariff_options;
    while (spec->offset != offset)
        spec++;
    const void *field = (const char *)settings + offset;
    if (spec->type == OPTION_TEXT) {
        const char *text = *(const char *const *)field;
        *given |= text != NULL;
        return !text || read(r, NULL, text) || tariff_locate_error(file, spec->name, text, r->err);
    }
    const text_list *list = field;
    if (list->count > TARIFF_MOST_ITEMS)
        return error_usage(r->err, "%s has %zu prices. Give at most %d", spec->name, list->count,
                           TARIFF_MOST_ITEMS);
    *given |= list->count > 0;
    for (size_t i = 0; i < list->count; i++)
        if (!read_item(r, spec, read, list->items[i]))
            return tariff_locate_error(file, spec->name, list->items[i], r->err);
    return true;
}

bool tariff_read(const tariff_settings *settings, money_terms terms, const config_node *file,
                 tariff *t, error *err)
{
    const struct {
        size_t offset;
        read_fn *read;
        bool *given;
    } parts[] = {
        {AT(storage), read_storage, &t->prices_storage},
        {AT(storage_fixed), read_fixed, &t->prices_storage},
        {AT(tiers), read_storage, &t->prices_storage},
        {AT(units), read_unit, &t->prices_storage},
        {AT(steps), read_step, &t->prices_storage},
        {AT(miss), read_miss, &t->prices_misses},
        {AT(request), read_request, &t->prices_misses},
        {AT(class_miss), read_miss, &t->prices_misses},
        {AT(class_request), read_request, &t->prices_misses},
        {AT(hours), read_hours, &t->by_hour},
    };
    *t = (tariff){.utc_offset_s = settings->utc_offset_h * 3600,
                  .cost_field = settings->cost_field,
                  .cost_field_usd = settings->cost_field_usd,
                  .prices_misses = settings->cost_field != NULL};
    for (size_t hour = 0; hour < HOURS_A_DAY; hour++)
        t->hour_factors[hour] = NAN;
    reader r = {t, terms, err};
    bool ok = money_check_terms(terms, err);
    for (size_t i = 0; ok && i < COUNT_OF(parts); i++)
        ok = read_option(&r, settings, parts[i].offset, parts[i].read, file, parts[i].given);
    for (size_t hour = 0; hour < HOURS_A_DAY; hour++)
        if (isnan(t->hour_factors[hour]))
            t->hour_factors[hour] = 1;
    const price_list *steps = &t->storage.steps;
    t->most_bytes = steps->count ? steps->items[steps->count - 1].bytes : SIZE_NO_LIMIT;
    return ok;
}

void tariff_free(tariff *t)
{
    storage_cost_free(&t->storage);
    for (size_t i = 0; i < t->class_count; i++)
        free(t->classes[i].name);
    free(t->classes);
    *t = (tariff){0};
}

static volume tariff_miss_price(const tariff *t, const char *class_name)
{
    for (const class_price *c = t->classes; c && c < t->classes + t->class_count; c++)
        if (strcmp(c->name, class_name) == 0)
            return (volume){isnan(c->usd.requests) ? t->miss_usd.requests : c->usd.requests,
                            isnan(c->usd.bytes) ? t->miss_usd.bytes : c->usd.bytes};
    return t->miss_usd;
}

/* The factors' integral from a midnight until `hours` later. */
static double factor_hours(const tariff *t, double hours)
{
    double sum = 0, days = floor(hours / HOURS_A_DAY), rest = hours - days * HOURS_A_DAY;
    for (int hour = 0; hour < HOURS_A_DAY; hour++)
        sum += t->hour_factors[hour] * (days + fmin(1, fmax(0, rest - hour)));
    return sum;
}

double tariff_hour_factor(const tariff *t, double from_s, double until_s)
{
    double from = fmod(from_s + 86400 + t->utc_offset_s, 86400) / 3600;
    double hours = (until_s - from_s) / 3600;
    if (hours <= 0 || from + hours <= floor(from) + 1)
        return t->hour_factors[(int)from];
    return (factor_hours(t, from + hours) - factor_hours(t, from)) / hours;
}

enum { TRAFFIC, FIELD, PARTS };

static const depth_histogram *part_of(const miss_costs *m, int part)
{
    return part == TRAFFIC ? m->traffic : m->field;
}

/* The price of a missed request and of a missed byte, scaled from the traffic's span to a month. */
static volume monthly_price(const miss_costs *m, int part, const class_depths *c)
{
    volume usd = {0};
    volume_add(&usd,
               part == TRAFFIC ? tariff_miss_price(m->tariff, c->name)
                               : (volume){0, m->tariff->cost_field_usd * 1e-6},
               MONTH_S / m->seconds);
    usd.bytes *= part == TRAFFIC ? 1 + c->extra_fetch : 1;
    return usd;
}

double miss_costs_at(const miss_costs *m, const char *class_name, double cache_bytes)
{
    double usd = 0;
    for (int part = 0; part < PARTS; part++) {
        const depth_histogram *d = part_of(m, part);
        for (size_t i = 0; i < d->class_count; i++) {
            if (class_name && strcmp(class_name, d->classes[i].name) != 0)
                continue;
            volume missed = d->classes[i].total;
            volume_add(&missed, depths_hits(d, i, cache_bytes), -1);
            usd += fmax(0, weighted_sum(missed, monthly_price(m, part, &d->classes[i])));
        }
    }
    return usd;
}

gain miss_costs_saved(const miss_costs *m)
{
    gain_builder builder = {0};
    for (int part = 0; part < PARTS; part++) {
        const depth_histogram *d = part_of(m, part);
        for (size_t i = 0; i < d->class_count; i++)
            depths_add_gain(&d->classes[i], monthly_price(m, part, &d->classes[i]), &builder);
    }
    return gain_build(&builder);
}
