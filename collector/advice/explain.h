/* The evidence for an action and its risk, in sentences. */
#pragma once

#include "collector/advice/advice.h"

/* Sets its `evidence` and its `risk`. It must have its forecast and its scope. */
void explain_action(const advice_input *in, const advice *found, action *a);
