#include "collector/report/answers.h"

enum { MOST_SHOWN = 20 };

static const report_column columns[] = {
    {"first", "first", REPORT_TEXT},
    {"second", "second", REPORT_TEXT},
    {"shared_objects", "objects in both", REPORT_COUNT},
    {"shared_bytes", "bytes in both", REPORT_BYTES},
    {"first_byte_share", "of the first's", REPORT_RATE},
    {"second_byte_share", "of the second's", REPORT_RATE},
    {"first_object_share", NULL, REPORT_RATE},
    {"second_object_share", NULL, REPORT_RATE},
    {"sampled_objects", NULL, REPORT_COUNT},
    {"merge", "merge by", REPORT_TEXT},
    {NULL},
};

static void add_pair(const overlap_answer *a, const overlap_pair *p, report_table *table)
{
    overlap o = p->overlap;
    REPORT_ROW(table, {.text = a->names.items[p->first]}, {.text = a->names.items[p->second]},
               {o.both.requests}, {o.both.bytes}, {traffic_share(o.both.bytes, o.first.bytes)},
               {traffic_share(o.both.bytes, o.second.bytes)},
               {traffic_share(o.both.requests, o.first.requests)},
               {traffic_share(o.both.requests, o.second.requests)}, {(double)o.sampled_both},
               {.text = overlap_is_shared(o) ? "replay" : "sum"});
}

void overlap_report(const overlap_answer *a, report *out)
{
    report_table *all = report_add_table(out, "rows", NULL, columns);
    report_table *shown = report_add_table(out, NULL, "", columns);
    const overlap_pair *shared = NULL;
    for (size_t i = 0; i < a->pair_count; i++) {
        add_pair(a, &a->pairs[i], all);
        if (i < MOST_SHOWN)
            add_pair(a, &a->pairs[i], shown);
        shared = !shared && overlap_is_shared(a->pairs[i].overlap) ? &a->pairs[i] : shared;
    }
    if (a->pair_count > MOST_SHOWN)
        report_note(out, "The closest of %zu pairs are shown; --csv has them all.", a->pair_count);
    report_set(out, "shared", json_boolean(shared));
    if (shared)
        report_advise(out,
                      "%s and %s have %.1f%% of the smaller catalogue in common, so their "
                      "descriptors cannot simply be added; `cacheprint mix --pooled` shows what "
                      "keeping each object once would gain.",
                      a->names.items[shared->first], a->names.items[shared->second],
                      100 * shared->closeness);
    else
        report_advise(out, "The catalogues are separate, so their descriptors can be added, and "
                           "splitting the URLs between them anew would remove no copies.");
}
