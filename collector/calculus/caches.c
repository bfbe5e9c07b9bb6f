#include "collector/calculus/caches.h"

#include <math.h>
#include <string.h>

#include "collector/calculus/tallies.h"
#include "core/base/mem.h"
#include "core/base/units.h"

/* A smaller snapshot is taken for a piece of a larger one only on this many matching objects. */
enum { LEAST_MATCHES = 8 };

COMPARATOR(compare_names, snapshot, strcmp(a->pop, b->pop), strcmp(a->server, b->server),
           ASCENDING(shards), ASCENDING(shard));

bool caches_same_server(const snapshot *a, const snapshot *b)
{
    return compare_names(a, b) == 0;
}

bool caches_is_merge(const snapshot *s)
{
    return s->revision || s->contributor_count;
}

/* A range of sequence numbers sorts before the ranges that it contains. */
COMPARATOR(by_range, snapshot, ASCENDING(id.first), DESCENDING(id.last), ASCENDING(from_us));
POINTER_COMPARATOR(by_stream, snapshot, ASCENDING(id.stream), compare_names(a, b),
                   COMPARE(caches_is_merge(a), caches_is_merge(b)),
                   caches_is_merge(a) ? ASCENDING(from_us) : 0, by_range(a, b));

POINTER_COMPARATOR(by_names_then_time, snapshot, compare_names(a, b), ASCENDING(from_us),
                   ASCENDING(id.stream));

static bool id_contains(snapshot_id outer, snapshot_id inner)
{
    return outer.stream && outer.stream == inner.stream && outer.first <= inner.first &&
           inner.last <= outer.last;
}

static bool has_contributor(const snapshot *merge, snapshot_id id)
{
    for (size_t i = 0; i < merge->contributor_count; i++)
        if (id_contains(merge->contributors[i], id))
            return true;
    return false;
}

static bool spans_overlap(const snapshot *a, const snapshot *b)
{
    return a->from_us < b->until_us && b->from_us < a->until_us;
}

/* Whether `merge` contains all the requests of `s`. Two merges may each contain the other. */
static bool replaces(const snapshot *merge, const snapshot *s)
{
    if (!caches_is_merge(s))
        return has_contributor(merge, s->id);
    if (!spans_overlap(merge, s))
        return false;
    size_t listed = 0;
    for (size_t i = 0; i < s->contributor_count; i++)
        listed += has_contributor(merge, s->contributors[i]);
    bool revised = merge->revision && s->revision && caches_same_server(merge, s) &&
                   merge->window_start_s == s->window_start_s && merge->window_s == s->window_s &&
                   (listed || (!s->contributor_count && !merge->contributor_count));
    return revised ? merge->revision >= s->revision : listed && listed == s->contributor_count;
}

static void remove_nulls(cache_set *set)
{
    size_t kept = 0;
    for (size_t i = 0; i < set->count; i++)
        if (set->at[i])
            set->at[kept++] = set->at[i];
    set->count = kept;
}

static void drop_repeats(cache_set *set)
{
    const snapshot *last = NULL;
    for (size_t i = 0; i < set->count; i++) {
        const snapshot *s = set->at[i];
        if (caches_is_merge(s))
            continue;
        if (last && id_contains(last->id, s->id) && caches_same_server(last, s))
            set->at[i] = NULL;
        else
            last = s;
    }
    for (size_t i = 0; i < set->count; i++)
        for (size_t k = 0; set->at[i] && caches_is_merge(set->at[i]) && k < set->count; k++)
            if (k != i && set->at[k] && replaces(set->at[i], set->at[k]))
                set->at[k] = NULL;
    remove_nulls(set);
}

static void list_ids(cache_set *set)
{
    for (size_t i = 0; i < set->count; i++) {
        const snapshot *s = set->at[i];
        if (s->id.stream && !s->contributor_count)
            *MEM_PUSH(set->ids, set->id_count) = s->id;
        for (size_t k = 0; k < s->contributor_count; k++)
            *MEM_PUSH(set->ids, set->id_count) = s->contributors[k];
    }
}

static bool same_stream(const snapshot *a, const snapshot *b)
{
    return a->id.stream && a->id.stream == b->id.stream && caches_same_server(a, b) &&
           !(caches_is_merge(a) && spans_overlap(a, b));
}

/* Whether `b` is the same server, later. Its stream may differ, as when an agent has lost its
 * state or a rotated log was scanned by itself. */
