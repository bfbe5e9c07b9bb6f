#include "core/stream/interpret/caching.h"

#include "core/base/text.h"

_Static_assert(CONTROL_LIMIT_SETS <= 8 * sizeof(((cache_evidence *)0)->missed_limits),
               "each set of limits has a bit");

uint64_t caching_parse(interpreter *in, field_role role, span text, uint64_t hash)
{
    uint64_t value;
    if (role == FIELD_CACHE) {
        cache_status status = cache_status_read(text);
        value = status.outcome | status.kind << 8;
    } else {
        value = role == FIELD_CACHE_CONTROL ? cache_control_read(text) : content_kind_of_type(text);
    }
    return memo_add(&in->splitter.memo, hash, value);
}

static bool flag_is(interpreter *in, const line_fields *f, field_role role, status_kind kind)
{
    return fields_have(f, role) && caching_status(in, f->at[role]).kind == kind;
}

/* The outcome */

/* HAProxy logs <CACHE> as the server of a hit, and such as <NOSRV> where it answered by itself. */
static cache_outcome outcome_by_server(cache_evidence *e, const line_fields *f)
{
    field_role role = fields_have(f, FIELD_SERVER) ? FIELD_SERVER : FIELD_SERVER_NAME;
    span name = fields_have(f, role) ? f->at[role] : SPAN_EMPTY;
    if (span_ends(name, "<CACHE>") || span_ends(name, "\\u003cCACHE\\u003e")) {
        e->shown |= SHOWN_CACHE_SERVER;
        return OUTCOME_HIT;
    }
    if (span_starts(name, "<"))
        return OUTCOME_NO_CACHE;
    e->shown |= role == FIELD_SERVER ? SHOWN_BLANK : 0;
    return name.length && e->shown & SHOWN_CACHE_SERVER ? OUTCOME_MISS : OUTCOME_NOT_LOGGED;
}

static cache_outcome outcome_of_blank(cache_evidence *e, const layout *l, const line_fields *f)
{
    bool is_logged = f->logged & FIELD_BIT(FIELD_CACHE);
    unsigned kinds = e->shown & (SHOWN_WORD | SHOWN_TRUE | SHOWN_FALSE);
    e->shown |= is_logged ? SHOWN_BLANK : 0;
    /* A flag that is never false is left out on a miss. */
    if (kinds == SHOWN_TRUE && (is_logged || l->kind == LAYOUT_JSON))
        return OUTCOME_MISS;
    if (kinds && is_logged)
        return OUTCOME_NO_CACHE;
    return f->logged & FIELDS_OF_SERVER ? outcome_by_server(e, f) : OUTCOME_NOT_LOGGED;
}

cache_outcome caching_outcome(interpreter *in, const layout *l, const line_fields *f, batch *b)
{
    cache_evidence *e = in->evidence;
    cache_status status = {OUTCOME_NOT_LOGGED, STATUS_BLANK};
    if (fields_have(f, FIELD_CACHE))
        status = caching_status(in, f->at[FIELD_CACHE]);
    if (status.outcome == OUTCOME_UNKNOWN_WORD) {
        if (!b->tally.unknown_statuses++)
            text_clean(b->tally.unknown_status, sizeof b->tally.unknown_status,
                       f->at[FIELD_CACHE].text, f->at[FIELD_CACHE].length);
        return status.outcome;
    }
    e->shown |= status.outcome ? 1u << status.kind : 0;
    if (status.outcome == OUTCOME_HIT && flag_is(in, f, FIELD_VALIDATED, STATUS_TRUE))
        return OUTCOME_REVALIDATED;
    if (status.kind == STATUS_WORD || status.kind == STATUS_TRUE)
        return status.outcome;
    /* Google leaves out each flag that is false. */
    if (flag_is(in, f, FIELD_LOOKUP, STATUS_TRUE)) {
        e->shown |= SHOWN_LOOKUP;
        return OUTCOME_MISS;
    }
    if (e->shown & SHOWN_LOOKUP && (f->logged & FIELD_BIT(FIELD_LOOKUP) || l->kind == LAYOUT_JSON))
        return OUTCOME_NO_CACHE;
    return status.kind == STATUS_FALSE ? OUTCOME_MISS : outcome_of_blank(e, l, f);
}

/* What may be stored */

/* Whether the log has shown that the cache pays no heed to these limits. With a TTL of 0 alone, a
 * cache that does heed it still stores the object, and revalidates it. */
static bool is_overruled(cache_evidence *e, uint64_t control, const request *r)
{
    uint16_t set = (uint16_t)(1u << (control >> CONTROL_LIMITS_SHIFT));
    bool was_stored = outcome_is_hit(r->outcome) || r->outcome == OUTCOME_EXPIRED;
    if (!r->skip && (control & CONTROL_FORBIDS ? was_stored : r->outcome == OUTCOME_HIT))
        e->overruled_limits |= set;
    else if (!r->skip && r->outcome == OUTCOME_MISS && control & CONTROL_FORBIDS)
        e->missed_limits |= set;
    return e->overruled_limits & set;
}

uint64_t caching_read_directives(interpreter *in, const line_fields *f, batch *b, request *r)
{
    bool obeyed = in->rules->settings->directives != LOG_DIRECTIVES_IGNORE;
    uint64_t control = 0;
    if (fields_have(f, FIELD_CACHE_CONTROL))
        control = caching_value(in, FIELD_CACHE_CONTROL, f->at[FIELD_CACHE_CONTROL]);
    if (RARELY(control >> CONTROL_LIMITS_SHIFT) && is_overruled(in->evidence, control, r)) {
        b->missing |= obeyed && control & CONTROL_FORBIDS ? ASSUMED_BROWSER_HEADER : 0;
        control = 0;
    }
    bool forbidden = control & CONTROL_FORBIDS ||
                     (fields_have(f, FIELD_CACHEABLE) && !outcome_is_hit(r->outcome) &&
                      caching_status(in, f->at[FIELD_CACHEABLE]).outcome == OUTCOME_MISS);
    if (forbidden && obeyed && !r->skip)
        r->skip = SKIP_NO_STORE;
    return control & (CONTROL_HAS_TTL | CONTROL_TTL_MASK);
}

/* The tier */

/* Varnish logs its side as c or b. Fastly counts the caches that a request has been through. */
static bool is_shield(interpreter *in, const line_fields *f)
{
    uint64_t visits;
    if (fields_have(f, FIELD_IS_EDGE))
        return flag_is(in, f, FIELD_IS_EDGE, STATUS_FALSE) || span_is(f->at[FIELD_IS_EDGE], "b");
    return flag_is(in, f, FIELD_IS_SHIELD, STATUS_TRUE) ||
           (fields_have(f, FIELD_IS_SHIELD) && value_digits(f->at[FIELD_IS_SHIELD], &visits) &&
            visits);
}

bool caching_is_other_tier(interpreter *in, const line_fields *f, batch *b)
{
    int tier = in->rules->settings->tier;
    bool shield = is_shield(in, f);
    /* Either field gives --tier what it asks for. */
    if (f->logged & FIELDS_OF_TIER)
        b->tally.logged |= FIELD_BIT(FIELD_IS_EDGE);
    b->missing |= shield && tier == LOG_TIER_EDGE ? ASSUMED_EDGE : 0;
    return tier != LOG_TIER_ALL && shield != (tier == LOG_TIER_SHIELD);
}
