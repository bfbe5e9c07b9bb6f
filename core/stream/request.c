#include "core/stream/request.h"

const char *skip_reason_name(skip_reason reason)
{
    static const char *const names[SKIP_COUNT] = {
        [SKIP_NONE] = "none",       [SKIP_MALFORMED] = "malformed", [SKIP_TOO_LONG] = "too_long",
        [SKIP_METHOD] = "method",   [SKIP_STATUS] = "status",       [SKIP_PURGE] = "purge",
        [SKIP_BYPASS] = "bypass",   [SKIP_NO_STORE] = "no_store",   [SKIP_SHARD] = "other_shard",
        [SKIP_TIER] = "other_tier",
    };
    return names[reason];
}
