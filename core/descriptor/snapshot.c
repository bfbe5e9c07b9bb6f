#include "core/descriptor/snapshot.h"

#include <math.h>
#include <string.h>

#include "core/base/units.h"
#include "core/descriptor/correction.h"
#include "core/descriptor/section.h"

snapshot *snapshot_new(const char *server, const char *pop)
{
    return MEM_NEW(snapshot, .server = mem_text(server ? server : ""),
                   .pop = mem_text(pop ? pop : ""), .shard = 1, .shards = 1, .window_s = 1,
                   .exact = true);
}

void snapshot_free(snapshot *s)
{
    if (!s)
        return;
    for (size_t i = 0; i < s->class_count; i++)
        descriptor_clear(&s->classes[i]);
    for (size_t i = 0; i < s->skipped_count; i++)
        free(s->skipped[i].reason);
    MEM_FREE(s->classes, s->skipped, s->size_points, s->contributors, s->server, s->pop, s->model);
    snapshot_drop_attachments(s);
    free(s);
}

void snapshot_drop_attachments(snapshot *s)
{
    buffer_free(&s->popularity);
    buffer_free(&s->sections);
}

void snapshot_add_attachments(snapshot *into, const snapshot *more)
{
    if (more->popularity.length)
        buffer_append(&into->popularity, more->popularity.data, more->popularity.length);
    sections_join(&into->sections, &more->sections);
}

static void add_skipped_and_attachments(snapshot *into, const snapshot *more)
{
    for (size_t i = 0; i < more->skipped_count; i++)
        snapshot_add_skipped(into, more->skipped[i].reason, more->skipped[i].weight);
    snapshot_add_attachments(into, more);
}

snapshot *snapshot_copy_frame(const snapshot *s)
{
    snapshot *copy = mem_copy(s, 1, sizeof *s);
    copy->server = mem_text(s->server);
    copy->pop = mem_text(s->pop);
    copy->model = s->model ? mem_text(s->model) : NULL;
    copy->contributors = mem_copy(s->contributors, s->contributor_count, sizeof *s->contributors);
    copy->total = (volume){0};
    copy->skipped = NULL;
    copy->size_points = NULL;
    copy->classes = NULL;
    copy->skipped_count = copy->size_point_count = copy->class_count = 0;
    copy->popularity = copy->sections = (buffer){0};
    add_skipped_and_attachments(copy, s);
    return copy;
}

snapshot *snapshot_copy(const snapshot *s)
{
    snapshot *copy = snapshot_copy_frame(s);
    copy->total = s->total;
    copy->size_points = mem_copy(s->size_points, s->size_point_count, sizeof *s->size_points);
    copy->size_point_count = s->size_point_count;
    copy->classes = mem_array(s->class_count, sizeof *s->classes);
    copy->class_count = s->class_count;
    for (size_t i = 0; i < s->class_count; i++)
        copy->classes[i] = descriptor_copy(&s->classes[i], s->size_point_count);
    return copy;
}

/* The index of the first class whose name is not before `name`. */
static size_t place_of(const snapshot *s, const char *name)
{
    return BISECT(i, 0, s->class_count, strcmp(s->classes[i].name, name) >= 0);
}

descriptor *snapshot_find_class(const snapshot *s, const char *name)
{
    size_t i = place_of(s, name);
    return i < s->class_count && strcmp(s->classes[i].name, name) == 0 ? &s->classes[i] : NULL;
}

descriptor *snapshot_class(snapshot *s, const char *name)
{
    descriptor *found = snapshot_find_class(s, name);
    if (found)
        return found;
    size_t i = place_of(s, name);
    s->classes = mem_resize(s->classes, s->class_count + 1, sizeof *s->classes);
    memmove(&s->classes[i + 1], &s->classes[i], (s->class_count++ - i) * sizeof *s->classes);
    s->classes[i] = (descriptor){.name = mem_text(name),
                                 .held = mem_array(s->size_point_count, sizeof(double)),
                                 .sample.rate = SAMPLE_RATE_ALL};
    return &s->classes[i];
}

