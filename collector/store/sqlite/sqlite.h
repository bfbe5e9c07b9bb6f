/* The parts of sqlite_driver that have files of their own. */
#pragma once

#include "collector/store/driver.h"

extern const schema_part sqlite_schema[];

bool sqlite_backup(store *s, const char *path, error *err);
