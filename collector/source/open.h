/* Makes a feed of a command's operands: access logs, snapshot files, Tragen's and JEDI's files,
 * directories of those, and collectors' URLs. The logs among them are scanned together, as one
 * stream, unless `logs_apart` is set. */
#pragma once

#include "collector/source/feed.h"
#include "collector/source/scan.h"

/* Logs and foreign files have no POP or server, so they get those that are selected. Fails if
 * nothing is selected. Warnings go to standard error.
 *
 * A collector's token is $CACHEPRINT_TOKEN, or is in the file that $CACHEPRINT_TOKEN_FILE names.
 * For HTTPS, $CACHEPRINT_CA_FILE names the certificates to trust in place of the system's. */
feed *feed_open(const text_list *operands, const scan_settings *scan, const selection *which,
                error *err);

typedef enum {
    OPERAND_URL,
    OPERAND_DIRECTORY,
    OPERAND_FOREIGN,
    OPERAND_SNAPSHOTS,
    OPERAND_LOG, /* anything else */
} operand_kind;

operand_kind operand_kind_of(const char *operand);
bool operand_is_log(const char *operand);
