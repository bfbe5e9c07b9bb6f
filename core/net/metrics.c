#include "core/net/metrics.h"

#include <math.h>
#include <string.h>
#include <uv.h>

#include "core/base/text.h"

/* Appends `text` as valid UTF-8 on one line, with a backslash before each of `special`. */
static void append_escaped(buffer *out, const char *text, const char *special)
{
    AUTO_FREE char *clean = text_clean_copy(text);
    for (const char *c = clean; *c; c++) {
        if (strchr(special, *c))
            buffer_append(out, "\\", 1);
        buffer_append(out, c, 1);
    }
}

void metrics_family(buffer *out, const metric *m)
{
    const char *suffix = strrchr(m->name, '_');
    bool counter = suffix && strcmp(suffix, "_total") == 0;
    buffer_printf(out, "# HELP %s ", m->name);
    append_escaped(out, m->help, "\\");
    buffer_printf(out, "\n# TYPE %s %s\n", m->name, counter ? "counter" : "gauge");
}

void metrics_sample(buffer *out, const metric *m, double value, const char *const *labels)
{
    buffer_printf(out, "%s", m->name);
    for (size_t i = 0; labels && labels[i]; i += 2) {
        buffer_printf(out, "%c%s=\"", i ? ',' : '{', labels[i]);
        append_escaped(out, labels[i + 1], "\\\"");
        buffer_printf(out, "\"%s", labels[i + 2] ? "" : "}");
    }
    if (isnan(value))
        buffer_printf(out, " NaN\n");
    else if (isinf(value))
        buffer_printf(out, " %cInf\n", value < 0 ? '-' : '+');
    else
        buffer_printf(out, value == floor(value) && fabs(value) < 1e20 ? " %.0f\n" : " %.15g\n",
                      value);
}

void metrics_single(buffer *out, const char *name, const char *help, double value)
{
    const metric m = {name, help};
    metrics_family(out, &m);
    metrics_sample(out, &m, value, NULL);
}

void metrics_process(buffer *out)
{
    static const metric build = {"cacheprint_build_info", "The program's version."};
    metrics_family(out, &build);
    METRICS_LABELLED(out, &build, 1, "version", CACHEPRINT_VERSION);
    uv_rusage_t used;
    if (uv_getrusage(&used) == 0)
        metrics_single(out, "process_cpu_seconds_total", "User and system CPU time.",
                       (double)(used.ru_utime.tv_sec + used.ru_stime.tv_sec) +
                           (double)(used.ru_utime.tv_usec + used.ru_stime.tv_usec) / 1e6);
    size_t resident_bytes;
    if (uv_resident_set_memory(&resident_bytes) == 0)
        metrics_single(out, "process_resident_memory_bytes", "Resident memory.",
                       (double)resident_bytes);
}
