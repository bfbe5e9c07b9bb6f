#include "collector/routing/routing.h"

#include <math.h>
#include <stdlib.h>

#include "collector/plan/sheet/sheet.h"
#include "collector/tracegen/quantiles.h"
#include "core/base/mem.h"
#include "core/stream/classes.h"

/* Enough for shares that were rounded to a few places. */
#define SHARE_TOLERANCE 0.005

enum { CLASS, SITE, SHARE, PARTITION };

static const sheet_column columns[] = {
    {"class"}, {"site", "server"}, {"share"}, {"partition_bytes", .optional = true}, {NULL}};

struct routing {
    text_list classes;
    quantiles *sites; /* by class */
};

void routing_free(routing *r)
{
    if (!r)
        return;
    for (size_t i = 0; i < r->classes.count; i++)
        quantiles_free(&r->sites[i]);
    text_list_free(&r->classes);
    free(r->sites);
    free(r);
}

static bool read_row(routing *r, const sheet *s, size_t row, const text_list *sites, error *err)
{
    const char *name;
    size_t site, count = r->classes.count;
    double share;
    if (!sheet_name(s, row, CLASS, &name, err) ||
        !sheet_lookup(s, row, SITE, sites, "site", &site, err) ||
        !sheet_number(s, row, SHARE, 0, 1, &share, err))
        return false;
    size_t number = text_list_intern(&r->classes, name);
    if (number == count)
        (void)MEM_PUSH(r->sites, count);
    if (share > 0)
        quantiles_add(&r->sites[number], share, (double)site, 0);
    return count <= CLASS_LIMIT ||
           sheet_error(err, s, row, CLASS, "more than %d classes. Replay a part of the plan",
                       CLASS_LIMIT);
}

routing *routing_read(const char *path, const text_list *sites, text_list *warnings, error *err)
{
    sheet *s = sheet_read(path, columns, err);
    if (!s)
        return NULL;
    routing *r = mem_array(1, sizeof *r);
    bool ok = true;
    for (size_t row = 0; ok && row < sheet_rows(s); row++) {
        ok = read_row(r, s, row, sites, err);
        if (*sheet_cell(s, row, PARTITION))
            text_list_intern(
                warnings,
                "the plan's partitions are not simulated: the classes at a site share its cache");
    }
    for (size_t i = 0; ok && i < r->classes.count; i++) {
        ok = fabs(r->sites[i].weight - 1) <= SHARE_TOLERANCE ||
             error_set(err, "%s: the shares of %s add up to %.4g. Make them add up to 1", path,
                       r->classes.items[i], r->sites[i].weight);
        if (ok)
            quantiles_finish(&r->sites[i]);
    }
    for (size_t i = 0; i < sheet_warnings(s)->count; i++)
        text_list_add(warnings, sheet_warnings(s)->items[i]);
    sheet_free(s);
    if (ok)
        return r;
    routing_free(r);
    return NULL;
}

size_t routing_find_class(const routing *r, const char *name)
{
    size_t number = text_list_find(&r->classes, name);
    /* In CSV, a name that a spreadsheet would run has an apostrophe in front. */
    char *guarded = mem_printf("'%s", name);
    number = number < r->classes.count ? number : text_list_find(&r->classes, guarded);
    free(guarded);
    return number < r->classes.count ? number : SIZE_MAX;
}

size_t routing_site(const routing *r, size_t class_number, double point)
{
    return (size_t)quantiles_at(&r->sites[class_number], point);
}
