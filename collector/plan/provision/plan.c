/* A plan as data: from a table, to and from JSON, and the moves between two. */
#include <assert.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "collector/plan/provision/provision.h"
#include "collector/plan/sheet/sheet.h"
#include "core/base/mem.h"

enum { PLAN_VERSION = 1 };
enum { CLASS, SITE, SHARE };

/* Typed shares such as 0.33 three times are scaled to add up. */
#define SUM_TOLERANCE 0.0201
#define LEAST_MOVE 1.5e-6

static const sheet_column columns[] = {{"class"}, {"site", "server"}, {"share"}, {NULL}};

void provision_plan_free(provision_plan *plan)
{
    if (!plan)
        return;
    for (size_t n = 0; n < plan->count; n++) {
        free(plan->items[n].class_name);
        free(plan->items[n].site);
    }
    text_list_free(&plan->warnings);
    free(plan->items);
    free(plan);
}

/* A share, with its row in a table or its sign in a difference. */
typedef struct {
    const char *class_name, *site;
    double share;
    size_t row;
} entry;

static int by_class_and_site(const void *left, const void *right)
{
    const entry *a = left, *b = right;
    int order = strcmp(a->class_name, b->class_name);
    order = order ? order : strcmp(a->site, b->site);
    return order ? order : COMPARE(a->row, b->row);
}

static size_t end_of_class(const entry *entries, size_t first, size_t count)
{
    size_t end = first;
    while (end < count && strcmp(entries[end].class_name, entries[first].class_name) == 0)
        end++;
    return end;
}

/* Undoes report_print_csv_text(), so that a printed plan reads back. */
static const char *unguarded(const char *text)
{
    return text + (text[0] == '\'' && text[1] && strchr("=+-@", text[1]));
}

static bool read_entry(const sheet *s, size_t row, const text_list *places, entry *e, error *err)
{
    e->row = row;
    if (!sheet_name(s, row, CLASS, &e->class_name, err) || !sheet_name(s, row, SITE, &e->site, err))
        return false;
    e->class_name = unguarded(e->class_name);
    e->site = unguarded(e->site);
    assert(places->items);
    size_t index = text_list_find(places, e->site);
    if (index == places->count && !sheet_lookup(s, row, SITE, places, "site", &index, err))
        return false;
    e->site = places->items[index];
    return sheet_number(s, row, SHARE, 0, 1, &e->share, err);
}

static bool add_class(const sheet *s, const entry *e, size_t count, provision_plan *plan,
                      error *err)
{
    double sum = 0;
    for (size_t n = 0; n < count; n++) {
        if (n && strcmp(e[n].site, e[n - 1].site) == 0)
            return sheet_error(err, s, e[n].row, SITE,
                               "'%s' at '%s' is already on line %zu. Keep one of the two",
                               e[n].class_name, e[n].site, sheet_line(s, e[n - 1].row));
        sum += e[n].share;
    }
    if (fabs(sum - 1) > SUM_TOLERANCE)
        return sheet_error(err, s, e->row, SHARE,
                           "the shares of '%s' add up to %.6g. Make them add up to 1",
                           e->class_name, sum);
    for (size_t n = 0; n < count; n++)
        *MEM_PUSH(plan->items, plan->count) =
            (provision_share){mem_text(e[n].class_name), mem_text(e[n].site), e[n].share / sum};
    return true;
}