static bool is_continued_by(const snapshot *a, const snapshot *b)
{
    return a->until_us <= b->from_us && caches_same_server(a, b);
}

/* Whether another stream of the same server lies between the two. A collector's merges have one
 * stream for each length of window, and the lengths may alternate, as when an agent has joined its
 * windows during an outage. */
static bool has_stream_between(const cache_set *set, const snapshot *a, const snapshot *b)
{
    for (size_t i = 0; caches_is_merge(a) && a->until_us < b->from_us && i < set->count; i++) {
        const snapshot *s = set->at[i];
        if (s && s->id.stream != a->id.stream && is_continued_by(a, s) && is_continued_by(s, b))
            return true;
    }
    return false;
}

/* Adds each snapshot to the one before it, if it is a further part of that. */
static void add_parts(cache_set *set, bool (*is_part)(const snapshot *, const snapshot *))
{
    snapshot *sum = NULL;
    for (size_t i = 1, head = 0; i < set->count; i++) {
        if (!is_part(set->at[head], set->at[i]) ||
            has_stream_between(set, set->at[head], set->at[i])) {
            head = i;
            sum = NULL;
            continue;
        }
        if (!sum)
            set->at[head] = *MEM_PUSH(set->owned, set->owned_count) = sum =
                snapshot_copy(set->at[head]);
        snapshot_add(sum, set->at[i]);
        set->at[i] = NULL;
    }
    remove_nulls(set);
}

typedef enum { UNKNOWN, MATCHED, MISSING } lookup_result;

/* Whether `whole` may hold the uses that another reading of the log saw from `from_ms` on. Each
 * reading spreads a whole second's requests in its own way. */
static bool may_hold(const sample_entry *whole, const sample_entry *use, int64_t from_ms)
{
    return whole->requests >= use->requests && whole->last_ms > use->last_ms - 1000 &&
           (whole->first_ms < from_ms || llabs(whole->first_ms - use->first_ms) < 1000);
}

/* Looks in `s` for a use that `part` has: the same object, first or last used at the same moment,
 * whatever its class is called there. */
static lookup_result find_use(const snapshot *s, const snapshot *part, const char *name,
                              const sample_entry *use)
{
    const descriptor *same_name = snapshot_find_class(s, name);
    lookup_result found = MISSING;
    for (const descriptor *d = s->classes; s->class_count && d < s->classes + s->class_count; d++) {
        const sample_entry *e = sample_find(&d->sample, use->key);
        if (e && e->first_ms == use->first_ms && e->requests >= use->requests)
            return MATCHED;
        if (e && caches_same_server(s, part) && may_hold(e, use, part->from_us / 1000))
            return e->last_ms == use->last_ms ? MATCHED : UNKNOWN;
        if ((!same_name || d == same_name) &&
            sample_priority(use->key, use->size) >= d->sample.rate)
            found = UNKNOWN;
    }
    return found;
}

/* The agents of two different servers never read the same log. */
bool caches_is_rescan(const snapshot *s, const snapshot *other, bool keep_names)
{
    if (s->total.requests > other->total.requests || s->total.bytes > other->total.bytes ||
        s->from_us > other->until_us || other->from_us > s->until_us ||
        !(s->from_scan || other->from_scan || caches_same_server(s, other)))
        return false;
    if (s->total.requests == other->total.requests && s->total.bytes != other->total.bytes)
        return false;
    bool equal = s->total.requests == other->total.requests &&
                 (s->shards != other->shards || s->shard == other->shard);
    size_t matched = 0, uses = 0;
    for (size_t i = 0; i < s->class_count; i++) {
        const descriptor *d = &s->classes[i];
        if (keep_names && !snapshot_find_class(other, d->name))
            return false;
        for (size_t k = 0; k < d->sample.count; k++) {
            lookup_result found = find_use(other, s, d->name, &d->sample.entries[k]);
            if (found == MISSING)
                return false;
            matched += found == MATCHED;
            uses++;
        }
    }
    if (!s->total.requests)
        return equal && s->lines && s->lines == other->lines && caches_same_server(s, other);
    return equal || matched >= LEAST_MATCHES ||
           (uses && matched == uses && *s->server && caches_same_server(s, other));
}

