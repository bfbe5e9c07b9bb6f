#include "collector/plan/size/depths.h"

#include <stdlib.h>
#include <string.h>

#include "core/descriptor/curve.h"

void depths_free(depth_histogram *d)
{
    for (size_t i = 0; i < d->class_count; i++) {
        free(d->classes[i].name);
        free(d->classes[i].bins);
    }
    free(d->classes);
    *d = (depth_histogram){0};
}

size_t depths_find(const depth_histogram *d, const char *name)
{
    size_t i = 0;
    while (i < d->class_count && strcmp(d->classes[i].name, name) != 0)
        i++;
    return i;
}

bool depths_check_class(const depth_histogram *d, const char *option, const char *name, error *err)
{
    enum { MOST_LISTED = 12 };
    if (depths_find(d, name) < d->class_count)
        return true;
    AUTO(buffer) names = {0};
    for (size_t i = 0; i < d->class_count && i < MOST_LISTED; i++)
        buffer_printf(&names, "%s%.80s", i ? ", " : "", d->classes[i].name);
    error_set(err, "%s: the traffic has no class '%.80s'. Name one of %s%s", option, name,
              names.data, d->class_count > MOST_LISTED ? ", ..." : "");
    return false;
}

volume depths_total(const depth_histogram *d, size_t class_index)
{
    return class_index == DEPTHS_ALL ? d->total : d->classes[class_index].total;
}

static void add_hits(const class_depths *c, double cache_bytes, volume *hits)
{
    for (size_t i = 0; i < c->bin_count; i++) {
        const depth_bin *b = &c->bins[i];
        if (cache_bytes >= b->to_bytes)
            volume_add(hits, b->weight, 1);
        else if (cache_bytes > b->from_bytes)
            volume_add(hits, b->weight,
                       (cache_bytes - b->from_bytes) / (b->to_bytes - b->from_bytes));
    }
}

volume depths_hits(const depth_histogram *d, size_t class_index, double cache_bytes)
{
    volume hits = {0};
    for (size_t i = 0; i < d->class_count; i++)
        if (class_index == DEPTHS_ALL || class_index == i)
            add_hits(&d->classes[i], cache_bytes, &hits);
    return hits;
}

volume depths_rates(const depth_histogram *d, size_t class_index, double cache_bytes)
{
    return curve_rates(depths_hits(d, class_index, cache_bytes), depths_total(d, class_index));
}

double depths_fetched_bytes(const depth_histogram *d, size_t class_index, double cache_bytes)
{
    double bytes = 0;
    for (size_t i = 0; i < d->class_count; i++)
        if (class_index == DEPTHS_ALL || class_index == i)
            bytes += (1 + d->classes[i].extra_fetch) *
                     (d->classes[i].total.bytes - depths_hits(d, i, cache_bytes).bytes);
    return bytes;
}

void depths_add_gain(const class_depths *c, volume by, gain_builder *into)
{
    for (size_t i = 0; i < c->bin_count; i++) {
        const depth_bin *b = &c->bins[i];
        gain_add(into, b->from_bytes, b->to_bytes, weighted_sum(b->weight, by));
    }
}

gain depths_gain(const depth_histogram *d, size_t class_index, volume by)
{
    gain_builder builder = {0};
    for (size_t i = 0; i < d->class_count; i++)
        if (class_index == DEPTHS_ALL || class_index == i)
            depths_add_gain(&d->classes[i], by, &builder);
    return gain_build(&builder);
}

gain depths_fetch_gain(const depth_histogram *d, size_t class_index, double factor)
{
    gain_builder builder = {0};
    for (size_t i = 0; i < d->class_count; i++)
        if (class_index == DEPTHS_ALL || class_index == i)
            depths_add_gain(&d->classes[i], (volume){0, factor * (1 + d->classes[i].extra_fetch)},
                            &builder);
    return gain_build(&builder);
}
