#include "collector/commands/command.h"
#include "collector/store/store.h"

typedef struct {
    const char *data_dir, *output;
} backup_settings;

static const option_spec options[] = {
    {"data-dir", OPTION_TEXT, offsetof(backup_settings, data_dir), "DIR", NULL,
     "The collector's directory.", .local = true},
    {"output", OPTION_TEXT, offsetof(backup_settings, output), "FILE", NULL,
     "The new file. To restore it, copy it into an empty directory as " STORE_FILE ".",
     .letter = 'o', .local = true},
    {NULL},
};

static bool answer(const command_call *call, report *out, error *err)
{
    (void)out;
    const backup_settings *settings = call->settings;
    if (!settings->data_dir || !settings->output)
        return error_usage(err, "backup needs both ends. Give --data-dir DIR and -o FILE");
    return store_backup(settings->data_dir, settings->output, err);
}

const command backup_command = {
    "backup",
    "--data-dir DIR -o FILE",
    "Copy a collector's database, as of one moment, while it runs.",
    .options = options,
    .settings_bytes = sizeof(backup_settings),
    .answer = answer,
};
