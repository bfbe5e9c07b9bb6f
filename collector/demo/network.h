/* The demo's imaginary network, and the synthetic access logs of its servers. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

enum { NETWORK_SERVERS = 2 }; /* in each POP; they split its URLs by hash */

typedef struct {
    const char *name;
    double latitude, longitude;
    double load;        /* as a multiple of the classes' own rates */
    double peak_hour;   /* UTC */
    double cache_bytes; /* of each server */
} network_pop;

/* Ends with a POP whose name is NULL. */
extern const network_pop network_pops[];

/* Where the traffic enters the network. It has no cache. */
extern const network_pop network_ingress;

typedef struct {
    int64_t from_s, until_s;
    int64_t incident_s;    /* from this time, the first POP's video has a larger catalogue; or 0 */
    int64_t logged_from_s; /* the caches serve earlier requests too, but no line is written */
} network_span;

/* Writes the log of each of the POP's servers, as CSV with the hit or miss of a real LRU cache.
 * The same span of days gives the same requests. False if a log cannot be written. */
bool network_write_logs(const network_pop *pop, network_span span, FILE *const *logs);
