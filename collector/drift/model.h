/* One class inside its cache, and what its hit rate would be if a part of that were otherwise.
 *
 * This is ⊕ on mean footprints (Sundarrajan et al., USENIX ATC 2020): the eviction age is the
 * one at which the classes' footprints fill the cache, and a reuse hits if it comes within that
 * age. Only differences are taken from it, in which most of its error cancels. */
#pragma once

#include "collector/drift/alert.h"

/* Views add over time. */
typedef struct {
    record_frame frame;
    record_tally own;
    double footprint[RECORD_AGES]; /* of all classes, times seconds */
} model_view;

/* False, with an empty `own`, if the record lacks the class. */
bool model_view_of(const record *r, uint64_t key, model_view *out);
void model_add(model_view *into, const model_view *more);

double model_cache_bytes(const model_view *v);
bool model_is_full(const model_view *v);
double model_stack_age_s(const model_view *v);

/* The eviction age, as a place among the record's ages: the last if the cache does not fill. */
double model_place(const model_view *v);
double model_age_s(double place);
/* A record's curve of reuses or of bytes, at such a place. */
double model_at(const double curve[RECORD_AGES], double place);

/* Continues the curves of a stack that was still filling in the shape of an older one's, and gives
 * it the hits that it would have had. */
void model_ripen(model_view *young, const model_view *older);

/* Divides the fall in the predicted hit rate among all causes but the shortfall. A cause's part is
 * its mean effect over every order of changing the causes from usual to now (Shapley). Returns the
 * part of the fall that is owed to a shorter eviction age. */
double model_divide(const model_view *usual, const model_view *now, int weight,
                    double losses[CAUSES]);

/* The size at which the hit rate would be higher by `gain`, which may be negative; or NAN. */
double model_size_for(const model_view *v, int weight, double gain);
