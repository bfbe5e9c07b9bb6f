#include "collector/source/feed.h"

#define AT(field) offsetof(selection, field)

const option_spec selection_options[] = {
    {"pop", OPTION_TEXT, AT(pop), "NAME", NULL,
     "Only this POP's snapshots. A log is not filtered: it is taken to be this POP's."},
    {"server", OPTION_TEXT, AT(server), "NAME", NULL,
     "Only this server's snapshots. A log is not filtered: it is taken to be this server's."},
    {"since", OPTION_TIME, AT(since_s), "TIME", NULL, "Only windows that end after this."},
    {"until", OPTION_TIME, AT(until_s), "TIME", NULL, "Only windows that start before this."},
    {NULL},
};

const option_spec selection_last_options[] = {
    {"last", OPTION_DURATION, AT(last_s), .min = 1, .max = 1e10},
    {NULL},
};

bool feed_each(feed *f, source_window_fn *on_snapshot, void *context, error *err)
{
    f->rewind(f);
    snapshot *s;
    bool ok = true;
    while (ok && (ok = f->next(f, &s, err)) && s) {
        ok = on_snapshot(context, s, err);
        snapshot_free(s);
    }
    return ok;
}

void feed_close(feed *f)
{
    if (f)
        f->close(f);
}
