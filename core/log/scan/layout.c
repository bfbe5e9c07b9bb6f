#include "core/log/scan/layout.h"

void layout_finish(layout *l)
{
    layout_step *best[FIELD_NAMED] = {0};
    for (layout_step *s = l->steps; s < l->steps + l->step_count; s++) {
        layout_step **rival = &best[s->meaning.role];
        if (!*rival || s->meaning.rank < (*rival)->meaning.rank)
            *rival = s;
    }
    uint16_t needed = 0;
    l->logged = 0;
    for (uint16_t i = 0; i < l->step_count; i++) {
        field_meaning *m = &l->steps[i].meaning;
        /* A log with no status is not HAProxy's, whatever it calls `server`. */
        if (best[m->role] != &l->steps[i] || m->role == FIELD_MESSAGE ||
            (m->role == FIELD_SERVER && !best[FIELD_STATUS] && l->kind == LAYOUT_COLUMNS))
            m->role = FIELD_NONE;
        if (m->role || m->named)
            needed = i + 1;
        l->logged |= FIELD_BIT(m->role) | FIELD_BIT(m->named);
    }
    l->logged &= ~FIELD_BIT(FIELD_NONE);
    l->step_count = needed;
}

void layout_name_step(layout *l, layout_step *step, span name)
{
    if (!step->meaning.role || l->names_length + name.length + 2 > sizeof l->names)
        return;
    step->name_at = ++l->names_length;
    memcpy(l->names + step->name_at, name.text, name.length);
    l->names_length += (uint16_t)name.length;
}
