#include "collector/query/subject.h"

#include "collector/query/models/choose.h"
#include "collector/source/modelled.h"
#include "collector/source/open.h"
#include "collector/store/clock.h"

selection subject_selection(store *reader, selection which)
{
    if (!selection_length_s(&which))
        return which;
    fleet_clock clock = store_clock(reader);
    return selection_settle(which, (double)clock.newest_s, (double)clock.end_s);
}

static feed *open_store(const subject *s, selection which, bool may_be_empty, error *err)
{
    which = subject_selection(s->store, which);
    feed *f = store_feed(s->store, &which, &s->reading, err);
    if (!f || may_be_empty || store_feed_length(f))
        return f;
    feed_close(f);
    error_set(err, "the collector has no snapshot that matches. /v1/pops and /v1/servers list "
                   "what it has; agents send one at the end of each window");
    return NULL;
}

static feed *open_snapshots(const subject *s, scan_settings scan, subject_needs needs, error *err)
{
    selection which = s->which;
    which.by_server |= needs.by_server || needs.by_cache || needs.popularity || which.server ||
                       source_needs_servers(&s->mix);
    if (s->store)
        return open_store(s, which, needs.may_be_empty, err);
    if (!s->operands.count) {
        error_usage(err, "this command needs a SOURCE. Name an access log, a snapshot file, a "
                         "directory of them or a collector's URL");
        return NULL;
    }
    scan.logs_apart = s->mix.align;
    scan.by_cache = needs.by_cache || s->mix.behind.count;
    scan.profile.popularity |= needs.popularity;
    return feed_open(&s->operands, &scan, &which, err);
}

feed *subject_open(const subject *s, subject_needs needs, provenance *p, error *err)
{
    scan_settings scan = s->scan;
    feed *f = model_choose(s, &scan, p, err) ? open_snapshots(s, scan, needs, err) : NULL;
    if (f)
        feed_use_model(f, &scan.profile.model, scan.profile.cache_bytes,
                       s->is_descriptive ? NULL : p);
    if (!f || !f->guessed)
        return f;
    bool no_bytes = f->guessed & needs.weights & WEIGHT_BYTES;
    if (f->guessed & needs.weights) {
        error_set(err,
                  "this question needs hit rates by %s, and a file of Tragen's has only one "
                  "weight. Add the class's %s, or name its directory",
                  no_bytes ? "bytes" : "requests", no_bytes ? "bfd.txt" : "fd.txt");
        feed_close(f);
        return NULL;
    }
    if (p && needs.popularity) {
        notes_warn(&p->notes, "a class has only one of fd.txt and bfd.txt, so only those hit rates "
                              "hold. Name both, or their directory");
    } else if (p) {
        p->missing_weights = f->guessed;
        if (f->guessed & WEIGHT_REQUESTS)
            notes_add(&p->notes, "There is no request hit rate, as the source has a bfd.txt "
                                 "without its fd.txt.");
        if (f->guessed & WEIGHT_BYTES)
            notes_add(&p->notes, "There is no byte hit rate, as the source has an fd.txt without "
                                 "its bfd.txt.");
    }
    return f;
}

bool subject_each_window(const subject *s, subject_needs needs, source_window_fn *on_window,
                         void *context, provenance *p, error *err)
{
    feed *f = subject_open(s, needs, p, err);
    bool ok = f && source_each_window(f, &s->mix, on_window, context, p, err);
    feed_close(f);
    return ok;
}

#define AS_ONE_CACHE \
    "the servers are read as one pooled cache, which hits more than they do if they share objects"

/* Leaves the feed as it is if the collector refuses so large a query. */
static bool reopen_by_server(const subject *s, feed **f, deployed *d, provenance *p, error *err)
{
    error refusal;
    feed *own = subject_open(s, (subject_needs){.by_server = true}, NULL, &refusal);
    if (!own) {
        if (p)
            notes_warn(&p->notes, AS_ONE_CACHE ". To read them apart, %s", refusal.text);
        return true;
    }
    feed_close(*f);
    *f = own;
    deployed_clear(d);
    bool ok = deployed_survey(own, d, err);
    if (ok && p && d->has_merges)
        notes_warn(&p->notes, AS_ONE_CACHE ". The source has only merges of whole POPs. For their "
                                           "servers, ask the collector that the agents send to");
    return ok;
}

bool subject_find_servers(const subject *s, feed **f, deployed *d, bool *apart, provenance *p,
                          error *err)
{
    *apart = false;
    if (!deployed_survey(*f, d, err))
        return false;
    if (!deployed_allows(d, &s->mix) || !d->any_sized)
        return true;
    /* A log cannot be read again if it is a pipe. */
    if (d->has_merges && !subject_has_logs(s) && !reopen_by_server(s, f, d, p, err))
        return false;
    if (p && d->unsized && !d->has_merges)
        notes_warn(&p->notes,
                   AS_ONE_CACHE ". To read them apart, give --cache-size to the agent or "
                                "scan of %s",
                   *d->unsized ? d->unsized : "each");
    *apart = d->count + d->retired > 1 && !d->unsized && !d->has_merges;
    return true;
}

bool subject_is_what_if(const subject *s)
{
    return s->mix.mix || source_needs_servers(&s->mix);
}

bool subject_has_logs(const subject *s)
{
    for (size_t i = 0; i < s->operands.count; i++)
        if (operand_is_log(s->operands.items[i]))
            return true;
    return false;
}
