/* Prices as people quote them, brought to one measure: US dollars a month. A month is 30 days, and
 * a year is 12 months. What is paid once becomes the monthly payment that has the same present
 * value (Kelly and Reeves, section 2.3). */
#pragma once

#include "core/base/options/options.h"

#define MONTH_S (30 * 86400.0)
#define GB_BYTES 1e9

typedef struct {
    double interest_rate; /* a year, compounded monthly */
    double years;         /* over which purchases are written off; 0 is for ever */
} money_terms;

extern const option_spec money_options[];

/* Fails if there is neither interest nor an end, so that a present value has no bound. */
bool money_check_terms(money_terms terms, error *err);

/* The present value of paying this at the end of every month. */
double money_present_value(money_terms terms, double usd_per_month);

/* "400", "400/month", "4800/year", "7307 once", or a sum such as "7307 once + 19942/year". */
bool money_parse_monthly(const char *text, money_terms terms, double *usd_per_month, error *err);

/* Such a price for each GB, or for another size: "0.02", "300 once per 4TB". */
bool money_parse_storage(const char *text, money_terms terms, double *usd_per_byte_month,
                         error *err);

/* USD for each GB moved, or for another size, or a link's price for its mean load: "0.02",
 * "20 per 1TB", "7307 once + 19942/year per 1.5Mbps". */
bool money_parse_transfer(const char *text, money_terms terms, double *usd_per_byte, error *err);

/* USD for each million requests, or for another number: "0.75", "0.0075 per 10000". */
bool money_parse_requests(const char *text, double *usd_per_request, error *err);

/* A transfer price as the paper's $B: the present value of one byte a second. */
double money_bandwidth_cost(money_terms terms, double usd_per_byte);
