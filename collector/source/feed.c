#include "collector/source/feed.h"

#include <stdlib.h>

#include "collector/source/modelled.h"

#include <math.h>

#define AT(field) offsetof(selection, field)

const option_spec selection_options[] = {
    {"pop", OPTION_TEXT, AT(pop), "NAME", NULL,
     "Only this POP's snapshots. A log is not filtered: it is taken to be this POP's."},
    {"server", OPTION_TEXT, AT(server), "NAME", NULL,
     "Only this server's snapshots. A log is not filtered: it is taken to be this server's."},
    {"since", OPTION_TIME, AT(since_s), "TIME", NULL,
     "Only windows that end after this. A duration, such as 2h, means the same as --last.", -1e10,
     1e12},
    {"until", OPTION_TIME, AT(until_s), "TIME", NULL, "Only windows that start before this."},
    {"last", OPTION_DURATION, AT(last_s), "DURATION", NULL,
     "Only this long before --until, or before the newest window.", 1, 1e10},
    {NULL},
};

double selection_length_s(const selection *which)
{
    return which->since_s ? fmax(0, -which->since_s) : which->last_s;
}

selection selection_settle(selection which, double newest_s, double end_s)
{
    double length_s = selection_length_s(&which);
    if (length_s) {
        which.since_s = fmax(0, (which.until_s ? which.until_s : newest_s) - length_s);
        which.until_s = which.until_s ? which.until_s : end_s;
        which.last_s = 0;
    }
    return which;
}

bool feed_next(feed *f, snapshot **out, error *err)
{
    if (!f->next(f, out, err))
        return false;
    if (!f->model || feed_model_take(f->model, *out, err))
        return true;
    snapshot_free(*out);
    *out = NULL;
    return false;
}

bool feed_each(feed *f, source_window_fn *on_snapshot, void *context, error *err)
{
    f->rewind(f);
    snapshot *s;
    bool ok = true;
    while (ok && (ok = feed_next(f, &s, err)) && s) {
        ok = on_snapshot(context, s, err);
        snapshot_free(s);
    }
    return ok;
}

void feed_close(feed *f)
{
    if (!f)
        return;
    free(f->model);
    f->close(f);
}
