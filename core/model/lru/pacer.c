#include "core/model/lru/pacer.h"

#include <math.h>

/* Steps of the golden ratio keep the readings from lining up with a period in the traffic. */
static void set_due(pacer *p)
{
    p->phase = fmod(p->phase + 0.6180339887498949, 1);
    p->due = fmax(p->covered + p->phase * p->interval, p->sum + 0.5);
}

double pacer_advance(pacer *p, int readings)
{
    double weight = (floor((p->sum - p->due) / p->interval) + 1) * p->interval;
    p->covered += weight;
    p->interval = fmax(1, fmax(p->sum, p->last_window_sum) / readings);
    set_due(p);
    return weight;
}

void pacer_restart(pacer *p, int readings)
{
    double sum = p->sum > 0 ? p->sum : p->last_window_sum;
    *p = (pacer){.interval = fmax(1, sum / readings), .last_window_sum = sum, .phase = p->phase};
    set_due(p);
}
