#include <math.h>
#include <string.h>
#include <unistd.h>
#include <zlib.h>

#include "collector/commands/command.h"
#include "collector/query/traces.h"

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

static bool write_text(const buffer *text, const file_draft *file, error *err)
{
    const char *dot = strrchr(file->path, '.');
    /* In zlib's mode, T is for no compression. */
    gzFile packed = gzdopen(dup(fileno(file->file)), dot && strcmp(dot, ".gz") == 0 ? "wb" : "wbT");
    bool ok = packed && gzfwrite(text->data, 1, text->length, packed) == text->length;
    return (gzclose(packed) == Z_OK && ok) || file_cannot_write(file->path, err);
}

static bool answer(const command_call *call, report *out, error *err)
{
    const settings *s = call->settings;
    foreign_kind kind = options_given(call->options, "as") ? (foreign_kind)s->kind
                                                           : foreign_kind_of_name(s->output);
    if (kind == FOREIGN_UNKNOWN)
        return error_usage(err, "export needs to know which file to write. Give -o fd.txt, "
                                "-o bfd.txt or -o pfd.txt.gz, or say it with --as");
    file_draft file;
    if (!command_open_output(call, s->output, FILE_OUTPUT, &file, err))
        return false;
    double step_bytes = FOREIGN_STEP_BYTES / pow(10, s->finer);
    buffer text = {0};
    bool ok = export_query(&call->subject, kind, step_bytes, &text, report_provenance(out), err) &&
              write_text(&text, &file, err);
    buffer_free(&text);
    return file_draft_close(&file, ok, err);
}

const command export_command = {
    .name = "export",
    .operands = "SOURCE... -o fd.txt|bfd.txt|pfd.txt.gz",
    .summary = "Write all the source's traffic as a descriptor file of Tragen's or JEDI's.",
    .traits = COMMAND_SOURCES | COMMAND_POPULARITY,
    .options = options,
    .settings_bytes = sizeof(settings),
    .answer = answer,
};
