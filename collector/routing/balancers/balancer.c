#include "collector/routing/balancers/config.h"

#include <arpa/inet.h>
#include <math.h>
#include <xxhash.h>

#include "core/base/units.h"

enum { MAX_NAME_BYTES = 500, MAX_BACKUPS = 16, MAX_WEIGHT = 16, ID_LETTERS = 24 };

const balancer *balancer_at(int choice)
{
    static const balancer *const all[] = {&balancer_nginx,   &balancer_haproxy,
                                          &balancer_varnish, &balancer_trafficserver,
                                          &balancer_envoy,   &balancer_json};
    return all[choice];
}

const char *balancer_content_type(const balancer *b)
{
    return b == &balancer_json ? "application/json" : "text/plain; charset=utf-8";
}

size_t balancer_bucket(const balancer *b, span key)
{
    return b->bucket(key);
}

/* A name that had to be changed gets its hash after __, so it needs no other site's to be unique.
 */
static void make_id(config_site *site)
{
    char letters[ID_LETTERS + 1] = "";
    for (size_t i = 0; site->name[i] && i < ID_LETTERS; i++) {
        char c = site->name[i];
        letters[i] = (char)(is_letter(c) || is_digit(c) ? to_lower(c) : '_');
    }
    if (strcmp(letters, site->name) == 0 && !strstr(letters, "__"))
        snprintf(site->id, sizeof site->id, "cacheprint_%s", letters);
    else
        snprintf(site->id, sizeof site->id, "cacheprint_%s__%012llx", letters,
                 (unsigned long long)(XXH3_64bits(site->name, strlen(site->name)) >> 16));
}

static bool read_address(const char *text, config_site *site)
{
    if (!pattern_matches("^(http://)?(\\[[0-9a-fA-F:.]{2,45}]|\\w[\\w.-]{0,252})(:[0-9]{1,5})?/?$",
                         text))
        return false;
    text += span_starts(span_of(text), "http://") ? strlen("http://") : 0;
    bool is_ipv6 = *text == '[';
    int length = (int)strcspn(text, is_ipv6 ? "]" : ":/") + is_ipv6;
    site->port = text[length] == ':' ? (int)strtol(text + length + 1, NULL, 10) : 80;
    snprintf(site->host, sizeof site->host, "%.*s", length - 2 * is_ipv6, text + is_ipv6);
    snprintf(site->address, sizeof site->address, "%.*s:%d", length, text, site->port);
    return site->port >= 1 && site->port <= UINT16_MAX &&
           (!is_ipv6 || inet_pton(AF_INET6, site->host, &(struct in6_addr){0}) == 1);
}

static bool add_site(route_config *c, const provision_site *listed, double most_bps, error *err)
{
    if (strlen(listed->name) > MAX_NAME_BYTES)
        return error_set(err, "the name of site '%.80s...' is over %d bytes. Shorten it",
                         listed->name, MAX_NAME_BYTES);
    config_site *site = MEM_PUSH(c->sites, c->site_count);
    site->name = listed->name;
    site->weight = (int)fmax(1, round(MAX_WEIGHT * listed->capacity_bps / most_bps));
    site->load = c->loads ? &c->loads[listed - c->listed->items] : NULL;
    site->peak_utilization = site->load ? site->load->peak_bps / listed->capacity_bps : NAN;
    make_id(site);
    if (c->has_addresses && !listed->address)
        return error_set(err, "site '%s' has no address, and others have. Give it one", site->name);
    return !listed->address || read_address(listed->address, site) ||
           error_set(err,
                     "site '%s': '%.200s' is not an address. Write HOST:PORT, such as "
                     "192.0.2.1:80, cache1.example.com:8080 or [2001:db8::1]:80",
                     site->name, listed->address);
}

static bool add_sites(route_config *c, error *err)
{
    AUTO_FREE bool *is_used = mem_array(c->listed->count, sizeof *is_used);
    double most_bps = 1;
    for (size_t j = 0; j < c->table->count; j++)
        for (bucket_range r = {0}; buckets_next_range(c->table->classes[j], &r);) {
            is_used[r.site] = true;
            most_bps = fmax(most_bps, c->listed->items[r.site].capacity_bps);
            c->has_addresses |= c->listed->items[r.site].address != NULL;
            c->has_hot |= r.is_hot;
        }
    for (size_t i = 0; i < c->listed->count; i++) {
        c->site_numbers[i] = c->site_count;
        if (is_used[i] && !add_site(c, &c->listed->items[i], most_bps, err))
            return false;
    }
    return true;
}

static text_list class_patterns(const classifier *rules, const bucket_table *t)
{
    text_list patterns = {0};
    for (size_t j = 0; j + 1 < t->count; j++) {
        const char *name = t->classes[j]->name;
        bool is_marked = *name == '\'' && buckets_find(t, name + 1) + 1 == t->count;
        AUTO_FREE char *pattern = classifier_class_pattern(rules, name, is_marked);
        text_list_add(&patterns, pattern);
    }
    text_list_add(&patterns, "^");
    return patterns;
}

bool balancer_write(const balancer *b, const classifier *rules, const bucket_table *table,
                    const provision_sites *sites, const site_load *loads, buffer *out,
                    notes *messages, error *err)
{
    AUTO(text_list) patterns = class_patterns(rules, table);
    route_config c = {
        rules, table,          patterns.items,
        sites, .loads = loads, .site_numbers = mem_array(sites->count, sizeof *c.site_numbers)};
    bool ok = add_sites(&c, err);
    if (ok)
        b->write(&c, out);
    if (ok && !c.has_addresses && b != &balancer_json)
        notes_warn(messages, "the sites have no addresses, so this only names each request's site, "
                             "and has no fallback. Add the column address to the sites");
    MEM_FREE(c.sites, c.site_numbers);
    return ok;
}

const config_site *config_backup(const route_config *c, const config_site *site, size_t k)
{
    if (k + 1 >= c->site_count || k >= MAX_BACKUPS)
        return NULL;
    return &c->sites[((size_t)(site - c->sites) + k + 1) % c->site_count];
}

void config_write_heading(const route_config *c, const char *comment_mark, const char *usage,
                          buffer *out)
{
    buffer_printf(out, "%s Written by `cacheprint route`.\n", comment_mark);
    for (const char *end; (end = strchr(usage, '\n')); usage = end + 1)
        buffer_printf(out, "%s %.*s\n", comment_mark, (int)(end - usage), usage);
    for (const config_site *s = c->sites; c->loads && s < c->sites + c->site_count; s++) {
        if (!isnan(s->load->margin_bps))
            buffer_printf(out, "%s %s has a mean load of %s, with a margin of %s.\n", comment_mark,
                          s->id, units_bps(s->load->load_bps).text,
                          units_bps(s->load->margin_bps).text);
        if (s->peak_utilization > PROVISION_OVER_CAPACITY)
            buffer_printf(out, "%s WARNING: %s is at %.0f%% of its capacity in its busiest hour.\n",
                          comment_mark, s->id, 100 * s->peak_utilization);
    }
}
