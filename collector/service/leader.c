/* Says how the collectors share the database, and tells the leader's modules of the merges that the
 * other collectors store. */
#include <unistd.h>

#include "collector/service/service.h"
#include "collector/store/state/delivery.h"
#include "core/base/notice.h"
#include "core/net/metrics.h"

enum { BATCH_MERGES = 64 };

typedef struct {
    service *service;
    store *store;
    int64_t last_frame; /* that the modules have been told of */
    int64_t frames[BATCH_MERGES];
    snapshot *merges[BATCH_MERGES];
    size_t count; /* of the job that is under way, or 0 */
} follower;

/* A merge that has been replaced meanwhile is left out, and its successor comes later. */
static bool decode_merges(void *job, store *reader, error *err)
{
    follower *f = job;
    for (size_t i = 0; i < f->count; i++)
        f->merges[i] = store_decode_frame(reader, f->frames[i], err);
    store_take_damaged_frame(reader);
    return true;
}

static void tell_merges(void *job, const error *failure)
{
    (void)failure;
    follower *f = job;
    for (size_t i = 0; i < f->count; i++) {
        if (f->merges[i])
            service_tell_merged(f->service, f->merges[i]);
        snapshot_free(f->merges[i]);
        f->merges[i] = NULL;
    }
    f->count = 0;
}

static void on_tick(void *state, double now_s)
{
    (void)now_s;
    follower *f = state;
    if (f->count || !service_term(f->service) || !service_settings_of(f->service)->place.url)
        return;
    f->count = store_list_others_merges(f->store, &f->last_frame, f->frames, BATCH_MERGES);
    if (f->count)
        service_run(f->service, SERVICE_MAINTENANCE, decode_merges, tell_merges, f);
}

static void on_lead(void *state)
{
    follower *f = state;
    f->last_frame = store_last_merge_frame(f->store);
}

static void *start(service *s, const void *settings, error *err)
{
    (void)settings, (void)err;
    const store_place *place = &service_settings_of(s)->place;
    AUTO_FREE char *file = mem_printf("%s/" STORE_FILE, place->directory ? place->directory : "");
    if (place->url && place->directory && access(file, F_OK) == 0 &&
        !store_clock(service_store(s)).heard_s)
        notice_warn("%s is not used, and the database is empty. To keep that history, stop now and "
                    "run `cacheprint migrate`",
                    file);
    return MEM_NEW(follower, s, service_store(s));
}

static void status(void *state, json_t *out)
{
    const follower *f = state;
    const char *kind = service_settings_of(f->service)->place.url ? "postgresql" : "sqlite";
    json_object_set_new(out, "store",
                        json_pack("{ss sI sb}", "kind", kind, "collectors",
                                  (json_int_t)store_sharing_of(f->store).collectors, "leader",
                                  service_term(f->service) != 0));
}

static void metrics(void *state, buffer *out)
{
    const follower *f = state;
    metrics_single(out, "cacheprint_collector_leader",
                   "1 on the one collector of a store that watches for drift, plans and sends.",
                   service_term(f->service) != 0);
    metrics_single(out, "cacheprint_collector_store_collectors",
                   "The collectors that are connected to its store.",
                   (double)store_sharing_of(f->store).collectors);
}

const service_module leader_module = {
    "leader",         .start = start,     .stop = free,       .metrics = metrics,
    .status = status, .on_tick = on_tick, .on_lead = on_lead,
};
