/* The lines that make a server do what some actions say.
 *
 * Text from the log reaches them only as a regular expression in which every byte but a letter, a
 * digit or one of "-_/" is escaped, or as a host name that has nothing else. */
#pragma once

#include "collector/advice/action.h"

typedef struct {
    int server;         /* LOG_SERVER_; LOG_SERVER_NONE gets the settings' names, not lines */
    const char *format; /* the names of the log's format, or NULL */
    const url_names *names;
    bool key_lacks_host;     /* today's key does not have the client's host */
    double usual_room_ratio; /* the size that the server counts, over that of its model */
} config_target;

/* For the caller to free. Lines that several of the actions share are given once. */
char *config_lines(const config_target *target, const scenario *today, const action *actions,
                   size_t count);
