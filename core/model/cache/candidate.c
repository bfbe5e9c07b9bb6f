#include "core/model/cache/candidate.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "core/base/buffer.h"
#include "core/base/mem.h"
#include "core/base/units.h"
#include "core/model/cache/policy.h"

#define POLICY(name) &name##_policy,
#define ADMISSION(name) &name##_admission,

static const policy *const ranked[] = {EACH_POLICY(POLICY)};
static const policy *const policies[] = {EACH_POLICY(POLICY) EACH_VARIANT(POLICY)};
static const admission *const admissions[] = {EACH_ADMISSION(ADMISSION)};

/* Case, dashes and underscores do not count. */
static bool same_word(const char *typed, const char *word)
{
    for (; word; typed++, word++) {
        typed += strspn(typed, "-_ ");
        word += strspn(word, "-");
        if (!*typed || !*word || (*typed | 32) != (*word | 32))
            return !*typed && !*word;
    }
    return false;
}

static bool refuse(const char *what, const char *typed, buffer *choices, error *err)
{
    char shown[80];
    text_clean(shown, sizeof shown, typed, strlen(typed));
    error_usage(err, "there is no %s '%s'. Choose from %s", what, shown, choices->data);
    buffer_free(choices);
    return false;
}

candidate candidate_of(const policy *p)
{
    candidate c = {.policy = p};
    snprintf(c.name, sizeof c.name, "%s", p->name);
    return c;
}

static bool set_policy(candidate *c, const char *typed, error *err)
{
    for (size_t i = 0; i < COUNT_OF(policies); i++) {
        if (same_word(typed, policies[i]->name) || same_word(typed, policies[i]->alias)) {
            *c = candidate_of(policies[i]);
            return true;
        }
    }
    buffer choices = {0};
    buffer_printf(&choices, "all");
    for (size_t i = 0; i < COUNT_OF(policies); i++)
        buffer_printf(&choices, ", %s", policies[i]->name);
    return refuse("policy", typed, &choices, err);
}

static const admission *find_admission(const char *typed, error *err)
{
    for (size_t i = 0; i < COUNT_OF(admissions); i++)
        if (same_word(typed, admissions[i]->name) || same_word(typed, admissions[i]->alias))
            return admissions[i];
    buffer choices = {0};
    for (size_t i = 0; i < COUNT_OF(admissions); i++)
        buffer_printf(&choices, "%s%s%s%s", i ? ", " : "", admissions[i]->name,
                      admissions[i]->fallback ? "=" : "",
                      admissions[i]->fallback ? admissions[i]->fallback : "");
    refuse("admission rule", typed, &choices, err);
    return NULL;
}

/* `text` is NAME or NAME=VALUE, and is cut up. */
static bool add_rule(candidate *c, char *text, error *err)
{
    const admission *kind = find_admission(strsep(&text, "=:"), err);
    if (!kind)
        return false;
    if (c->rule_count == CANDIDATE_MOST_RULES)
        return error_usage(err, "a policy takes at most %d admission rules", CANDIDATE_MOST_RULES);
    if (text && !kind->fallback)
        return error_usage(err, "%s takes no value. Give just its name", kind->name);
    const char *shown = text ? text : kind->fallback;
    double value = 0;
    if (shown && !(units_parse_size(shown, &value, err) && value >= 1 && value <= kind->most &&
                   (!kind->counts_uses || value == floor(value))))
        return error_usage(err, "%s needs a value from 1 to %s, as in %s=%s", kind->name,
                           units_count(kind->most).text, kind->name, kind->fallback);
    c->rules[c->rule_count].kind = kind;
    c->rules[c->rule_count++].value = value;
    size_t used = strlen(c->name);
    snprintf(c->name + used, sizeof c->name - used, "+%s%s%.20s", kind->name, shown ? "=" : "",
             shown ? shown : "");
    return true;
}

static bool starts_with_rule(const char *text)
{
    char *name = mem_printf("%.*s", (int)strcspn(text, "+=:"), text);
    error none;
    bool is_rule = find_admission(name, &none);
    free(name);
    return is_rule;
}

bool candidate_parse(const char *text, candidate *out, error *err)
{
    char *whole = mem_printf("%s%s", starts_with_rule(text) ? "lru+" : "", text), *rest = whole;
    bool ok = set_policy(out, strsep(&rest, "+"), err);
    while (ok && rest)
        ok = add_rule(out, strsep(&rest, "+"), err);
    free(whole);
    return ok;
}

static bool add_candidate(const char *text, const char *rules, candidate_list *out, error *err)
{
    char *whole = mem_printf("%s%s", text, rules);
    candidate c = {0};
    bool ok = candidate_parse(whole, &c, err), listed = false;
    free(whole);
    for (size_t i = 0; i < out->count; i++)
        listed |= strcmp(out->items[i].name, c.name) == 0;
    if (ok && !listed)
        *MEM_PUSH(out->items, out->count) = c;
    return ok;
}

static bool add_all(const char *rules, candidate_list *out, error *err)
{
    bool ok = true;
    for (size_t i = 0; ok && i < COUNT_OF(ranked); i++)
        ok = add_candidate(ranked[i]->name, rules, out, err);
    for (size_t i = 0; ok && !*rules && i < COUNT_OF(admissions); i++) {
        char *rule = mem_printf("+%s", admissions[i]->name);
        ok = add_candidate(lru_policy.name, rule, out, err);
        free(rule);
    }
    return ok;
}

bool candidates_parse(const text_list *lists, const text_list *rules, candidate_list *out,
                      error *err)
{
    buffer suffix = {0};
    buffer_append(&suffix, "", 0);
    for (size_t i = 0; i < rules->count; i++)
        buffer_printf(&suffix, "+%s", rules->items[i]);
    for (char *comma = suffix.data; (comma = strchr(comma, ','));)
        *comma = '+';
    bool ok = lists->count || add_candidate(lru_policy.name, suffix.data, out, err);
    for (size_t i = 0; ok && i < lists->count; i++) {
        char *list = mem_text(lists->items[i]);
        for (char *rest = list; ok && rest;) {
            const char *text = strsep(&rest, ",");
            ok = same_word(text, "all") ? add_all(suffix.data, out, err)
                                        : add_candidate(text, suffix.data, out, err);
        }
        free(list);
    }
    buffer_free(&suffix);
    return ok;
}

bool candidates_count_uses(const candidate_list *list)
{
    bool counts = false;
    for (const candidate *c = list->items; c < list->items + list->count; c++)
        for (size_t i = 0; i < c->rule_count; i++)
            counts |= c->rules[i].kind->counts_uses;
    return counts;
}
