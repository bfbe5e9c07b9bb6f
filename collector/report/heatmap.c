#include "collector/report/answers.h"

#include "core/base/units.h"

enum { DEFAULT_TOP = 20 };

static void add_cells(report_table *table, const heatmap_class *map)
{
    for (unsigned t = 0; t < HEATMAP_ROWS; t++) {
        for (unsigned s = 0; s < HEATMAP_COLUMNS; s++) {
            volume weight = map->cells[t][s];
            if (weight.requests > 0 || weight.bytes > 0)
                REPORT_ROW(table, {.text = map->name}, {heatmap_top_s(t)}, {heatmap_top_bytes(s)},
                           {traffic_share(weight.requests, map->total.requests)},
                           {traffic_share(weight.bytes, map->total.bytes)});
        }
    }
}

void heatmap_report(const heatmap *h, size_t top, report *out)
{
    static const report_column cell_columns[] = {
        {"class", NULL, REPORT_TEXT},        {"up_to_s", NULL, REPORT_SECONDS},
        {"up_to_bytes", NULL, REPORT_BYTES}, {"request_share", NULL, REPORT_RATE},
        {"byte_share", NULL, REPORT_RATE},   {NULL},
    };
    static const report_column reuse_columns[] = {
        {"class", "class", REPORT_TEXT},
        {"reused_share", "reuses", REPORT_RATE},
        {"half_within_s", "half within", REPORT_SECONDS},
        {"half_within_bytes", "or", REPORT_BYTES},
        {"most_within_s", "90% within", REPORT_SECONDS},
        {"most_within_bytes", "or", REPORT_BYTES},
        {NULL},
    };
    report_table *cells = report_add_table(out, "cells", NULL, cell_columns);
    report_table *reuse = report_add_table(out, "reuse", "Reuse, by requests", reuse_columns);
    top = top ? top : DEFAULT_TOP;
    for (size_t i = 0; i < h->count && i < top; i++) {
        const heatmap_class *map = &h->classes[i];
        add_cells(cells, map);
        REPORT_ROW(reuse, {.text = map->name}, {traffic_share(map->reuses, map->total.requests)},
                   {map->half_s}, {map->half_bytes}, {map->most_s}, {map->most_bytes});
        if (!i && map->reuses > 0)
            report_advise(
                out,
                "Nine in ten reuses of %s come within %s, and as many would hit in a cache "
                "of its own of %s. --csv has the map's cells.",
                map->name, units_duration(map->most_s).text, units_bytes(map->most_bytes).text);
    }
    if (h->count > top)
        report_note(out, "The largest %zu of %zu classes are shown; raise --top for more.", top,
                    h->count);
}
