#include "collector/plan/place/traffic.h"

#include <math.h>

#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/descriptor/correction.h"

enum { HOUR_S = 3600, DAY_S = 86400, SIZE_STEPS = 100, NAMES_LISTED = 6 };

/* One class at the POP that is being read. */
typedef struct {
    double bytes, expired_bytes, ttl_bytes;
    double hour_bytes, peak_bps;
    double storable_bytes;
    fetch_tally fetches;
    double reused[GRID_S_CELLS];
    double fresh[GRID_S_CELLS]; /* the part of `reused` that its TTLs would probably allow */
} source_sums;

struct place_traffic {
    place_problem *problem;
    const place_ingress *ingress;
    unsigned flags;

    source_sums **sums; /* for each source; NULL if this POP has not seen it */
    double seconds, hour_seconds, peak_bps;
    int64_t hour;

    text_list unrouted;
    double shortest_s, all_bytes, ttl_bytes, estimated_bytes;
};

place_traffic *place_traffic_new(place_problem *problem, const place_ingress *ingress,
                                 unsigned flags)
{
    return MEM_NEW(place_traffic, problem, ingress, flags, .shortest_s = INFINITY);
}

void place_traffic_free(place_traffic *t)
{
    for (size_t i = 0; i < t->problem->sources.count; i++)
        free(t->sums[i]);
    free(t->sums);
    text_list_free(&t->unrouted);
    free(t);
}

static source_sums *sums_of(place_traffic *t, const char *name)
{
    size_t known = t->problem->sources.count, index = place_source_index(t->problem, name);
    if (index == known)
        t->sums = mem_one_more(t->sums, index, sizeof *t->sums);
    if (!t->sums[index])
        t->sums[index] = mem_array(1, sizeof(source_sums));
    return t->sums[index];
}

/* A copy is fetched once in each TTL, so a gap of t spans a fetch about t / TTL of the time. */
static double fresh_share(const descriptor *d, double gap_s)
{
    double stale = 0;
    for (int band = 0; band < TTL_BANDS; band++)
        stale +=
            d->ttls[band].bytes * (gap_s < ttl_band_top_s[band] ? gap_s / ttl_band_top_s[band] : 1);
    return stale > 0 ? fmax(0, 1 - stale / d->total.bytes) : 1;
}

static void end_hour(place_traffic *t)
{
    /* A few minutes at the edge of a log are too few to be its busiest hour. */
    double seconds = fmax(t->hour_seconds, HOUR_S / 2.0), bytes = 0;
    size_t count = t->problem->sources.count;
    for (size_t i = 0; i < count; i++)
        bytes += t->sums[i] ? t->sums[i]->hour_bytes : 0;
    bool busiest = 8 * bytes / seconds > t->peak_bps;
    t->peak_bps = fmax(t->peak_bps, 8 * bytes / seconds);
    t->hour_seconds = 0;
    for (size_t i = 0; i < count; i++)
        if (t->sums[i]) {
            if (busiest)
                t->sums[i]->peak_bps = 8 * t->sums[i]->hour_bytes / seconds;
            t->sums[i]->hour_bytes = 0;
        }
}

/* A cache model has applied the TTLs. */
static void add_corrected(source_sums *sum, const descriptor *d)
{
    volume hits[GRID_S_CELLS];
    correction_hits_alone(d, hits);
    double before = 0, most = hits[GRID_S_CELLS - 1].bytes;
    for (size_t s = 0; s < GRID_S_CELLS; s++) {
        double gained = fmax(0, fmin(hits[s].bytes, most) - before);
        sum->reused[s] += gained;
        sum->fresh[s] += gained;
        before += gained;
    }
}

bool place_traffic_add(void *traffic, const snapshot *window, error *err)
{
    (void)err;
    place_traffic *t = traffic;
    if (window->window_start_s / HOUR_S != t->hour)
        end_hour(t);
    t->hour = window->window_start_s / HOUR_S;
    t->seconds += snapshot_seconds(window);
    t->hour_seconds += snapshot_seconds(window);
    for (const descriptor *d = window->classes; d < window->classes + window->class_count; d++) {
        source_sums *sum = sums_of(t, d->name);
        sum->bytes += d->total.bytes + d->uncacheable.bytes;
        sum->hour_bytes += d->total.bytes + d->uncacheable.bytes;
        sum->storable_bytes += d->total.bytes;
        fetch_tally_add(&sum->fetches, d, window->cache_bytes);
        sum->expired_bytes += d->expired.bytes;
        for (int band = 0; band < TTL_BANDS; band++)
            sum->ttl_bytes += d->ttls[band].bytes;
        if (d->correction.count) {
            add_corrected(sum, d);
            continue;
        }
        double fresh = 1;
        for (size_t i = 0; i < d->reuse_count; i++) {
            const reuse_cell *cell = &d->reuses[i];
            if (!i || cell->t != cell[-1].t)
                fresh = fresh_share(d, grid_t_middle(cell->t));
            sum->reused[cell->s] += cell->weight.bytes;
            sum->fresh[cell->s] += fresh * cell->weight.bytes;
        }
    }
    return true;
}

