#include "collector/routing/buckets.h"

#include <math.h>
#include <string.h>

#include "core/base/json.h"
#include "core/stream/classes.h"

void bucket_table_free(bucket_table *t)
{
    for (size_t j = 0; j < t->count; j++)
        MEM_FREE(t->classes[j]->name, t->classes[j]);
    free(t->classes);
    *t = (bucket_table){0};
}

/* Its buckets are those of `like`, or have no site if that is NULL. */
static bucket_class *add_class(bucket_table *t, const char *name, const bucket_class *like)
{
    bucket_class *c = like ? mem_copy(like, 1, sizeof *c) : mem_array(1, sizeof *c);
    for (size_t b = 0; !like && b < BUCKETS; b++)
        c->site[b] = BUCKET_NO_SITE;
    c->name = mem_text(name);
    return *MEM_PUSH(t->classes, t->count) = c;
}

bucket_table buckets_copy(const bucket_table *t)
{
    bucket_table copy = {0};
    for (size_t j = 0; j < t->count; j++)
        add_class(&copy, t->classes[j]->name, t->classes[j]);
    return copy;
}

size_t buckets_find(const bucket_table *t, const char *name)
{
    size_t j = 0;
    while (j + 1 < t->count && strcmp(t->classes[j]->name, name) != 0 &&
           !class_is_parent_of(t->classes[j]->name, name))
        j++;
    return j;
}

const bucket_class *buckets_class(const bucket_table *t, const char *name)
{
    return t->count ? t->classes[buckets_find(t, name)] : NULL;
}

bool buckets_lack_sites(const bucket_table *t)
{
    for (size_t j = 0; j < t->count; j++)
        for (size_t b = 0; b < BUCKETS; b++)
            if (t->classes[j]->site[b] == BUCKET_NO_SITE)
                return true;
    return false;
}

/* The caller frees it. */
static long *count_by_site(const bucket_class *c, size_t site_count)
{
    long *counts = mem_array(site_count, sizeof *counts);
    for (size_t b = 0; b < BUCKETS; b++)
        if (c->site[b] != BUCKET_NO_SITE)
            counts[c->site[b]]++;
    return counts;
}

typedef struct {
    size_t site;
    bool saves_a_move;
    double remainder;
} rounding;

COMPARATOR(first_to_round_up, rounding, DESCENDING(saves_a_move), DESCENDING(remainder),
           ASCENDING(site));

/* Takes from each site's count of buckets the whole number that its share gives it. */
static void subtract_shares(long *counts, const double *shares, size_t site_count)
{
    AUTO_FREE rounding *order = mem_array(site_count, sizeof *order);
    long left = BUCKETS;
    for (size_t i = 0; i < site_count; i++) {
        double exact = shares[i] * BUCKETS, whole = floor(exact + 1e-6);
        counts[i] -= (long)whole;
        left -= (long)whole;
        order[i] = (rounding){i, counts[i] > 0 && exact - whole > 1e-6, exact - whole};
    }
    mem_sort(order, site_count, sizeof *order, first_to_round_up);
    for (long k = 0; k < left; k++)
        counts[order[k].site]--;
}

static void reassign(bucket_class *c, const double *shares, size_t site_count)
{
    AUTO_FREE long *surplus = count_by_site(c, site_count);
    subtract_shares(surplus, shares, site_count);
    size_t taker = site_count - 1;
    for (size_t b = BUCKETS; b-- > 0;) {
        if (c->site[b] != BUCKET_NO_SITE) {
            if (surplus[c->site[b]] <= 0)
                continue;
            surplus[c->site[b]]--;
        }
        while (surplus[taker] >= 0)
            taker--;
        surplus[taker]++;
        c->site[b] = (uint16_t)taker;
    }
}

static void add_shares(const provision_plan *plan, const char *name, const provision_sites *sites,
                       double *shares)
{
    for (size_t n = 0; n < plan->count; n++)
        if (!name || strcmp(plan->items[n].class_name, name) == 0)
            provision_sites_add_share(sites, plan->items[n].site, plan->items[n].share, shares);
}

static bool has_class(const provision_plan *plan, const char *name)
{
    size_t count;
    const provision_share *first = provision_plan_class(plan, name, &count);
    return first && strcmp(first->class_name, name) == 0;
}

/* A scan calls all traffic `default` if it can tell no classes. */
static bool has_no_classes(const provision_plan *plan)
{
    size_t count;
    return provision_plan_class(plan, "default", &count) && count == plan->count;
}

static void plan_class(bucket_table *t, const char *name, const provision_plan *plan,
                       const provision_sites *sites, const bucket_table *now)
{
    AUTO_FREE double *shares = mem_array(sites->count, sizeof *shares);
    bool is_planned = has_class(plan, name);
    add_shares(plan, is_planned ? name : NULL, sites, shares);
    double sum = 0;
    for (size_t i = 0; i < sites->count; sum += shares[i++])
        if (!is_planned && !has_no_classes(plan) && shares[i] > 0)
            shares[i] = sites->items[i].cache_bytes;
    for (size_t i = 0; i < sites->count; i++)
        shares[i] /= sum;
    reassign(add_class(t, name, buckets_class(now, name)), shares, sites->count);
}

static bool check_names(const provision_plan *plan, const provision_sites *sites, error *err)
{
    for (const provision_share *s = plan->items; s < plan->items + plan->count; s++) {
        if (strlen(s->class_name) > CLASS_NAME_BYTES)
            return error_set(err, "the class '%.80s...' is over %d bytes. Name it as a scan does",
                             s->class_name, CLASS_NAME_BYTES - 1);
        if (!provision_sites_have(sites, s->site))
            return error_set(err, "'%s' is no longer a site. Make a new plan", s->site);
    }
    return true;
}

