/* Makes a feed of a command's operands: access logs, snapshot files, Tragen's and JEDI's files,
 * directories of those, and collectors' URLs. The logs among them are scanned together, as one
 * stream, unless `logs_apart` is set. */
#pragma once

#include "collector/source/feed.h"
#include "collector/source/scan.h"

/* Logs and foreign files have no POP or server, so they get those that are selected. Fails if
 * nothing is selected. Warnings go to standard error. */
feed *feed_open(const text_list *operands, const scan_settings *scan, const selection *which,
                error *err);

/* Whether a path is a snapshot file, by its content or its name. */
bool operand_is_snapshots(const char *path);

/* Whether it is none of the other kinds of source. */
bool operand_is_log(const char *operand);
