#include "collector/query/planning/loads.h"

#include <jansson.h>
#include <stdlib.h>

#include "core/base/mem.h"
#include "core/base/units.h"

typedef struct {
    source_window_fn *on_window;
    void *context;
    json_t *bytes; /* by class */
    double seconds;
} meter;

static bool measure_window(void *context, const snapshot *window, error *err)
{
    meter *m = context;
    m->seconds += snapshot_seconds(window);
    for (const descriptor *d = window->classes; d < window->classes + window->class_count; d++) {
        double before = json_number_value(json_object_get(m->bytes, d->name));
        json_object_set_new(m->bytes, d->name, json_real(before + d->total.bytes));
    }
    return m->on_window(m->context, window, err);
}

bool loads_read(class_loads *loads, const subject *s, feed *f, const char *pop,
                source_window_fn *on_window, void *context, provenance *p, error *err)
{
    feed *own = NULL;
    if (!f)
        f = own = subject_open(s, (subject_needs){WEIGHT_BYTES, .may_be_empty = true}, p, err);
    meter m = {on_window, context, json_object()};
    bool empty = own && s->store && !store_feed_length(own);
    bool ok = empty || (f && source_each_window(f, &s->mix, measure_window, &m, p, err));
    feed_close(own);
    const char *name;
    json_t *bytes;
    json_object_foreach (m.bytes, name, bytes)
        *MEM_PUSH(loads->items, loads->count) =
            (class_load){pop, mem_text(name), 8 * json_real_value(bytes) / m.seconds, m.seconds};
    json_decref(m.bytes);
    return ok;
}

bool loads_check(const class_loads *loads, const subject *s, error *err)
{
    return loads->count || !s->store ||
           error_set(err,
                     "no traffic from %s to %s at the POPs that the config names. Check that the "
                     "agents ship, and that their --pop names are the config's",
                     units_time(s->which.since_s).text, units_time(s->which.until_s).text);
}

void loads_clear(class_loads *loads)
{
    for (size_t i = 0; i < loads->count; i++)
        free(loads->items[i].class_name);
    free(loads->items);
}