static void *resized(void *array, size_t old_count, size_t count, size_t item_bytes)
{
    char *bytes = mem_resize(array, count, item_bytes);
    if (count > old_count)
        memset(bytes + old_count * item_bytes, 0, (count - old_count) * item_bytes);
    return bytes;
}

void snapshot_set_size_point_count(snapshot *s, size_t count)
{
    s->size_points = resized(s->size_points, s->size_point_count, count, sizeof *s->size_points);
    for (size_t i = 0; i < s->class_count; i++)
        s->classes[i].held =
            resized(s->classes[i].held, s->size_point_count, count, sizeof(double));
    s->size_point_count = count;
}

void snapshot_add_skipped(snapshot *s, const char *reason, volume weight)
{
    size_t i = 0;
    while (i < s->skipped_count && strcmp(s->skipped[i].reason, reason) != 0)
        i++;
    if (i == s->skipped_count) {
        s->skipped = resized(s->skipped, i, ++s->skipped_count, sizeof *s->skipped);
        s->skipped[i].reason = mem_text(reason);
    }
    volume_add(&s->skipped[i].weight, weight, 1);
}

static double weighted_mean(double a, double a_weight, double b, double b_weight)
{
    return b_weight > 0 ? a + (b - a) * b_weight / (a_weight + b_weight) : a;
}

static void widen_window(snapshot *into, const snapshot *more)
{
    static const int64_t round_minutes[] = {1, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440};
    int64_t start = into->window_start_s, end = start + into->window_s;
    start = more->window_start_s < start ? more->window_start_s : start;
    end = more->window_start_s + more->window_s > end ? more->window_start_s + more->window_s : end;
    int64_t length = into->window_s > more->window_s ? into->window_s : more->window_s;
    for (size_t i = 0; start / length != (end - 1) / length; i++) {
        int64_t next = i < COUNT_OF(round_minutes) ? 60 * round_minutes[i]
                                                   : (length + length / 8) / 86400 * 86400 + 86400;
        length = next > length ? next : length;
    }
    into->window_start_s = start - start % length;
    into->window_s = length;
}

const double deployment_factors[DEPLOYMENT_SIZES] = {0.5, 1, 2};

void deployment_add(deployment *into, const deployment *more)
{
    volume_add(&into->traffic, more->traffic, 1);
    for (size_t i = 0; i < DEPLOYMENT_SIZES; i++)
        volume_add(&into->hits[i], more->hits[i], 1);
    into->aged_bytes += more->aged_bytes;
    into->age_byte_seconds += more->age_byte_seconds;
}

static void add_frame(snapshot *into, const snapshot *more)
{
    into->guessed |= more->guessed;
    if (more->model && (!into->model || more->until_us >= into->until_us)) {
        free(into->model);
        into->model = mem_text(more->model);
    }
    if (more->until_us >= into->until_us) {
        into->stack_age_s = more->stack_age_s;
        into->until_us = more->until_us;
        into->cache_bytes = more->cache_bytes;
    }
    into->from_us = more->from_us < into->from_us ? more->from_us : into->from_us;
    if (more->id.stream == into->id.stream) {
        into->id.first = more->id.first < into->id.first ? more->id.first : into->id.first;
        into->id.last = more->id.last > into->id.last ? more->id.last : into->id.last;
    }
    widen_window(into, more);
    into->ends_scan |= more->ends_scan;
    into->method = more->method > into->method ? more->method : into->method;
    into->exact &= more->exact;
    into->lines += more->lines;
    deployment_add(&into->deployed, &more->deployed);
    if (more->eviction_age_s > 0)
        into->eviction_age_s =
            weighted_mean(into->eviction_age_s, into->eviction_age_s > 0 ? into->total.bytes : 0,
                          more->eviction_age_s, more->total.bytes);
    volume_add(&into->total, more->total, 1);
    add_skipped_and_attachments(into, more);
}

