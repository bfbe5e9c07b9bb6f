/* One class inside its cache, and what its hit rate would be with other traffic or another size.
 *
 * This is ⊕ on mean footprints (Sundarrajan et al., USENIX ATC 2020): the eviction age is the
 * one at which the classes' footprints fill the cache, and a reuse hits if it comes within that
 * age. Only differences are taken from it, in which most of its error cancels. */
#pragma once

#include "collector/drift/alert.h"

/* Views add over time. */
typedef struct {
    record_period period;
    record_tally own;
    double footprint[RECORD_AGES]; /* of all classes, times seconds */
} class_view;

/* False, with an empty `own`, if the record lacks the class. */
bool view_of(const record *r, uint64_t key, class_view *out);
void view_add(class_view *into, const class_view *more);

double view_cache_bytes(const class_view *v);
bool view_is_full(const class_view *v);
double view_stack_age_s(const class_view *v);

/* The eviction age, as a position among the record's ages: an index plus a fraction. It is the
 * last index if the cache does not fill. */
double view_eviction_position(const class_view *v);
double view_age_s(double position);
/* A record's curve of reuses or of bytes, at such a position. */
double view_curve_at(const double curve[RECORD_AGES], double position);

/* Extends the curves of a stack that was still filling, in the shape of an older stack's, and adds
 * the hits that it would then have had. */
void view_extrapolate_warmup(class_view *young, const class_view *older);

/* Divides the fall in the predicted hit rate among all causes but the shortfall. A cause's part is
 * its mean effect over every order of changing the causes from usual to now (Shapley). Returns the
 * part of the fall that is owed to a shorter eviction age. If the cache `is_reconfigured`, what the
 * ideal curves do not explain is the doing of its new settings. */
double view_attribute_fall(const class_view *usual, const class_view *now, int weight,
                           bool is_reconfigured, double losses[CAUSES]);

/* The size at which the hit rate would be higher by `gain`, which may be negative; or NAN. */
double view_size_for(const class_view *v, int weight, double gain);
