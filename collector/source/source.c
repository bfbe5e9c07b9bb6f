#include "collector/source/source.h"

#include "collector/calculus/merge.h"
#include "collector/source/windows.h"

const option_spec mix_options[] = {
    {"pooled", OPTION_FLAG, offsetof(mix_settings, pooled),
     .help = "Replay the servers' samples as one cache, even if their catalogues look separate."},
    {NULL},
};

bool source_needs_servers(const mix_settings *settings)
{
    return settings->pooled;
}

bool source_each_window(feed *f, const mix_settings *settings, source_window_fn *on_window,
                        void *context, report *out, error *err)
{
    merger *m = merger_new_with(&(merge_settings){settings->pooled, .most_objects = 3 << 18});
    window_reader reader = {f};
    bool ok;
    while ((ok = windows_read(&reader, err)) && reader.count) {
        snapshot *s = merger_merge(m, (const snapshot *const *)reader.snapshots, reader.count);
        ok = on_window(context, s, err);
        snapshot_free(s);
        if (!ok)
            break;
    }
    const size_t *windows = merger_findings(m)->windows;
    if (out)
        report_set(out, "merge",
                   report_text(windows[SNAPSHOT_REPLAYED] ? "replay"
                               : windows[SNAPSHOT_MIXED]  ? "sum"
                                                          : "none"));
    windows_close(&reader);
    merger_free(m);
    return ok;
}
