#include <string.h>

#include "collector/commands/command.h"
#include "collector/report/answers.h"

enum { MOST_SIZES = 100, LONGEST_NAME = 200 };

typedef struct {
    mix_question question;
    const char *output;
    mix_sink save;
} settings;

#define AT(field) offsetof(settings, field)

static const option_spec options[] = {
    {"sizes", OPTION_SIZES, AT(question.sizes), "SIZE,...", NULL,
     "The cache sizes to compare at, at most 100. By default today's, or a round tenth of the "
     "footprint.",
     1, 0x1p60},
    {"output", OPTION_TEXT, AT(output), "OUT.fd", NULL, "Save the mix as a snapshot file.",
     .letter = 'o', .local = true},
    {"as-class", OPTION_TEXT, AT(save.class_name), "NAME", NULL,
     "Save all of it as one class of this name.", .local = true},
    {"simplified", OPTION_FLAG, AT(save.simplified), NULL, NULL,
     "Save simplified descriptors, which have no all-sequence part.", .local = true},
    {NULL},
};

static bool is_class_name(const char *name)
{
    char clean[LONGEST_NAME + 1];
    text_clean(clean, sizeof clean, name, strlen(name));
    return *name && strcmp(name, "*") != 0 && strcmp(name, clean) == 0;
}

static bool check(const settings *s, error *err)
{
    if (s->question.sizes.count > MOST_SIZES)
        return error_usage(err, "--sizes: %zu sizes are too many. Give at most %d",
                           s->question.sizes.count, MOST_SIZES);
    if (!s->output && (s->save.class_name || s->save.simplified))
        return error_usage(err, "--as-class and --simplified are for a saved mix. Add -o OUT.fd");
    if (s->output && strcmp(s->output, "-") == 0)
        return error_usage(err, "-o -: standard output gets the answer. Name a file");
    if (s->save.class_name && !is_class_name(s->save.class_name))
        return error_usage(err, "--as-class: give a name of 1 to %d bytes of plain text, and not *",
                           LONGEST_NAME);
    return true;
}

static bool query_and_save(const command_call *call, mix_answer *a, provenance *p, error *err)
{
    const settings *s = call->settings;
    file_draft file;
    if (!command_open_output(call, s->output, FILE_OUTPUT, &file, err))
        return false;
    mix_sink save = {s->save.class_name, s->save.simplified, {file.file}};
    bool ok = mix_query(&call->subject, &(mix_question){s->question.sizes, sink_save_window, &save},
                        a, p, err);
    sink_finish(&save.sink, ok);
    return file_draft_close(&file, ok, err);
}

static const unused_options unused[] = {
    {"popularity popularity-every", "it is for a saved mix. Add -o OUT.fd", true,
     .without = "output"},
    {NULL},
};

static bool answer(const command_call *call, report *out, error *err)
{
    const settings *s = call->settings;
    mix_answer a = {0};
    provenance *p = report_provenance(out);
    bool ok = check(s, err) && (s->output ? query_and_save(call, &a, p, err)
                                          : mix_query(&call->subject, &s->question, &a, p, err));
    if (ok)
        mix_report(&a, &call->subject.mix, out);
    mix_answer_clear(&a);
    return ok;
}

const command mix_command = {
    .name = "mix",
    .operands = "SOURCE... [--mix EXPR] [-o OUT.fd]",
    .summary = "Compare each class before and after a mix, and save the mix as snapshots.",
    .traits =
        COMMAND_SOURCES | COMMAND_PREDICTS | COMMAND_POPULARITY | COMMAND_REPORT | COMMAND_ROUTE,
    .options = options,
    .settings_bytes = sizeof(settings),
    .unused = unused,
    .also_obeys = "cache-size",
    .answer = answer,
};
