#include "collector/commands/sizing/children.h"

#include <math.h>
#include <stdlib.h>

#include "collector/source/deployed.h"

static bool tally_window(void *tally, const snapshot *window, error *err)
{
    (void)err;
    demand_tally_add_window(tally, window, 1);
    return true;
}

static bool replay_parent(void *context, double child_bytes, gain *hit_share, error *err)
{
    const survey *traffic = context;
    demand_tally *tally = demand_tally_new(TALLY_SHARED);
    mix_settings behind = traffic->subject->mix;
    behind.behind_bytes = child_bytes;
    bool ok = source_each_window(traffic->feed, &behind, tally_window, tally, NULL, err);
    *hit_share = demand_tally_byte_share(tally);
    if (!ok)
        gain_free(hit_share);
    return ok;
}

/* Tallying every server's own depths together gives the servers' hits when each has one size. */
static bool measure_servers(const survey *traffic, double *servers, gain *hit_share, error *err)
{
    demand_tally *tally = demand_tally_new(TALLY_SHARED);
    double any_size = 1;
    deployed *d = deployed_read(traffic->feed, &(number_list){&any_size, 1}, 0, true, tally_window,
                                tally, err);
    *hit_share = demand_tally_byte_share(tally);
    if (!d) {
        gain_free(hit_share);
        return false;
    }
    *servers = (double)deployed_server_count(d);
    deployed_free(d);
    return true;
}

bool children_measure(survey *traffic, double *children, tiers_traffic *curves, report *out,
                      error *err)
{
    curves->bytes = traffic->shared.total.bytes * MONTH_S / traffic->seconds;
    if (traffic->log.count) {
        *children = fmax(1, *children);
        curves->child_hits = tiers_deal(&traffic->log, (size_t)*children);
        curves->parent = tiers_dealt_parent;
        curves->context = &traffic->log;
        if (*children > 1)
            report_note(out, "The requests are dealt to the children at random, and replayed.");
        return true;
    }
    double wanted = *children;
    curves->parent = replay_parent;
    curves->context = traffic;
    if (!measure_servers(traffic, children, &curves->child_hits, err))
        return false;
    if (wanted && wanted != *children)
        report_warn(out,
                    "the measured rows are for the %.0f server%s in the sources, not for %.0f "
                    "children. %s",
                    *children, *children > 1 ? "s" : "", wanted,
                    traffic->from_logs ? "To replay a log this long, add --exact"
                                       : "Only access logs can be dealt to another number");
    return true;
}
