#include "collector/advice/scope.h"

enum { MOST_NAMES = 24, DIMENSIONS = SCOPE_HOSTS - SCOPE_DIRECTORIES + 1 };

/* The requests that a pattern may get wrong, over those that the rule changes. */
#define MOST_WRONG 0.02

/* Requests that the rule changes, and those that it must leave as they are. */
typedef struct {
    double changed, others;
} split;

static bool is_plain(span name)
{
    for (size_t i = 0; i < name.length; i++)
        if (!is_letter(name.text[i]) && !is_digit(name.text[i]) &&
            !(name.text[i] && strchr("-_./", name.text[i])))
            return false;
    return name.length;
}

span scope_path_of(const trace *t, const trace_key *k)
{
    const char *text = t->objects[k->object].text, *path = text ? strchr(text, '/') : NULL;
    return path ? (span){path, strcspn(path, "?")} : span_of("");
}

static url_scope scope_of_path(const trace *t, uint64_t path)
{
    url_scope scope = {SCOPE_UNKNOWN};
    for (const trace_key *k = t->keys; k < t->keys + t->key_count && !scope.kind; k++) {
        span text = k->url.path == path ? scope_path_of(t, k) : span_of("");
        if (is_plain(text)) {
            AUTO_FREE char *name = mem_printf("%.*s", (int)text.length, text.text);
            text_list_add(&scope.names, name);
            scope.kind = SCOPE_PATH;
        }
    }
    return scope;
}

/* Takes each name that is mostly the rule's, and returns the requests that this gets wrong. */
static double choose_names(const split *splits, const name_table *names, text_list *chosen)
{
    double wrong = 0;
    for (size_t id = 0; id < URL_NAME_LIMIT; id++) {
        bool takes = splits[id].changed > splits[id].others && chosen->count < MOST_NAMES &&
                     is_plain(span_of(name_table_text(names, id)));
        if (takes)
            text_list_add(chosen, name_table_text(names, id));
        wrong += takes ? splits[id].others : splits[id].changed;
    }
    return wrong;
}

url_scope scope_of(const trace *t, const scenario *today, const ttl_rule *rule)
{
    if (rule->kind == TTL_STORES && rule->path)
        return scope_of_path(t, rule->path);
    AUTO(ttl_lookup) ttls = ttl_lookup_new(today);
    AUTO_FREE split(*splits)[URL_NAME_LIMIT] = mem_array(DIMENSIONS, sizeof *splits);
    split all = {0};
    for (const trace_record *r = t->records; r < t->records + t->record_count; r++) {
        const trace_key *k = &t->keys[r->key];
        double ttl_s = ttl_lookup_s(&ttls, r);
        bool changed = ttl_rule_changes(rule, t, r, ttl_s);
        /* The lines for a TTL leave alone what is not stored. */
        if (r->is_purge || (!changed && rule->kind != TTL_STORES && ttl_s <= 0))
            continue;
        split *cells[] = {&all, &splits[0][k->directory], &splits[1][k->extension],
                          &splits[2][k->url.host]};
        for (size_t i = 0; i < COUNT_OF(cells); i++)
            *(changed ? &cells[i]->changed : &cells[i]->others) += 1;
    }
    if (all.others == 0 && rule->kind != TTL_STORES)
        return (url_scope){SCOPE_EVERYTHING};
    const url_names *names = t->settings.names;
    const name_table *tables[DIMENSIONS] = {&names->directories, &names->extensions, &names->hosts};
    for (size_t i = 0; i < (rule->kind == TTL_STORES ? 1 : DIMENSIONS); i++) {
        url_scope scope = {SCOPE_DIRECTORIES + i};
        if (choose_names(splits[i], tables[i], &scope.names) <= MOST_WRONG * all.changed &&
            scope.names.count)
            return scope;
        text_list_free(&scope.names);
    }
    return (url_scope){SCOPE_UNKNOWN};
}

static double requests_in(const miss_tally *t, const char *directory)
{
    for (size_t i = 0; t && i < t->name_count; i++)
        if (t->names[i].kind == NAME_OF_DIRECTORY && strcmp(t->names[i].text, directory) == 0)
            return t->names[i].requests;
    return 0;
}

url_scope scope_of_class(miss_tally *const *by_class, size_t count, uint16_t class_id)
{
    if (class_id == TTL_EVERY_CLASS || count == 1)
        return (url_scope){SCOPE_EVERYTHING};
    const miss_tally *own = by_class[class_id];
    url_scope scope = {SCOPE_DIRECTORIES};
    double storable = own->traffic.requests - own->causes[MISS_UNCACHEABLE].requests;
    double wrong = storable;
    for (const miss_name *n = own->names; n < own->names + own->name_count; n++) {
        double others = 0;
        for (size_t id = 0; id < count; id++)
            others += id == class_id ? 0 : requests_in(by_class[id], n->text);
        if (n->kind == NAME_OF_DIRECTORY && n->requests > others && is_plain(span_of(n->text))) {
            text_list_add(&scope.names, n->text);
            wrong -= n->requests - others;
        }
    }
    if (scope.names.count && wrong <= MOST_WRONG * storable)
        return scope;
    text_list_free(&scope.names);
    return (url_scope){SCOPE_UNKNOWN};
}
