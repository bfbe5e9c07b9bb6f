#include "collector/plan/provision/plan.h"

#include <assert.h>
#include <math.h>
#include <string.h>

#include "core/base/json.h"
#include "core/base/mem.h"
#include "core/stream/classes.h"

enum { PLAN_VERSION = 1 };
enum { CLASS, SITE, SHARE, PARTITION, LOAD, MARGIN, PEAK };

/* Wide enough for shares that were rounded to two places, such as 0.33 three times. */
#define SUM_TOLERANCE 0.0201
#define LEAST_MOVE 1.5e-6

static const sheet_column columns[] = {{"class"},
                                       {"site", "server"},
                                       {"share"},
                                       {"partition_bytes", .optional = true},
                                       {"load_bps", .optional = true},
                                       {"margin_bps", .optional = true},
                                       {"peak_bps", .optional = true},
                                       {NULL}};

void provision_plan_clear(provision_plan *plan)
{
    for (size_t n = 0; n < plan->count; n++) {
        free(plan->items[n].class_name);
        free(plan->items[n].site);
    }
    free(plan->items);
    *plan = (provision_plan){0};
}

void provision_plan_add(provision_plan *plan, const char *class_name, const char *site,
                        double share)
{
    *MEM_PUSH(plan->items, plan->count) = (provision_share){
        mem_text(class_name), mem_text(site), share, .margin_bps = NAN, .peak_bps = NAN};
}

COMPARATOR(by_class_and_site, provision_share, strcmp(a->class_name, b->class_name),
           strcmp(a->site, b->site), ASCENDING(row));

static size_t end_of_class(const provision_share *shares, size_t first, size_t count)
{
    size_t end = first;
    while (end < count && strcmp(shares[end].class_name, shares[first].class_name) == 0)
        end++;
    return end;
}

static bool is_same_name(const char *a, const char *b)
{
    return strcmp(a, b) == 0;
}

static const provision_share *find_class(const provision_plan *plan, const char *name,
                                         bool (*matches)(const char *, const char *), size_t *count)
{
    for (size_t apostrophes = 0; apostrophes <= 1; apostrophes++)
        for (size_t n = 0; n < plan->count; n++) {
            const char *written = plan->items[n].class_name;
            if (strspn(written, "'") >= apostrophes && matches(written + apostrophes, name)) {
                *count = end_of_class(plan->items, n, plan->count) - n;
                return &plan->items[n];
            }
        }
    *count = 0;
    return NULL;
}

const provision_share *provision_plan_class(const provision_plan *plan, const char *name,
                                            size_t *count)
{
    const provision_share *own = find_class(plan, name, is_same_name, count);
    return own || !strchr(name, *SUBCLASS_MARK) ? own
                                                : find_class(plan, name, class_is_parent_of, count);
}

/* The loads only inform, so a cell that is no rate counts as empty. */
static double optional_bps(const sheet *s, size_t row, size_t column, double otherwise)
{
    double bps;
    return sheet_bps(s, row, column, &bps, &(error){0}) ? bps : otherwise;
}

static bool read_row(const sheet *s, size_t row, const text_list *names, provision_plan *plan,
                     error *err)
{
    const char *class_name;
    size_t site;
    double share;
    if (!sheet_name(s, row, CLASS, &class_name, err) ||
        !sheet_lookup(s, row, SITE, names, "site", &site, err) ||
        !sheet_number(s, row, SHARE, 0, 1, &share, err))
        return false;
    provision_plan_add(plan, class_name, names->items[site], share);
    plan->items[row].row = row;
    plan->items[row].load_bps = optional_bps(s, row, LOAD, 0);
    plan->items[row].margin_bps = optional_bps(s, row, MARGIN, NAN);
    plan->items[row].peak_bps = optional_bps(s, row, PEAK, NAN);
    plan->has_partitions |= *sheet_cell(s, row, PARTITION) != '\0';
    return true;
}

/* Scales one class's shares, which are sorted by site, to add up to 1. */
static bool normalize(const sheet *s, provision_share *shares, size_t count, notes *messages,
                      error *err)
{
    double sum = 0;
    for (const provision_share *at = shares; at < shares + count; at++) {
        if (at > shares && strcmp(at->site, at[-1].site) == 0)
            notes_warn(messages,
                       "%s:%zu: '%s' at '%s' is already on line %zu. The two shares are added",
                       sheet_path(s), sheet_line(s, at->row), at->class_name, at->site,
                       sheet_line(s, at[-1].row));
        sum += at->share;
    }
    if (fabs(sum - 1) > SUM_TOLERANCE)
        return sheet_error(err, s, shares->row, SHARE,
                           "the shares of '%s' add up to %.6g. Make them add up to 1",
                           shares->class_name, sum);
    for (size_t n = 0; n < count; n++)
        shares[n].share /= sum;
    return true;
}

bool provision_plan_read(sheet_input input, const provision_sites *sites, provision_plan *plan,
                         notes *messages, error *err)
{
    AUTO(sheet) *s = sheet_open(input, columns, messages, err);
    if (!s)
        return false;
    assert(sites->count > 0);
    AUTO(text_list) names = {0};
    for (size_t i = 0; i < sites->count; i++) {
        text_list_add(&names, sites->items[i].name);
        if (sites->items[i].parent)
            text_list_intern(&names, sites->items[i].parent);
    }
    bool ok = true;
    for (size_t row = 0; ok && row < sheet_rows(s); row++)
        ok = read_row(s, row, &names, plan, err);
    mem_sort(plan->items, plan->count, sizeof *plan->items, by_class_and_site);
    for (size_t first = 0, end; ok && first < plan->count; first = end) {
        end = end_of_class(plan->items, first, plan->count);
        ok = normalize(s, &plan->items[first], end - first, messages, err);
    }
    if (!ok)
        provision_plan_clear(plan);
    return ok;
}

