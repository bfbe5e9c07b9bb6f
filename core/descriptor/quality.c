#include "core/descriptor/quality.h"

#include <math.h>

#include "core/base/mem.h"

enum { STEADY_LINES = 200, FEWEST_LINES = 5 };

#define MOST_SKIPPED_SHARE 0.05
#define MOST_OTHER_SHARE 0.5

log_quality quality_of(const snapshot *s)
{
    const descriptor *other = snapshot_find_class(s, "other");
    log_quality q = {(double)s->lines, 0, s->total.bytes, other ? other->total.bytes : 0};
    for (size_t i = 0; i < s->skipped_count; i++)
        if (strcmp(s->skipped[i].reason, "malformed") == 0 ||
            strcmp(s->skipped[i].reason, "too_long") == 0)
            q.unreadable_lines += s->skipped[i].weight.requests;
    return q;
}

void quality_follow(log_quality *recent, const log_quality *next, bool same_window)
{
    double lacking = fmax(0, STEADY_LINES - next->lines);
    double kept = same_window || recent->lines <= lacking ? 1 : lacking / recent->lines;
    *recent = (log_quality){kept * recent->lines + next->lines,
                            kept * recent->unreadable_lines + next->unreadable_lines,
                            kept * recent->bytes + next->bytes,
                            kept * recent->other_bytes + next->other_bytes};
}

double quality_skipped_share(const log_quality *q)
{
    return q->lines > 0 ? q->unreadable_lines / q->lines : NAN;
}

bool quality_reads_nothing(const log_quality *q)
{
    return q->lines > 0 && q->unreadable_lines >= q->lines;
}

char *quality_skipping_warning(const log_quality *q)
{
    double share = quality_skipped_share(q);
    if (quality_reads_nothing(q))
        return mem_text("No line of the log can be read. Check --format against the log.");
    if (!(share > MOST_SKIPPED_SHARE) || q->unreadable_lines < FEWEST_LINES)
        return NULL;
    return mem_printf("%.1f%% of the log's lines cannot be read. Check --format against the log.",
                      100 * share);
}

char *quality_other_warning(const log_quality *q)
{
    if (q->other_bytes <= MOST_OTHER_SHARE * q->bytes || q->lines < FEWEST_LINES)
        return NULL;
    return mem_printf("%.0f%% of the bytes fall into the class `other`. Raise --max-classes, or "
                      "choose a --class-by or --prefixes that names that traffic.",
                      100 * q->other_bytes / q->bytes);
}
