#include "collector/service/inputs/intake.h"

bool intake_commit(service *s, ingest_batch *batch, intake_log *log, error *err)
{
    const service_settings *settings = service_settings_of(s);
    ingest_rules rules = {service_now_s(), settings->merge_delay_s,
                          settings->retention.retention_s};
    ingest_store(service_store(s), batch, &rules);
    bool ok = sql_commit(service_store(s)->db, err);
    service_note_write(s, ok ? NULL : err);
    for (const ingest_item *item = batch->items; ok && item < batch->items + batch->count; item++)
        if (item->why)
            notice_warn_limited(&log->limits[item->outcome], "%s: %s%s", item->origin,
                                item->outcome >= INGEST_DAMAGED ? "set aside: " : "", item->why);
    if (ok)
        service_signal(s, SIGNAL_STORED, NULL);
    return ok;
}