bool buckets_for_plan(const provision_plan *plan, const provision_sites *sites,
                      const bucket_table *now, bucket_table *t, error *err)
{
    if (!check_names(plan, sites, err))
        return false;
    for (int subclasses = 1; subclasses >= 0; subclasses--)
        for (size_t n = 0; n < plan->count; n++) {
            const char *name = plan->items[n].class_name;
            if (strcmp(name, CLASS_OTHER) == 0 ||
                (strchr(name, *SUBCLASS_MARK) != NULL) != subclasses ||
                (n > 0 && strcmp(name, plan->items[n - 1].class_name) == 0))
                continue;
            if (t->count == CLASS_LIMIT)
                return error_set(err, "more than %d classes. Join some into '" CLASS_OTHER "'",
                                 CLASS_LIMIT);
            plan_class(t, name, plan, sites, now);
        }
    plan_class(t, CLASS_OTHER, plan, sites, now);
    return true;
}

/* The same part of every run of moves is kept, so that each site's load changes evenly. */
static void keep_steps(bucket_class *c, const bucket_class *old, size_t step, size_t steps)
{
    size_t moves = 0;
    for (size_t first = 0, end = 0; first < BUCKETS; first = end) {
        while (end < BUCKETS && c->site[end] == c->site[first] &&
               old->site[end] == old->site[first])
            end++;
        if (c->site[first] == old->site[first] || old->site[first] == BUCKET_NO_SITE)
            continue;
        size_t kept = ((end - first) * step + moves % steps) / steps;
        moves += end - first;
        for (size_t b = first; b < end - kept; b++)
            c->site[b] = old->site[b];
    }
}

void buckets_step(bucket_table *target, const bucket_table *now, size_t step, size_t steps)
{
    for (size_t j = 0; now->count && j < target->count; j++)
        keep_steps(target->classes[j], buckets_class(now, target->classes[j]->name), step, steps);
}

double buckets_moved(const bucket_class *c, const bucket_table *now)
{
    const bucket_class *old = buckets_class(now, c->name);
    size_t moved = 0;
    for (size_t b = 0; old && b < BUCKETS; b++)
        moved += c->site[b] != old->site[b];
    return (double)moved / BUCKETS;
}

bool buckets_next_range(const bucket_class *c, bucket_range *r)
{
    if (r->end == BUCKETS)
        return false;
    *r = (bucket_range){r->end, r->end, c->site[r->end], c->is_hot[r->end]};
    while (r->end < BUCKETS && c->site[r->end] == r->site && c->is_hot[r->end] == r->is_hot)
        r->end++;
    return true;
}

bool buckets_has_hot(const bucket_class *c)
{
    return memchr(c->is_hot, true, BUCKETS);
}

json_t *buckets_json(const bucket_table *t, const provision_sites *sites)
{
    json_t *classes = json_array();
    for (size_t j = 0; j < t->count; j++) {
        json_t *ranges = json_array();
        for (bucket_range r = {0}; buckets_next_range(t->classes[j], &r);) {
            const char *site = r.site == BUCKET_NO_SITE ? NULL : sites->items[r.site].name;
            json_array_append_new(ranges, json_pack("{si si so so*}", "first", (int)r.first, "last",
                                                    (int)r.end - 1, "site", json_of_text(site),
                                                    "hot", r.is_hot ? json_true() : NULL));
        }
        json_array_append_new(
            classes,
            json_pack("{so so}", "class", json_of_text(t->classes[j]->name), "ranges", ranges));
    }
    return classes;
}

static uint16_t find_site(const provision_sites *sites, const char *name)
{
    size_t i = name ? provision_sites_find(sites, name) : sites->count;
    return i < sites->count ? (uint16_t)i : BUCKET_NO_SITE;
}

static bool read_class(json_t *json, const provision_sites *sites, bucket_table *t)
{
    const char *name;
    json_t *ranges, *site;
    if (json_unpack(json, "{ss so}", "class", &name, "ranges", &ranges) != 0)
        return false;
    bucket_class *c = add_class(t, name, NULL);
    json_int_t next = 0, first, last;
    for (size_t n = 0; n < json_array_size(ranges); n++) {
        int is_hot = false;
        if (json_unpack(json_array_get(ranges, n), "{sI sI so s?b}", "first", &first, "last", &last,
                        "site", &site, "hot", &is_hot) != 0 ||
            first != next || last < first || last >= BUCKETS)
            return false;
        for (uint16_t index = find_site(sites, json_string_value(site)); next <= last; next++) {
            c->site[next] = index;
            c->is_hot[next] = is_hot;
        }
    }
    return next == BUCKETS;
}

bool buckets_from_json(const json_t *json, const provision_sites *sites, bucket_table *t,
                       error *err)
{
    size_t read = 0, count = json_array_size(json);
    while (read < count && read <= CLASS_LIMIT && read_class(json_array_get(json, read), sites, t))
        read++;
    if (count && read == count && strcmp(t->classes[count - 1]->name, CLASS_OTHER) == 0)
        return true;
    bucket_table_free(t);
    if (read < count)
        return error_set(err, "class number %zu needs a name, and ranges from 0 to %d in order",
                         read + 1, BUCKETS - 1);
    return error_set(err, "its last class is not '" CLASS_OTHER "'");
}
