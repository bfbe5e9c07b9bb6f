/* What librdkafka's statistics say of a client's health. Private to this folder. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

typedef struct {
    bool connected;         /* to any broker */
    int stranded;           /* a partition in use whose leader it is not connected to, or -1 */
    bool leaderless;        /* that partition has no leader at all */
    bool lacks_coordinator; /* a consumer is not connected to its group's coordinator */
    bool joined;            /* a consumer is a member of its group, and no rebalance is under way */
} kafka_statistics;

/* False if the text is not JSON. */
bool kafka_statistics_read(const char *json, size_t length, const char *topic,
                           kafka_statistics *out);
