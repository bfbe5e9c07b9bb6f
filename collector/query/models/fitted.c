#include "collector/query/models/fitted.h"

#include <string.h>

#include "collector/store/state/models.h"
#include "core/base/mem.h"

COMPARATOR(by_server_then_time, fitted_period, strcmp(a->pop, b->pop), strcmp(a->server, b->server),
           ASCENDING(label.since_s));

static bool is_same_server(const fitted_period *p, const char *pop, const char *server)
{
    return strcmp(p->pop, pop) == 0 && strcmp(p->server, server) == 0;
}

static void add_period(void *answer, const char *pop, const char *server, const char *text)
{
    fitted_answer *a = answer;
    model_label label;
    if (model_label_parse(text, &label))
        *MEM_PUSH(a->periods, a->count) = (fitted_period){mem_text(pop), mem_text(server), label};
}

/* A later label of the same period refines the earlier one. */
void fitted_add(void *answer, const snapshot *s)
{
    fitted_answer *a = answer;
    model_label label;
    if (!model_label_parse(s->model, &label))
        return;
    size_t i = a->count;
    while (i && !(is_same_server(&a->periods[i - 1], s->pop, s->server) &&
                  a->periods[i - 1].label.since_s == label.since_s))
        i--;
    if (!i)
        *MEM_PUSH(a->periods, a->count) = (fitted_period){mem_text(s->pop), mem_text(s->server)};
    fitted_period *period = &a->periods[(i ? i : a->count) - 1];
    period->label = label;
    period->requests += s->total.requests;
}

static bool add_snapshot(void *answer, const snapshot *s, error *err)
{
    (void)err;
    fitted_add(answer, s);
    return true;
}

void fitted_finish(fitted_answer *a)
{
    mem_sort(a->periods, a->count, sizeof *a->periods, by_server_then_time);
    for (fitted_period *one = a->periods; one < a->periods + a->count; one++)
        one->is_latest =
            one + 1 == a->periods + a->count || !is_same_server(one + 1, one->pop, one->server);
}

static bool read_snapshots(const subject *s, fitted_answer *a, provenance *p, error *err)
{
    subject modelled = *s;
    modelled.scan.profile.model.name = "auto";
    modelled.is_descriptive = true;
    feed *f = subject_open(&modelled, (subject_needs){.by_server = true}, p, err);
    bool ok = f && feed_each(f, add_snapshot, a, err);
    feed_close(f);
    return ok &&
           (a->count ||
            error_set(err,
                      "%s: the snapshots have no fitted model. An agent fits one if its log has "
                      "a cache status, and so does `scan --model auto`. Or name the access log",
                      s->operands.items[0]));
}

bool fitted_query(const subject *s, fitted_answer *a, provenance *p, error *err)
{
    selection which = s->store ? subject_selection(s->store, s->which) : s->which;
    if (s->store ? !store_each_model(s->store, &which, false, add_period, a, err)
                 : !read_snapshots(s, a, p, err))
        return false;
    fitted_finish(a);
    return true;
}

bool fitted_changes_query(store *s, const selection *which, fitted_answer *a, error *err)
{
    bool ok = store_each_model(s, which, true, add_period, a, err);
    mem_sort(a->periods, a->count, sizeof *a->periods, by_server_then_time);
    return ok;
}

void fitted_answer_clear(fitted_answer *a)
{
    for (size_t i = 0; i < a->count; i++)
        MEM_FREE(a->periods[i].pop, a->periods[i].server);
    free(a->periods);
    *a = (fitted_answer){0};
}
