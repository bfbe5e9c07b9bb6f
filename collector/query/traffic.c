#include "collector/query/traffic.h"

#include <math.h>

#include "core/base/units.h"

enum { HOUR_S = 3600 };

void traffic_clear(traffic *t)
{
    curve_free(t->curve);
    snapshot_free(t->hour);
    snapshot_free(t->busy_hour);
    *t = (traffic){0};
}

const snapshot *traffic_busy_hour(const traffic *t)
{
    bool latest = t->hour && (!t->busy_hour || t->hour->total.bytes > t->busy_hour->total.bytes);
    return latest ? t->hour : t->busy_hour;
}

static void end_hour(traffic *t)
{
    bool busiest = traffic_busy_hour(t) == t->hour;
    snapshot_free(busiest ? t->busy_hour : t->hour);
    t->busy_hour = busiest ? t->hour : t->busy_hour;
    t->hour = NULL;
}

bool traffic_add(void *context, const snapshot *window, error *err)
{
    (void)err;
    traffic *t = context;
    t->curve = t->curve ? t->curve : curve_new();
    curve_add(t->curve, window);
    t->size_requests += window->cache_bytes * window->total.requests;
    if (window->window_s > HOUR_S)
        return true;
    int64_t hour_s = window->window_start_s / HOUR_S * HOUR_S;
    if (t->hour && t->hour->window_start_s != hour_s)
        end_hour(t);
    if (!t->hour) {
        t->hour = snapshot_new("", "");
        t->hour->window_start_s = hour_s;
    }
    volume_add(&t->hour->total, window->total, 1);
    for (size_t i = 0; i < window->class_count; i++)
        volume_add(&snapshot_class(t->hour, window->classes[i].name)->total,
                   window->classes[i].total, 1);
    return true;
}

double traffic_mean_cache_bytes(const traffic *t)
{
    return t->size_requests / fmax(1, curve_sum(t->curve)->total.requests);
}

double traffic_share(double part, double whole)
{
    return whole > 0 ? part / whole : NAN;
}

volume traffic_hit_rates(curve_point p)
{
    return (volume){traffic_share(p.hits.requests, p.total.requests),
                    traffic_share(p.hits.bytes, p.total.bytes)};
}

bool traffic_require_requests(const traffic *t, error *err)
{
    const snapshot *sum = t->curve ? curve_sum(t->curve) : NULL;
    if (sum && (sum->total.requests > 0 || sum->total.bytes > 0))
        return true;
    if (sum && sum->method != SNAPSHOT_MEASURED && !sum->skipped_count)
        return error_set(err, "the mix leaves no traffic. Keep at least one class in it");
    buffer reasons = {0};
    for (size_t i = 0; sum && i < sum->skipped_count; i++)
        buffer_printf(&reasons, "; %s skipped for %s",
                      units_count(sum->skipped[i].weight.requests).text, sum->skipped[i].reason);
    error_set(err,
              "no request in the source uses the cache%s. Name a log that has GETs answered 200",
              reasons.length ? reasons.data : "");
    buffer_free(&reasons);
    return false;
}

double traffic_offload(double fetched_bytes, double sent_bytes)
{
    return 1 - traffic_share(fetched_bytes, sent_bytes);
}
