/* What a forecast is worth: which value of a setting to advise, and in what order. The forecasts
 * may come from replays of a log (advice.c) or from snapshots (tallied.c). */
#pragma once

#include "collector/advice/candidates.h"

typedef struct {
    const advice_input *in;
    advice *out;             /* with `today` and `months` */
    bool some_class_changes; /* so that a longer TTL for it was ruled out */
} valuation;

/* Whether it takes next to nothing from either hit rate. */
bool worth_is_harmless(const forecast *after, const forecast *before);

/* Whether it is that, and adds this much to one of them. */
bool worth_gains(const valuation *v, const forecast *after, const forecast *before, double least);

/* Whether the action is judged by its dollars alone. */
bool worth_is_priced(const valuation *v, const action *one);
bool worth_adds_room(const action *one);

/* Sets the candidate's value to the knee of its curve, which is `at` for its values, and returns
 * whether that gains this much on `before`. A curve on today's forecast is kept in `points`. */
bool worth_choose(valuation *v, action_candidate *c, const forecast *at, const forecast *before,
                  double least);

/* Keeps one TTL for every class if several classes need it, and else each class's own. */
void worth_settle_ttls(advice *out);

/* Sorts the actions, which must have their forecasts. */
void worth_rank(const valuation *v);
