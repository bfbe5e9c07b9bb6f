/* How to divide a cache among classes, and whether that beats sharing it. */
#pragma once

#include "collector/plan/partition/partition.h"
#include "collector/plan/size/targets.h"
#include "collector/query/planning/workload.h"

enum { PARTITION_MOST_BYTES, PARTITION_MOST_REQUESTS, PARTITION_MOST_OFFLOAD };

typedef struct {
    double cache_bytes;
    int maximise;
    target_settings targets;
} partition_question;

/* Starts zeroed. The arrays follow the classes of `traffic.alone`. */
typedef struct {
    workload traffic;
    volume *targets;
    partition_class *classes; /* without an answer, each has the size that its target needs */
    double needed_bytes;      /* for all the targets */
    bool reached;             /* each target is met at some size */
    error shortfall;          /* why there is no answer; its kind is 0 if there is one */
    bool too_short;
    volume divided, shared; /* the hit rates of all the traffic, both ways */
    double divided_offload, shared_offload;
    double divided_score, shared_score; /* whichever of those is maximised */
    const char *missed_if_shared; /* the first class whose target a shared cache misses, or NULL */
    bool pays;                    /* dividing is worth it */
    double gap;                   /* another division may raise the hit rate by this much at most */
    double idle_bytes;            /* that gain nothing wherever they go */
} partition_answer;

/* Clear the answer whether or not this fails. */
bool partition_query(const subject *s, const partition_question *q, partition_answer *a,
                     provenance *p, error *err);
void partition_answer_clear(partition_answer *a);
