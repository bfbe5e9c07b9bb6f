/* What is wrong with a server, and what to do about it. */
#pragma once

#include "collector/query/fleet.h"
#include "collector/report/report.h"
#include "core/base/units.h"

/* An array of {kind, title, text}, the worst first. A new reference. */
json_t *warnings_json(const fleet_cache *server, const fleet_clock *fleet);

/* An offset from UTC, as --time-zone takes it: "+02:00". */
units_text warnings_zone_text(double zone_s);
