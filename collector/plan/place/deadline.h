/* When a search must stop. The planner has no clock of its own. */
#pragma once

#include <stdbool.h>

/* Seconds from any start. A caller cancels a search by returning infinity. */
typedef struct {
    double (*now_s)(void *context);
    void *context;
} place_clock;

typedef struct {
    place_clock clock;
    double at_s;
} place_deadline;

static inline place_deadline place_deadline_in(place_clock clock, double seconds)
{
    return (place_deadline){clock, clock.now_s ? clock.now_s(clock.context) + seconds : 0};
}

/* NULL, or a deadline with no clock, never passes. */
static inline bool place_deadline_passed(const place_deadline *d)
{
    return d && d->clock.now_s && d->clock.now_s(d->clock.context) >= d->at_s;
}
