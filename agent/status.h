/* GET /metrics and GET /healthz. */
#pragma once

#include "core/net/http_server.h"

/* Their context is the agent. */
extern const http_route status_routes[];
