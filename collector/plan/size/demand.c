#include "collector/plan/size/demand.h"

#include <stdlib.h>
#include <string.h>

#include "core/descriptor/curve.h"

void demand_free(demand *d)
{
    for (size_t i = 0; i < d->class_count; i++) {
        free(d->classes[i].name);
        free(d->classes[i].bands);
    }
    free(d->classes);
    *d = (demand){0};
}

size_t demand_find(const demand *d, const char *name)
{
    size_t i = 0;
    while (i < d->class_count && strcmp(d->classes[i].name, name) != 0)
        i++;
    return i;
}

bool demand_check_class(const demand *d, const char *option, const char *name, error *err)
{
    enum { MOST_LISTED = 12 };
    if (demand_find(d, name) < d->class_count)
        return true;
    buffer names = {0};
    for (size_t i = 0; i < d->class_count && i < MOST_LISTED; i++)
        buffer_printf(&names, "%s%.80s", i ? ", " : "", d->classes[i].name);
    error_set(err, "%s: the traffic has no class '%.80s'. Name one of %s%s", option, name,
              names.data, d->class_count > MOST_LISTED ? ", ..." : "");
    buffer_free(&names);
    return false;
}

volume demand_total(const demand *d, size_t class_index)
{
    return class_index == DEMAND_ALL ? d->total : d->classes[class_index].total;
}

static void add_hits(const demand_class *c, double cache_bytes, volume *hits)
{
    for (size_t i = 0; i < c->band_count; i++) {
        const demand_band *b = &c->bands[i];
        if (cache_bytes >= b->to_bytes)
            volume_add(hits, b->weight, 1);
        else if (cache_bytes > b->from_bytes)
            volume_add(hits, b->weight,
                       (cache_bytes - b->from_bytes) / (b->to_bytes - b->from_bytes));
    }
}

volume demand_hits(const demand *d, size_t class_index, double cache_bytes)
{
    volume hits = {0};
    for (size_t i = 0; i < d->class_count; i++)
        if (class_index == DEMAND_ALL || class_index == i)
            add_hits(&d->classes[i], cache_bytes, &hits);
    return hits;
}

volume demand_rates(const demand *d, size_t class_index, double cache_bytes)
{
    return curve_rates(demand_hits(d, class_index, cache_bytes), demand_total(d, class_index));
}

void demand_add_gain(const demand_class *c, volume by, gain_builder *into)
{
    for (size_t i = 0; i < c->band_count; i++) {
        const demand_band *b = &c->bands[i];
        gain_add(into, b->from_bytes, b->to_bytes, demand_worth(b->weight, by));
    }
}

gain demand_gain(const demand *d, size_t class_index, volume by)
{
    gain_builder builder = {0};
    for (size_t i = 0; i < d->class_count; i++)
        if (class_index == DEMAND_ALL || class_index == i)
            demand_add_gain(&d->classes[i], by, &builder);
    return gain_build(&builder);
}