/* A size at each 1% of the hits, and at least at each doubling. Returns the hits of the largest. */
static double pick_sizes(const double *hits, place_size *sizes, size_t *count)
{
    double all = 0, so_far = 0;
    unsigned deepest = 0;
    for (unsigned s = 0; s < GRID_S_CELLS; s++) {
        all += hits[s];
        deepest = hits[s] > 0 ? s : deepest;
    }
    place_size last = {0};
    for (unsigned s = 0; s < deepest; s++) {
        so_far += hits[s];
        place_size size = {ceil(grid_s_top(s)), so_far / all};
        if (hits[s] > 0 && size.disk_bytes > last.disk_bytes &&
            (size.share >= last.share + 1.0 / SIZE_STEPS ||
             (*count && size.disk_bytes >= 2 * last.disk_bytes)))
            sizes[(*count)++] = last = size;
    }
    sizes[(*count)++] = (place_size){all > 0 ? ceil(grid_s_top(deepest)) : 0, 1};
    return all;
}

/* What the hits of each cell save upstream. Where a miss fetches more than it sends, the first hits
 * only make up for that. */
static void find_savings(const source_sums *sum, const double *hits, double *saved)
{
    double ratio = fetch_tally_ratio(sum->fetches), owed = (ratio - 1) * sum->storable_bytes;
    for (size_t s = 0; s < GRID_S_CELLS; s++) {
        saved[s] = hits[s] > 0 ? fmax(0, ratio * hits[s] - owed) : 0;
        owed += saved[s] - ratio * hits[s];
    }
}

static void add_pair(place_traffic *t, size_t pop, size_t source, const source_sums *sum)
{
    const char *name = t->problem->sources.items[source];
    place_flow unit;
    if (!place_ingress_flow(t->ingress, name, pop, &unit) && t->unrouted.count <= NAMES_LISTED)
        text_list_intern(&t->unrouted, name);
    /* A scan that honoured the TTLs has taken the stale reuses out already. */
    bool estimate =
        !(t->flags & PLACE_IGNORE_TTLS) && sum->ttl_bytes > 0 && sum->expired_bytes <= 0;
    place_size sizes[PLACE_MAX_SIZES];
    size_t count = 0;
    double saved[GRID_S_CELLS];
    find_savings(sum, estimate ? sum->fresh : sum->reused, saved);
    double hit_bytes = pick_sizes(saved, sizes, &count);
    place_pair pair = {pop, source, .extra_fetch = fetch_tally_ratio(sum->fetches) - 1,
                       .storable_bps = 8 * sum->storable_bytes / t->seconds};
    place_flow_add(&pair.traffic, unit, 8 * sum->bytes / t->seconds);
    place_flow_add(&pair.hits, unit, 8 * fmin(hit_bytes, sum->bytes) / t->seconds);
    pair.load_bps = ceil(fmax(pair.traffic.bps, t->flags & PLACE_PEAK ? sum->peak_bps : 0));
    place_add_pair(t->problem, pair, sizes, count);
    t->all_bytes += sum->bytes;
    t->ttl_bytes += sum->ttl_bytes;
    t->estimated_bytes += estimate ? sum->ttl_bytes : 0;
}

void place_traffic_end_pop(place_traffic *t, size_t pop)
{
    end_hour(t);
    for (size_t source = 0; source < t->problem->sources.count; source++) {
        if (t->sums[source] && t->sums[source]->bytes > 0)
            add_pair(t, pop, source, t->sums[source]);
        free(t->sums[source]);
        t->sums[source] = NULL;
    }
    if (t->seconds > 0)
        t->shortest_s = fmin(t->shortest_s, t->seconds);
    t->seconds = t->peak_bps = 0;
}

void place_traffic_explain(const place_traffic *t, notes *messages)
{
    if (t->unrouted.count) {
        AUTO(buffer) names = {0};
        for (size_t i = 0; i < t->unrouted.count; i++)
            buffer_printf(&names, "%s%.80s", i ? ", " : "",
                          i < NAMES_LISTED ? t->unrouted.items[i] : "...");
        notes_warn(messages,
                   "no ingress is given for %s, so it is assumed to come from a provider at each "
                   "POP, and caching saves transit but no backbone. List it in the ingress table "
                   "(--ingress FILE, with the columns class,ingress,transit)",
                   names.data);
    }
    if (t->shortest_s < 0.95 * DAY_S)
        notes_warn(messages,
                   "a POP has only %s of traffic. Its load may not be typical, and slower reuse "
                   "is unseen, so savings and disk are understated. Plan on a day or more",
                   units_duration(t->shortest_s).text);
    if (t->estimated_bytes > 0)
        notes_add(messages, "Expiry is estimated from the logged TTLs for %.0f%% of the bytes.",
                  100 * t->estimated_bytes / t->all_bytes);
    if (t->all_bytes > 0 && t->ttl_bytes <= 0)
        notes_add(messages, "The logs have no TTLs, so objects are taken never to expire.");
}
