/* Reads the rules that users write as CLASS=VALUE into a problem. */
#include <math.h>
#include <string.h>

#include "collector/plan/provision/instance.h"
#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/stream/classes.h"

enum { PINNED = 1, FIXED = 2, FORBIDDEN = 4 };

typedef struct {
    prov_problem *p;
    unsigned char *flags; /* by pair */
    bool classes_may_be_absent;
    notes *messages;
} rule_reader;

/* Applies a rule's value to the classes from `first` up to `end`, which may be none. */
typedef bool rule_fn(rule_reader *b, size_t first, size_t end, const char *value, error *err);

static bool set_redundancy(rule_reader *b, size_t first, size_t end, const char *value, error *err)
{
    double count;
    if (!units_parse_number(value, &count, err) || count < 1 || count > PROVISION_MAX_SITES ||
        count != floor(count))
        return error_usage(err, "'%.80s' is no number of sites. Give a whole one from 1", value);
    for (size_t j = first; j < end; j++)
        b->p->classes[j].redundancy = (size_t)count;
    return true;
}

static bool set_miss_rate(rule_reader *b, size_t first, size_t end, const char *value, error *err)
{
    double rate;
    if (!units_parse_share(value, &rate, err))
        return false;
    for (prov_class *c = b->p->classes + first; c < b->p->classes + end; c++)
        c->miss_limit_bps = rate < 1 && c->load_bps > 0 ? rate * c->load_bps : INFINITY;
    return true;
}

static size_t sites_in(const prov_problem *p, const char *name)
{
    size_t count = 0;
    for (size_t i = 0; i < p->site_count; i++)
        count += prov_site_is_in(&p->sites[i], name);
    return count;
}

static bool set_flag(rule_reader *b, size_t first, size_t end, const char *name, unsigned char flag,
                     double share, error *err)
{
    prov_problem *p = b->p;
    size_t count = sites_in(p, name);
    if (!count)
        return error_usage(err, "there is no site or cluster '%.80s'. Name one such as '%s'", name,
                           p->sites->name);
    if (flag == FIXED && count > 1)
        return error_usage(err, "'%s' is a cluster. Pin a share to one of its servers", name);
    for (size_t i = 0; i < p->site_count; i++)
        for (size_t j = first; j < end && prov_site_is_in(&p->sites[i], name); j++) {
            b->flags[j * p->site_count + i] |= flag;
            if (flag == FIXED)
                p->low[j * p->site_count + i] = share;
        }
    return true;
}

static bool pin(rule_reader *b, size_t first, size_t end, const char *value, error *err)
{
    const char *colon = strrchr(value, ':');
    if (!colon || sites_in(b->p, value))
        return set_flag(b, first, end, value, PINNED, 0, err);
    double share;
    AUTO_FREE char *name = mem_printf("%.*s", (int)(colon - value), value);
    return units_parse_share(colon + 1, &share, err) &&
           set_flag(b, first, end, name, FIXED, share, err);
}

static bool forbid(rule_reader *b, size_t first, size_t end, const char *value, error *err)
{
    return set_flag(b, first, end, value, FORBIDDEN, 0, err);
}

static const struct rule_kind {
    const char *flag;
    size_t offset;
    bool needs_class;
    rule_fn *apply;
} kinds[] = {
    {"min-redundancy", offsetof(provision_settings, redundancy), false, set_redundancy},
    {"max-miss-rate", offsetof(provision_settings, max_miss_rate), false, set_miss_rate},
    {"pin", offsetof(provision_settings, pins), true, pin},
    {"forbid", offsetof(provision_settings, forbids), true, forbid},
};

static bool no_such_class(const prov_problem *p, const char *name, error *err)
{
    size_t like = 0;
    for (size_t j = p->class_count; j-- > 0;)
        if (text_resembles(name, p->classes[j].name))
            like = j;
    return error_set(err, "the traffic has no class '%.200s'. Name one such as '%s'", name,
                     p->class_count ? p->classes[like].name : "web");
}

