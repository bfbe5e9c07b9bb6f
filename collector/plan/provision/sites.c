#include "collector/plan/provision/sites.h"

#include <string.h>
#include <strings.h>

#include "core/base/json.h"
#include "core/base/mem.h"

enum { SITE, CACHE, CAPACITY, PARENT, ADDRESS };

static const sheet_column columns[] = {
    {"site", "name|server"},       {"cache_bytes", "cache|cache_size"},
    {"capacity_bps", "capacity"},  {"parent", "cluster", .optional = true},
    {"address", .optional = true}, {NULL},
};

void provision_sites_free(provision_sites *sites)
{
    if (!sites)
        return;
    for (size_t i = 0; i < sites->count; i++)
        MEM_FREE(sites->items[i].name, sites->items[i].parent, sites->items[i].address);
    free(sites->items);
    free(sites);
}

static size_t length_without_punctuation(const char *name)
{
    size_t length = strlen(name);
    return length - (length && strchr(".,;", name[length - 1]));
}

/* A typo in a parent's name would make a second cluster, which would count as redundancy. */
static bool check_spelling(const sheet *s, size_t row, size_t column, const text_list *parents,
                           error *err)
{
    const char *name = sheet_cell(s, row, column);
    size_t length = length_without_punctuation(name);
    for (size_t n = 0; n < parents->count && strcmp(name, parents->items[n]) != 0; n++)
        if (length == length_without_punctuation(parents->items[n]) &&
            strncasecmp(name, parents->items[n], length) == 0)
            return sheet_error(
                err, s, row, column,
                "'%s' is nearly the cluster '%s'. Spell the two alike, or rename one", name,
                parents->items[n]);
    return true;
}

/* A cluster's own row is optional, and only its name is read: a cluster is its servers' sum. */
static bool read_row(const sheet *s, size_t row, const text_list *parents, provision_sites *sites,
                     error *err)
{
    const char *name, *parent = sheet_cell(s, row, PARENT);
    provision_site site = {0};
    if (!sheet_name(s, row, SITE, &name, err) || !check_spelling(s, row, SITE, parents, err) ||
        !check_spelling(s, row, PARENT, parents, err))
        return false;
    if (text_list_find(parents, name) < parents->count)
        return !*parent || sheet_error(err, s, row, PARENT,
                                       "'%s' is a parent, so it cannot have one. There are two "
                                       "levels: clusters, and their servers",
                                       name);
    if (!sheet_size(s, row, CACHE, &site.cache_bytes, err) ||
        !sheet_bps(s, row, CAPACITY, &site.capacity_bps, err))
        return false;
    if (site.cache_bytes < 1)
        return sheet_error(err, s, row, CACHE,
                           "'%s' has no cache. Give its size, such as 4TB, or remove the row",
                           name);
    site.name = mem_text(name);
    site.parent = *parent ? mem_text(parent) : NULL;
    site.address = *sheet_cell(s, row, ADDRESS) ? mem_text(sheet_cell(s, row, ADDRESS)) : NULL;
    *MEM_PUSH(sites->items, sites->count) = site;
    return true;
}

provision_sites *provision_sites_read(sheet_input input, notes *messages, error *err)
{
    AUTO(sheet) *s = sheet_open(input, columns, messages, err);
    if (!s)
        return NULL;
    provision_sites *sites = mem_array(1, sizeof *sites);
    AUTO(text_list) parents = {0};
    bool ok = sheet_rows(s) <= (size_t)2 * PROVISION_MAX_SITES;
    bool too_many = !ok;
    ok = ok && sheet_check_unique(s, SITE, err);
    for (size_t row = 0; ok && row < sheet_rows(s); row++)
        if (*sheet_cell(s, row, PARENT))
            text_list_intern(&parents, sheet_cell(s, row, PARENT));
    for (size_t row = 0; ok && row < sheet_rows(s); row++)
        ok = read_row(s, row, &parents, sites, err);
    if (too_many || (ok && sites->count > PROVISION_MAX_SITES))
        ok = error_set(err, "%s: more than %d sites. Plan one metro at a time", sheet_path(s),
                       PROVISION_MAX_SITES);
    if (ok)
        return sites;
    provision_sites_free(sites);
    return NULL;
}

json_t *provision_sites_json(const provision_sites *sites)
{
    json_t *list = json_array();
    for (const provision_site *s = sites->items; s < sites->items + sites->count; s++)
        json_array_append_new(list, json_pack("{s:o,s:o,s:o,s:o}", "site", json_of_text(s->name),
                                              "cache_bytes", json_of_number(s->cache_bytes),
                                              "capacity_bps", json_of_number(s->capacity_bps),
                                              "parent", json_of_text(s->parent)));
    return list;
}

size_t provision_sites_find(const provision_sites *sites, const char *name)
{
    size_t i = 0;
    while (i < sites->count && strcmp(sites->items[i].name, name) != 0)
        i++;
    return i;
}

/* The 1 makes a cluster without any capacity divide its share evenly. */
static double weight_in(const provision_site *site, const char *name)
{
    bool named = strcmp(site->name, name) == 0 || (site->parent && strcmp(site->parent, name) == 0);
    return named ? site->capacity_bps + 1 : 0;
}

bool provision_sites_have(const provision_sites *sites, const char *name)
{
    for (size_t i = 0; i < sites->count; i++)
        if (weight_in(&sites->items[i], name) > 0)
            return true;
    return false;
}

void provision_sites_add_share(const provision_sites *sites, const char *name, double share,
                               double *by_site)
{
    double total = 0;
    for (size_t i = 0; i < sites->count; i++)
        total += weight_in(&sites->items[i], name);
    for (size_t i = 0; total > 0 && i < sites->count; i++)
        by_site[i] += share * (weight_in(&sites->items[i], name) / total);
}
