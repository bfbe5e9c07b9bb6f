#include "core/stream/survey/source_field.h"

#include <stdio.h>

#include "core/log/input/members.h"

static bool holds(span outer, const char *p)
{
    return (uintptr_t)p - (uintptr_t)outer.text < outer.length;
}

typedef struct {
    const char *value;
    char *name;
} search;

static void match_member(void *context, const char *path, span value)
{
    const search *s = context;
    if (holds(value, s->value))
        snprintf(s->name, FIELD_NAME_BYTES, "%s", path);
}

/* For what was added to a format: `name=value`, or a value that is known by itself. */
static void match_word(span text, const char *value, char name[FIELD_NAME_BYTES])
{
    span cell, label, ignored;
    for (unsigned place = 1; members_next_cell(&text, ' ', &cell); place++) {
        if (!holds(cell, value))
            continue;
        if (members_next_pair(&cell, PAIRS_LOGFMT, &label, &ignored))
            snprintf(name, FIELD_NAME_BYTES, "%.*s=", (int)label.length, label.text);
        else
            snprintf(name, FIELD_NAME_BYTES, "field %u", place);
    }
}

static void match_step(const layout *l, field_role role, char name[FIELD_NAME_BYTES])
{
    for (unsigned i = 0; i < l->step_count; i++) {
        if (l->steps[i].meaning.role != role)
            continue;
        if (l->steps[i].name_at)
            snprintf(name, FIELD_NAME_BYTES, "%.*s", FIELD_NAME_BYTES - 1,
                     l->names + l->steps[i].name_at);
        else
            snprintf(name, FIELD_NAME_BYTES, "column %u", i + 1);
    }
}

bool source_field(const scanned_line *line, field_role role, char name[FIELD_NAME_BYTES])
{
    const line_fields *f = line->fields;
    const char *value = f->at[role].text;
    span text = line->layers[line->depth];
    if (role == FIELD_METHOD && f->logged & FIELD_BIT(FIELD_REQUEST) &&
        holds(f->at[FIELD_REQUEST], value))
        return false;
    *name = '\0';
    if (line->layout->kind == LAYOUT_JSON)
        members_each_json(text, match_member, &(search){value, name});
    else
        match_step(line->layout, role, name);
    if (!*name)
        match_word(text, value, name);
    if (!*name)
        snprintf(name, FIELD_NAME_BYTES, "%s", line->depth ? "(the wrapper's)" : "(implied)");
    return true;
}
