/* The part of `cacheprint size` that shows what sizes cost. */
#pragma once

#include "collector/commands/sizing/survey.h"
#include "collector/plan/size/bill.h"

typedef struct {
    const demand *traffic;
    const cost_model *model;
    cheapest best;
    money_terms terms;
    double current_bytes;     /* 0 if it is not known */
    const number_list *sizes; /* for the cost curve; if empty, some around the best */
} size_costs;

/* Adds the cost curve as a table and a plot, how flat its minimum is, the saving and the advice. */
void size_costs_report(const size_costs *c, report *out);
