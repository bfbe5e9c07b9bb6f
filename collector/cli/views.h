/* `curve --views`: the forward-caching paper's three views of one log (its section 5.2), side by
 * side. Each is a scan of its own, and all are shares of the same traffic. */
#pragma once

#include "collector/cli/command.h"

/* At `sizes`, or else at round ones. */
bool views_answer(command_call *call, const number_list *sizes, report *out, error *err);
