#include "collector/plan/size/bill.h"

#include <math.h>
#include <string.h>

enum { TRAFFIC, FIELD, PARTS };

static const demand *part_of(const bill *b, int part)
{
    return part == TRAFFIC ? b->traffic : b->field;
}

/* What each request and each byte that missed in the demand's time stands for in a month. */
static volume monthly_price(const bill *b, int part, const demand_class *c)
{
    volume usd = {0};
    volume_add(&usd,
               part == TRAFFIC ? tariff_miss_price(b->tariff, c->name)
                               : (volume){0, b->field_usd * 1e-6},
               MONTH_S / b->seconds);
    return usd;
}

double bill_misses(const bill *b, const char *class_name, double cache_bytes)
{
    double usd = 0;
    for (int part = 0; part < PARTS; part++) {
        const demand *d = part_of(b, part);
        for (size_t i = 0; i < d->class_count; i++) {
            if (class_name && strcmp(class_name, d->classes[i].name) != 0)
                continue;
            volume missed = d->classes[i].total;
            volume_add(&missed, demand_hits(d, i, cache_bytes), -1);
            usd += fmax(0, demand_worth(missed, monthly_price(b, part, &d->classes[i])));
        }
    }
    return usd;
}

gain bill_savings(const bill *b)
{
    gain_builder builder = {0};
    for (int part = 0; part < PARTS; part++) {
        const demand *d = part_of(b, part);
        for (size_t i = 0; i < d->class_count; i++)
            demand_add_gain(&d->classes[i], monthly_price(b, part, &d->classes[i]), &builder);
    }
    return gain_build(&builder);
}
