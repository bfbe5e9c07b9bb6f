#include "core/model/profiler.h"

#define AT(field) offsetof(profile_settings, field)

const option_spec profile_options[] = {
    {"exact", OPTION_FLAG, AT(exact), NULL, NULL,
     "Keep every object, at 60 to 100 bytes each, instead of a sample in fixed memory."},
    {"memory", OPTION_SIZE, AT(memory_bytes), "SIZE", "32MiB",
     "The memory of the sampled stack, for all classes together.", 0x1p19, 0x1p36},
    {"window", OPTION_DURATION, AT(window_s), "DURATION", "1h",
     "The span of log time that a snapshot covers, in whole seconds.", 1, 366 * 86400},
    {"horizon", OPTION_DURATION, AT(horizon_s), "DURATION", "30d",
     "A full sampled stack forgets objects that have been idle for this long.", 60, 1e10},
    {"idle-expiry", OPTION_DURATION, AT(idle_expiry_s), "DURATION", NULL,
     "The cache drops objects that are idle for this long, as nginx's `inactive` does.", 0, 1e10},
    {"cache-size", OPTION_SIZE, AT(cache_bytes), "SIZE", NULL,
     "The size of the real cache, for its eviction age and its predicted hit rate."},
    {"popularity", OPTION_FLAG, AT(popularity), NULL, NULL,
     "Also record popularity-size descriptors, for `generate`. They take --memory once more."},
    {"popularity-every", OPTION_DURATION, AT(popularity_every_s), "DURATION", NULL,
     "The span of log time over which popularity is counted: by default a whole scan, or a day in "
     "the agent. It implies --popularity.",
     0, 366 * 86400},
    {"shard", OPTION_TEXT, AT(shard), "K/N", NULL,
     "Profile only the Kth of N equal shares of the keys."},
    {NULL},
};

const option_spec profile_label_options[] = {
    {"server", OPTION_TEXT, AT(server), "NAME", NULL,
     "Label the snapshots with this server's name."},
    {"pop", OPTION_TEXT, AT(pop), "NAME", NULL, "Label the snapshots with this POP's name."},
    {NULL},
};

const option_spec profile_name_options[] = {
    {"share-names", OPTION_FLAG, AT(shares_names), NULL, NULL,
     "Put into the snapshots the names of needless query parameters and of the busiest top-level "
     "directories, for `advise`. Never a parameter's value or a client's address."},
    {NULL},
};
