/* The secret by which a client is let in to a daemon's HTTP server. */
#pragma once

#include "core/base/buffer.h"

/* Appends the token that is in the file at `path`, or with a NULL path in the environment variable.
 * A variable that is empty or not set gives none. An error never shows the token. */
bool token_read(buffer *token, const char *path, const char *variable, error *err);
