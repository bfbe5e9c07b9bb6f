/* An LRU stack in fixed memory, which takes over from the exact one (../stack.h) when that is full.
 *
 * Every request enters it. When its table is full, one sweep thins it: the older an object, the
 * lower its chance p of staying, and one that stays stands for 1/p objects. Recent and hot objects
 * are never thinned, large ones seldom. That is a cascade of spatial samples with a tier for each
 * epoch (epochs.h).
 *
 * Every reuse that it finds is counted, but not each is measured. Those of one class that came
 * after about as many requests have about the same depth, so up to 16 count at the depth of the
 * last. */
#pragma once

#include "core/model/lru/histograms.h"
#include "core/model/lru/sampled/table.h"
#include "core/model/lru/stack.h"

typedef struct sampled_stack sampled_stack;

enum { SAMPLED_BATCH = 512 };

typedef struct {
    double memory_bytes;
    double horizon_s;     /* when it is full, it forgets objects that are idle for longer */
    double idle_expiry_s; /* 0 for none */
} sampled_settings;

/* It starts with the objects of `exact`, and counts in `counts`, which must outlive it. */
sampled_stack *sampled_from(const sampled_settings *settings, histograms *counts,
                            const stack *exact);
void sampled_free(sampled_stack *s);

/* A batch of 1 to SAMPLED_BATCH uses is looked up, and then counted. One thread may count earlier
 * batches while another looks up later ones. Every other function needs them all counted, except
 * that the thread that counts may ask for the last depth and for a view. */
typedef struct {
    table_lookups lookups;
    bool has_expiry, expired[SAMPLED_BATCH];
} sampled_lookups;

/* Whether the uses, whose class ids are below `class_count`, need no sampled_prepare(). */
bool sampled_is_prepared(const sampled_stack *s, const stack_uses *uses, size_t class_count);
void sampled_prepare(sampled_stack *s, const stack_uses *uses, size_t class_count);

void sampled_look_up(sampled_stack *s, const stack_uses *uses, sampled_lookups *out);
/* Counts their reuses and first uses. */
void sampled_count(sampled_stack *s, const stack_uses *uses, const sampled_lookups *found);

/* The shared depth of the last use that was counted; infinite if its object was not found. */
double sampled_last_depth(const sampled_stack *s, const sampled_lookups *found);

/* Counts what it has held back. Call it before the histograms are read. */
void sampled_flush(sampled_stack *s);

stack_view sampled_view(sampled_stack *s);

/* After sampled_flush(). It sweeps first, as sampled_load() does, so both go on alike. */
void sampled_save(sampled_stack *s, record_writer *out);
/* Class ids must be below `class_count`, and no use later than `clock_us`. Damage fails `in`. */
sampled_stack *sampled_load(const sampled_settings *settings, histograms *counts, record_reader *in,
                            size_t class_count, int64_t clock_us);