provision_plan provision_plan_by_site(const provision_plan *plan, const provision_sites *sites)
{
    provision_plan out = {0};
    AUTO_FREE double *by_site = mem_array(sites->count, sizeof *by_site);
    for (size_t first = 0, end; first < plan->count; first = end) {
        end = end_of_class(plan->items, first, plan->count);
        for (size_t n = first; n < end; n++)
            provision_sites_add_share(sites, plan->items[n].site, plan->items[n].share, by_site);
        for (size_t i = 0; i < sites->count; by_site[i++] = 0)
            if (by_site[i] > 0)
                provision_plan_add(&out, plan->items[first].class_name, sites->items[i].name,
                                   by_site[i]);
    }
    mem_sort(out.items, out.count, sizeof *out.items, by_class_and_site);
    return out;
}

provision_plan provision_plan_like(const provision_plan *plan, const provision_plan *other)
{
    provision_plan out = {0};
    for (size_t first = 0, count; first < other->count;
         first = end_of_class(other->items, first, other->count)) {
        const char *name = other->items[first].class_name;
        const provision_share *shares = provision_plan_class(plan, name, &count);
        for (size_t n = 0; n < count; n++)
            provision_plan_add(&out, name, shares[n].site, shares[n].share);
    }
    return out;
}

json_t *provision_plan_json(const provision_plan *plan)
{
    json_t *shares = json_array();
    for (const provision_share *s = plan->items; s < plan->items + plan->count; s++)
        json_array_append_new(
            shares, json_pack("{s:o,s:o,s:o}", "class", json_of_text(s->class_name), "site",
                              json_of_text(s->site), "share", json_of_number(s->share)));
    return json_pack("{s:i,s:o}", "version", PLAN_VERSION, "shares", shares);
}

static double optional_number(const json_t *object, const char *key, double otherwise)
{
    const json_t *value = json_object_get(object, key);
    return json_is_number(value) ? json_number_value(value) : otherwise;
}

bool provision_plan_from_json(const json_t *json, provision_plan *plan, error *err)
{
    const json_t *shares = json_object_get(json, "shares");
    if (json_integer_value(json_object_get(json, "version")) > PLAN_VERSION)
        return error_set(err, "the plan was stored by a newer Cacheprint. Upgrade to read it");
    bool ok = json_is_array(shares);
    for (size_t n = 0; ok && n < json_array_size(shares); n++) {
        const char *class_name, *site;
        double share;
        ok = json_unpack(json_array_get(shares, n), "{s:s,s:s,s:F}", "class", &class_name, "site",
                         &site, "share", &share) == 0 &&
             share >= 0 && share <= 1;
        if (!ok)
            break;
        provision_plan_add(plan, class_name, site, share);
        provision_share *s = &plan->items[n];
        s->load_bps = optional_number(json_array_get(shares, n), "load_bps", 0);
        s->margin_bps = optional_number(json_array_get(shares, n), "margin_bps", NAN);
        s->peak_bps = optional_number(json_array_get(shares, n), "peak_bps", NAN);
    }
    if (!ok)
        provision_plan_clear(plan);
    return ok ||
           error_set(
               err, "not a plan. It needs `shares`, each with a class, a site and a share up to 1");
}

/* `e` has one class's net change at each site. Each gain is filled from the losses in turn. */
static void match_changes(provision_share *e, size_t count, provision_move **moves,
                          size_t *move_count)
{
    size_t loser = 0;
    for (provision_share *gainer = e; gainer < e + count; gainer++)
        while (gainer->share > LEAST_MOVE) {
            while (loser < count && e[loser].share > -LEAST_MOVE)
                loser++;
            provision_move move = {gainer->class_name, NULL, gainer->site, gainer->share};
            if (loser < count) {
                move.from = e[loser].site;
                move.share = fmin(move.share, -e[loser].share);
                e[loser].share += move.share;
            }
            gainer->share -= move.share;
            *MEM_PUSH(*moves, *move_count) = move;
        }
}

provision_move *provision_plan_moves(const provision_plan *from, const provision_plan *to,
                                     size_t *count)
{
    size_t total = from->count + to->count, kept = 0;
    AUTO_FREE provision_share *shares = mem_array(total, sizeof *shares);
    for (size_t n = 0; n < total; n++) {
        const provision_share *s = n < from->count ? &from->items[n] : &to->items[n - from->count];
        shares[n] =
            (provision_share){s->class_name, s->site, n < from->count ? -s->share : s->share};
    }
    mem_sort(shares, total, sizeof *shares, by_class_and_site);
    for (size_t n = 0; n < total; n++)
        if (kept && by_class_and_site(&shares[kept - 1], &shares[n]) == 0)
            shares[kept - 1].share += shares[n].share;
        else
            shares[kept++] = shares[n];
    provision_move *moves = NULL;
    *count = 0;
    for (size_t first = 0, end; first < kept; first = end) {
        end = end_of_class(shares, first, kept);
        match_changes(&shares[first], end - first, &moves, count);
    }
    return moves;
}
