#include "collector/plan/provision/provision.h"

#define AT(field) offsetof(provision_settings, field)

const option_spec provision_options[] = {
    {"method", OPTION_CHOICE, AT(method), "best|local|baseline|milp", "best",
     "How to plan: the best that Cacheprint can, local search, baseline fit, or a MILP in GLPK."},
    {"split", OPTION_CHOICE, AT(split), "hash|users", "hash",
     "Whether a share of a class is a range of its URLs' hashes or a part of its users."},
    {"seed", OPTION_INTEGER, AT(seed), "N", "1", "The same seed gives the same plan."},
    {"restarts", OPTION_INTEGER, AT(restarts), "N", "8",
     "How many times local search starts, each time from another baseline fit.", 1, 10000},
    {"step", OPTION_NUMBER, AT(step), "SHARE", "0.1",
     "The share of a class that local search places at a time.", 0.001, 1},
    {"time-limit", OPTION_DURATION, AT(time_limit_s), "DURATION", "30s",
     "How long the MILP may run.", 0.001, 1e6},
    {"partitioned", OPTION_FLAG, AT(partitioned),
     .help = "Give each class its own partition of a site's cache."},
    {"peak", OPTION_FLAG, AT(peak),
     .help = "Plan for the busiest hour instead of the mean load, and overload no site in the "
             "other busy hours."},
    {"fit-peak", OPTION_FLAG, AT(fit_peak),
     .help = "Plan for the mean load, but overload no site in the busiest hours, if any plan can."},
    {"headroom", OPTION_FLAG, AT(headroom),
     .help =
         "Leave each site room for its margin: the load that hot objects may add to its shares."},
    {"min-redundancy", OPTION_LIST, AT(redundancy), "[CLASS=]N", NULL,
     "Serve the class, or every class, from at least this many sites; or clusters, if there are "
     "several.",
     .keyed = true},
    {"min-share", OPTION_NUMBER, AT(min_share), "SHARE", "0.05",
     "The least share at which a site counts towards a class's redundancy.", 0.0001, 1},
    {"max-miss-rate", OPTION_LIST, AT(max_miss_rate), "[CLASS=]RATE", NULL,
     "The highest byte miss rate, from 0 to 1, that the class, or every class, may have.",
     .keyed = true},
    {"pin", OPTION_LIST, AT(pins), "CLASS=SITE[:SHARE]", NULL,
     "Serve the class only from the sites or clusters that it is pinned to; or, with a share, "
     "serve just that much of it from the site."},
    {"forbid", OPTION_LIST, AT(forbids), "CLASS=SITE", NULL,
     "Keep the class off the site or cluster."},
    {"max-utilization", OPTION_NUMBER, AT(max_utilization), "SHARE", "1",
     "The part of each site's capacity that a plan may use.", 0.01, 1},
    {"max-move", OPTION_NUMBER, AT(max_move), "SHARE", "1",
     "The part of all traffic that may leave the site where it is today.", 0, 1},
    {"payback", OPTION_DURATION, AT(payback_s), "DURATION", "7d",
     "A move must save the bytes that refill its new cache within this time. 0 makes moves free.",
     0, 1e9},
    {NULL},
};
