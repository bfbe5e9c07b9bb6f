/* What the cache did with a request, what it was allowed to do, and which tier it was. What the
 * server logged outranks what a header suggests. */
#pragma once

#include "core/log/cache_status.h"
#include "core/stream/interpret/interpret.h"

/* Those that tell of the outcome beside the status. */
#define FIELDS_OF_OUTCOME (FIELD_BIT(FIELD_LOOKUP) | FIELD_BIT(FIELD_VALIDATED))
#define FIELDS_OF_SERVER (FIELD_BIT(FIELD_SERVER) | FIELD_BIT(FIELD_SERVER_NAME))
#define FIELDS_OF_TIER (FIELD_BIT(FIELD_IS_EDGE) | FIELD_BIT(FIELD_IS_SHIELD))

/* Parses a value that is not in the memo, and puts it there. */
uint64_t caching_parse(interpreter *in, field_role role, span text, uint64_t hash);

/* A packed cache_status, what cache_control_read() gives, or a content_kind, by the role. */
HOT uint64_t caching_value(interpreter *in, field_role role, span text)
{
    uint64_t hash = hash_within(role, text), value;
    return memo_find(&in->splitter.memo, hash, &value) ? value
                                                       : caching_parse(in, role, text, hash);
}

HOT cache_status caching_status(interpreter *in, span text)
{
    uint64_t packed = caching_value(in, FIELD_CACHE, text);
    return (cache_status){(uint8_t)packed, (uint8_t)(packed >> 8)};
}

/* The outcome of any line. */
cache_outcome caching_outcome(interpreter *in, const layout *l, const line_fields *f, batch *b);

HOT void caching_read_outcome(interpreter *in, const layout *l, const line_fields *f, batch *b,
                              request *r)
{
    cache_status status = {OUTCOME_NOT_LOGGED, STATUS_BLANK};
    if (fields_have(f, FIELD_CACHE))
        status = caching_status(in, f->at[FIELD_CACHE]);
    else if (!(f->logged & (FIELD_BIT(FIELD_CACHE) | FIELDS_OF_OUTCOME | FIELDS_OF_SERVER)) &&
             !(in->evidence->shown & (SHOWN_TRUE | SHOWN_LOOKUP)))
        return;
    cache_outcome outcome = status.outcome;
    if (USUALLY(outcome && outcome != OUTCOME_UNKNOWN_WORD && !(f->logged & FIELDS_OF_OUTCOME)))
        in->evidence->shown |= 1u << status.kind;
    else
        outcome = caching_outcome(in, l, f, b);
    r->outcome = outcome;
    r->flags |= outcome_is_hit(outcome) * REQUEST_HIT | outcome_is_miss(outcome) * REQUEST_MISS;
    if ((outcome == OUTCOME_BYPASS || outcome == OUTCOME_NO_CACHE) && !r->skip)
        r->skip = SKIP_BYPASS;
}

/* Applies Cache-Control and `cacheable`, once the outcome is read, and returns what is left of the
 * first: CONTROL_HAS_TTL and the seconds, or 0. */
uint64_t caching_read_directives(interpreter *in, const line_fields *f, batch *b, request *r);

/* Whether the line is of a tier that is not being read. */
bool caching_is_other_tier(interpreter *in, const line_fields *f, batch *b);
