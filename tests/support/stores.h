/* Runs a group of tests on each kind of store: SQLite, and a PostgreSQL server on loopback. */
#pragma once

#include "collector/store/store.h"
#include "tests/support/check.h"

/* Returns how many tests failed. Without PostgreSQL installed it fails in CI, and else says so. */
int run_on_each_store(const struct CMUnitTest *tests, size_t count);

/* A place of the kind that is under test, with no store in it. It ends the one before. */
store_place empty_place(void);
