#include "collector/query/planning/place.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "collector/calculus/mix/mix.h"
#include "collector/plan/place/traffic.h"
#include "collector/source/files.h"
#include "collector/store/fleet.h"
#include "core/base/clock.h"
#include "core/base/mem.h"

bool place_setup_read(place_setup *setup, const option_set *set, notes *messages, error *err)
{
    if (!place_check_settings(set, &setup->settings, err))
        return setup->section && config_blame(err, config_child(setup->section, "sweep"));
    return place_read_pops(setup->pops_input, &setup->pops, messages, err) &&
           (!sheet_given(setup->ingress_input) ||
            place_read_ingress(setup->ingress_input, &setup->pops, &setup->ingress, messages, err));
}

void place_setup_clear(place_setup *setup)
{
    place_ingress_clear(&setup->ingress);
    place_pops_clear(&setup->pops);
}

typedef struct {
    subject subject;
    const place_setup *setup;
    class_loads *loads;
    provenance *p;
    place_traffic *traffic;
    bool *seen; /* for each POP */
} reader;

static bool read_pop(reader *r, size_t pop, feed *snapshots, error *err)
{
    const char *name = r->setup->pops.names.items[pop];
    if (!loads_read(r->loads, &r->subject, snapshots, name, place_traffic_add, r->traffic, r->p,
                    err))
        return error_at(err, "POP %s", name);
    place_traffic_end_pop(r->traffic, pop);
    return true;
}

static bool read_pop_of_files(void *context, const char *name, feed *snapshots, error *err)
{
    reader *r = context;
    const text_list *names = &r->setup->pops.names;
    size_t pop = text_list_find(names, name);
    if (pop == names->count && (!*name || strcmp(name, "default") == 0)) {
        pop = 0;
        if (names->count > 1)
            notes_warn(&r->p->notes,
                       "traffic that names no POP is assumed to be delivered at %s. Name its POP "
                       "with --pop when the log is scanned",
                       names->items[pop]);
    }
    if (pop == names->count)
        return error_set(err,
                         "%s: unknown POP '%.80s' in the snapshots. Add a row for it, or select "
                         "another with --pop",
                         r->setup->pops_input.path, name);
    if (r->seen[pop])
        return error_set(err, "some snapshots name their POP and some do not. Scan the logs of the "
                              "second kind again, with --pop");
    r->seen[pop] = true;
    return read_pop(r, pop, snapshots, err);
}

static bool read_files(reader *r, error *err)
{
    r->seen = mem_array(r->setup->pops.names.count, sizeof *r->seen);
    feed *f = subject_open(&r->subject, (subject_needs){WEIGHT_BYTES}, NULL, err);
    /* A rate in the mix is that of all the POPs together. */
    mix *whole = f && r->subject.mix.mix ? source_read_mix(f, &r->subject.mix, r->p, err) : NULL;
    r->subject.mix.whole = whole;
    bool ok =
        f && (whole || !r->subject.mix.mix) && file_feed_each_pop(f, read_pop_of_files, r, err);
    mix_free(whole);
    feed_close(f);
    free(r->seen);
    return ok;
}

static bool read_store(reader *r, error *err)
{
    text_list stored = {0};
    bool ok = store_pops(r->subject.store, &stored, err);
    for (size_t i = 0; ok && i < stored.count; i++) {
        const char *name = r->subject.which.pop = stored.items[i];
        size_t pop = text_list_find(&r->setup->pops.names, name), before = r->loads->count;
        if (pop == r->setup->pops.names.count)
            notes_warn(&r->p->notes, "POP '%.80s' is left out. Add it to `pops` in the config",
                       name);
        else if ((ok = read_pop(r, pop, NULL, err)) && r->loads->count == before)
            notes_warn(&r->p->notes, "POP '%.80s' has sent nothing within plan-history", name);
    }
    text_list_free(&stored);
    return ok;
}

static bool read_traffic(reader *r, place_problem *problem, error *err)
{
    const place_setup *setup = r->setup;
    unsigned flags =
        (setup->settings.peak ? PLACE_PEAK : 0) | (setup->ignore_ttls ? PLACE_IGNORE_TTLS : 0);
    r->traffic = place_traffic_new(problem, &setup->ingress, flags);
    bool ok = r->subject.store ? read_store(r, err) : read_files(r, err);
    if (ok)
        place_traffic_explain(r->traffic, &r->p->notes);
    place_traffic_free(r->traffic);
    return ok && loads_check(r->loads, &r->subject, err);
}

/* The searches end at once when the store's job is out of time, or the collector stops. */
static double now_s(void *store_or_null)
{
    return store_or_null && store_expired(store_or_null) ? INFINITY : clock_monotonic_s();
}

bool place_query(const subject *s, const place_setup *setup, place_answer *a, class_loads *loads,
                 provenance *p, error *err)
{
    *a = (place_answer){{&setup->pops}, {&a->problem, &setup->settings}};
    bool ok = sheet_given(setup->flows_input)
                  ? place_read_flows(setup->flows_input, &a->problem, &p->notes, err)
                  : read_traffic(&(reader){*s, setup, loads, p}, &a->problem, err);
    return ok && place_solve(&a->result, (place_clock){now_s, s->store}, err);
}

void place_answer_clear(place_answer *a)
{
    place_result_clear(&a->result);
    place_problem_clear(&a->problem);
}
