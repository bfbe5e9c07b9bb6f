/* Settles --model for a subject. */
#pragma once

#include "collector/query/subject.h"

/* Fills in `scan->profile.model`, where `scan` is a copy of the subject's. For auto it fits the
 * subject's logs, which reads them once. If they cannot be read twice, the model is left to be
 * learned as they are scanned. */
bool model_choose(const subject *s, scan_settings *scan, provenance *p, error *err);
