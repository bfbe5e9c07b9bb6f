#include "collector/plan/size/money.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "core/base/units.h"

#define MOST_USD 1e15

const option_spec money_options[] = {
    {"interest-rate", OPTION_NUMBER, offsetof(money_terms, interest_rate), "RATE", "0.05",
     "Interest a year, for present values and for prices that are paid once.", 0, 1},
    {"years", OPTION_NUMBER, offsetof(money_terms, years), "N", "5",
     "How long a purchase lasts, and present values run. 0 is for ever.", 0, 1000},
    {NULL},
};

bool money_check_terms(money_terms terms, error *err)
{
    return terms.interest_rate > 0 || terms.years > 0 ||
           error_usage(err, "payments for ever at no interest have no present value. Set "
                            "--interest-rate or --years above 0");
}

double money_present_value(money_terms terms, double usd_per_month)
{
    double rate = terms.interest_rate / 12, months = terms.years * 12;
    if (rate == 0)
        return usd_per_month * months;
    return usd_per_month / rate * (months > 0 ? -expm1(-months * log1p(rate)) : 1);
}

double money_bandwidth_cost(money_terms terms, double usd_per_byte)
{
    return money_present_value(terms, usd_per_byte * MONTH_S);
}

/* A price as it was written. */
typedef struct {
    double usd_per_month, usd_once;
    bool has_period;
    const char *per; /* the quantity after `per`, in `text`, or NULL */
    char text[256];  /* with plain spaces */
} written_price;

static bool take_word(const char **text, const char *word)
{
    const char *start = *text + strspn(*text, " \t");
    if (strncasecmp(start, word, strlen(word)) != 0)
        return false;
    *text = start + strlen(word);
    return true;
}

static bool take_term(const char **text, written_price *q)
{
    take_word(text, "$");
    const char *start = *text + strspn(*text, " \t");
    char *end;
    double usd = strtod(start, &end);
    if (end == start || strspn(start, "0123456789.eE+-") < (size_t)(end - start) ||
        !(usd >= 0 && usd <= MOST_USD))
        return false;
    *text = end;
    if (take_word(text, "once"))
        q->usd_once += usd;
    else
        q->usd_per_month += take_word(text, "/year") ? usd / 12 : (take_word(text, "/month"), usd);
    q->has_period |= *text != end;
    return true;
}

/* A price that was pasted from a web page may have no-break spaces. False if it is too long. */
static bool copy_with_plain_spaces(const char *text, written_price *q)
{
    for (size_t length = 0; *text && length + 1 < sizeof q->text; length++) {
        bool no_break = strncmp(text, "\u00a0", 2) == 0;
        q->text[length] = (char)(no_break ? ' ' : *text);
        text += 1 + no_break;
    }
    return !*text;
}

static bool read_price(const char *written, written_price *q)
{
    *q = (written_price){0};
    if (!copy_with_plain_spaces(written, q))
        return false;
    const char *text = q->text;
    do {
        if (!take_term(&text, q))
            return false;
    } while (take_word(&text, "+"));
    if (take_word(&text, "per "))
        q->per = text;
    return q->per || !text[strspn(text, " \t")];
}

static double monthly(const written_price *q, money_terms terms)
{
    return q->usd_per_month + q->usd_once / money_present_value(terms, 1);
}

/* Reads the quantity that a price is for, if it names one, and else leaves `amount` as it is. */
static bool read_per(const written_price *q, bool (*parse)(const char *, double *, error *),
                     double *amount)
{
    error ignored;
    return !q->per || (parse(q->per, amount, &ignored) && *amount >= 1);
}

static bool refuse(const char *text, const char *examples, error *err)
{
    return error_usage(err, "'%.80s' is not a price. Write dollars, not below 0, such as %s", text,
                       examples);
}

bool money_parse_monthly(const char *text, money_terms terms, double *usd_per_month, error *err)
{
    written_price q;
    if (!read_price(text, &q) || q.per)
        return refuse(text, "400 (a month), 4800/year or '9000 once + 50/month'", err);
    *usd_per_month = monthly(&q, terms);
    return true;
}

bool money_parse_storage(const char *text, money_terms terms, double *usd_per_byte_month,
                         error *err)
{
    written_price q;
    double bytes = GB_BYTES;
    if (!read_price(text, &q) || !read_per(&q, units_parse_size, &bytes))
        return refuse(text, "0.02 (a GB a month), 0.24/year or '300 once per 4TB'", err);
    *usd_per_byte_month = monthly(&q, terms) / bytes;
    return true;
}

bool money_parse_transfer(const char *text, money_terms terms, double *usd_per_byte, error *err)
{
    written_price q;
    double bytes = GB_BYTES, bps = 0;
    bool ok = read_price(text, &q);
    if (ok && !q.has_period && read_per(&q, units_parse_size, &bytes))
        *usd_per_byte = q.usd_per_month / bytes;
    else if (ok && q.per && strcasestr(q.per, "bps") && read_per(&q, units_parse_bps, &bps))
        *usd_per_byte = monthly(&q, terms) / (bps / 8 * MONTH_S);
    else
        return refuse(text, "0.02 (a GB), '20 per 1TB' or '900 once + 400/month per 1Gbps'", err);
    return true;
}

bool money_parse_requests(const char *text, double *usd_per_request, error *err)
{
    written_price q;
    double requests = 1e6;
    if (!read_price(text, &q) || q.has_period || !read_per(&q, units_parse_number, &requests))
        return refuse(text, "0.75 (a million requests) or '0.0075 per 10000'", err);
    *usd_per_request = q.usd_per_month / requests;
    return true;
}
