#include "collector/report/answers.h"

#include <math.h>

#include "core/base/mem.h"
#include "core/base/units.h"

enum { MOST_SUMMARIES = 20 }; /* the alerts whose summary is printed on a terminal */

/* Each is a field of alert_json(). */
static const report_column columns[] = {
    {"time", "fired", REPORT_TIME},
    {"class", "class", REPORT_TEXT},
    {"kind", "kind", REPORT_TEXT},
    {"cause", "cause", REPORT_TEXT},
    {"pop", "POP", REPORT_TEXT},
    {"server", "server", REPORT_TEXT},
    {"since", NULL, REPORT_TIME},
    {"resolved", "resolved", REPORT_TIME},
    {"usual_request_hit_rate", NULL, REPORT_RATE},
    {"request_hit_rate", NULL, REPORT_RATE},
    {"usual_byte_hit_rate", NULL, REPORT_RATE},
    {"byte_hit_rate", NULL, REPORT_RATE},
    {"traffic_share", NULL, REPORT_RATE},
    {"neighbour_share", NULL, REPORT_RATE},
    {"cache_share", NULL, REPORT_RATE},
    {"culprit", NULL, REPORT_TEXT},
    {"extra_midgress_bps", "extra midgress", REPORT_BPS},
    {"restore_bytes", "restored at", REPORT_BYTES},
    {"summary", NULL, REPORT_TEXT},
    {NULL},
};

static void add_row(report_table *table, const json_t *found)
{
    report_cell cells[COUNT_OF(columns) - 1];
    for (size_t i = 0; i < COUNT_OF(cells); i++) {
        const json_t *value = json_object_get(found, columns[i].key);
        cells[i] = (report_cell){json_is_number(value) ? json_number_value(value) : NAN,
                                 json_string_value(value)};
        if (columns[i].unit == REPORT_TEXT && !cells[i].text)
            cells[i].text = "";
    }
    report_add_cells(table, cells, COUNT_OF(cells));
}

static void report_alerts(json_t *alerts, report *out)
{
    size_t count = json_array_size(alerts);
    report_table *table = report_add_table(out, NULL, count ? "Alerts" : NULL, columns);
    for (size_t i = 0; i < count; i++) {
        const json_t *found = json_array_get(alerts, i);
        add_row(table, found);
        if (i + MOST_SUMMARIES < count)
            continue;
        const char *server = alert_text(found, "server");
        report_note(out, "- %s%s%s", server ? server : "", server && *server ? ": " : "",
                    alert_text(found, "summary"));
    }
    if (count > MOST_SUMMARIES)
        report_advise(out, "Only the last %d are described. --csv has them all.", MOST_SUMMARIES);
    report_set(out, "alerts", alerts);
}

static void report_windows(const drift_counts *counts, bool quiet, report *out)
{
    const size_t *windows = counts->windows;
    json_t *verdicts = json_object();
    for (int verdict = 0; verdict < DRIFT_VERDICTS; verdict++)
        json_object_set_new(verdicts, drift_verdict_names[verdict],
                            json_of_number((double)windows[verdict]));
    report_set(out, "windows", verdicts);
    report_note(out, "%s of %s windows were compared with the same hours of earlier days.",
                units_count((double)windows[DRIFT_COMPARED]).text,
                units_count((double)counts->all).text);
    if (!counts->with_status)
        report_note(out,
                    "The log has no cache status, so a fault of the cache itself cannot show.");
    if (windows[DRIFT_UNSIZED])
        report_warn(
            out, "%s windows have no cache size, so their hit rates were not checked. Give --size",
            units_count((double)windows[DRIFT_UNSIZED]).text);
    if (!windows[DRIFT_COMPARED])
        report_warn(out,
                    "no window has an earlier day to compare with, so only a sharp fall from the "
                    "recent windows can show. Give two days or more, in windows that divide a day");
    else if (quiet)
        report_advise(out, "No drift: no hit rate fell below what is usual for its hour.");
}

void drift_report(const drift_answer *a, report *out)
{
    report_windows(&a->counts, !json_array_size(a->alerts), out);
    report_alerts(json_incref(a->alerts), out);
}
