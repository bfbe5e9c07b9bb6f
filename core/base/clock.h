/* The machine's clocks. Models and planners go by the log's time, and do not read these. */
#pragma once

#include <time.h>

static inline double clock_seconds(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

#define clock_wall_s() clock_seconds(CLOCK_REALTIME)       /* since the epoch */
#define clock_monotonic_s() clock_seconds(CLOCK_MONOTONIC) /* for durations and deadlines */
