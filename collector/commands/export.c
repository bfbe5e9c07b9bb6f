#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <zlib.h>

#include "collector/calculus/operators.h"
#include "collector/commands/command.h"
#include "collector/source/foreign/foreign.h"
#include "collector/source/sink.h"
#include "core/base/mem.h"
#include "core/base/units.h"

/* With fewer cells than this across the footprint, a file shows little of the curve. */
enum { FEW_CELLS = 20 };

typedef struct {
    const char *output;
    int kind, finer;
} settings;

static const option_spec options[] = {
    {"output", OPTION_TEXT, offsetof(settings, output), "FILE", "-",
     "The file to write, or - for standard output. A name that ends in .gz is compressed.",
     .letter = 'o', .local = true},
    {"as", OPTION_CHOICE, offsetof(settings, kind), FOREIGN_KINDS, NULL,
     "Tragen's file by requests or by bytes, or JEDI's. By default what the file's name says."},
    {"distance-step", OPTION_CHOICE, offsetof(settings, finer), "200MB|20MB|2MB|200kB|20kB",
     "200MB", "The width of a cell of distance. Tragen and JEDI themselves expect 200MB."},
    {NULL},
};

/* All the windows' classes, as one. */
typedef struct {
    descriptor sum;
    span_times times;
} one_class;

static bool add_window(void *context, const snapshot *window, error *err)
{
    (void)err;
    one_class *all = context;
    if (!window->class_count)
        return true;
    const descriptor **parts = mem_array(window->class_count, sizeof *parts);
    for (size_t i = 0; i < window->class_count; i++)
        parts[i] = &window->classes[i];
    descriptor sum = calculus_sum(window, parts, window->class_count);
    sample_cut(&sum.sample, 0);
    descriptor_add(&all->sum, &sum);
    all->times = span_times_union(all->times, span_times_of(window));
    descriptor_clear(&sum);
    free(parts);
    return true;
}

static void warn_if_coarse(double footprint_bytes, double step_bytes, report *out)
{
    if (footprint_bytes < FEW_CELLS * step_bytes)
        report_warn(out,
                    "the footprint is only %s, and a cell is %s wide. A lower --distance-step "
                    "keeps more of the curve",
                    units_bytes(footprint_bytes).text, units_bytes(step_bytes).text);
}

static bool export_tragen(const command_call *call, foreign_kind kind, double step_bytes,
                          buffer *text, report *out, error *err)
{
    one_class all = {.times = SPAN_NO_TIMES};
    subject_needs needs = {kind == FOREIGN_FD ? WEIGHT_REQUESTS : WEIGHT_BYTES};
    bool ok =
        subject_each_window(&call->subject, needs, add_window, &all, report_provenance(out), err) &&
        (all.sum.total.bytes > 0 ||
         error_set(err, "no request in the source uses the cache. `cacheprint curve` shows "
                        "why its lines were skipped"));
    if (ok) {
        warn_if_coarse(all.sum.cold.bytes, step_bytes, out);
        foreign_write_tragen(kind, &all.sum, all.times, step_bytes, text);
    }
    descriptor_clear(&all.sum);
    return ok;
}

static bool export_jedi(const command_call *call, double step_bytes, buffer *text, report *out,
                        error *err)
{
    popularity_span sum = {0};
    bool ok = subject_popularity_sum(&call->subject, &sum, report_provenance(out), err);
    if (ok) {
        warn_if_coarse(popularity_span_totals(&sum).cold.bytes, step_bytes, out);
        foreign_write_jedi(&sum, step_bytes, text);
    }
    popularity_span_clear(&sum);
    return ok;
}

static bool write_text(const buffer *text, const char *path, error *err)
{
    file_draft file;
    if (!file_draft_open(&file, path, FILE_OUTPUT, err))
        return false;
    const char *dot = strrchr(path, '.');
    /* In zlib's mode, T is for no compression. */
    gzFile packed = gzdopen(dup(fileno(file.file)), dot && strcmp(dot, ".gz") == 0 ? "wb" : "wbT");
    bool ok = packed && gzfwrite(text->data, 1, text->length, packed) == text->length;
    ok = (gzclose(packed) == Z_OK && ok) ||
         error_set(err, "%s: cannot write. Check that its disk has room", path);
    return file_draft_close(&file, ok, err);
}

static bool answer(const command_call *call, report *out, error *err)
{
    const settings *s = call->settings;
    foreign_kind kind = options_given(call->options, "as") ? (foreign_kind)s->kind
                                                           : foreign_kind_of_name(s->output);
    if (kind == FOREIGN_UNKNOWN)
        return error_usage(err, "export needs to know which file to write. Give -o fd.txt, "
                                "-o bfd.txt or -o pfd.txt.gz, or say it with --as");
    double step_bytes = FOREIGN_STEP_BYTES / pow(10, s->finer);
    buffer text = {0};
    bool ok = command_check_output(call, s->output, err) &&
              (kind == FOREIGN_PFD ? export_jedi(call, step_bytes, &text, out, err)
                                   : export_tragen(call, kind, step_bytes, &text, out, err)) &&
              write_text(&text, s->output, err);
    buffer_free(&text);
    return ok;
}

const command export_command = {
    .name = "export",
    .operands = "SOURCE... -o fd.txt|bfd.txt|pfd.txt.gz",
    .summary = "Write all the source's traffic as a descriptor file of Tragen's or JEDI's.",
    .traits = COMMAND_SOURCES,
    .options = options,
    .settings_bytes = sizeof(settings),
    .answer = answer,
};
