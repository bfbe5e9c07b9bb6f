#include "collector/calculus/mix/removal.h"

#include <math.h>
#include <string.h>

#include "core/base/mem.h"
#include "core/base/units.h"

/* Two logs of the same requests may differ a little in their clocks, and so at a window's edges. */
#define MOST_LACKING 0.01
#define MOST_MISSING 0.05
enum { CLOCK_SLACK_MS = 2000, ENOUGH_OBJECTS = 50 };

static bool contains_part(const removal *r, const descriptor *d)
{
    return text_list_find(&r->containing, d->name) < r->containing.count;
}

/* The class's entry for that object, if it can have all of those requests. */
static const sample_entry *entry_containing(const descriptor *d, const sample_entry *use)
{
    const sample_entry *e = sample_find(&d->sample, use->key);
    return e && e->requests >= use->requests && e->first_ms <= use->first_ms + CLOCK_SLACK_MS &&
                   e->last_ms >= use->last_ms - CLOCK_SLACK_MS
               ? e
               : NULL;
}

static void look_up_object(removal *r, const descriptor_list *from, const char *name,
                           const sample_entry *use)
{
    const descriptor *found = NULL;
    bool would_be_sampled = true, still_used = false;
    for (size_t i = 0; i < from->count; i++) {
        const descriptor *d = &from->at[i];
        const sample_entry *e = entry_containing(d, use);
        if (e && (!found || contains_part(r, d) ||
                  (!contains_part(r, found) && !strcmp(d->name, name)))) {
            found = d;
            still_used = e->requests > use->requests;
        }
        would_be_sampled &=
            d->total.requests <= 0 || sample_priority(use->key, use->size) < d->sample.rate;
    }
    if (found)
        text_list_intern(&r->containing, found->name);
    r->objects += found || would_be_sampled;
    r->missing += !found && would_be_sampled;
    r->still_used += still_used;
}

static bool nearly(double a, double b, double tolerance)
{
    return fabs(a - b) <= tolerance * fmax(a, b);
}

static bool is_same_traffic(const descriptor *a, const descriptor *b)
{
    return nearly(a->total.requests, b->total.requests, 1e-9) &&
           nearly(a->total.bytes, b->total.bytes, 1e-9) &&
           nearly(a->footprint_bytes, b->footprint_bytes, 0.1);
}

static void drop(descriptor_list *list, size_t i)
{
    descriptor_clear(&list->at[i]);
    memmove(&list->at[i], &list->at[i + 1], (--list->count - i) * sizeof *list->at);
}

/* Marks the classes to subtract from: those that the samples point to, else one of the same name;
 * and all of them if those have too little. */
static size_t choose(const removal *r, const descriptor_list *from, const descriptor *part,
                     bool *chosen)
{
    volume held = {0};
    size_t count = 0;
    for (size_t i = 0; i < from->count; i++) {
        const descriptor *d = &from->at[i];
        chosen[i] = r->containing.count ? contains_part(r, d) : strcmp(d->name, part->name) == 0;
        volume_add(&held, d->total, chosen[i]);
        count += chosen[i];
    }
    if (held.requests >= (1 - MOST_LACKING) * part->total.requests &&
        held.bytes >= (1 - MOST_LACKING) * part->total.bytes)
        return count;
    for (size_t i = 0; i < from->count; i++)
        chosen[i] = true;
    return from->count;
}

POINTER_COMPARATOR(by_text, char, strcmp(a, b));

/* Takes the chosen classes out of the list, as one. */
static descriptor take_chosen(const snapshot *window, descriptor_list *from, const bool *chosen)
{
    AUTO_FREE const descriptor **parts = mem_array(from->count, sizeof *parts);
    size_t count = 0;
    AUTO(text_list) names = {0};
    for (size_t i = 0; i < from->count; i++) {
        if (chosen[i]) {
            parts[count++] = &from->at[i];
            text_list_intern(&names, from->at[i].name);
        }
    }
    descriptor whole = calculus_sum(window, parts, count);
    mem_sort(names.items, names.count, sizeof *names.items, by_text);
    AUTO(buffer) name = {0};
    for (size_t i = 0; i < names.count; i++)
        buffer_printf(&name, "%s%s", i ? "+" : "", names.items[i]);
    char short_name[200];
    text_clean(short_name, sizeof short_name, name.data, name.length);
    free(whole.name);
    whole.name = mem_text(short_name);
    for (size_t i = from->count; i--;)
        if (chosen[i])
            drop(from, i);
    return whole;
}

static void subtract_chosen(removal *r, const snapshot *window, descriptor_list *from,
                            const descriptor *part)
{
    AUTO_FREE bool *chosen = mem_array(from->count, sizeof *chosen);
    size_t count = choose(r, from, part, chosen), same = 0;
    while (same < from->count && !(chosen[same] && is_same_traffic(&from->at[same], part)))
        same++;
    if (same < from->count) {
        drop(from, same);
    } else if (count) {
        descriptor whole = take_chosen(window, from, chosen);
        r->lacking.requests += fmax(0, part->total.requests - whole.total.requests);
        r->lacking.bytes += fmax(0, part->total.bytes - whole.total.bytes);
        if (!is_same_traffic(&whole, part))
            *MEM_PUSH(from->at, from->count) = calculus_subtract(window, &whole, part);
        descriptor_clear(&whole);
    } else {
        volume_add(&r->lacking, part->total, 1);
    }
}

void removal_apply(removal *r, const snapshot *window, descriptor_list *from,
                   const descriptor *part, bool optional)
{
    for (size_t i = 0; i < part->sample.count; i++)
        look_up_object(r, from, part->name, &part->sample.entries[i]);
    if (optional && r->missing >= r->objects / 2)
        return;
    volume_add(&r->wanted, part->total, 1);
    subtract_chosen(r, window, from, part);
}

bool removal_check(const removal *r, const char *name, bool last, error *err)
{
    if (r->wanted.requests <= 0 && r->wanted.bytes <= 0)
        return true;
    if (last ? r->missing > MOST_MISSING * r->objects
             : r->objects >= ENOUGH_OBJECTS && r->missing > 0.9 * r->objects)
        return error_set(err,
                         "%s is not in the traffic that it is subtracted from, which lacks its "
                         "requests for %.0f%% of %s sampled objects. Subtract only what the left "
                         "side contains",
                         name, 100 * r->missing / r->objects, units_count(r->objects).text);
    double lacking = fmax(r->wanted.requests > 0 ? r->lacking.requests / r->wanted.requests : 0,
                          r->wanted.bytes > 0 ? r->lacking.bytes / r->wanted.bytes : 0);
    if (last && lacking > MOST_LACKING)
        return error_set(
            err,
            "%s is not in the traffic that it is subtracted from: %.0f%% of it is more "
            "than that has at the time. Subtract only what the left side contains, "
            "over the same hours",
            name, 100 * lacking);
    return true;
}

bool removal_leaves_objects(const removal *r)
{
    return r->wanted.requests > 0 && r->still_used > MOST_MISSING * r->objects;
}

void removal_clear(removal *r)
{
    text_list_free(&r->containing);
    *r = (removal){0};
}
