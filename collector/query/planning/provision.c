#include "collector/query/planning/provision.h"

bool provision_setup_read(provision_setup *setup, notes *messages, error *err)
{
    setup->sites = provision_sites_read(setup->sites_input, messages, err);
    if (!setup->sites)
        return false;
    if (!provision_check(&setup->settings, setup->sites, err))
        return setup->section && config_blame(err, setup->section);
    return !sheet_given(setup->today_input) ||
           provision_plan_read(setup->today_input, setup->sites, &setup->today, messages, err);
}

void provision_setup_clear(provision_setup *setup)
{
    provision_sites_free(setup->sites);
    provision_plan_clear(&setup->today);
}

provision_result *provision_query(const subject *s, provision_request asked, class_loads *loads,
                                  provenance *p, error *err)
{
    provision_traffic *traffic = provision_traffic_new();
    provision_result *result = NULL;
    asked.traffic = traffic;
    if (loads_read(loads, s, NULL, s->which.pop, provision_traffic_add, traffic, p, err) &&
        loads_check(loads, s, err))
        result = provision_solve(&asked, &p->notes, err);
    provision_traffic_free(traffic);
    return result;
}