provision_plan *provision_plan_read(const char *path, const provision_sites *sites, error *err)
{
    sheet *s = sheet_read(path, columns, err);
    if (!s)
        return NULL;
    provision_plan *plan = mem_array(1, sizeof *plan);
    text_list places = {0};
    for (size_t i = 0; i < sites->count; i++) {
        text_list_add(&places, sites->items[i].name);
        if (sites->items[i].parent)
            text_list_intern(&places, sites->items[i].parent);
    }
    size_t count = sheet_rows(s);
    entry *entries = mem_array(count, sizeof *entries);
    bool ok = true;
    for (size_t row = 0; ok && row < count; row++)
        ok = read_entry(s, row, &places, &entries[row], err);
    if (ok)
        mem_sort(entries, count, sizeof *entries, by_class_and_site);
    for (size_t first = 0, end; ok && first < count; first = end) {
        end = end_of_class(entries, first, count);
        ok = add_class(s, &entries[first], end - first, plan, err);
    }
    for (size_t n = 0; n < sheet_warnings(s)->count; n++)
        text_list_add(&plan->warnings, sheet_warnings(s)->items[n]);
    free(entries);
    text_list_free(&places);
    sheet_free(s);
    if (ok)
        return plan;
    provision_plan_free(plan);
    return NULL;
}

json_t *provision_plan_json(const provision_plan *plan)
{
    json_t *shares = json_array();
    for (const provision_share *s = plan->items; s < plan->items + plan->count; s++)
        json_array_append_new(
            shares, json_pack("{s:o,s:o,s:o}", "class", report_text(s->class_name), "site",
                              report_text(s->site), "share", report_number(s->share)));
    return json_pack("{s:i,s:o}", "version", PLAN_VERSION, "shares", shares);
}

provision_plan *provision_plan_from_json(const json_t *json, error *err)
{
    const json_t *shares = json_object_get(json, "shares");
    if (json_integer_value(json_object_get(json, "version")) > PLAN_VERSION) {
        error_set(err, "the plan was stored by a newer Cacheprint. Upgrade to read it");
        return NULL;
    }
    provision_plan *plan = mem_array(1, sizeof *plan);
    bool ok = json_is_array(shares);
    for (size_t n = 0; ok && n < json_array_size(shares); n++) {
        const char *class_name, *site;
        double share;
        ok = json_unpack(json_array_get(shares, n), "{s:s,s:s,s:F}", "class", &class_name, "site",
                         &site, "share", &share) == 0 &&
             share >= 0 && share <= 1;
        if (ok)
            *MEM_PUSH(plan->items, plan->count) =
                (provision_share){mem_text(class_name), mem_text(site), share};
    }
    if (ok)
        return plan;
    error_set(err, "not a plan. It needs `shares`, each with a class, a site and a share up to 1");
    provision_plan_free(plan);
    return NULL;
}

/* `e` has one class's net change at each site. Each gain is filled from the losses in turn. */
static void pair_up(entry *e, size_t count, provision_move **moves, size_t *move_count)
{
    size_t giver = 0;
    for (entry *taker = e; taker < e + count; taker++)
        while (taker->share > LEAST_MOVE) {
            while (giver < count && e[giver].share > -LEAST_MOVE)
                giver++;
            provision_move move = {taker->class_name, NULL, taker->site, taker->share};
            if (giver < count) {
                move.from = e[giver].site;
                move.share = fmin(move.share, -e[giver].share);
                e[giver].share += move.share;
            }
            taker->share -= move.share;
            *MEM_PUSH(*moves, *move_count) = move;
        }
}

provision_move *provision_plan_moves(const provision_plan *from, const provision_plan *to,
                                     size_t *count)
{
    size_t total = from->count + to->count, kept = 0;
    entry *entries = mem_array(total, sizeof *entries);
    for (size_t n = 0; n < total; n++) {
        const provision_share *s = n < from->count ? &from->items[n] : &to->items[n - from->count];
        entries[n] = (entry){s->class_name, s->site, n < from->count ? -s->share : s->share};
    }
    mem_sort(entries, total, sizeof *entries, by_class_and_site);
    for (size_t n = 0; n < total; n++)
        if (kept && by_class_and_site(&entries[kept - 1], &entries[n]) == 0)
            entries[kept - 1].share += entries[n].share;
        else
            entries[kept++] = entries[n];
    provision_move *moves = NULL;
    *count = 0;
    for (size_t first = 0, end; first < kept; first = end) {
        end = end_of_class(entries, first, kept);
        pair_up(&entries[first], end - first, &moves, count);
    }
    free(entries);
    return moves;
}
