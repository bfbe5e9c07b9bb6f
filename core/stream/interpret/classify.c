/* The class of a line, where the user has said how to tell it. */
#include "core/stream/classes.h"
#include "core/stream/interpret/url.h"

/* The text that a rule looks at, with the log's escapes undone. Empty if the line has none. */
static span text_of(interpreter *in, class_input input, const layout *l, const line_fields *f,
                    const request_url *t)
{
    field_role role = input.source == BY_TYPE ? FIELD_TYPE : input.role;
    span s = input.source == BY_HOST        ? t->host
             : input.source == BY_PATH      ? t->path
             : input.source == BY_URL       ? t->url
             : role && fields_have(f, role) ? f->at[role]
                                            : SPAN_EMPTY;
    bool add_query = input.source == BY_URL && t->query.length;
    char escape = l->escapes == ESCAPES_BACKSLASH ? '\\' : '"';
    if (input.source != BY_HOST && !add_query && !memchr(s.text, escape, s.length))
        return s;
    char *plain = scratch_room(&in->plain, s.length + 1 + t->query.length);
    size_t length = value_unescape(s, l->escapes, plain);
    for (size_t i = 0; input.source == BY_HOST && i < length; i++)
        plain[i] = to_lower(plain[i]);
    if (add_query) {
        plain[length] = '?';
        length += *t->query.text != '?';
        length += value_unescape(t->query, l->escapes, plain + length);
    }
    return (span){plain, length};
}

/* The rule's name, with each $N replaced by that group of the match. */
static span expand(interpreter *in, const char *name, span subject, int groups)
{
    char *start = scratch_room(&in->name, CLASS_NAME_BYTES), *out = start;
    const PCRE2_SIZE *bounds = pcre2_get_ovector_pointer(in->match);
    for (; *name; name++) {
        span piece = {name, 1};
        if (*name == '$' && is_digit(name[1])) {
            int group = *++name - '0';
            if (group >= groups || bounds[2 * group] >= bounds[2 * group + 1])
                continue;
            piece = span_between(subject.text + bounds[2 * group],
                                 subject.text + bounds[2 * group + 1]);
        }
        size_t room = CLASS_NAME_BYTES - (size_t)(out - start);
        out = mempcpy(out, piece.text, piece.length < room ? piece.length : room);
    }
    return span_between(start, out);
}

static span name_by_source(interpreter *in, span text)
{
    const log_rules *rules = in->rules;
    if (rules->class_by.source == BY_PATH)
        return url_first_segment(text, false);
    if (!text.length || (!rules->prefixes && rules->class_by.role != FIELD_UPSTREAM))
        return text;
    if (!rules->prefixes)
        return prefix_bare_address(value_last(text));
    static const char other[LOG_PADDING] = "other";
    span name = prefix_table_find(rules->prefixes, value_last(text));
    return name.length ? name : (span){other, strlen(other)};
}

/* Whether a hit or a 304 may lack the text. */
static bool may_be_missing(class_input input)
{
    return input.source == BY_TYPE || input.source == BY_FIELD;
}

bool classify_by_rules(interpreter *in, const layout *l, const line_fields *f, const request_url *t,
                       batch *b, request *r)
{
    const log_rules *rules = in->rules;
    for (size_t i = 0; i < rules->class_rule_count; i++) {
        const class_rule *rule = &rules->class_rules[i];
        span text = text_of(in, rule->input, l, f, t);
        int groups =
            pcre2_match(rule->pattern, (PCRE2_SPTR)text.text, text.length, 0, 0, in->match, NULL);
        if (groups >= 0) {
            r->class_id =
                batch_class_id(b, expand(in, rule->name, text, groups ? groups : RULE_GROUPS));
            r->flags |= may_be_missing(rule->input) ? RECORD_CLASS_REMEMBER : 0;
            return true;
        }
        if (!text.length && may_be_missing(rule->input))
            r->flags |= RECORD_CLASS_GUESSED;
    }
    if (rules->class_by.source == BY_DEFAULT || rules->class_by.source == BY_TYPE)
        return false;
    span name = name_by_source(in, text_of(in, rules->class_by, l, f, t));
    r->class_id = batch_class_id(b, name);
    if (may_be_missing(rules->class_by))
        r->flags |= name.length ? RECORD_CLASS_REMEMBER : RECORD_CLASS_GUESSED;
    return true;
}

void classify_subclass(interpreter *in, const layout *l, const line_fields *f, const request_url *t,
                       batch *b, request *r)
{
    span parent = batch_class_name(b, r->class_id);
    for (size_t i = 0; i < in->rules->subclass_rule_count; i++) {
        const subclass_rule *s = &in->rules->subclass_rules[i];
        if (!span_is(parent, s->class_name) && strcmp(s->class_name, "*") != 0)
            continue;
        span text = text_of(in, s->rule.input, l, f, t);
        int groups =
            pcre2_match(s->rule.pattern, (PCRE2_SPTR)text.text, text.length, 0, 0, in->match, NULL);
        if (may_be_missing(s->rule.input) && !(r->flags & RECORD_CLASS_GUESSED))
            r->flags |= text.length ? RECORD_CLASS_REMEMBER : RECORD_CLASS_GUESSED;
        if (groups < 0)
            continue;
        span ending = expand(in, s->rule.name, text, groups ? groups : RULE_GROUPS);
        if (ending.length == strlen(SUBCLASS_MARK))
            return;
        char name[2 * CLASS_NAME_BYTES + LOG_PADDING] = "";
        char *end = mempcpy(mempcpy(name, parent.text, parent.length), ending.text, ending.length);
        r->class_id = batch_class_id(b, span_between(name, end));
        return;
    }
}