static double span_seconds(const snapshot *s)
{
    double seconds = 0;
    for (size_t i = 0; i < s->class_count; i++)
        seconds = fmax(seconds, descriptor_span_seconds(&s->classes[i]));
    return seconds;
}

/* A class that a snapshot does not list had no bytes in the stack for that time. */
static void add_absence(descriptor *d, double seconds)
{
    span_cell nothing = {0, 0, seconds};
    if (seconds > 0 && d->span_count)
        descriptor_add(
            d, &(descriptor){.spans = &nothing, .span_count = 1, .sample.rate = SAMPLE_RATE_ALL});
}

/* A snapshot that was too large for one message comes as parts with some of the classes each. */
static bool split_by_class(const snapshot *a, const snapshot *b)
{
    bool split = a->from_us == b->from_us && a->until_us == b->until_us;
    for (size_t i = 0; split && i < b->class_count; i++)
        split = !snapshot_find_class(a, b->classes[i].name);
    return split;
}

void snapshot_add(snapshot *into, const snapshot *more)
{
    bool same_time = split_by_class(into, more);
    double into_seconds = same_time ? 0 : span_seconds(into);
    double more_seconds = same_time ? 0 : span_seconds(more);
    if (more->size_point_count > into->size_point_count)
        snapshot_set_size_point_count(into, more->size_point_count);
    for (size_t i = 0; i < more->class_count; i++) {
        const descriptor *extra = &more->classes[i];
        bool known = snapshot_find_class(into, extra->name);
        descriptor *d = snapshot_class(into, extra->name);
        descriptor_add(d, extra);
        if (!known)
            add_absence(d, into_seconds);
        if (!known || more->until_us >= into->until_us)
            d->footprint_bytes = extra->footprint_bytes;
    }
    for (size_t i = 0; i < into->class_count; i++) {
        descriptor *d = &into->classes[i];
        const descriptor *extra = snapshot_find_class(more, d->name);
        if (!extra)
            add_absence(d, more_seconds);
        for (size_t r = 0; r < more->size_point_count; r++)
            d->held[r] =
                weighted_mean(d->held[r], into->size_points[r].full_requests,
                              extra ? extra->held[r] : 0, more->size_points[r].full_requests);
    }
    for (size_t r = 0; r < more->size_point_count; r++) {
        size_point *a = &into->size_points[r];
        const size_point *b = &more->size_points[r];
        a->eviction_age_s =
            weighted_mean(a->eviction_age_s, a->evicted_bytes, b->eviction_age_s, b->evicted_bytes);
        a->evicted_bytes += b->evicted_bytes;
        a->full_requests += b->full_requests;
    }
    add_frame(into, more);
}

double snapshot_seconds(const snapshot *s)
{
    return fmax(1, (double)(s->until_us - s->from_us) / US_PER_S);
}

double snapshot_footprint_bytes(const snapshot *s)
{
    double bytes = 0;
    for (size_t i = 0; i < s->class_count; i++)
        bytes += s->classes[i].footprint_bytes;
    return bytes;
}

double snapshot_modelled_share(const snapshot *s)
{
    double modelled = 0, all = 0;
    for (size_t i = 0; i < s->class_count; i++) {
        modelled += s->classes[i].correction.share * s->classes[i].total.requests;
        all += s->classes[i].total.requests;
    }
    return all > 0 ? modelled / all : 0;
}

bool snapshot_is_modelled(const snapshot *s)
{
    return snapshot_modelled_share(s) >= 0.95;
}

void snapshot_drop_model(snapshot *s)
{
    for (size_t i = 0; i < s->class_count; i++)
        correction_drop(&s->classes[i]);
    free(s->model);
    s->model = NULL;
}
