/* The cells are matched to a subsequence of the fields. One pass from each end finds, for each
 * cell, every field that it has in any such match. */
#include "core/log/formats/ordered.h"

enum {
    /* So many cells that fit the fields with none left out are taken to be just those. */
    UNBROKEN_CELLS = 20,
    MAX_CELLS = ORDERED_MAX_FIELDS,
};

/* To lack these gives a wrong result that nothing else would show. */
#define FIELDS_WORTH_A_WARNING (FIELD_BIT(FIELD_QUERY) | FIELD_BIT(FIELD_CACHE) | FIELDS_HOST)

typedef struct {
    const ordered_field *fields;
    size_t field_count, cell_count;
    value_shape shapes[MAX_CELLS];
    bool unbroken; /* only fields that are ORDERED_SOMETIMES are left out, but at the end */
    /* [c][f]: whether the cells before c match the fields before f, and the rest match the rest. */
    bool before[MAX_CELLS + 1][ORDERED_MAX_FIELDS + 1], rest[MAX_CELLS + 1][ORDERED_MAX_FIELDS + 1];
} matching;

static bool fits(const matching *m, size_t cell, size_t field)
{
    return m->shapes[cell] & m->fields[field].shapes;
}

static bool may_leave_out(const matching *m, size_t cell, size_t field)
{
    field_presence presence = m->fields[field].presence;
    return presence == ORDERED_SOMETIMES ||
           (presence == ORDERED_USUAL && (!m->unbroken || cell == m->cell_count));
}

static bool match(matching *m, bool unbroken)
{
    size_t cells = m->cell_count, fields = m->field_count;
    m->unbroken = unbroken;
    for (size_t c = cells + 1; c-- > 0;)
        for (size_t f = fields + 1; f-- > 0;)
            /* After the last field that is known here come those that were added since. */
            m->rest[c][f] = f == fields ? c == cells || unbroken
                                        : (may_leave_out(m, c, f) && m->rest[c][f + 1]) ||
                                              (c < cells && fits(m, c, f) && m->rest[c + 1][f + 1]);
    for (size_t c = 0; c <= cells; c++)
        for (size_t f = 0; f <= fields; f++)
            m->before[c][f] = !f ? !c
                                 : (may_leave_out(m, c, f - 1) && m->before[c][f - 1]) ||
                                       (c && fits(m, c - 1, f - 1) && m->before[c - 1][f - 1]);
    return m->rest[0][0];
}

/* The roles that the cell has in any match, with FIELD_NONE among them. Sets its first field. */
static uint64_t possible_roles(const matching *m, size_t cell, const field_names *names,
                               const char **first)
{
    uint64_t roles = 0;
    for (size_t f = m->field_count; f-- > 0;)
        if (m->before[cell][f] && fits(m, cell, f) && m->rest[cell + 1][f + 1]) {
            *first = m->fields[f].name;
            roles |= FIELD_BIT(fields_lookup(names, span_of(*first)).role);
        }
    return roles;
}

bool ordered_detect(layout *l, span line, char delimiter, const ordered_field *fields,
                    const field_names *names)
{
    span cells[MAX_CELLS];
    matching m;
    m.fields = fields;
    m.cell_count = layout_cells(line, delimiter, cells, MAX_CELLS);
    for (m.field_count = 0; fields[m.field_count].name;)
        m.field_count++;
    unsigned all_shapes = 0;
    for (size_t c = 0; c < m.cell_count; c++)
        all_shapes |= m.shapes[c] = shape_of(cells[c]);
    if (!(all_shapes & SHAPE_EPOCH) ||
        !((m.cell_count >= UNBROKEN_CELLS && match(&m, true)) || match(&m, false)))
        return false;

    const char *columns[MAX_CELLS] = {0};
    uint64_t doubted = 0;
    for (size_t c = 0; c < m.cell_count; c++) {
        uint64_t roles = possible_roles(&m, c, names, &columns[c]);
        if (roles & (roles - 1) && roles & ~FIELDS_HOST) {
            columns[c] = NULL;
            doubted |= roles;
        }
    }
    layout_from_names(l, columns, m.cell_count, delimiter, names);
    uint64_t placed = l->logged | (l->logged & FIELDS_HOST ? FIELDS_HOST : 0);
    l->has_doubts = doubted & FIELDS_WORTH_A_WARNING & ~placed;
    return !fields_lacking(l->logged) && !(doubted & FIELD_BIT(FIELD_STATUS) & ~placed);
}