typedef enum { FOR_ALL, FOR_CLASS, FOR_SUBCLASS, SCOPES } rule_scope;

static rule_scope scope_of(const char *text)
{
    if (!strchr(text, '=') || strncmp(text, "*=", 2) == 0)
        return FOR_ALL;
    return text[strcspn(text, SUBCLASS_MARK "=")] == '=' ? FOR_CLASS : FOR_SUBCLASS;
}

static bool apply_rule(rule_reader *b, const struct rule_kind *kind, const char *text, error *err)
{
    const char *equals = strrchr(text, '='), *value = equals ? equals + 1 : text;
    if (!equals && kind->needs_class)
        return error_usage(err, "write it as CLASS=SITE, with * for every class");
    if (scope_of(text) == FOR_ALL)
        return kind->apply(b, 0, b->p->class_count, value, err);
    AUTO_FREE char *name = mem_printf("%.*s", (int)(equals - text), text);
    bool known = false, ok = kind->apply(b, 0, 0, value, err);
    for (size_t j = 0; ok && j < b->p->class_count; j++)
        if (prov_class_is_in(&b->p->classes[j], name)) {
            known = true;
            ok = kind->apply(b, j, j + 1, value, err);
        }
    if (ok && !known && !b->classes_may_be_absent)
        ok = no_such_class(b->p, name, err);
    if (ok && !known)
        notes_warn(b->messages, "%s %s is not applied, as the class has no traffic", kind->flag,
                   text);
    return ok;
}

/* Turns the class's pins and bans into the largest share that each site may have. */
static bool set_upper_bounds(rule_reader *b, size_t j, error *err)
{
    prov_problem *p = b->p;
    size_t row = j * p->site_count;
    unsigned any = 0;
    double least = 0, most = 0;
    for (size_t i = 0; i < p->site_count; i++)
        any |= b->flags[row + i];
    for (size_t i = 0; i < p->site_count; i++) {
        unsigned flags = b->flags[row + i];
        if (flags & FORBIDDEN && p->low[row + i] > 0)
            return error_set(err,
                             "no plan: '%s' is both pinned to and forbidden at %s. Drop one rule",
                             p->classes[j].name, p->sites[i].name);
        p->high[row + i] = flags & FIXED                                ? p->low[row + i]
                           : flags & FORBIDDEN || any & ~flags & PINNED ? 0
                                                                        : 1;
        least += p->low[row + i];
        most += p->high[row + i];
    }
    if (least > 1 + 1e-6)
        return error_set(err, "no plan: the pinned shares of '%s' add up to %.6g. Lower them to 1",
                         p->classes[j].name, least);
    return most >= 1 - 1e-6 ||
           error_set(err,
                     "no plan: --pin and --forbid leave no site for %.6g%% of '%s'. Allow it at "
                     "another site",
                     100 * (1 - most), p->classes[j].name);
}

bool prov_apply_rules(prov_problem *p, const provision_settings *settings,
                      bool classes_may_be_absent, notes *messages, error *err)
{
    rule_reader b = {p, mem_array(p->class_count * p->site_count, 1), classes_may_be_absent,
                     messages};
    bool ok = true;
    p->min_share = settings->min_share;
    /* A narrower rule overrides a wider one, in whichever order they were given. */
    for (rule_scope scope = FOR_ALL; scope < SCOPES; scope++)
        for (const struct rule_kind *kind = kinds; kind < kinds + COUNT_OF(kinds); kind++) {
            const text_list *rules = (const text_list *)((const char *)settings + kind->offset);
            for (size_t n = 0; ok && n < rules->count; n++)
                if (scope_of(rules->items[n]) == scope &&
                    !apply_rule(&b, kind, rules->items[n], err))
                    ok = error_at(err, "--%s %.200s", kind->flag, rules->items[n]);
        }
    for (size_t j = 0; ok && j < p->class_count; j++)
        ok = set_upper_bounds(&b, j, err);
    free(b.flags);
    return ok;
}