/* Whether `earlier` has the objects that `s` used only before the end of that. */
static bool starts_with_end_of(const snapshot *s, const snapshot *earlier)
{
    if (!caches_same_server(s, earlier) || caches_is_merge(s) || s->from_us < earlier->from_us ||
        s->from_us + US_PER_S >= earlier->until_us || s->until_us <= earlier->until_us)
        return false;
    size_t matched = 0;
    for (size_t i = 0; i < s->class_count; i++) {
        const descriptor *d = &s->classes[i];
        for (size_t k = 0; k < d->sample.count; k++) {
            const sample_entry *use = &d->sample.entries[k];
            if (1000 * use->last_ms + US_PER_S >= earlier->until_us)
                continue;
            lookup_result found = find_use(earlier, s, d->name, use);
            if (found == MISSING)
                return false;
            matched += found == MATCHED;
        }
    }
    return matched >= LEAST_MATCHES;
}

static volume rounded(volume v)
{
    return (volume){round(v.requests), round(v.bytes)};
}

/* Keeps a share of its time, and the nearest whole number of requests to that share. */
static void keep_share(descriptor *d, double share)
{
    descriptor whole = *d;
    whole.noise_count = 0;
    whole.footprint_bytes = 0;
    double requests = d->total.requests;
    double factor = requests > 0 ? round(share * requests) / requests : share;
    tallies_add(d, &whole, factor - 1);
    d->total = rounded(d->total);
    d->observed = rounded(d->observed);
    d->observed_hits = rounded(d->observed_hits);
    for (size_t i = 0; i < d->reuse_count; i++)
        d->reuses[i].weight = volume_times(d->reuses[i].weight, factor);
    for (size_t i = 0; i < d->depth_count; i++)
        d->depths[i].weight = volume_times(d->depths[i].weight, factor);
    for (size_t i = 0; i < d->span_count; i++)
        d->spans[i].seconds *= share;
    descriptor_tidy(d);
}

static void start_at(snapshot *s, int64_t from_us)
{
    double share = (double)(s->until_us - from_us) / (double)(s->until_us - s->from_us);
    double skipped = 0;
    s->from_us = from_us;
    s->total = (volume){0};
    for (size_t i = 0; i < s->class_count; i++) {
        keep_share(&s->classes[i], share);
        volume_add(&s->total, s->classes[i].total, 1);
    }
    for (size_t i = 0; i < s->skipped_count; i++) {
        s->skipped[i].weight = rounded(volume_times(s->skipped[i].weight, share));
        skipped += s->skipped[i].weight.requests;
    }
    s->lines = (uint64_t)(s->total.requests + skipped);
}

bool caches_trim_rescan(snapshot *s, const snapshot *earlier)
{
    bool overlaps = starts_with_end_of(s, earlier);
    if (overlaps)
        start_at(s, earlier->until_us);
    return overlaps;
}

/* The set is sorted by names, then by time. */
static void trim_rescans(cache_set *set)
{
    for (size_t i = 1; i < set->count; i++) {
        if (!starts_with_end_of(set->at[i], set->at[i - 1]))
            continue;
        snapshot *rest = *MEM_PUSH(set->owned, set->owned_count) = snapshot_copy(set->at[i]);
        start_at(rest, set->at[i - 1]->until_us);
        set->at[i] = rest;
        set->rescans++;
    }
}

static void drop_rescans(cache_set *set, bool keep_names)
{
    for (size_t i = set->count; i--;) {
        for (size_t k = 0; k < set->count && set->at[i]; k++) {
            if (k != i && set->at[k] && caches_is_rescan(set->at[i], set->at[k], keep_names)) {
                set->at[i] = NULL;
                set->rescans++;
            }
        }
    }
    remove_nulls(set);
}

cache_set caches_of(const snapshot *const *snapshots, size_t count, bool keep_names)
{
    cache_set set = {mem_copy(snapshots, count, sizeof *snapshots), count};
    mem_sort(set.at, set.count, sizeof *set.at, by_stream);
    drop_repeats(&set);
    list_ids(&set);
    add_parts(&set, same_stream);
    drop_rescans(&set, keep_names);
    mem_sort(set.at, set.count, sizeof *set.at, by_names_then_time);
    if (!keep_names)
        trim_rescans(&set);
    add_parts(&set, is_continued_by);
    return set;
}

void caches_free(cache_set *set)
{
    for (size_t i = 0; i < set->owned_count; i++)
        snapshot_free(set->owned[i]);
    MEM_FREE(set->owned, set->at, set->ids);
    *set = (cache_set){0};
}
