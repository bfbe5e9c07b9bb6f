/* Provisioning, for the command and for the collector's scheduled plans. */
#pragma once

#include "collector/plan/provision/provision.h"
#include "collector/query/planning/loads.h"

/* What is known before any traffic is read. The caller sets the first four, and zeroes the rest. */
typedef struct {
    provision_settings settings;
    sheet_input sites_input, today_input; /* the second is optional */
    const config_node *section;           /* that holds the settings, for errors; or NULL */
    provision_sites *sites;
    provision_plan today; /* empty if none is given */
} provision_setup;

/* Reads the tables, and checks the rules against them. Clear it whether or not this fails. */
bool provision_setup_read(provision_setup *setup, notes *messages, error *err);
void provision_setup_clear(provision_setup *setup);

/* Solves `asked` for the subject's traffic, and appends that traffic's loads. */
provision_result *provision_query(const subject *s, provision_request asked, class_loads *loads,
                                  provenance *p, error *err);
