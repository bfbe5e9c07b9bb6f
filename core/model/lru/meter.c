#include "core/model/lru/meter.h"

#include <math.h>

/* Steps of the golden ratio keep readings from falling in with any rhythm of the traffic. */
static void set_due(meter *m)
{
    m->phase = fmod(m->phase + 0.6180339887498949, 1);
    m->due = fmax(m->covered + m->phase * m->interval, m->sum + 0.5);
}

double meter_advance(meter *m, int readings)
{
    double weight = (floor((m->sum - m->due) / m->interval) + 1) * m->interval;
    m->covered += weight;
    m->interval = fmax(1, fmax(m->sum, m->last_window_sum) / readings);
    set_due(m);
    return weight;
}

void meter_restart(meter *m, int readings)
{
    double sum = m->sum > 0 ? m->sum : m->last_window_sum;
    *m = (meter){.interval = fmax(1, sum / readings), .last_window_sum = sum, .phase = m->phase};
    set_due(m);
}
