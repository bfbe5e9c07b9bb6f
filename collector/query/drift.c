#include "collector/query/drift.h"

static bool take_copy(void *context, const snapshot *window, error *err)
{
    (void)err;
    review_add(context, snapshot_copy(window));
    return true;
}

bool drift_query_feed(const subject *s, feed *f, const drift_settings *q, drift_answer *a,
                      provenance *p, error *err)
{
    review *r = review_new(q);
    bool ok = subject_is_what_if(s) ? source_each_window(f, &s->mix, take_copy, r, p, err)
                                    : feed_each(f, take_copy, r, err);
    a->alerts = review_finish(r, &a->counts);
    review_free(r);
    if (ok && a->counts.all && a->counts.windows[DRIFT_UNSIZED] == a->counts.all)
        return error_usage(
            err, "the source does not tell the cache's size. Give it, as in --size 100GB");
    return ok;
}

bool drift_query(const subject *given, const drift_settings *q, drift_answer *a, provenance *p,
                 error *err)
{
    subject with_causes = *given, *s = &with_causes;
    s->scan.profile.finds_causes = s->scan.profile.shares_params = true;
    subject_needs needs = {WEIGHT_BYTES, .by_server = !subject_is_what_if(s)};
    feed *f = subject_open(s, needs, p, err);
    bool ok = f && drift_query_feed(s, f, q, a, p, err);
    feed_close(f);
    return ok;
}
