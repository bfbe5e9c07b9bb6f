#include "collector/plan/size/targets.h"

#include <math.h>
#include <string.h>

#include "core/base/mem.h"
#include "core/base/units.h"

const option_spec target_options[] = {
    {"target", OPTION_LIST, offsetof(target_settings, bytes), "CLASS=RATE", NULL,
     "A byte hit rate that a class must reach, from 0 to 1."},
    {"request-target", OPTION_LIST, offsetof(target_settings, requests), "CLASS=RATE", NULL,
     "A request hit rate that a class must reach."},
    {NULL},
};

/* Stores the rates as `by` says, unless `d` is NULL. */
static bool read_list(const text_list *list, const char *flag, volume by, const depth_histogram *d,
                      volume *rates, error *err)
{
    AUTO(text_list) names = {0};
    bool ok = true;
    for (size_t i = 0; ok && i < list->count; i++) {
        const char *item = list->items[i], *equals = strrchr(item, '=');
        AUTO_FREE char *name = mem_printf("%.*s", equals ? (int)(equals - item) : 0, item);
        double rate = 0;
        if (!equals || !*name || !units_parse_share(equals + 1, &rate, err))
            ok = error_usage(err,
                             "%s: '%.80s' is not a target. Write a class and a hit rate from 0 to "
                             "1, such as web=0.83",
                             flag, item);
        else if (text_list_intern(&names, name) != i)
            ok = error_usage(err, "%s: '%.80s' has two targets. Keep one of them", flag, name);
        else if (d && (ok = depths_check_class(d, flag, name, err)))
            volume_add(&rates[depths_find(d, name)], by, rate);
    }
    return ok;
}

static bool read_both(const target_settings *settings, const depth_histogram *d, volume *rates,
                      error *err)
{
    return read_list(&settings->bytes, "--target", BY_BYTES, d, rates, err) &&
           read_list(&settings->requests, "--request-target", BY_REQUESTS, d, rates, err);
}

bool targets_check(const target_settings *settings, error *err)
{
    return read_both(settings, NULL, NULL, err);
}

volume *targets_by_class(const target_settings *settings, const depth_histogram *d, error *err)
{
    volume *rates = mem_array(d->class_count, sizeof *rates);
    if (read_both(settings, d, rates, err))
        return rates;
    free(rates);
    return NULL;
}

static double size_for(const depth_histogram *d, size_t class_index, volume by, double rate,
                       error *shortfall)
{
    if (rate <= 0)
        return 0;
    gain g = depths_gain(d, class_index, by);
    gain_knot best = gain_end(&g);
    double total = weighted_sum(depths_total(d, class_index), by);
    double bytes = total > 0 ? gain_size_for(&g, rate * total) : INFINITY;
    gain_free(&g);
    if (isfinite(bytes))
        return bytes;
    if (!shortfall->kind)
        error_set(shortfall,
                  "no size gives %.80s a %s hit rate of %.6g%%. The best is %.2f%%, at %s, as the "
                  "rest is first uses or has expired. Lower the target, or use a longer log",
                  class_index == DEPTHS_ALL ? "this traffic" : d->classes[class_index].name,
                  by.bytes ? "byte" : "request", 100 * rate,
                  total > 0 ? floor(1e4 * best.value / total) / 100 : 0,
                  units_bytes(best.bytes).text);
    return ceil(best.bytes);
}

double target_size(const depth_histogram *d, size_t class_index, volume rates, error *shortfall)
{
    double for_bytes = size_for(d, class_index, BY_BYTES, rates.bytes, shortfall);
    return fmax(for_bytes, size_for(d, class_index, BY_REQUESTS, rates.requests, shortfall));
}
