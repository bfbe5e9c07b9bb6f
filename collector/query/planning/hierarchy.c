#include "collector/query/planning/hierarchy.h"

#include <math.h>
#include <stdlib.h>

#include "core/base/units.h"

/* The groups count requests at all the children in `seconds`, and are changed. */
static void solve_model(rank_group *groups, size_t count, double seconds, hierarchy_sizes *v)
{
    for (size_t i = 0; i < count; i++)
        groups[i].requests *= MONTH_S / seconds / v->prices.children;
    hierarchy_solve(&v->prices, groups, count, v->plans);
}

static double bytes_of(const rank_group *groups, size_t count)
{
    double bytes = 0;
    for (size_t i = 0; i < count; i++)
        bytes += groups[i].requests * groups[i].bytes;
    return bytes;
}

/* Popularity below a few requests in the whole log is mostly chance. */
static bool warn_if_rare(const hierarchy_sizes *model, double seconds, notes *messages)
{
    for (hierarchy_way way = 0; way < HIERARCHY_WAYS; way++) {
        hierarchy_thresholds from = hierarchy_thresholds_of(
            &model->prices, model->plans[way].parent_bytes > 0 ? way : HIERARCHY_NO_PARENT);
        double gap_s = MONTH_S / model->prices.children / fmin(from.child, from.parent);
        if (2 * gap_s <= seconds)
            continue;
        notes_warn(messages,
                   "the sources are too short for the model: it keeps objects that are requested "
                   "every %s, and %s cannot tell those from objects that never return",
                   units_duration(gap_s).text, units_duration(seconds).text);
        return true;
    }
    return false;
}

static bool count_window(void *counter, const snapshot *window, error *err)
{
    (void)err;
    depth_counter_add_window(counter, window, 1, 1);
    return true;
}

static bool count_child(void *counter, const snapshot *s, deployed_server server, error *err)
{
    (void)server;
    return count_window(counter, s, err);
}

/* A tiers_parent_fn whose context is a feed of the children's snapshots. */
static bool measure_parent(void *snapshots, double child_bytes, gain *hit_share, error *err)
{
    depth_counter *counter = depth_counter_new(DEPTHS_SHARED);
    mix_settings behind = {.behind = {&child_bytes, 1}};
    bool ok = source_each_window(snapshots, &behind, count_window, counter, NULL, err);
    *hit_share = depth_counter_byte_share(counter);
    if (!ok)
        gain_free(hit_share);
    return ok;
}

/* One histogram of every server's own depths gives their hits when they all have the same size. */
static bool measure_children(const workload *w, double *children, tiers_traffic *curves,
                             notes *messages, error *err)
{
    depth_counter *counter = depth_counter_new(DEPTHS_SHARED);
    double wanted = *children;
    deployed_question q = {.on_snapshot = count_child, .context = counter};
    deployed d = {0};
    bool ok = deployed_survey(w->feed, &d, err) && deployed_read(w->feed, &d, &q, NULL, NULL, err);
    curves->child_hits = depth_counter_byte_share(counter);
    *children = (double)d.count;
    deployed_clear(&d);
    if (!ok)
        return false;
    if (wanted && wanted != *children)
        notes_warn(messages,
                   "the measured rows are for the %.0f server%s in the sources, not for %.0f "
                   "children. %s",
                   *children, *children > 1 ? "s" : "", wanted,
                   w->from_logs ? "To replay a log this long, add --exact"
                                : "Only access logs can be dealt to another number");
    return true;
}

static bool solve_measured(workload *w, hierarchy_sizes *v, notes *messages, error *err)
{
    double *children = &v->prices.children;
    v->bytes = depths_fetched_bytes(&w->shared, DEPTHS_ALL, -1) * MONTH_S / w->seconds;
    tiers_traffic curves = {v->bytes, .parent = measure_parent, .context = w->feed};
    if (w->log.count) {
        *children = fmax(1, *children);
        curves = (tiers_traffic){v->bytes, tiers_replay_children(&w->log, (size_t)*children),
                                 tiers_replay_parent, &w->log};
        if (*children > 1)
            notes_add(messages, "Each request is sent to a child at random, and replayed.");
    }
    bool ok = (w->log.count || measure_children(w, children, &curves, messages, err)) &&
              tiers_solve(&v->prices, &curves, v->plans, err);
    gain_free(&curves.child_hits);
    return ok;
}

static bool solve_zipf(const subject *s, const hierarchy_question *q, hierarchy_sizes *model,
                       error *err)
{
    if (s->operands.count || !q->prices.children)
        return error_usage(
            err, "--zipf takes the place of a SOURCE. Give it --children N, and no SOURCE");
    size_t count;
    rank_group *groups =
        hierarchy_zipf(q->skew, q->objects, q->object_bytes, q->requests_per_s, &count);
    model->bytes = bytes_of(groups, count) * MONTH_S;
    solve_model(groups, count, 1, model);
    free(groups);
    return true;
}

bool hierarchy_query(const subject *s, const hierarchy_question *q, hierarchy_answer *a,
                     provenance *p, error *err)
{
    workload *w = &a->traffic;
    a->model.prices = q->prices;
    if (q->zipf)
        return solve_zipf(s, q, &a->model, err);
    if (subject_is_what_if(s))
        return error_usage(err, "hierarchy reads each child as it is, and finds what lies behind "
                                "them itself. Leave out the options that mix");
    a->measured.prices = q->prices;
    if (!workload_query(s, &(workload_question){.weights = WEIGHT_BYTES, .for_tiers = true}, w, p,
                        err) ||
        !solve_measured(w, &a->measured, &p->notes, err))
        return false;
    if (!q->prices.children)
        a->model.prices = a->measured.prices;
    /* A sample often lacks the hottest objects, so its sum is a poor estimate of the total. */
    a->model.bytes =
        w->exact ? bytes_of(w->groups, w->group_count) * MONTH_S / w->seconds : a->measured.bytes;
    solve_model(w->groups, w->group_count, w->seconds, &a->model);
    a->too_short_for_model = warn_if_rare(&a->model, w->seconds, &p->notes);
    const hierarchy_plan *best = &a->measured.plans[HIERARCHY_CENTRAL];
    a->too_short = workload_too_short(w, fmax(best->child_bytes, best->parent_bytes), &p->notes);
    return true;
}
