#include "core/stream/interpret/evidence.h"

void evidence_add(cache_evidence *sum, const cache_evidence *more)
{
    sum->shown |= more->shown;
    sum->hit_places |= more->hit_places;
    sum->miss_places |= more->miss_places;
    sum->missed_limits |= more->missed_limits;
    sum->overruled_limits |= more->overruled_limits;
}

static bool has_open_blanks(const cache_evidence *e)
{
    return e->shown == SHOWN_BLANK;
}

static unsigned open_limits(const cache_evidence *e)
{
    return e->missed_limits & ~e->overruled_limits;
}

bool evidence_is_open(const cache_evidence *e)
{
    return has_open_blanks(e) || open_limits(e);
}

bool evidence_changes_reading(const cache_evidence *before, const cache_evidence *after)
{
    return (has_open_blanks(before) && !has_open_blanks(after)) ||
           open_limits(before) & after->overruled_limits;
}
